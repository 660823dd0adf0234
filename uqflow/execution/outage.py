"""Tells an outage, such as of a licence server, from a region of the inputs where the model fails.

Both give failures in a row. Only in an outage does a run that succeeded before fail too.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from uqflow.core.status import Status
from uqflow.core.text import counted, duration
from uqflow.errors import Outage
from uqflow.execution.progress import log
from uqflow.store.groups import Damaged
from uqflow.store.table import RunTable

# A streak is looked into once it is this unlikely at the usual rate of failures, within limits.
CHANCE, LEAST_STREAK, MOST_STREAK = 1e-4, 4, 12
SOONER_CHANCE = 1e-2
GROWTH = 2  # of a streak that has proved real, before it is looked into again
LEAST_WAIT, LONGEST_WAIT, WAITED_RUNS = 30.0, 3600.0, 10
LONGEST_PAUSE = 120.0
SURVEYED_CHUNKS = 16


class Ends(NamedTuple):
    """How the runs of a batch ended, in their order."""

    good: int | None  # the last that succeeded
    failed: np.ndarray
    streaks: np.ndarray  # the failures before each success, and after the last; none between two 0s

    @classmethod
    def of(cls, ids: np.ndarray, status: np.ndarray) -> Self:
        good = np.flatnonzero(status == Status.DONE)
        streaks = np.diff(good, prepend=-1, append=len(ids)) - 1
        needed = streaks > 0
        needed[[0, -1]] = True
        last = int(ids[good[-1]]) if good.size else None
        return cls(last, ids[status != Status.DONE], streaks[needed])


class Watch:
    """Hears how batches end. The failures of an outage are put back to pending."""

    def __init__(self, table: RunTable, span: int, wait: float | None, retries: bool) -> None:
        """`span` runs tend to fail together. With `retries`, the stored failures come again."""
        self.good: int | None = None  # a run that this model has made
        self.excused: list[np.ndarray] = []
        self._table, self._span, self._wait = table, span, wait
        self._done = self._failed = 0  # in ordinary times
        self._run_seconds = 0.0
        self._suspects: deque[tuple[float, np.ndarray]] = deque()  # by when they were heard of
        self._streak = 0
        self._alarm: tuple[int, int] | None = None  # the length of a streak, and one of its runs
        self._next_look = 0  # at the streak under way, if that has proved real so far
        self._down_until = -math.inf
        self._next_survey = LEAST_STREAK
        self._failed = self._survey(table.chunks if retries else table.chunks[:SURVEYED_CHUNKS])
        self._expected = self._failed if retries else 0

    @property
    def is_alarmed(self) -> bool:
        return self._alarm is not None

    @property
    def is_down(self) -> bool:
        return self._down_until == math.inf

    def hear(self, ends: Ends, made: int, seconds: float, started: float) -> None:
        """Of a batch that `made` so many runs, and `started` by this process's clock."""
        if started < self._down_until:
            return self._excuse(ends.failed)
        lengths = ends.streaks.copy()
        lengths[0] += self._streak
        self._streak = int(lengths[-1])
        if ends.good is not None:
            done = made - len(ends.failed)
            self.good, self._done, self._run_seconds = ends.good, self._done + done, seconds / done
            if lengths[0] < self._next_look:
                lengths[0] = 0
            self._next_look = 0
        if self.good is None and self._streak >= self._next_survey:
            # Every success so far may have been another process's.
            self._next_survey = GROWTH * self._streak
            self._survey(self._table.chunks[:SURVEYED_CHUNKS])
        longest = int(lengths.argmax())
        self._suspects.append((time.monotonic(), ends.failed))
        if self.good is not None and ends.failed.size and lengths[longest] >= self._limit():
            last = ends.failed[ends.streaks[: longest + 1].sum() - 1]
            self._alarm = self._alarm or (int(lengths[longest]), int(last))
        elif ends.good is not None and not self._alarm:
            self._clear_suspects(started)
        return None

    def suspect_sooner(self) -> None:
        """Raise the alarm for a streak that is still short, if it is unlikely all the same."""
        if (
            self.good is not None
            and self._suspects
            and self._streak >= self._limit(SOONER_CHANCE, 2)
        ):
            self._alarm = self._alarm or (self._streak, int(self._suspects[-1][1][-1]))

    def look_into(self, trial: Callable[[int], str], pause: Callable[[float], None]) -> None:
        """Raises `Outage` if there is one and it lasts. `trial` gives a run's failure, or ""."""
        assert self._alarm and self.good is not None
        (length, failed), good, start = self._alarm, self.good, time.monotonic()
        cause = trial(good)
        if not cause and trial(failed):
            self._clear_suspects(start)
            self._next_look, self._alarm = GROWTH * self._streak, None
            return
        self._down_until = math.inf
        while self._suspects:
            self._excuse(self._suspects.popleft()[1])
        wait = min(max(LEAST_WAIT, WAITED_RUNS * self._run_seconds), LONGEST_WAIT)
        wait = wait if self._wait is None else self._wait
        if cause and wait:
            log(
                f"{length:,} runs in a row failed, and so does run {good}, which succeeded before "
                f"({_first_line(cause)}). Pausing for up to {duration(min(wait, 1e9))}"
            )
        for seconds in _pauses(wait) if cause else ():
            pause(seconds)
            if not (cause := trial(good)):
                break
        if cause:
            raise Outage(
                f"an outage has stopped the study: run {good}, which succeeded before, now fails "
                f"({_first_line(cause)}). Its failures are not held against the inputs, and the "
                "rest is pending. Check what the model needs, such as a licence server or disk "
                f"space, and run again; outage_wait sets how long to wait\n{cause}"
            )
        log(
            f"{counted(length, 'run')} in a row failed in an outage, which is over; they will be "
            "made again"
        )
        self._down_until, self._alarm = time.monotonic(), None
        self._streak = self._next_look = 0

    def _limit(self, chance: float = CHANCE, least: int = LEAST_STREAK) -> int:
        rate = (self._failed + 1) / (self._done + self._failed + 2)
        by_chance = min(round(math.log(chance) / math.log(rate)), MOST_STREAK)
        usual = self._span * max(least, by_chance) + self._expected
        return max(usual, self._next_look)

    def _clear_suspects(self, before: float) -> None:
        """A later run has succeeded, so these failures are the inputs' own."""
        while self._suspects and self._suspects[0][0] < before:
            self._failed += len(self._suspects.popleft()[1])

    def _excuse(self, ids: np.ndarray) -> None:
        if ids.size:
            self._table.excuse(ids)
            self.excused.append(ids)

    def _survey(self, chunks: range) -> int:
        """Take note of the stored successes, and return the number of failures."""
        failed = 0
        for index in chunks:
            with suppress(Damaged):
                chunk = self._table.load(index, values=False)
                status = chunk.status[: len(self._table.wanted(index))]
                is_current = chunk.versions[: len(status)] == self._table.layout.version
                good = np.flatnonzero(is_current & (status == Status.DONE))
                self.good = chunk.rows.start + int(good[0]) if good.size else self.good
                self._done += good.size
                failed += int((is_current & (status > Status.DONE)).sum())
        return failed


def _pauses(total: float) -> Iterator[float]:
    """Short at first, since most outages are."""
    seconds, end = 1.0, time.monotonic() + total
    while (left := end - time.monotonic()) > 0:
        yield min(seconds, left)
        seconds = min(2 * seconds, LONGEST_PAUSE)


def _first_line(text: str) -> str:
    return text.partition("\n")[0]
