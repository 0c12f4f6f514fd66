"""What sensors record: counts, defects, gaps, and levels of any size and sign."""

import numpy as np
import pytest
import tifffile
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
