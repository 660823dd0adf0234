"""Time and memory of large studies, through `uqflow run` on two worker processes.

Times are of the whole command, with imports and the start of the cluster. Memory is the resident
size of the command's processes, looked at 20 times a second. It needs 5 GB of temporary disk.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

import uqflow as uq
from benchmarks.speed import hardware, judged, print_row, unlimited_environment
from uqflow.store.groups import COPY, METADATA
from uqflow.store.location import locate
from uqflow.store.planning import Intent
from uqflow.study.plan import plan_study

GIB = 2**30
RATES = 1 / np.arange(1, 11)
CELLS = 100_000
MODELS = f"""\
import numpy as np

def scalar(**x):
    return np.exp(sum(x[f"x{{i}}"] / i for i in range(1, 11)))

def field(**x):
    return scalar(**x)[:, None] * np.linspace(1, 2, {CELLS})
"""
INPUTS = "".join(f'x{i} = {{distribution = "uniform", low = -1, high = 1}}\n' for i in range(1, 11))
STUDY = """\
[inputs]
{inputs}
[model]
python = "model.py:{function}"
vectorized = true
outputs = {outputs}
[design]
size = {size}
[analysis.moments]
{pcc}
[analysis.chaos]
degree = 3
[analysis.sobol]
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    together: int  # the peak, in bytes, of all processes
    largest: int  # and of any one

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.together / GIB:.2f} GiB in all"


def measure(*words: object) -> Cost:
    start, together, largest = time.perf_counter(), 0, 0
    with tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", *map(str, words)]
        process = psutil.Popen(command, stdout=log, stderr=log, env=unlimited_environment())
        family, looks = [process], 0
        while process.poll() is None:
            with suppress(psutil.Error):
                if (looks := looks + 1) % 10 == 0:
                    family = [process, *process.children(recursive=True)]
                sizes = [each.memory_info().rss for each in family]
                together, largest = max(together, sum(sizes)), max(largest, *sizes)
            time.sleep(0.05)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return Cost(time.perf_counter() - start, together, largest)


def write_study(folder: Path, size: int, field: bool = False) -> Path:
    (folder / "model.py").write_text(MODELS)
    parts = {"function": "scalar", "outputs": '["y"]', "pcc": "[analysis.pcc]"}
    if field:
        parts = {"function": "field", "outputs": f"{{y.dims.cell = {CELLS}}}", "pcc": ""}
    path = folder / f"{parts['function']}_{size}.toml"
    path.write_text(STUDY.format(inputs=INPUTS, size=size, **parts))
    return path


def run(study: Path) -> Cost:
    """Run a study, and check its indices against the closed form."""
    cost = measure("uqflow", "run", study, "--workers", 2)
    spreads = RATES / np.tanh(RATES) - 1
    found = uq.open_campaign(study.with_suffix(".zarr")).results["sobol/y"]["first_order"]
    error = abs(found.transpose(..., "input") - spreads / (np.prod(1 + spreads) - 1)).max()
    if not error < 0.01:
        sys.exit(f"{study.name}: a Sobol' index is {float(error):.3f} from the truth")
    return cost


def run_files_opened(store: Path) -> int:
    """By a fresh `open_campaign` that gives the status, the results and the lazy runs."""
    script = """
import json, sys
opened = []
sys.addaudithook(lambda event, args: event == "open" and opened.append(str(args[0])))
import uqflow as uq
campaign = uq.open_campaign(sys.argv[1])
campaign.status, campaign.results.load(), campaign.runs
print(json.dumps(opened))
"""
    opened = json.loads(subprocess.check_output([sys.executable, "-c", script, store]))
    assert any(path.startswith(f"{store}/results/") for path in opened)
    return sum(p.startswith(f"{store}/runs/") and not p.endswith((METADATA, COPY)) for p in opened)


def graph_seconds(folder: Path, size: int) -> float:
    """To read the study and build every step, from the design to the indices."""
    path, start = write_study(folder, size), time.perf_counter()
    study = uq.Study.from_file(path)
    runs = uq.evaluate(study.model, study.design.build())
    uq.moments(runs), uq.pcc(runs), uq.sobol(uq.fit_chaos(runs, study.inputs, degree=3))
    lazy = time.perf_counter() - start
    start = time.perf_counter()
    # In memory, since planning refuses a study that the disk could not hold.
    study = uq.Study.from_file(path)
    plan_study(study, study.model.frozen(), locate("memory://study.zarr"), Intent())
    return max(lazy, time.perf_counter() - start)


def report(what: str, figures: str, value: float, limit: float, unit: str) -> None:
    print_row([what, figures, f"{value:.3g}{unit}", judged(value, limit, unit)])


def growth(folder: Path, size: int) -> None:
    small, large = (run(write_study(folder, n)) for n in (size // 10, size))
    span = f"{size // 10:,} to {size:,} runs"
    times = f"{small.seconds:.1f} s, {large.seconds:.1f} s"
    report(f"Growth in time, {span}", times, large.seconds / small.seconds, 11, "×")
    peaks = f"{small.together / GIB:.2f} GiB, {large.together / GIB:.2f} GiB"
    report("Growth in peak memory", peaks, large.together / small.together, 1.3, "×")
    peaks = f"{small.largest / GIB:.2f} GiB, {large.largest / GIB:.2f} GiB"
    report(f"Largest process, {size:,} runs", peaks, large.largest / GIB, 1, " GiB")
    store = folder / f"scalar_{size}.zarr"
    report("Files of runs read on reopening", "", run_files_opened(store), 0, "")
    shutil.rmtree(store)
    bare = measure("benchmarks.bare_dask", size, folder / "bare.zarr")
    times = f"{large.seconds:.1f} s, {bare.seconds:.1f} s"
    report("Time against a bare Dask script", times, large.seconds / bare.seconds, 1.45, "×")


def field(folder: Path, size: int) -> None:
    cost = run(write_study(folder, size // 5000, field=True))
    what = f"Largest process, {size // 5000:,} runs of {CELLS:,} cells"
    report(what, str(cost), cost.largest / GIB, 1, " GiB")


def graph(folder: Path, size: int) -> None:
    graph_seconds(folder, 1000)  # the first call imports the steps
    report(
        f"Building the graph of {100 * size:,} runs", "", graph_seconds(folder, 100 * size), 2, " s"
    )


PARTS = {"growth": growth, "field": field, "graph": graph}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("--only", action="extend", nargs="+", choices=PARTS, help="these parts")
    options = parser.parse_args()
    print_row(["Measure", "From", "Result", "Limit"])
    print_row(["---"] * 4)
    for name in options.only or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder).resolve(), 10**7)
    print(f"\n{hardware()}.")


if __name__ == "__main__":
    main()
