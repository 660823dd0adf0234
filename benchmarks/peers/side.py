"""Run one side of one race in this process, and save its times and its answer."""

import json
import sys
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from benchmarks.peers import campaigns, chaos, correlation, sampling, sparse
from benchmarks.peers.race import Clock

RACES = {
    race.name: race
    for topic in (sampling, correlation, sparse, chaos, campaigns)
    for race in topic.RACES
}
MAX_REPEATS = 15
ENOUGH_SECONDS = 5


def main(name: str, side: str, size: str, path: str) -> None:
    """`side` is "uqflow", "numpy", or one of the peer's ways."""
    race = RACES[name]
    work = {"uqflow": race.ours, "numpy": race.plain, **race.ways}[side]
    release = version(race.peer if side in race.ways else side)
    clock = Clock(partial(_note_start, Path(path), release))
    seconds: list[float] = []
    while len(seconds) < (2 if size == "quick" else MAX_REPEATS) and sum(seconds) < ENOUGH_SECONDS:
        answer = work(clock, size == "quick")
        seconds.append(clock.seconds)
    answer = {key: np.asarray(value).tolist() for key, value in answer.items()}
    outcome = {"seconds": seconds, "answer": answer, "version": release}
    Path(path).write_text(json.dumps(outcome))


def _note_start(path: Path, release: str) -> None:
    """If this side is stopped, the file tells how long it had been at its work."""
    path.write_text(json.dumps({"started": time.time(), "version": release}))


if __name__ == "__main__":
    main(*sys.argv[1:])
