"""Run one side of one race in this process, and save its times and its answer."""

import json
import sys
import time
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from benchmarks.peers import campaigns, chaos, correlation, sampling
from benchmarks.peers.race import Clock

RACES = {
    race.name: race for topic in (sampling, correlation, chaos, campaigns) for race in topic.RACES
}
MAX_REPEATS = 5
ENOUGH_SECONDS = 10


def main(name: str, side: str, size: str, path: str) -> None:
    race, clock = RACES[name], Clock(partial(_note_start, Path(path), version(side)))
    work = race.ours if side == "uqflow" else race.theirs
    seconds: list[float] = []
    while len(seconds) < (2 if size == "quick" else MAX_REPEATS) and sum(seconds) < ENOUGH_SECONDS:
        answer = work(clock, size == "quick")
        seconds.append(clock.seconds)
    answer = {key: np.asarray(value).tolist() for key, value in answer.items()}
    outcome = {"seconds": seconds, "answer": answer, "version": version(side)}
    Path(path).write_text(json.dumps(outcome))


def _note_start(path: Path, release: str) -> None:
    """If this side is stopped, the file tells how long it had been at its work."""
    path.write_text(json.dumps({"started": time.time(), "version": release}))


if __name__ == "__main__":
    main(*sys.argv[1:])
