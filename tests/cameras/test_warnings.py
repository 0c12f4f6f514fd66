"""A result that should not be trusted says so, wherever it is looked at."""

import html

import numpy as np
import pytest
from PIL import Image
from scenes import blur, cells, eight_bits, exposure, micrograph, noisy, photograph
from scipy import signal

DATA = micrograph()[1]


def codes(summary):
    return [warning["code"] for warning in summary["warnings"]]


def test_the_right_model_draws_no_warning(recorrect, tmp_path):
    recorrect.restore(DATA, "--json", "--report", "report.html")
    assert codes(*recorrect.last.events("result")) == []
    assert "warning" not in recorrect.last.err
    assert "Warning:" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("fidelity", ["auto", "poisson"])
def test_a_blank_picture_draws_no_warning_and_has_no_outliers(local, fidelity):
    blank = np.full((64, 64), 500, np.uint16)
    assert np.array_equal(local.restore(blank, "--json", "--fidelity", fidelity), blank)
    (summary,) = local.last.events("result")
    assert codes(summary) == []
    assert summary["ignored_outliers"] == 0


@pytest.mark.parametrize(
    ("code", "model", "flags"),
    [
        ("psf_too_wide", "blur:sigma=4", ()),
        ("residual_has_structure", "blur:sigma=2", ("--lambda", "0.01", "--fidelity", "l2")),
        ("flux_not_kept", "blur:sigma=2", ("--bounds", "0:200")),
        ("overshoot", "blur:sigma=2", ("--lambda", "0", "--fidelity", "l2", "--bounds=-inf:inf")),
    ],
)
def test_a_warning_reaches_json_terminal_and_report(recorrect, tmp_path, code, model, flags):
    recorrect.restore(DATA, *flags, "--json", model=model)
    (summary,) = recorrect.last.events("result")
    assert code in codes(summary)
    message = summary["warnings"][codes(summary).index(code)]["message"]

    recorrect.restore(DATA, *flags, "--report", "report.html", model=model)
    assert f"warning: in.tif: {message}" in recorrect.last.err
    assert message in html.unescape((tmp_path / "report.html").read_text())


def test_a_warning_stays_with_its_job(service, cluster):
    service.restore(DATA, "--json", model="blur:sigma=4")
    (first,) = service.last.events("result")
    assert "psf_too_wide" in codes(first)
    cluster.kill_server()
    cluster.start_server()
    (later,) = service.call("get", first["job"], "-o", "later.tif", "--json").events("result")
    assert later["warnings"] == first["warnings"]
    assert "(psf_too_wide)" in service.call("jobs", "--last", "1").out
    listed = {job["job"]: job for job in service.call("jobs", "--json").events("job")}
    assert listed[first["job"]]["warnings"] == first["warnings"]


def test_too_wide_a_blur_leaves_no_grain(local):
    truth, data = micrograph()
    bare = blur(truth, 3) < 100.5
    assert local.restore(data, model="blur:sigma=3")[bare].std() < data[bare].std()


def test_too_wide_a_halo_is_noticed(local):
    def moffat(width):
        kernel = (1 + (np.hypot(*np.mgrid[-24:25, -24:25]) / width) ** 2) ** -3
        return np.float32(kernel / kernel.sum())

    field = blur(np.random.default_rng(1).normal(size=(160, 160)), 8)
    light = 300 * blur(field > field.std(), 1)
    data = exposure(signal.fftconvolve(light, moffat(4), "same").clip(0))
    for width, speaks in ((4, False), (6, True)):
        local.restore(data, "--json", model=local.psf(moffat(width)))
        assert bool(codes(*local.last.events("result"))) == speaks


def test_rounding_alone_is_neither_photons_nor_fine_detail(local):
    dusk = np.linspace(0.1, 0.3, 192) + 0.6 * cells(192) * (np.arange(192) > 120)[:, None]
    data = eight_bits(blur(dusk, 2.5))
    local.restore(data, "--json", model="blur:sigma=2.5")
    (summary,) = local.last.events("result")
    assert (summary["fidelity"], codes(summary)) == ("l2", [])
    local.restore(data, "--json", model="blur:sigma=3.75")
    assert "psf_too_wide" in codes(*local.last.events("result"))


def test_jpeg_artefacts_are_not_taken_for_fine_detail(local, tmp_path):
    picture = eight_bits(noisy(blur(photograph("butterfly")), 0.005))
    Image.fromarray(picture).save(tmp_path / "in.jpg", quality=90)
    (summary,) = local.restore_file("in.jpg", "out.png", "--json").events("result")
    assert codes(summary) == []
