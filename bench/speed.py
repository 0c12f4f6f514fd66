"""Times recorrect beside the PyTorch baseline, JAX and deepinv, on one core at 256 x 256."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from product import ROOT, SHARED, Event, header, recorrect, restore, row, simulate

FACE = SHARED / "data/faces/test/00000.png"
NOISE = {"l2": "gaussian:0.03", "l1": "impulse:0.04"}
# Page faults can double the peers' time.
PEER_ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": "1000000000", "MALLOC_MMAP_THRESHOLD_": "1000000000"}


@dataclass
class Case:
    model: str
    method: str
    fidelity: str
    weight: float  # The lambda that the paper's authors chose.

    def __str__(self) -> str:
        return f"{self.model}, {self.method} {self.fidelity.upper()}"


CASES = [
    Case(model, method, fidelity, l1_weight if fidelity == "l1" else 0.006)
    for method, fidelity in (("fixed", "l2"), ("fixed", "l1"), ("adaptive", "l2"))
    for model, l1_weight in (("perona-malik", 0.016), ("curvature-flow", 0.008))
]


def peer(script: str, *arguments: object) -> list[Event]:
    command = [sys.executable, "-B", str(ROOT / "bench" / script), *map(str, arguments)]
    output = subprocess.check_output(command, env=os.environ | PEER_ENVIRONMENT, text=True)
    return [json.loads(line) for line in output.splitlines()]


def ours(data: Path, *flags: object, repeats: int = 15) -> tuple[float, list[Event]]:
    """The best time of a few fresh processes, set-up included, and the iterations."""
    output = data.with_name("ours.npy")
    runs = [restore(data, output, "--threads", 1, *flags) for _ in range(repeats)]
    return min(run.result["seconds"] for run in runs), runs[0].of("iteration")


def ours_warm(data: Path, *flags: object, repeats: int = 30) -> float:
    """The best time in a batch, where memory and plans exist already, as they do for the peers."""
    with tempfile.TemporaryDirectory() as batch:
        for index in range(repeats):
            shutil.copy(data, Path(batch, f"{index}.npy"))
        run = restore(Path(batch), data.with_name("batch"), "--threads", 1, *flags)
    return min(float(result["seconds"]) for result in run.of("result"))


def versus(seconds: float | None, our_seconds: float) -> str:
    if seconds is None:
        return "not reached"
    return f"{1000 * seconds:.0f} ms, {seconds / our_seconds:.1f}x"


def race(case: Case, data: Path, with_peers: bool) -> list[object]:
    """Prints the row of the first table, and returns that of the second."""
    problem = (case.model, case.method, case.fidelity, case.weight)
    flags = ["--model", case.model, "--method", case.method, "--fidelity", case.fidelity]
    flags += ["--regularizer", "tv", "--lambda", str(case.weight)]
    (base,) = peer("baseline.py", data, data.with_name("baseline.npy"), *problem)
    seconds, iterations = ours(data, *flags)
    automatic = ours(data, "--model", case.model, repeats=3)[0] if case.method == "fixed" else None
    row(
        case,
        f"{base['seconds']:.2f} s",
        f"{base['objective']:.2f}",
        f"{1000 * seconds:.1f} ms",
        f"{iterations[-1]['objective']:.2f}",
        f"{base['seconds'] / seconds:.0f}x",
        f"{1000 * automatic:.0f} ms" if automatic else "",
    )
    enough = [
        step["iteration"] for step in iterations if step["objective"] <= 1.01 * base["objective"]
    ]
    if not with_peers or not enough:
        return [case, "" if enough else "not reached"]
    flags += ["--max-iterations", str(max(enough[0], 1))]
    fresh, seconds = ours(data, *flags)[0], ours_warm(data, *flags)
    cells: list[object] = [case, f"{1000 * seconds:.1f} ms ({1000 * fresh:.1f})", "", "", ""]
    if case.method == "fixed":
        results = peer(
            "jax_peer.py", data, case.model, case.fidelity, case.weight, base["objective"]
        )
        cells[2:4] = [versus(result["seconds"], seconds) for result in results]
    if case.fidelity == "l2":
        (result,) = peer("deepinv_peer.py", data, case.model, case.weight, base["objective"])
        cells[4] = versus(result["seconds"], seconds)
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", nargs="?", type=Path, help="grey and square; default: a test face")
    parser.add_argument("--only", default="", help="the cases whose names contain this")
    parser.add_argument("--no-peers", action="store_true", help="time the baseline alone")
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        truth = arguments.image or FACE
        if not arguments.image and not FACE.exists():
            print(f"{FACE} is absent, so this uses the test scene.")
            truth = Path(scratch, "scene.png")
            recorrect("scene", "-o", truth, "--width", 256, "--height", 256)
        header(
            "Problem",
            "Baseline",
            "Its objective",
            "recorrect",
            "Its objective",
            "Speed-up",
            "All `auto`",
        )
        rows = []
        for case in (case for case in CASES if arguments.only in str(case)):
            data = simulate(truth, Path(scratch, "data.npy"), case.model, NOISE[case.fidelity])
            rows.append(race(case, data, not arguments.no_peers))
    if not arguments.no_peers:
        header("Problem", "recorrect (fresh)", "JAX, Algorithm 1", "JAX, our ADMM", "deepinv")
        for cells in rows:
            row(*cells)


if __name__ == "__main__":
    main()
