"""How recorrect's time and memory grow with the image, and its speed with threads."""

import itertools
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image
from product import PROGRAM, Run, header, psnr, restore, row, run_parts, simulate

BLUR = "blur:sigma=1.5"
PROBLEM = ("--model", "perona-malik", "--fidelity", "l2", "--regularizer", "tv", "--lambda", 0.006)


def photograph(height: int, width: int) -> Image.Image:
    """A colour photograph, mirrored to fill the size so that its detail stays the same."""
    picture = skimage.data.coffee()
    padding = [(0, max(height - 400, 0)), (0, max(width - 600, 0)), (0, 0)]
    return Image.fromarray(np.pad(picture, padding, "symmetric")[:height, :width])


def degraded(
    folder: Path, height: int, width: int, model: str = "perona-malik", noise: float = 0.03
) -> Path:
    photograph(height, width).convert("L").save(folder / "truth.tif")
    return simulate(folder / "truth.tif", folder / f"{height}.npy", model, f"gaussian:{noise}")


def quickest(repeats: int, data: Path, *flags: object) -> Run:
    runs = (restore(data, data.with_name("out.npy"), *flags) for _ in range(repeats))
    return min(runs, key=lambda run: run.result["seconds"])


def seconds(data: Path, *flags: object) -> float:
    return float(quickest(1, data, *flags).result["seconds"])


def sizes(folder: Path) -> None:
    header("Method", "Size", "ns a pixel", "Against 256²", "Iterations", "Peak bytes a pixel")
    shapes = ((256, 256), (1009, 1013), (4096, 4096))
    files = [degraded(folder, *shape) for shape in shapes]
    for method in ("fixed", "adaptive"):
        flags = (*PROBLEM, "--method", method, "--threads", 1)
        # Medians, since the best of a few short runs would miss disturbances that no long one can.
        turns = [[quickest(1, data, *flags) for data in files] for _ in range(7)]
        costs = [
            1e9 * statistics.median(run.result["seconds"] for run in runs) / (height * width)
            for runs, (height, width) in zip(zip(*turns, strict=True), shapes, strict=True)
        ]
        for (height, width), cost, run in zip(shapes, costs, turns[0], strict=True):
            row(
                method,
                f"{height} x {width}",
                f"{cost:.0f}",
                f"{cost / costs[0]:.2f}x",
                run.result["iterations"],
                f"{run.peak_bytes / (height * width):.0f}" if height > 2000 else "",
            )


def defaults(folder: Path) -> None:
    """Only the model, beside the same solve with its choices given."""
    header("Model", "Size", "Only the model", "Auto took", "Choices given", "Ratio")
    for model, side in itertools.product((BLUR, "perona-malik"), (256, 2048)):
        data, repeats = degraded(folder, side, side, model, 0.01), 3 if side < 1000 else 1
        flags = (data, "--model", model, "--threads", 1)
        auto = quickest(repeats, *flags).result
        given = quickest(repeats, *flags, *auto["flags"].split()).result["seconds"]
        cells = (f"{auto['seconds']:.2f} s", f"`{auto['regularizer']}`", f"{given:.2f} s")
        row(f"`{model}`", f"{side}²", *cells, f"{auto['seconds'] / given:.2f}x")


def large(folder: Path) -> None:
    """A camera's photograph on all cores, with only the model."""
    photograph(3000, 4000).save(folder / "truth.tif")
    data = simulate(folder / "truth.tif", folder / "data.tif", BLUR, "gaussian:0.01")
    header("12 megapixels in colour", "Time", "Peak memory", "PSNR")
    for regularizer in ("auto", "tv"):
        run = restore(data, folder / "out.tif", "--model", BLUR, "--regularizer", regularizer)
        score = psnr(folder / "out.tif", folder / "truth.tif")
        cells = (f"{run.result['seconds']:.0f} s", f"{run.peak_bytes / 1e6:.0f} MB")
        row(f"`{run.result['regularizer']}`", *cells, f"{score:.1f} dB")


@contextmanager
def neighbour(data: Path, *flags: object) -> Iterator[None]:
    """Keeps another process at the same solve. Cores share caches and memory, and that shows."""
    with tempfile.TemporaryDirectory() as scratch:
        copies = Path(scratch, "in")
        copies.mkdir()
        for index in range(200):
            (copies / f"{index}.npy").symlink_to(data)
        command = [PROGRAM, "run", copies, "-o", Path(scratch, "out"), *flags]
        command += ["--backend", "cpu", "--threads", 1, "--quiet"]
        with subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL) as process:
            try:
                yield
                assert process.poll() is None, "the neighbour ended too soon"
            finally:
                process.kill()


def threads(folder: Path) -> None:
    plane, stack, volume = degraded(folder, 512, 512), folder / "stack.npy", folder / "volume.npy"
    np.save(stack, np.tile(np.load(plane).reshape(8, 64, 8, 64).swapaxes(1, 2), (8, 1, 1, 1)))
    np.save(volume, np.stack([np.load(plane)[z : z + 128, :128] for z in range(48)]))
    fixed = (*PROBLEM, "--method", "fixed")
    cases: list[tuple[str, Path, tuple[object, ...]]] = [
        ("512², fixed", plane, fixed),
        ("512², adaptive", plane, (*PROBLEM, "--method", "adaptive")),
        ("512², only the model", plane, ("--model", "perona-malik")),
        ("2048², in tiles", degraded(folder, 2048, 2048), (*fixed, "--tile-size", 512)),
        ("48 x 128 x 128", volume, (*PROBLEM, "--model", "blur:sigma=1.5,sigma_z=2")),
        ("512 planes of 64²", stack, fixed),
        ("256², only the model", degraded(folder, 256, 256, BLUR, 0.01), ("--model", BLUR)),
    ]
    header("Problem", "One thread", "Gain from two", "Gain from two processes")
    for name, data, flags in cases:
        turns = []
        # In turns, so that all meet the same disturbances.
        for _ in range(12):
            alone = [seconds(data, *flags, "--threads", n) for n in (1, 2)]
            with neighbour(data, *flags):
                turns.append([*alone, seconds(data, *flags, "--threads", 1)])
        one, two, beside = np.median(turns, axis=0)
        row(name, f"{1000 * one:.0f} ms", f"{one / two:.2f}x", f"{2 * one / beside:.2f}x")


def batch(folder: Path) -> None:
    data, inputs, count = degraded(folder, 256, 256), folder / "batch", 400
    inputs.mkdir()
    for index in range(count):
        shutil.copy(data, inputs / f"{index}.npy")
    rates: dict[int, list[float]] = {1: [], 2: []}
    for _, cores in itertools.product(range(5), rates):
        begin = time.perf_counter()
        restore(inputs, folder / "out", *PROBLEM, "--method", "fixed", "--threads", cores)
        rates[cores].append(count / (time.perf_counter() - begin))
        shutil.rmtree(folder / "out")
    one, two = (statistics.median(each) for each in rates.values())
    header("256² images a second, files included", "With two threads", "Ratio")
    row(f"{one:.0f}", f"{two:.0f}", f"{two / one:.2f}x")


def disagreement(data: Path, *flags: object) -> tuple[str, float]:
    """How closely tiles agree with the whole, and by how much they are nearer to the truth."""
    whole, tiled, truth = (data.with_name(name) for name in ("a.npy", "b.npy", "truth.tif"))
    restore(data, whole, *flags)
    restore(data, tiled, *flags, "--tile-size", 384)
    return f"{psnr(tiled, whole):.1f} dB", psnr(tiled, truth) - psnr(whole, truth)


def tiles(folder: Path) -> None:
    header("Picture", "Model", "Took", "Tiled against whole", "At equal iterations", "Tiles' gain")
    for name, model in itertools.product(("coffee", "astronaut", "camera"), ("perona-malik", BLUR)):
        Image.fromarray(getattr(skimage.data, name)()).convert("L").save(folder / "truth.tif")
        data = simulate(folder / "truth.tif", folder / "data.npy", model, "gaussian:0.01")
        for regularizer in ("auto", "tv"):
            whole = quickest(1, data, "--model", model, "--regularizer", regularizer).result
            flags = ("--model", model, *whole["flags"].split())
            agreement, gain = disagreement(data, *flags)
            lockstep = ("--tolerance", 1e-9, "--max-iterations", whole["iterations"])
            cells = (agreement, disagreement(data, *flags, *lockstep)[0], f"{gain:+.2f} dB")
            row(name, f"`{model}`", f"`{whole['regularizer']}`", *cells)


def report(folder: Path) -> None:
    data, flags = degraded(folder, 4096, 4096), (*PROBLEM, "--method", "fixed")
    alone, reported = (
        restore(data, folder / "out.npy", *flags, "--max-iterations", 1, *more).peak_bytes
        for more in ((), ("--report", folder / "report.html"))
    )
    header("Peak memory at 4096²", "With `--report`")
    row(f"{alone / 1e6:.0f} MB", f"{reported / 1e6:.0f} MB")


if __name__ == "__main__":
    run_parts(__doc__, defaults, large, sizes, threads, batch, tiles, report)
