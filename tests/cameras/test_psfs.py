"""PSFs as they are measured and saved."""

import subprocess

import numpy as np
import pytest
import tifffile
from programs import PROGRAMS
from scenes import blur, exposure, gain, gaussian, micrograph, psnr

TRUTH, DATA = micrograph()
# What the exact model gains on these data is 6 dB.
GAIN = 5


def test_a_beads_background_is_taken_off(recorrect):
    bead = exposure(2000 * gaussian(2, 33) / gaussian(2, 33).max())
    clean = recorrect.restore(DATA, model=recorrect.psf(bead.astype(np.float32) - 100))
    result = recorrect.restore(DATA, model=recorrect.psf(bead))
    assert "background" in recorrect.last.err
    assert psnr(result, TRUTH) > psnr(clean, TRUTH) - 1
    assert gain(result, DATA, TRUTH) > GAIN


BEAD = 1500 * gaussian(2, 41) / gaussian(2, 41).max()
HOT = np.zeros((41, 41))
HOT[5, 30] = HOT[40, 0] = 4000


@pytest.mark.parametrize(
    ("picture", "said"),
    [
        (exposure(BEAD + 3 * np.arange(41)), "sloping background"),
        (exposure(BEAD + HOT), "2 hot pixels"),
        (exposure(BEAD + 0.4 * np.roll(BEAD, (14, -13), (0, 1))), "background"),
        (exposure(BEAD[15:26, 15:26]), "background"),
        (np.uint8(255 - BEAD / 6), "negative"),
    ],
    ids=["on a slope", "hot pixels", "a neighbour", "cropped tightly", "dark on white"],
)
def test_an_untidy_bead_does_as_well_as_the_exact_model(local, picture, said):
    result = local.restore(DATA, model=local.psf(picture))
    assert said in local.last.err
    assert gain(result, DATA, TRUTH) > GAIN


def test_a_peak_off_centre_is_pointed_out_and_can_be_centred(recorrect):
    model = recorrect.psf(gaussian(2, 25, shift=(3, -2)))
    recorrect.restore(DATA, model=model)
    assert "centre=peak" in recorrect.last.err
    assert gain(recorrect.restore(DATA, model=model + ",centre=peak"), DATA, TRUTH) > GAIN


def test_a_peak_in_the_corner_is_centred(recorrect):
    model = recorrect.psf(np.fft.ifftshift(gaussian(2, 32)))
    assert gain(recorrect.restore(DATA, model=model), DATA, TRUTH) > GAIN


def test_a_narrow_psf_may_come_in_a_file_of_256(recorrect):
    model = recorrect.psf(gaussian(2, 256))
    assert gain(recorrect.restore(DATA, model=model), DATA, TRUTH) > GAIN


def test_a_psf_is_resampled_to_the_images_pixel_size(recorrect):
    def calibrated(per_micron):
        return {"imagej": True, "resolution": (per_micron,) * 2, "metadata": {"unit": "um"}}

    model = recorrect.psf(gaussian(4, 33), **calibrated(20))
    assert gain(recorrect.restore(DATA, model=model, **calibrated(10)), DATA, TRUTH) > GAIN


@pytest.mark.parametrize("corner", [24, 40, 56])
def test_a_psf_may_be_larger_than_the_image(recorrect, corner):
    crop = np.s_[corner : corner + 48, corner : corner + 48]
    truth, data = TRUTH[crop], DATA[crop]
    assert gain(recorrect.restore(data, model=recorrect.psf(gaussian(2, 101))), data, truth) > 2


def test_each_channel_gets_its_own_psf(recorrect):
    sigmas = (1, 1.8, 2.6)
    data = np.dstack([exposure(blur(TRUTH - 100, sigma)) for sigma in sigmas])
    model = recorrect.psf(np.dstack([gaussian(sigma, 21) for sigma in sigmas]), photometric="rgb")
    result = recorrect.restore(data, model=model, photometric="rgb")
    for channel, sigma in enumerate(sigmas):
        alone = recorrect.restore(data[..., channel].copy(), model=f"blur:sigma={sigma}")
        assert psnr(result[..., channel], TRUTH) > psnr(alone, TRUTH) - 1


def test_hot_pixels_are_not_taken_for_beads(tmp_path):
    points = np.zeros((128, 128))
    points[16::32, 16::32] = 20000
    field = exposure(blur(points) + np.linspace(0, 40, 128))
    field[32::32, 32::32] += 6000
    tifffile.imwrite(tmp_path / "beads.tif", field)
    command = [PROGRAMS / "recorrect", "psf", "beads.tif", "-o", "psf.tif", "--shape", "17x17"]
    subprocess.run(command, cwd=tmp_path, check=True)
    found = tifffile.imread(tmp_path / "psf.tif")
    assert np.abs(found - gaussian(2, 17)).max() < 0.15 * found.max()
