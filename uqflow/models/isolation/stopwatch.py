"""The time that a run has had. A batch system suspends jobs, and no clock stops for that."""

import math
import time
from contextlib import suppress
from pathlib import Path

LONGEST_TICK = 0.5  # a longer wait between two looks means that this process was not running


class Stopwatch:
    """Ask `is_over` many times a second."""

    def __init__(self, timeout: float | None, pid: int = 0) -> None:
        self._left, self._pid = timeout or math.inf, pid
        self._last = time.monotonic()

    def follow(self, pid: int) -> None:
        """The time that is left goes to the next process of the run."""
        self._pid, self._last = pid, time.monotonic()

    def is_over(self) -> bool:
        now = time.monotonic()
        if self._left < math.inf and not _is_stopped(self._pid):
            self._left -= min(now - self._last, LONGEST_TICK)
        self._last = now
        return self._left <= 0


def _is_stopped(pid: int) -> bool:
    with suppress(OSError, IndexError):  # only Linux can tell
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b") ")[2][:1] == b"T"
    return False
