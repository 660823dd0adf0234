"""Race uqflow against its peers on the same work, and print the times as a Markdown table.

Each side runs in a process of its own, with every core free to it, and is repeated 15 times or
until it has taken 5 s. The ratio is that of the median times. uqflow's time includes building
the graph and its default intervals, on Dask's threaded scheduler; imports are not counted.
A peer that is still at work after --limit seconds is stopped: its ratio is then a lower bound, and
the answers are not compared. The exit code is 1 if any answers disagree.
"""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from benchmarks.peers.environments import python_for
from benchmarks.peers.race import Race
from benchmarks.peers.side import RACES

ROOT = Path(__file__).parents[1]
HEADER = [
    "Work",
    "Peer",
    "Peer's time",
    "uqflow",
    "First call",
    "Ratio",
    "Target",
    "NumPy",
    "Answers",
]


def unlimited_environment() -> dict[str, str]:
    """A limit on threads, meant for other work, would hold back one side more than the other."""
    return {key: value for key, value in os.environ.items() if "_NUM_THREADS" not in key}


def run_side(
    race: Race, side: str, quick: bool, limit: float | None = None, source: Path = ROOT
) -> dict[str, Any]:
    """The side's `version`, its `seconds`, and its `answer` unless it was stopped.

    uqflow is imported from the folder `source`.
    """
    python = python_for(race.peer) if side in race.ways else sys.executable
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "outcome.json")
        size = "quick" if quick else "full"
        try:
            process = subprocess.run(
                [python, "-m", "benchmarks.peers.side", race.name, side, size, path],
                cwd=source,
                env=unlimited_environment() | {"PYTHONPATH": str(ROOT)},
                capture_output=True,
                text=True,
                timeout=limit,
            )
        except subprocess.TimeoutExpired:
            if not path.exists():
                sys.exit(f"{race.name}: {side} had not begun after {limit:g} s; raise --limit")
            outcome = json.loads(path.read_text())
            return {"seconds": [time.time() - outcome.get("started", 0)]} | outcome
        if process.returncode:
            sys.exit(f"{race.name}: {side} failed\n{process.stderr}")
        return json.loads(path.read_text())


def run_race(race: Race, quick: bool, limit: float, earlier: Path | None) -> tuple[list[str], bool]:
    """The cells of the race's row, and whether no answers disagree."""
    ours, plain = run_side(race, "uqflow", quick), race.plain and run_side(race, "numpy", quick)
    before = earlier and run_side(race, "uqflow", quick, source=earlier)
    ways = {way: run_side(race, way, quick, limit) for way in race.ways}
    way = min(ways, key=lambda way: seconds(ways[way]))
    theirs, over = ways[way], "" if "answer" in ways[way] else "over "
    agree, evidence = True, "not compared: the peer was stopped"
    if not over:
        agree, evidence = race.compare(ours["answer"], theirs["answer"])
    if plain and not (found := race.compare(ours["answer"], plain["answer"]))[0]:
        agree, evidence = False, f"NumPy's {found[1]}"
    ratio = seconds(theirs) / seconds(ours)
    if over:
        verdict = "met in time alone" if ratio >= (race.target or 0) else "not shown"
    else:
        verdict = "met" if agree and ratio >= (race.target or 0) else "missed"
    cells = [
        race.work,
        f"{race.peer} {theirs['version']}, {way}",
        f"{over}{seconds(theirs):.3g} s",
        f"{seconds(ours):.3g} s",
        f"{ours['seconds'][0]:.3g} s",
        f"{over}{ratio:,.1f}×",
        f"{race.target:g}×, {'not judged' if quick else verdict}" if race.target else "",
        f"{seconds(plain):.3g} s" if plain else "",
        evidence if agree else f"DISAGREE: {evidence}",
    ]
    return cells + ([f"{seconds(ours) / seconds(before):.2f}×"] if before else []), agree


def seconds(outcome: dict[str, Any]) -> float:
    return median(outcome["seconds"])


def unpack(commit: str, folder: Path) -> Path:
    """The package as it was at a commit."""
    archive = subprocess.check_output(["git", "archive", commit, "uqflow"], cwd=ROOT)
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def hardware() -> str:
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    return (
        f"{named[1] if named else platform.processor() or platform.machine()}, "
        f"{os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}"
    )


def judged(value: float, limit: float, unit: str = "×") -> str:
    return f"{limit:g}{unit}, {'met' if value <= limit else 'missed'}"


def print_row(cells: list[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", action="extend", nargs="+", choices=RACES, help="these races")
    parser.add_argument("--skip", action="extend", nargs="+", choices=RACES, help="not these")
    parser.add_argument("--limit", type=float, default=240, help="seconds for a peer (240)")
    parser.add_argument("--quick", action="store_true", help="scaled down, to check the set-up")
    parser.add_argument("--against", metavar="COMMIT", help="add the time over an earlier uqflow's")
    options = parser.parse_args()
    races = [RACES[name] for name in options.only or RACES if name not in (options.skip or ())]
    for race in races:
        python_for(race.peer)
    header = HEADER + ([f"Over {options.against}"] if options.against else [])
    print_row(header)
    print_row(["---"] * len(header))
    all_agree = True
    with tempfile.TemporaryDirectory() as folder:
        earlier = options.against and unpack(options.against, Path(folder))
        for race in races:
            cells, agree = run_race(race, options.quick, options.limit, earlier)
            print_row(cells)
            all_agree &= agree
    print(f"\n{hardware()}." + " The work was scaled down from the sizes named." * options.quick)
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
