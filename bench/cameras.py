"""Restores what simulated cameras recorded, given only the model.

Usage: bench/cameras.py [--count N] [--first N] [--no-grid] [--rows]

The cameras share no code with the engine: SciPy blurs, NumPy counts the photons. Each differs in
scene, PSF, light, gain, offset, read noise, sample type, border and clipping. Prints the gain over
the data, the regret under the best lambda of a grid, and how often the guard speaks with the right
PSF and with one 1.5 times too wide.
"""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from product import PROGRAM
from scipy import ndimage, signal, special
from skimage import color, data

Array = NDArray[np.floating[Any]]
Random = np.random.Generator

SIDE = 160
MARGIN = 32
SCENE = SIDE + 2 * MARGIN
PHOTOGRAPHS = ("camera", "astronaut", "coffee", "chelsea", "coins", "brick", "grass", "moon")


def cells(random: Random) -> Array:
    y, x = np.mgrid[:SCENE, :SCENE]
    scene = np.zeros((SCENE, SCENE))
    grain = 1 + 2 * ndimage.gaussian_filter(random.normal(size=scene.shape), 2)
    for _ in range(random.integers(6, 25)):
        row, column = random.uniform(0, SCENE, 2)
        inside = np.hypot(y - row, (x - column) * random.uniform(0.7, 1.4)) < random.uniform(6, 22)
        scene += random.uniform(0.3, 1) * inside * grain.clip(0)
    return np.asarray(ndimage.gaussian_filter(scene, 0.6) + random.choice([0, 0.05, 0.2]))


def filaments(random: Random) -> Array:
    scene = np.zeros((SCENE, SCENE))
    for _ in range(random.integers(8, 40)):
        heading = random.uniform(0, 2 * np.pi) + np.cumsum(random.normal(0, 0.02, 800))
        path = random.uniform(0, SCENE, 2) + np.cumsum(
            0.3 * np.stack([np.sin(heading), np.cos(heading)], 1), 0
        )
        np.add.at(scene, tuple(path.astype(int).T % SCENE), random.uniform(0.3, 1))
    return np.asarray(ndimage.gaussian_filter(scene, 0.7) + random.choice([0, 0.1]))


def stars(random: Random) -> Array:
    scene = np.zeros((SCENE, SCENE))
    count = random.integers(20, 300)
    np.add.at(
        scene, tuple(random.integers(0, SCENE, (2, count))), 10 ** random.uniform(0, 2, count)
    )
    y, x = np.mgrid[:SCENE, :SCENE] / SCENE
    sky = random.uniform(0.01, 0.3) * (1 + random.uniform(0, 0.6) * (x + y * y))
    return np.asarray(ndimage.gaussian_filter(scene, 0.7) + sky)


def photograph(random: Random) -> Array:
    picture = getattr(data, random.choice(PHOTOGRAPHS))()
    grey = color.rgb2gray(picture) if picture.ndim == 3 else picture / 255
    top, left = (random.integers(0, side - SCENE) for side in grey.shape)
    return np.asarray(grey[top : top + SCENE, left : left + SCENE] ** random.choice([1, 2.2]))


def point_spread(random: Random) -> tuple[str, Callable[[float], Array]]:
    """A kind of PSF, and its kernel at any multiple of its true width."""
    kind = random.choice(["gaussian", "airy", "moffat", "ellipse", "disc", "motion"])
    width, angle = random.uniform(1, 2.5), random.uniform(0, np.pi)

    def kernel(scale: float) -> Array:
        y, x = (np.mgrid[-72:75, -72:75] - 1) / (3 * width * scale)
        u, v = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
        r = np.hypot(x, y) + 1e-9
        fine = {
            "gaussian": np.exp(-(r**2) / 2),
            "airy": (special.j1(1.4 * r) / r) ** 2,
            "moffat": (1 + r**2 / 4.5) ** -3,
            "ellipse": np.exp(-((u / 1.3) ** 2 + (v / 0.8) ** 2) / 2),
            "disc": 1.0 * (r < 1.8),
            "motion": (np.abs(u) < 3) * np.exp(-((v * width * scale / 0.4) ** 2) / 2),
        }[kind]
        pixels = fine.reshape(49, 3, 49, 3).sum((1, 3))
        return np.asarray(pixels / pixels.sum())

    return kind, kernel


@dataclass(frozen=True)
class Exposure:
    name: str
    photons: float
    truth: Array
    data: NDArray[Any]
    psf: Callable[[float], Array]


def expose(seed: int) -> Exposure:
    random = np.random.default_rng(seed)
    draw = (cells, filaments, stars, photograph)[seed % 4]
    scene, (kind, psf) = draw(random), point_spread(random)
    frame = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    mirrored = random.random() < 0.25
    if mirrored:
        scene = np.pad(scene[frame], MARGIN, "symmetric")
    blurred = signal.fftconvolve(scene, psf(1), "same")[frame].clip(0)
    photons = float(np.exp(random.uniform(np.log(2), np.log(10_000))))
    scale = photons / blurred.max()

    bits = random.choice([8, 12, 16, 32])
    top = 2.0 ** min(bits, 16) - 1
    offset = (
        random.choice([0, 100, 500]) * top / 4095 if bits == 8 else random.choice([0, 100, 500])
    )
    clipped = random.random() < 0.2 and photons > 20
    full_gain = (top - offset) / (photons + 4 * np.sqrt(photons))
    gain = min(random.choice([0.5, 1, 2, 8]), full_gain)
    if clipped:
        gain = (top - offset) / (scale * np.quantile(blurred, random.uniform(0.97, 0.998)))
    read = gain * random.choice([0, 0.5, 2]) if offset > 8 * gain else 0
    levels = (
        gain * random.poisson(scale * blurred) + offset + read * random.normal(size=(SIDE, SIDE))
    )
    levels = levels.clip(0, top)
    kept = levels.astype("f4") if bits == 32 else levels.round().astype("u1" if bits == 8 else "u2")
    name = (
        f"{seed:3} {draw.__name__:10} {kind:8} {photons:6.0f} photons {bits:2} bits"
        f" gain {gain:<7.3g} offset {offset:<4.0f}"
        f" {'mirror' if mirrored else 'open':6} {'clipped' * clipped:7}"
    )
    return Exposure(name, photons, gain * scale * scene[frame] + offset, kept, psf)


def restore(exposure: Exposure, *flags: str, width: float = 1) -> tuple[float, dict[str, Any]]:
    """The gain over the data in dB, and the result's JSON."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tifffile.imwrite(folder / "data.tif", exposure.data)
        tifffile.imwrite(folder / "psf.tif", exposure.psf(width).astype("f4"))
        command = [str(PROGRAM), "run", "data.tif", "-o", "out.tif", "--model", "psf:file=psf.tif"]
        lines = subprocess.run(
            [*command, "--json", "--threads", "1", *flags],
            cwd=folder,
            check=True,
            capture_output=True,
        ).stdout.splitlines()
        result = tifffile.imread(folder / "out.tif")
    # No result can be blamed for what its type cannot hold.
    top = np.inf if result.dtype.kind == "f" else np.iinfo(result.dtype).max
    before, after = (
        np.mean((x - exposure.truth.clip(0, top)) ** 2) for x in (exposure.data, result)
    )
    return float(10 * np.log10(before / after)), json.loads(lines[-1])


def best_on_grid(exposure: Exposure, summary: dict[str, Any], gain: float) -> tuple[float, int]:
    """Walks from the chosen lambda by factors of 2 while that helps, and two steps more."""
    gains = {0: gain}
    for direction in (1, -1):
        step = 0
        while abs(step) < 7 and direction * (step - max(gains, key=gains.__getitem__)) < 2:
            step += direction
            weight = str(summary["lambda"] * 2.0**step)
            gains[step] = restore(exposure, *summary["flags"].split(), "--lambda", weight)[0]
    best = max(gains, key=gains.__getitem__)
    return gains[best], best


def trial(seed: int, grid: bool) -> dict[str, Any]:
    exposure = expose(seed)
    gain, summary = restore(exposure)
    best, steps = best_on_grid(exposure, summary, gain) if grid else (gain, 0)
    wide_gain, wide = restore(exposure, width=1.5)
    return {
        "name": exposure.name,
        "photons": exposure.photons,
        "gain": gain,
        "regret": best - gain,
        "steps": steps,
        "summary": summary,
        "false_alarm": [warning["code"] for warning in summary["warnings"]],
        "alarm": [warning["code"] for warning in wide["warnings"]],
        "wide_gain": wide_gain,
    }


def describe(row: dict[str, Any]) -> str:
    summary = row["summary"]
    return (
        f"{row['name']} {row['gain']:5.2f} dB, regret {row['regret']:.2f} ({row['steps']:+})"
        f" {summary['fidelity']} {summary.get('gain', 0):.3g} {summary.get('offset', 0):.0f}"
        f" {summary['regularizer']} {summary['border']} {summary['ignored_outliers']}"
        f" {summary['seconds']:.2f} s {row['false_alarm']} {row['wide_gain']:.1f} {row['alarm']}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=2000, help="seeds below 2000 are for fitting")
    parser.add_argument("--no-grid", action="store_true")
    parser.add_argument("--rows", action="store_true", help="print each camera")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(lambda seed: trial(seed, not arguments.no_grid), seeds))
    for row in rows:
        if arguments.rows or row["gain"] < -0.1:
            print(describe(row))

    print(
        "| Photons | Cameras | Least gain | Mean gain | Mean regret | Right PSF | Too wide |",
        end="",
    )
    print(" Silent, and worse than the data |\n" + "| --- " * 8 + "|")
    for low, high in ((2, 20), (20, 200), (200, 10_000), (2, 10_000)):
        group = [row for row in rows if low <= row["photons"] <= high]
        gains = [row["gain"] for row in group]
        regret = np.mean([row["regret"] for row in group])
        right, wide = (sum(bool(row[key]) for row in group) for key in ("false_alarm", "alarm"))
        harmed = sum(row["wide_gain"] < -0.1 and not row["alarm"] for row in group)
        print(
            f"| {low} to {high:,} | {len(group)} | {min(gains):.2f} | {np.mean(gains):.2f}"
            f" | {regret:.2f} | {right} | {wide} | {harmed} |"
        )


if __name__ == "__main__":
    main()
