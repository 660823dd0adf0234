"""A clock that stands still while this process is suspended, as a batch system's own limits do.

SLURM and LSF preempt a job by stopping its processes, and `time.monotonic` runs on meanwhile.
"""

import math
import os
import threading
import time

TICK_SECONDS = 0.25
SHORTEST_SUSPENSION = 2.0


class _Clock:
    """A thread looks at the time, and takes a long gap between two looks for a suspension."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._seen = time.monotonic(), time.process_time()
        self._suspended = 0.0
        self.resumed = -math.inf
        threading.Thread(target=self._tick, name="uqflow-clock", daemon=True).start()

    def read(self) -> float:
        with self._lock:
            (before, used), self._seen = self._seen, (time.monotonic(), time.process_time())
            gap, busy = self._seen[0] - before, self._seen[1] - used
            # Compiled code that holds the GIL makes a gap too, but it uses the processor.
            if gap > SHORTEST_SUSPENSION and busy < gap / 10:
                self._suspended += gap - TICK_SECONDS
                self.resumed = self._seen[0] - self._suspended
            return self._seen[0] - self._suspended

    def _tick(self) -> None:
        while True:
            time.sleep(TICK_SECONDS)
            self.read()


_clocks: dict[int, _Clock] = {}


def _own() -> _Clock:
    """One for each process: a fork has not its parent's thread."""
    pid = os.getpid()
    return _clocks.get(pid) or _clocks.setdefault(pid, _Clock())


def now() -> float:
    return _own().read()


def since_suspension() -> float:
    return now() - _own().resumed
