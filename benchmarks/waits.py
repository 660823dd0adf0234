"""What a user waits for: whole commands, imports included, and the default chaos of ten outputs.

The commands take turns, and a time is the median of three. "Imports" is a process that only imports
the libraries that uqflow stands on.
"""

import argparse
import compileall
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from scipy import stats

import uqflow as uq
from benchmarks.peers.environments import python_for
from benchmarks.peers.race import as_runs, chain_correlation, names
from benchmarks.speed import ROOT, hardware, judged, print_row, unlimited_environment

ROUNDS = 3
IMPORTS = "import xarray, dask.array, distributed, zarr, scipy.stats"
LIMITS = {"`uqflow run": 2, "`uqflow status": 0.6, "`uqflow analyze": 5}  # over imports, by row
TEN_OUTPUTS_LIMIT = 4


def write_table(path: Path) -> None:
    """768 runs of eight correlated inputs, so that its analysis samples Shapley effects."""
    rng = np.random.default_rng(0)
    x = np.exp(0.3 * np.linalg.cholesky(chain_correlation(8, 0.6)) @ rng.standard_normal((8, 768)))
    outputs = {
        "y1": x[0] * x[1] ** 2 / x[2] + 0.3 * x[5] + np.sin(3 * x[3]),
        "y2": x[4] ** 2 * x[6] / np.sqrt(x[0]) + x[7] + 0.05 * rng.standard_normal(768),
    }
    pd.DataFrame(dict(zip(names(8), x, strict=True)) | outputs).to_csv(path, index=False)


def seconds(command: list, folder: Path) -> float:
    start = time.perf_counter()
    ended = subprocess.run(
        command, cwd=folder, env=unlimited_environment(), capture_output=True, text=True
    )
    if ended.returncode:
        sys.exit(ended.stderr)
    return time.perf_counter() - start


def commands(folder: Path, own_table: list[str] | None) -> dict[str, float]:
    uqflow = [sys.executable, "-m", "uqflow"]
    seconds([*uqflow, "init", "beam"], folder)
    write_table(folder / "table.csv")
    timed = {
        "Imports": [sys.executable, "-c", IMPORTS],
        "`uqflow run` of the `init` study": [*uqflow, "run", "beam/study.toml"],
        "The same study as an OpenTURNS script": [
            python_for("openturns"),
            ROOT / "benchmarks/peers/beam_by_openturns.py",
        ],
        "`uqflow status`": [*uqflow, "status", "beam/study.zarr"],
        "`uqflow show`": [*uqflow, "show", "beam/study.zarr"],
        "`uqflow analyze`, 768 rows": [*uqflow, "analyze", "table.csv", "--outputs", "y1,y2"],
    }
    if own_table:
        path, outputs = Path(own_table[0]).resolve(), own_table[1]
        timed[f"`uqflow analyze {path.name}`"] = [*uqflow, "analyze", path, "--outputs", outputs]
    rounds = []
    for _ in range(ROUNDS):
        rounds.append([seconds(command, folder) for command in timed.values()])
        shutil.rmtree(folder / "beam/study.zarr")
    return dict(zip(timed, np.median(rounds, axis=0), strict=True))


def chaos_seconds(outputs: int) -> float:
    """Each output is the same function, of the inputs in another order."""
    x = np.random.default_rng(1).uniform(-1, 1, (1000, 10))
    inputs = uq.Inputs(dict.fromkeys(names(10), stats.uniform(-1, 2)))
    runs, times = as_runs(x, x[:, 0]).drop_vars("y"), []
    for shift in range(outputs):
        own = np.roll(x, shift, axis=1)
        y = np.sin(own @ (1 / np.arange(1, 11))) + own[:, 0] ** 2 * own[:, 1]
        runs[f"y{shift}"] = ("sample", y)
    for _ in range(ROUNDS):
        start = time.perf_counter()
        uq.fit_chaos(runs, inputs).compute()
        times.append(time.perf_counter() - start)
    return median(times)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.waits", description=__doc__)
    parser.add_argument("--table", nargs=2, metavar=("FILE", "A,B"), help="and its outputs")
    options = parser.parse_args()
    compileall.compile_dir(ROOT / "uqflow", quiet=1)  # as pip does on installing
    with tempfile.TemporaryDirectory() as folder:
        times = commands(Path(folder), options.table)
    print_row(["Process", "Time", "Over imports", "Limit"])
    print_row(["---"] * 4)
    for name, taken in times.items():
        ratio = taken / times["Imports"]
        limit = next((LIMITS[start] for start in LIMITS if name.startswith(start)), None)
        print_row([name, f"{taken:.2f} s", f"{ratio:.2f}×", judged(ratio, limit) if limit else ""])
    one, ten = chaos_seconds(1), chaos_seconds(10)
    print(f"\nThe default chaos of ten outputs: {ten:.2f} s, {ten / one:.1f} times that of one.")
    print(f"Limit: {judged(ten / one, TEN_OUTPUTS_LIMIT)}.\n{hardware()}.")


if __name__ == "__main__":
    main()
