"""Time `read_table` on a CSV of a million rows, beside pandas and any earlier commit.

Each side runs in a process of its own, and the sides take turns. A process gives its best of
three, and a time is the median of those, from the file's name to all its numbers in memory.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.speed import ROOT, unpack

ROWS, ROUNDS = 10**6, 5
UQFLOW = "import uqflow as uq", "uq.read_table(path, outputs=['y']).compute()"
PANDAS = "import pandas, pyarrow.csv", "pandas.read_csv(path, engine='pyarrow')"
TIMER = """
import sys, timeit
{0}
path = sys.argv[1]
print(min(timeit.repeat(lambda: {1}, number=1, repeat=3)))
"""


def seconds(side: tuple[str, str], folder: Path, table: Path) -> float:
    command = [sys.executable, "-W", "ignore", "-c", TIMER.format(*side), table]
    return float(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="an earlier uqflow to time as well")
    against = parser.parse_args().against
    with tempfile.TemporaryDirectory() as name:
        folder, table = Path(name), Path(name, "runs.csv")
        values = np.random.default_rng(0).normal(size=(ROWS, 6))
        pd.DataFrame(values, columns=list("abcdey")).to_csv(table, index_label="run")
        sides = {"uqflow": (UQFLOW, ROOT), "pandas, with Arrow's parser": (PANDAS, ROOT)}
        if against:
            sides[f"uqflow at {against}"] = (UQFLOW, unpack(against, folder))
        rounds = [[seconds(*side, table) for side in sides.values()] for _ in range(ROUNDS)]
    times = [median(each) for each in zip(*rounds, strict=True)]
    print("| Reader | Time | Over uqflow's |\n| --- | --- | --- |")
    for side, time in zip(sides, times, strict=True):
        print(f"| {side} | {time:.2f} s | {time / times[0]:.2f}× |")


if __name__ == "__main__":
    main()
