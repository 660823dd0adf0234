"""Cancels a driver's jobs and removes its keys, also after SIGKILL: `janitor.py FOLDER BUSY`.

Each line from the driver replaces the one before. It holds two lists of commands in JSON: all
that are to be run when the driver's end of the pipe closes, and those of them that are to be run
once more, for a submission that may still be on its way. The janitor answers with a line when the
first are through. BUSY matches the words of a batch system that is worth asking again.

A batch system that ends the driver's own job signals this process too, so `start_sheltered`
starts it with those signals blocked.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress

PAUSES = (1, 2, 4, 8, 15, 30, 60, 60, 60, 60, 0)
LATE_SECONDS = 30


def is_answered(command: list[str], busy: str) -> bool:
    try:
        done = subprocess.run(command, capture_output=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return not re.search(busy, done.stderr.decode(errors="replace"))


def insist(commands: list[list[str]], busy: str) -> None:
    for pause in PAUSES:
        if not (commands := [each for each in commands if not is_answered(each, busy)]):
            return
        time.sleep(pause)


def main(private: str, busy: str) -> None:
    commands: list[list[str]] = []
    late: list[list[str]] = []
    for line in sys.stdin:
        with suppress(ValueError):  # a kill can cut the last line short
            commands, late = json.loads(line)
    # Without its key, a job that cannot be cancelled ends soon after it starts.
    shutil.rmtree(private, ignore_errors=True)
    insist(commands, busy)
    with suppress(OSError):
        os.write(1, b"\n")
    if late:
        time.sleep(LATE_SECONDS)
        insist(late, busy)


if __name__ == "__main__":
    main(*sys.argv[1:])
