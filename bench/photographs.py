"""Restores photographs, and other kinds of picture, with only the model given.

Usage: bench/photographs.py [--only quality|kinds|estimates]

quality    the cases of shared/photo_cases.py, and their time on one core beside tv's
kinds      drawings, text, stars and cells: the automatic regulariser beside each of the three
estimates  a blur that is estimated, beside the same blur given, with white noise and in a JPEG
"""

import io
import itertools
import runpy
import shlex
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from product import SHARED, Event, header, restore, row, run_parts
from scipy import ndimage, signal

Picture = NDArray[np.float64]
SIDE = 256


def score(scratch: Path, truth: Picture, data: Picture, *flags: object) -> tuple[float, Event]:
    np.save(scratch / "data.npy", data.astype(np.float32))
    result = restore(scratch / "data.npy", scratch / "out.npy", "--threads", 1, *flags).result
    error = np.mean((np.load(scratch / "out.npy").clip(0, 1) - truth) ** 2)
    return float(-10 * np.log10(error)), result


def psf_flags(scratch: Path, psf: Picture) -> tuple[str, str]:
    np.save(scratch / "psf.npy", psf)
    return "--model", f"psf:file={scratch / 'psf.npy'}"


def photographed(scene: Picture, psf: Picture, noise: float) -> tuple[Picture, Picture]:
    """The truth inside the frame, and the data."""
    data = signal.fftconvolve(scene, psf if scene.ndim == 2 else psf[..., None], "valid", (0, 1))
    top, left = (side // 2 for side in psf.shape)
    truth = scene[top : top + data.shape[0], left : left + data.shape[1]]
    return truth, np.random.default_rng(0).normal(data, noise)


def gaussian(sigma: float) -> Picture:
    bell = signal.windows.gaussian(2 * round(4 * sigma) + 1, sigma)
    return np.asarray(np.outer(bell, bell) / bell.sum() ** 2)


def streak(length: float, degrees: float) -> Picture:
    side = 2 * int(length / 2) + 5
    along = np.linspace(-length / 2, length / 2, 2000)
    places = np.outer([-np.sin(np.radians(degrees)), np.cos(np.radians(degrees))], along)
    counts = np.histogram2d(places[0], places[1], side, [[-side / 2, side / 2]] * 2)[0]
    return np.asarray(counts / counts.sum())


def quality(scratch: Path) -> None:
    figures = defaultdict(list)
    for name, truth, data, psf in runpy.run_path(str(SHARED / "photo_cases.py"))["cases"]():
        model = psf_flags(scratch, psf)
        psnr, auto = score(scratch, truth, data, *model)
        tv_psnr, tv = score(scratch, truth, data, *model, "--regularizer=tv", "--channels=apart")
        given, tv_given = (
            score(scratch, truth, data, *model, *shlex.split(run["flags"]))[1]["seconds"]
            for run in (auto, tv)
        )
        kind = "colour" if truth.ndim == 3 else "grey"
        figures[kind, name.split()[0]].append((tv_psnr, psnr, tv_given, given, auto["seconds"]))
    header("Pictures", "Blur", "`tv`", "Auto", "`tv` given", "Choices given", "Only the PSF")
    for (kind, blur), cases in sorted(figures.items(), reverse=True):
        tv_psnr, psnr, *seconds = np.mean(cases, axis=0)
        times = [f"{1000 * each:.0f} ms, {each / seconds[0]:.1f}x" for each in seconds]
        row(kind, blur, f"{tv_psnr:.2f}", f"{psnr:.2f}", *times)


def drawing(random: np.random.Generator) -> Picture:
    canvas = Image.new("L", (4 * SIDE, 4 * SIDE), int(random.integers(120, 250)))
    pen = ImageDraw.Draw(canvas)
    for shape in (pen.ellipse, pen.rectangle) * 7:
        corner = 4 * random.integers(0, SIDE, 2)
        box = [*corner, *(corner + 4 * random.integers(15, 100, 2))]
        shape(box, int(random.integers(256)), outline=20, width=8 * int(random.integers(2)))
    return np.asarray(np.asarray(canvas.reduce(4)) / 255)


def text(random: np.random.Generator) -> Picture:
    canvas, size = Image.new("L", (SIDE, SIDE), 240), int(random.integers(14, 28))
    for top in range(0, SIDE, size + 4):
        line = "".join(random.choice(list("etaoinshrdlucmfwyp   "), 60))
        ImageDraw.Draw(canvas).text((0, top), line, 20, ImageFont.load_default(size))
    return np.asarray(np.asarray(canvas) / 255)


def stars(random: np.random.Generator) -> Picture:
    points = np.zeros((SIDE, SIDE))
    points[tuple(random.integers(0, SIDE, (2, 150)))] = 0.1 * (1 + random.pareto(1.2, 150))
    return np.asarray(0.05 + ndimage.gaussian_filter(points.clip(0, 3), 0.75))


def cells(random: np.random.Generator) -> Picture:
    def field(sigma: float) -> Picture:
        values = ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE)), sigma)
        return np.asarray(values / values.std())

    bodies = ndimage.gaussian_filter((field(10) > 0.6) * (0.4 + 0.08 * field(2)), 1)
    return np.asarray(0.03 + bodies + 0.3 * np.exp(-((field(14) / 0.07) ** 2)))


KINDS: tuple[Callable[[np.random.Generator], Picture], ...] = (drawing, text, stars, cells)


def kinds(scratch: Path) -> None:
    regularizers = ("tv", "tv2", "learned", "auto")
    header("Picture", "Blur", *(f"`{name}`" for name in regularizers), "Auto took")
    blurs = {"Gaussian, 1 %": (gaussian(1.6), 0.01), "streak, 3 %": (streak(13, 25), 0.03)}
    for kind, (blur, (psf, noise)) in itertools.product(KINDS, blurs.items()):
        scores, taken = [], set()
        for seed in (100, 101):
            case = photographed(kind(np.random.default_rng(seed)), psf, noise)
            model = psf_flags(scratch, psf)
            runs = [score(scratch, *case, *model, "--regularizer", name) for name in regularizers]
            scores.append([psnr for psnr, _ in runs])
            taken.add(runs[-1][1]["regularizer"])
        means = (f"{mean:.2f}" for mean in np.mean(scores, axis=0))
        row(kind.__name__, blur, *means, ", ".join(sorted(taken)))


def as_jpeg(data: Picture) -> Picture:
    file = io.BytesIO()
    Image.fromarray(np.round(255 * data.clip(0, 1)).astype(np.uint8)).save(file, "jpeg", quality=90)
    return np.asarray(np.asarray(Image.open(file)) / 255)


def estimates(scratch: Path) -> None:
    files = sorted((SHARED / "data/photos/test").glob("*.png"))
    scenes = [np.asarray(Image.open(file).convert("L")) / 255 for file in files]
    header("Blur", "File", "Estimates", "Mean loss", "Worst loss")
    cases = [(gaussian(s), f"blur:sigma={s}", "blur:sigma=auto", "sigma") for s in (1, 2, 3, 4)]
    cases += [
        (streak(n, a), f"motion:length={n},angle={a}", "motion:length=auto,angle=auto", "length")
        for n, a in ((7, 0), (15, 30), (25, 110))
    ]
    for jpeg, (psf, given, unknown, parameter) in itertools.product((False, True), cases):
        losses, values = [], []
        for scene in scenes:
            truth, data = photographed(scene, psf, 0.01)
            case = truth, as_jpeg(data) if jpeg else data
            psnr, result = score(scratch, *case, "--model", unknown)
            losses.append(score(scratch, *case, "--model", given)[0] - psnr)
            values.append(result[parameter])
        span = f"{min(values)} to {max(values)}"
        figures = (span, f"{np.mean(losses):.2f}", f"{max(losses):.2f}")
        row(f"`{given}`", "JPEG" if jpeg else "float", *figures)


if __name__ == "__main__":
    run_parts(__doc__, quality, kinds, estimates)
