"""Measures the service with real processes on this machine. docs/scaling.md has the figures."""

import argparse
import itertools
import os
import resource
import shutil
import signal
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from rig import PATIENCE_SECONDS, POSTGRES, PROGRAMS, Rig, call, has_s3_server, wait_until

RECORRECT = PROGRAMS / "recorrect"
MODEL = ["--model", "perona-malik"]
EXPLICIT = ["--method", "fixed", "--fidelity", "l2", "--regularizer", "tv", "--lambda", "0.006"]
CHOSEN = ["--regularizer", "tv2"]
ONE_CORE = ["--slots", "1", "--threads", "1"]
MEGAPIXELS = 1024**2 / 1e6
SUCCEEDED = 'jobs_finished_total{outcome="succeeded"}'


@dataclass
class Settings:
    folder: Path
    scale: float

    def count(self, full: int) -> int:
        return max(2, round(full * self.scale))


@dataclass
class Cost:
    """Seconds for each job."""

    coordinator: float = 0  # CPU.
    database: float = 0  # CPU.
    store: float = 0  # Inside transactions, which a coordinator runs one at a time.


@contextmanager
def cost_per_job(rig: Rig) -> Iterator[Cost]:
    """Fills in the cost of the jobs that succeed inside the block, once it ends."""

    def read() -> list[float]:
        return [
            rig.metric(SUCCEEDED),
            rig.server.cpu_seconds(),
            rig.database.family_cpu_seconds() if rig.database else 0,
            rig.metric("store_transaction_seconds_sum"),
        ]

    cost, before = Cost(), read()
    yield cost
    jobs, *spent = (end - start for start, end in zip(before, read(), strict=True))
    cost.coordinator, cost.database, cost.store = (seconds / jobs for seconds in spent)


def stolen_seconds() -> float:
    """The time that a virtual machine's cores have spent waiting for their host."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def row(name: str, value: str, target: str = "") -> None:
    print(f"| {name} | {value} | {target} |", flush=True)


def degraded_scene(rig: Rig, side: int) -> Path:
    truth, data = rig.folder / f"truth-{side}.npy", rig.folder / f"data-{side}.npy"
    if data.exists():
        return data
    call(RECORRECT, "scene", "-o", truth, "--width", side, "--height", side, "--quiet")
    call(RECORRECT, "simulate", truth, "-o", data, *MODEL, "--noise", "gaussian:0.03", "--quiet")
    return data


def batch(settings: Settings) -> None:
    """`submit FOLDER` beside `run FOLDER`, each timed from start to exit, in turns."""
    with Rig(settings.folder) as rig:
        rig.start_workers()
        data = degraded_scene(rig, 256)
        for name, flags, full in [
            ("only the model", [], 40),
            ("chosen TV2", CHOSEN, 100),
            ("fixed L2 TV", EXPLICIT, 500),
        ]:
            count = settings.count(full)
            inputs, results = rig.folder / f"in-{full}", rig.folder / "out"
            inputs.mkdir()
            for index in range(count):
                os.link(data, inputs / f"{index}.npy")
            common = [inputs, "-o", results, *MODEL, *flags, "--quiet"]
            rates: dict[str, list[float]] = {"run": [], "submit": []}
            for turn in range(3):
                # A new label, or `submit` would find the jobs of the last turn.
                remote = ["--server", rig.address, "--batch", f"{name} {turn}"]
                for verb, place in [("run", ["--backend", "cpu"]), ("submit", remote)]:
                    start = time.perf_counter()
                    call(RECORRECT, verb, *common, *place)
                    rates[verb].append(count / (time.perf_counter() - start))
                    shutil.rmtree(results)
            run, submit = (statistics.median(each) for each in rates.values())
            row(
                f"{count} images of 256², {name}: `submit` against `run`",
                f"{100 * submit / run:.0f} % ({submit:.0f} and {run:.0f} a second)",
                "90 %",
            )


def small(settings: Settings) -> None:
    """Jobs submitted, committed, solved and fetched."""
    count = settings.count(10_000)
    with Rig(settings.folder) as rig:
        rig.start_workers()
        (seconds,) = rig.load("restore", count, 8)
        row("Durable 8² jobs, submission to result", f"{count / seconds:,.0f} a second", "2,000")


def latency(settings: Settings) -> None:
    """The first event says that a worker took the job, and the second is its first iteration."""
    with Rig(settings.folder) as rig:
        rig.start_workers()
        for side in (8, 256):
            seconds = rig.load("latency", settings.count(50), side)
            started, iterated = (1e3 * statistics.median(seconds[i::2]) for i in (0, 1))
            row(
                f"Idle cluster, {side}²: median time to the first event; to the first iteration",
                f"{started:.1f} ms; {iterated:.1f} ms",
                "10 ms",
            )


@contextmanager
def starting_on(core: int) -> Iterator[None]:
    """Processes that are started inside the block run on this core alone."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def time_watched_job(settings: Settings, count: int) -> tuple[float, int]:
    """The job's seconds from start to stored result, and the coordinator's most threads."""
    # A real worker has a machine to itself, so this one gets a core.
    cores = sorted(os.sched_getaffinity(0))
    with starting_on(cores[0]), Rig(settings.folder) as rig:
        steps = ["--damping", 0.05, "--tolerance", 1e-12, "--max-iterations", settings.count(60)]
        data = degraded_scene(rig, 1024)
        job = rig.client("submit", data, *MODEL, *EXPLICIT, *steps, "--detach").strip()
        if count:
            rig.stall_watcher(job)
            # So have real watchers, and these give way to the coordinator.
            readers = rig.start("nice", "-n", 19, *rig.load_command("watch", count - 1, job))
            wait_until(lambda: rig.metric("calls_open") >= count, "the watchers")
        with starting_on(cores[-1]):
            rig.start_workers(1, *ONE_CORE)
        threads = []

        def finished() -> bool:
            threads.append(rig.server.status("Threads"))
            return "event=job_succeeded" in rig.server.log.read_text()

        wait_until(finished, "the job")
        if count:
            failed = readers.handle.wait(PATIENCE_SECONDS)
            if failed or len(set(readers.log.read_text().split())) != 1:
                raise RuntimeError(f"not all watchers saw every event:\n{readers.log.read_text()}")
            wait_until(lambda: rig.metric("calls_open") == 2, "all but the worker and the stalled")
        start, end = (
            datetime.fromisoformat(rig.server.says(rf"time=(\S+)Z .*event={event} ")[1])
            for event in ("job_started", "job_succeeded")
        )
        return (end - start).total_seconds(), max(threads)


def watchers(settings: Settings) -> None:
    count = settings.count(1000)
    turns = [[time_watched_job(settings, each) for each in (0, count)] for _ in range(3)]
    alone, watched = (sorted(runs)[1] for runs in zip(*turns, strict=True))
    name = f"{count:,} watchers, one stalled, against none"
    row(f"{name}: the job", f"{watched[0]:.2f} and {alone[0]:.2f} s", "no slower")
    row(f"{name}: coordinator threads", f"{watched[1]} and {alone[1]}", "not one each")


def queue(settings: Settings) -> None:
    """A worker takes jobs from the head of a long queue."""
    taken = settings.count(2000)
    with Rig(settings.folder) as rig:
        for depth in (settings.count(10_000), settings.count(100_000)):
            waiting = rig.metric("jobs_submitted_total") - rig.metric(SUCCEEDED)
            rig.load("queue", depth + taken - int(waiting), 8)
            goal = rig.metric(SUCCEEDED) + taken
            with cost_per_job(rig) as cost:
                (worker,) = rig.start_workers()
                wait_until(lambda: rig.metric(SUCCEEDED) >= goal, "the jobs")  # noqa: B023
                worker.stop()
            row(
                f"{depth:,} queued: store time to claim and finish a job; memory",
                f"{1e3 * cost.store:.3f} ms; {rig.server.megabytes():.0f} MB",
                "flat",
            )


def stores(settings: Settings) -> Iterator[tuple[str, Rig]]:
    """Each database with each storage."""
    for postgres, s3 in itertools.product((False, True), repeat=2):
        name = f"{'PostgreSQL' if postgres else 'SQLite'} and {'S3' if s3 else 'a folder'}"
        if (postgres and not POSTGRES) or (s3 and not has_s3_server()):
            row(name, "not measured: a server is not installed")
            continue
        with Rig(settings.folder, postgres, s3) as rig:
            yield name, rig


def whole_lives(rig: Rig, command: list[object]) -> Cost:
    """Of the command's jobs: submitted, leased, finished, fetched and deleted."""
    with cost_per_job(rig) as spent:
        call(*command)
        rig.client("delete", "--batch", "bench")
        time.sleep(0.5)  # Objects are deleted after their rows.
    return spent


def megapixel_rate(seconds: float) -> str:
    return f"{1e3 * seconds:.2f} ms, or {MEGAPIXELS / seconds:,.0f} MP/s"


def cost(settings: Settings) -> None:
    """What a job costs the coordinator."""
    for name, rig in stores(settings):
        (worker,) = rig.start_workers()
        # One at a time, or small jobs would share their commits and large ones not.
        alone = [
            whole_lives(rig, rig.load_command("single", settings.count(16), side))
            for side in (256, 1024, 2048)
        ]
        row(
            f"{name}: time in transactions for a lone job of 256², 1024², 2048²",
            ", ".join(f"{1e3 * each.store:.1f}" for each in alone) + " ms",
            "flat",
        )
        target = "1,000 MP/s" if "S3" in name else "150 MP/s"
        spent = whole_lives(rig, rig.load_command("stream", settings.count(150), 1024))
        row(f"{name}: coordinator CPU a job of 1024²", megapixel_rate(spent.coordinator), target)
        if "S3" not in name:
            continue
        worker.stop()
        spent = whole_lives(rig, [PROGRAMS / "service_phantoms", rig.address, settings.count(4000)])
        row(f"{name}, phantom fleet: coordinator CPU", megapixel_rate(spent.coordinator), target)
        row(f"{name}, phantom fleet: time in transactions", megapixel_rate(spent.store))
        if rig.database:
            row(f"{name}, phantom fleet: database CPU", megapixel_rate(spent.database))


def degraded_stack(rig: Rig, planes: int, side: int) -> Path:
    pixels = degraded_scene(rig, side).read_bytes()[-4 * side * side :]
    header = repr({"descr": "<f4", "fortran_order": False, "shape": (planes, side, side)})
    stack = rig.folder / "stack.npy"
    stack.write_bytes(b"\x93NUMPY\1\0v\0" + f"{header:117}\n".encode() + planes * pixels)
    return stack


def stack(settings: Settings) -> None:
    """`submit STACK` from start to exit, on one worker and on two, each with a core."""
    planes, cores = settings.count(64), sorted(os.sched_getaffinity(0))
    with Rig(settings.folder) as rig:
        with starting_on(cores[0]):
            rig.start_workers(1, *ONE_CORE)
        for name, flags, side in [
            ("only the model", [], 256),
            ("chosen TV2", CHOSEN, 256),
            ("fixed L2 TV", EXPLICIT, 512),
        ]:
            data, result = degraded_stack(rig, planes, side), rig.folder / "out.npy"
            seconds: dict[int, list[float]] = {1: [], 2: []}
            results = set()
            for _, workers in itertools.product(range(3), seconds):
                with starting_on(cores[-1]):
                    others = rig.start_workers(workers - 1, *ONE_CORE)
                start = time.perf_counter()
                rig.client("submit", data, "-o", result, *MODEL, *flags, "--delete")
                seconds[workers].append(time.perf_counter() - start)
                results.add(result.read_bytes())
                result.unlink()
                for worker in others:
                    worker.stop()
            if len(results) != 1:
                raise RuntimeError("the results of one worker and of two differ")
            one, two = (statistics.median(each) for each in seconds.values())
            row(
                f"{planes} planes of {side}², {name}: two workers against one",
                f"{two / one:.2f} ({two:.1f} and {one:.1f} s)",
                "0.6",
            )


def loss(settings: Settings) -> None:
    """From SIGKILL until the worker's job is queued again. Its lease is 15 seconds."""
    with Rig(settings.folder) as rig:
        endless = ["--damping", 0.001, "--tolerance", 1e-12, "--max-iterations", 10_000]
        rig.client("submit", degraded_scene(rig, 512), *MODEL, *EXPLICIT, *endless, "--detach")
        seconds = []
        for attempt in range(1, 4):
            (worker,) = rig.start_workers(1, *ONE_CORE)
            worker.says("event=job_started")
            start = time.perf_counter()
            worker.handle.kill()
            rig.server.says(rf"event=job_requeued \S+ attempt={attempt} ")
            seconds.append(time.perf_counter() - start)
        row(
            "A killed worker's job is queued again, at worst of three",
            f"{max(seconds):.2f} s",
            "2 s",
        )


def fleet(settings: Settings) -> None:
    """Many worker processes, first idle and then all fed."""
    count, idle_seconds = settings.count(200), 5  # One heartbeat or more from each.
    with Rig(settings.folder) as rig:
        workers = rig.start_workers(count, *ONE_CORE)
        before = rig.server.cpu_seconds()
        time.sleep(idle_seconds)
        share = (rig.server.cpu_seconds() - before) / idle_seconds
        row(
            f"{count} workers, idle: coordinator CPU, threads, memory",
            f"{100 * share:.1f} % of a core, {rig.server.status('Threads')},"
            f" {rig.server.megabytes():.0f} MB",
        )
        with cost_per_job(rig) as spent:
            rig.load("restore", 20 * count, 8)
        served = sum("job=" in worker.log.read_text() for worker in workers)
        lost = rig.server.log.read_text().count("event=worker_lost")
        row(
            f"{count} workers, 8² jobs: coordinator CPU a job, workers fed, leases lost",
            f"{1e3 * spent.coordinator:.2f} ms, {served}, {lost}",
        )
        for worker in workers:  # All at once is quicker than in turn.
            worker.handle.terminate()


PARTS: dict[str, Callable[[Settings], None]] = {
    part.__name__: part
    for part in (cost, batch, stack, loss, small, latency, watchers, queue, fleet)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    parser.add_argument("--scale", type=float, default=1, help="multiplies every count")
    parser.add_argument(
        "--folder", type=Path, default="/var/tmp", help="on the disk to measure (%(default)s)"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()}; there are: {', '.join(PARTS)}")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # So that the rigs are taken down.
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    print("| Measure | Result | Target |\n| --- | --- | --- |")
    for name in arguments.parts or PARTS:
        stolen, start = stolen_seconds(), time.perf_counter()
        PARTS[name](Settings(arguments.folder.resolve(), arguments.scale))
        share = (stolen_seconds() - stolen) / (time.perf_counter() - start) / (os.cpu_count() or 1)
        if share > 0.05:
            print(f"The host withheld {share:.0%} of the cores during `{name}`.", file=sys.stderr)


if __name__ == "__main__":
    main()
