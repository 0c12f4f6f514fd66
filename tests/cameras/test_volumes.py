"""Stacks that are restored as volumes, with only the optics given."""

import numpy as np
import pytest
import tifffile
from programs import shared
from scenes import blur, cells, exposure, gain, gaussian
from scipy import signal

VOXEL = ("--axes", "ZYX", "--voxel-size", "0.1,0.25")


@pytest.mark.parametrize(("photons", "least_gain"), [(30, 4), (2000, 7)])
def test_a_widefield_stack_loses_its_haze(local, photons, least_gain):
    psf = tifffile.imread(shared("volumes/psf_oil140_scalar.tif"))
    field = blur(np.random.default_rng(3).normal(size=(52, 112, 112)), (2, 4, 4))
    scene = blur(field > field.std(), 1)
    hazy = signal.fftconvolve(scene, psf, mode="valid")
    truth = 100 + photons / hazy.max() * scene[16:-16, 32:-32, 32:-32]
    data = exposure(photons * hazy / hazy.max())
    result = local.restore(
        data, *VOXEL, "--json", model="widefield:na=1.4,index=1.515,emission=520"
    )
    assert gain(result, data, truth) > least_gain
    assert local.last.events("result")[0]["warnings"] == []


def test_the_service_restores_a_volume_as_run_does(local, service):
    depth = np.exp(-(((np.arange(7) - 3) / 1.2) ** 2) / 2)
    kernel = np.multiply.outer(depth / depth.sum(), gaussian(1.2, 7)).astype(np.float32)
    light = np.zeros((12, 32, 32))
    light[4:8] = 2000 * cells(64)[16:48, 16:48]
    data = exposure(signal.convolve(light, kernel, mode="same", method="direct"))
    stack = {"imagej": True, "metadata": {"axes": "ZYX"}}
    model = local.psf(kernel, **stack)
    result = service.restore(data, model=model, **stack)
    assert np.array_equal(result, local.restore(data, model=model, **stack))
    assert gain(result, data, light + 100) > 2


def confocal_stack():
    """Nuclei that go on beyond the last slice: the truth, the data and the PSF."""
    psf = tifffile.imread(shared("volumes/psf_oil140_confocal.tif"))
    scene = tifffile.imread(shared("volumes/truth_nuclei.tif"))[:36, :88, :88].astype(float)
    hazy = signal.fftconvolve(scene, psf, mode="valid").clip(0)
    scale = 300 / hazy.max()
    return 100 + scale * scene[8:-8, 12:-12, 12:-12], exposure(scale * hazy), psf


def test_a_stack_of_one_bead_does_nearly_as_well_as_the_exact_psf(local):
    truth, data, psf = confocal_stack()
    exact = local.restore(data, *VOXEL, model=local.psf(psf))
    bead = exposure(2000 * np.pad(psf, ((4, 2), (3, 9), (8, 4))) / psf.max())
    bead[:, 3, 30] += 4000
    assert gain(local.restore(data, *VOXEL, model=local.psf(bead)), exact, truth) > -1.5


def test_a_measured_psf_that_is_clean_keeps_its_lopsided_cone(local):
    psf = tifffile.imread(shared("science/bead_psf.tif"))
    data = tifffile.imread(shared("science/Bead_Image1_crop.tif"))[18:30, 20:52, 108:140]
    local.restore(data, *VOXEL, "--max-iterations", "1", model=local.psf(psf))
    assert "background" not in local.last.err
    assert "hot pixel" not in local.last.err


def test_blank_slices_are_kept_and_spoil_nothing(local):
    truth, data, psf = confocal_stack()
    model = local.psf(psf)
    whole = local.restore(data, *VOXEL, model=model)
    blank = np.isin(np.arange(len(data)), (0, 1, 7))
    data[blank] = 0
    result = local.restore(data, *VOXEL, model=model)
    assert not result[blank].any()
    assert gain(result, whole, truth, ~blank) > -1


def widefield_psf(side, slices, voxel, aperture, index, wavelength):
    """By propagating the pupil's plane waves, on a grid three times as fine."""
    frequencies = np.hypot(*np.meshgrid(*[np.fft.fftfreq(3 * side, voxel / 3)] * 2))
    axial = np.sqrt(np.maximum((index / wavelength) ** 2 - frequencies**2, 0))
    defocus = voxel * (np.arange(slices) - slices // 2)[:, None, None]
    pupil = (frequencies < aperture / wavelength) * np.exp(2j * np.pi * defocus * axial)
    light = np.fft.fftshift(np.abs(np.fft.ifft2(pupil)) ** 2, (1, 2))
    return light.reshape(slices, side, 3, side, 3).sum(axis=(2, 4)) / light.sum()


def test_a_solid_nucleus_in_coarse_voxels_does_not_come_back_hollow(local):
    z, y, x = np.ogrid[-16:16, -32:32, -32:32]
    radius = np.sqrt((z / 7) ** 2 + (y / 24) ** 2 + (x / 24) ** 2)
    psf = widefield_psf(161, 63, 0.5, 1.2, 1.33, 0.455)
    hazy = signal.fftconvolve(blur(radius < 1, 0.7), psf, mode="same")
    flags = ("--axes", "ZYX", "--voxel-size", "0.5,0.5", "--sample-type", "float32")
    model = "widefield:na=1.2,index=1.33,emission=455"
    result = local.restore(exposure(3000 * hazy / hazy.max()), *flags, model=model) - 100
    core, rim = result[radius < 0.4].mean(), result[abs(radius - 0.75) < 0.1].mean()
    assert core > 0.8 * rim
