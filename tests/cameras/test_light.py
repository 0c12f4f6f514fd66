"""What sensors record: counts, defects, gaps, and levels of any size and sign."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw
from scenes import blur, cells, gain, micrograph, noisy, psnr, stars


def pixels_at_the_peak(image):
    return np.count_nonzero(image == image.max())


def test_three_hot_pixels_do_no_more_harm_than_with_a_robust_fidelity(recorrect):
    truth, data = micrograph(500, 256)
    data[[31, 120, 207], [200, 131, 66]] = 4095
    robust = recorrect.restore(data, "--fidelity", "huber")
    result = recorrect.restore(data)
    assert psnr(result, truth) > psnr(robust, truth) - 1
    assert gain(result, data, truth) > 5


@pytest.mark.parametrize(
    ("peak", "kind", "unit", "flags"),
    [(45000, "f4", 1, ()), (45000, "f4", 2e-5, ()), (3000, "u2", 1, ("--range", "0:4095"))],
    ids=["float counts", "float below 1", "twelve bits"],
)
def test_sharpened_stars_rise_above_the_range_of_the_data(recorrect, peak, kind, unit, flags):
    truth, counts = stars(peak)
    result = recorrect.restore((counts * unit).astype(kind), *flags) / unit
    assert pixels_at_the_peak(result) < 5
    assert result.max() == pytest.approx(truth.max(), rel=0.25)


def test_stars_get_no_dark_rings(recorrect):
    result = recorrect.restore(stars(3000)[1].astype(np.uint16))
    assert np.count_nonzero(result < 100) < 10


@pytest.mark.parametrize(("peak", "sky"), [(400, 200), (3000, 0)])
def test_stars_get_no_dark_rings_under_even_noise_either(local, peak, sky):
    truth = stars(peak)[0] - 200 + sky
    data = np.float32(noisy(blur(truth), 14))
    result = local.restore(data)
    assert result.min() > sky - 14
    assert gain(result, data, truth) > 4


def test_fluxes_in_physical_units_are_restored_as_counts_are(recorrect):
    truth, counts = micrograph(200)
    result = recorrect.restore(np.float32(counts * 1e-19)) / 1e-19
    assert "warning" not in recorrect.last.err
    assert psnr(result, truth) > psnr(recorrect.restore(counts), truth) - 0.3


def test_negative_values_are_restored_in_any_unit(recorrect):
    truth = cells() - cells(seed=7)
    data = noisy(blur(truth), 0.01)
    small, large = (recorrect.restore(np.float32(data * unit)) / unit for unit in (0.3, 100))
    assert psnr(small, truth) == pytest.approx(psnr(large, truth), abs=1)
    assert gain(small, data, truth) > 3
    assert small.min() < data.min()


def test_a_few_photons_keep_their_flux(recorrect):
    counts = np.random.default_rng(0).poisson(blur(2 * cells(256))).astype(np.uint16)
    rounded = recorrect.restore(counts)
    assert "--sample-type" in recorrect.last.err or rounded.sum() > 0.95 * counts.sum()
    result = recorrect.restore(counts, "--sample-type", "float32")
    assert result.sum() == pytest.approx(counts.sum(), rel=0.05)


def test_a_known_camera_is_used_and_reported(recorrect):
    truth, data = micrograph(200)
    result = recorrect.restore(data, "--camera", "gain=1,offset=100,read=2", "--json")
    (summary,) = recorrect.last.events("result")
    assert summary["fidelity"] == "poisson"
    assert [summary[key] for key in ("gain", "offset", "read")] == pytest.approx([1, 100, 2])
    assert gain(result, data, truth) > 2


def with_a_gap():
    """A crop of a blurred scene on a bright ground, and a corner that holds no data."""
    scene, crop = 0.3 + 0.6 * cells(160), np.s_[16:144, 16:144]
    rows, columns = np.mgrid[:128, :128]
    return scene[crop], noisy(blur(scene)[crop], 0.005), columns + 0.3 * rows < 35


@pytest.mark.parametrize(("mark", "unit"), [(-9999, 1000), (0, 1), (np.nan, 1)])
def test_no_data_marks_are_kept_and_spoil_nothing(recorrect, mark, unit):
    truth, data, gap = with_a_gap()
    marked = np.float32(np.where(gap, mark, data * unit))
    result = recorrect.restore(marked, extratags=[(42113, "s", 0, str(mark), True)])
    np.testing.assert_array_equal(result[gap], marked[gap])
    assert gain(result / unit, data, truth, ~gap) > 2


def test_masked_pixels_come_back_unchanged_and_spoil_nothing(recorrect, tmp_path):
    truth, data, gap = with_a_gap()
    spoilt = np.float32(np.where(gap, np.random.default_rng(1).random(gap.shape), data))
    tifffile.imwrite(tmp_path / "mask.tif", gap.astype(np.uint8))
    result = recorrect.restore(spoilt, "--mask", "mask.tif")
    np.testing.assert_array_equal(result[gap], spoilt[gap])
    assert gain(result, data, truth, ~gap) > 2


def test_zeros_left_by_deskewing_are_not_taken_for_data(recorrect):
    truth, data = micrograph(1000, 256)
    rows, columns = np.mgrid[:256, :256]
    seen = columns >= 200 - 0.6 * rows
    data[~seen] = 0
    assert gain(recorrect.restore(data), data, truth, seen) > 2


def test_a_burned_in_scale_bar_spoils_nothing(recorrect):
    truth, data = micrograph(500, 256)
    data[236:241, 180:240] = 4095
    assert gain(recorrect.restore(data), data, truth, data < 4095) > 2


def caption():
    canvas = Image.new("1", (128, 128))
    ImageDraw.Draw(canvas).text((10, 110), "10 um  t=00:12", 1)
    return np.asarray(canvas)


ROWS, COLUMNS = np.mgrid[:128, :128]


@pytest.mark.parametrize(
    ("covered", "level"),
    [(caption(), 4095), ((ROWS < 3) | (COLUMNS > 123), 0), (COLUMNS == 77, 0)],
    ids=["caption", "registration", "dead column"],
)
def test_what_covers_the_picture_does_not_bend_the_choices(recorrect, covered, level):
    truth, data = micrograph(400)
    clean = recorrect.restore(data)
    data[covered] = level
    result = recorrect.restore(data, "--json")
    (summary,) = recorrect.last.events("result")
    assert summary["gain"] == pytest.approx(1, rel=0.2)
    assert gain(result, clean, truth, ~covered) > -0.5
    assert np.array_equal(result, recorrect.restore(data, *summary["flags"].split()))


def test_wide_and_soft_cosmic_rays_are_filled_in(local):
    truth, data = micrograph(400)
    clean = local.restore(data)
    track = np.zeros(data.shape)
    track[100 + np.arange(12), 50 + np.arange(12) // 3] = 3000
    data += np.uint16(blur(track, 0.5))
    data[20:25, 90:95] += np.random.default_rng(0).integers(1000, 3000, (5, 5), np.uint16)
    data[60:63, 10:13] = 4095
    assert gain(local.restore(data), clean, truth) > -0.5
    assert "warning" not in local.last.err


def test_a_field_that_is_mostly_without_light_still_counts_photons(local):
    light = np.zeros((160, 160))
    light[48:112, 48:112] = 200 * cells()[32:96, 32:96]
    data = (np.random.default_rng(0).poisson(blur(light, 1)) + 500).astype(np.uint16)
    result = local.restore(data, "--json", model="blur:sigma=1")
    assert local.last.events("result")[0]["gain"] == pytest.approx(1, rel=0.25)
    assert gain(result, data, light + 500) > 1


def test_faint_stars_are_not_smoothed_away(local):
    truth, data = stars(blurred_peak=400)
    result = local.restore(data.astype(np.uint16), "--fidelity", "poisson")
    assert gain(result, data, truth) > 5
