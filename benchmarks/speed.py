"""Race uqflow against its peers on the same work, and print the times as a Markdown table.

Each side runs in a process of its own, with every core free to it, and is repeated five times or
until it has taken 20 s. The ratio is that of the median times. uqflow's time includes building
the graph and its default intervals, on Dask's threaded scheduler; imports are not counted.
The exit code is 1 if any answers disagree.
"""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from benchmarks.peers.environments import python_for
from benchmarks.peers.race import Race
from benchmarks.peers.side import RACES

HEADER = ["Work", "Peer", "Peer's time", "uqflow", "First call", "Ratio", "Target", "Answers"]


def run_side(race: Race, side: str, quick: bool) -> dict[str, Any]:
    python = sys.executable if side == "uqflow" else python_for(side)
    # A limit on threads that was meant for other work would hold back one side more than the other.
    environment = {key: value for key, value in os.environ.items() if "_NUM_THREADS" not in key}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "outcome.json")
        size = "quick" if quick else "full"
        process = subprocess.run(
            [python, "-m", "benchmarks.peers.side", race.name, side, size, path],
            cwd=Path(__file__).parents[1],
            env=environment,
            capture_output=True,
            text=True,
        )
        if process.returncode:
            sys.exit(f"{race.name}: {side} failed\n{process.stderr}")
        return json.loads(path.read_text())


def run_race(race: Race, quick: bool) -> tuple[list[str], bool]:
    """The cells of the race's row, and whether the answers agree."""
    ours, theirs = run_side(race, "uqflow", quick), run_side(race, race.peer, quick)
    agree, evidence = race.compare(ours["answer"], theirs["answer"])
    ratio = median(theirs["seconds"]) / median(ours["seconds"])
    verdict = "not judged" if quick else "met" if agree and ratio >= race.target else "missed"
    times = (median(theirs["seconds"]), median(ours["seconds"]), ours["seconds"][0])
    cells = [
        race.work,
        f"{race.peer} {theirs['version']}",
        *(f"{seconds:.3g} s" for seconds in times),
        f"{ratio:,.1f}×",
        f"{race.target}×, {verdict}",
        evidence if agree else f"DISAGREE: {evidence}",
    ]
    return cells, agree


def hardware() -> str:
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    return (
        f"{named[1] if named else platform.processor() or platform.machine()}, "
        f"{os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}"
    )


def print_row(cells: list[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", action="append", choices=RACES, help="one race; may be repeated")
    parser.add_argument("--quick", action="store_true", help="scaled down, to check the set-up")
    options = parser.parse_args()
    races = [RACES[name] for name in options.only or RACES]
    for race in races:
        python_for(race.peer)
    print_row(HEADER)
    print_row(["---"] * len(HEADER))
    all_agree = True
    for race in races:
        cells, agree = run_race(race, options.quick)
        print_row(cells)
        all_agree &= agree
    print(f"\n{hardware()}." + " The work was scaled down from the sizes named." * options.quick)
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
