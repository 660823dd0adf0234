"""How busy the runner keeps 16 worker processes, and what one task costs the driver.

    python benchmarks/throughput.py [--quick] [--workers N]

The model sleeps, so the figures mean the same on a machine with fewer cores than workers.
"""

import argparse
import contextlib
import io
import tempfile
import time
from pathlib import Path
from unittest import mock

import uqflow as uq
from uqflow.execution import stream

TARGET = 0.9
MODEL = """
import time

def nap(x, seconds):
    start = time.time()
    time.sleep(seconds)
    return {"start": start, "end": time.time()}
"""
STUDY = """
[inputs]
x = {{ distribution = "uniform", low = 0, high = 1 }}
seconds = {seconds}

[model]
python = "model.py:nap"
outputs = ["start", "end"]

[design]
method = "random"
size = {size}

[analysis.moments]
"""


def campaign(size: int, seconds: float, workers: int) -> tuple[float, float, float]:
    """Seconds from the first run's start to the last one's end, in all, and of the driver's CPU."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.py").write_text(MODEL)
        (folder / "study.toml").write_text(STUDY.format(size=size, seconds=seconds))
        wall, cpu = time.perf_counter(), time.process_time()
        with contextlib.redirect_stderr(io.StringIO()):
            done = uq.run(folder / "study.toml", workers=workers)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        runs = done.runs[["start", "end"]].compute()
    return float(runs["end"].max() - runs["start"].min()), wall, cpu


def throughput(workers: int, ideal: float, naps: list[float]) -> None:
    print("| One run | Runs | Workers | Ideal | First run to last | Share of ideal | Whole study |")
    print("|---|---|---|---|---|---|---|")
    for seconds in naps:
        size = workers * round(ideal / seconds)
        span, wall, _ = campaign(size, seconds, workers)
        share = f"{ideal / span:.1%}" + ("" if ideal / span >= TARGET else f" (below {TARGET:.0%})")
        print(
            f"| {seconds:g} s | {size:,} | {workers} | {ideal:.1f} s | {span:.1f} s | {share} "
            f"| {wall:.1f} s |",
            flush=True,
        )


def task_cost(workers: int, tasks: int) -> None:
    """Each instant run is made a task of its own; two sizes take out what a study costs anyway."""
    base = 8 * workers
    with mock.patch.object(stream, "BATCH_SECONDS", 0):
        small, large = (campaign(size, 0, workers)[2] for size in (base, base + tasks))
    cost = (large - small) / tasks
    print("\n| Tasks | Driver's CPU for one | Tasks a second that fill the driver's core |")
    print("|---|---|---|")
    print(f"| {tasks:,} | {1000 * cost:.1f} ms | {1 / cost:,.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="one short campaign")
    parser.add_argument("--workers", type=int, default=16)
    options = parser.parse_args()
    if options.quick:
        throughput(options.workers, 15, [0.25])
    else:
        throughput(options.workers, 40, [0.01, 0.25, 2])
    task_cost(options.workers, 500 if options.quick else 3000)


if __name__ == "__main__":
    main()
