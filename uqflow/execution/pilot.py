"""Stops a campaign early, if its first runs all fail."""

import math
import os
import statistics
import sys
import uuid
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Self

from uqflow.core.design import Design
from uqflow.core.failures import Failed
from uqflow.errors import on_worker

# So many first runs must all fail: more, where failures are expected.
PILOT_RUNS = {"refuse": 16, "drop": 32}


class Note(NamedTuple):
    """How far one batch has come."""

    order: float  # in which the batches started
    failures: Sequence[float] = ()  # the seconds that each of its first failed runs took
    succeeded: bool = False
    ended: bool = False
    cause: str = ""  # of its first failure


class Pilot:
    """Hears from the batches until it has a verdict. A pilot of 0 runs never stops anything."""

    def __init__(self, runs: int, least_seconds: float = 0.0) -> None:
        self.runs = runs
        self.passed, self.failed, self.cause = not runs, False, ""
        self._reported = False
        self._least_seconds = least_seconds  # runs that fail sooner are not worth stopping
        self._notes: dict[str, Note] = {}

    @classmethod
    def of(cls, design: Design, failed: Failed, least_seconds: float = 0.0) -> Self:
        return cls(PILOT_RUNS[failed] * design.failure_span, least_seconds)

    def hear(self, batch: str, note: Note) -> None:
        if self.passed or self.failed:
            return
        notes = sorted(self._with(batch, note), key=lambda each: each.order)
        failures: list[float] = []
        # Failures come back sooner than successes, so none counts before the runs ahead of it.
        for each in notes:
            failures += each.failures
            if len(failures) >= self.runs or not each.ended:
                break
        if any(each.succeeded for each in notes):
            self.passed = True
        elif len(failures) >= self.runs:
            self.failed = statistics.median(failures) >= self._least_seconds
            self.passed, self.cause = not self.failed, notes[0].cause

    def is_first_to_report(self) -> bool:
        """True for one of all the batches that have given up."""
        if self._reported:
            return False
        self._reported, claim = True, uuid.uuid4().hex
        notes = self._with(claim, Note(math.inf, cause=claim))
        return next(each.cause for each in notes if each.order == math.inf) == claim

    def _with(self, batch: str, note: Note) -> list[Note]:
        self._notes[batch] = note
        return list(self._notes.values())


class SharedPilot(Pilot):
    """For a graph's tasks, which have no driver to hear them: workers meet on the scheduler."""

    def __init__(self, runs: int, least_seconds: float = 0.0) -> None:
        super().__init__(runs, least_seconds)
        self._key, self._home = f"uqflow-pilot-{uuid.uuid4().hex}", os.getpid()

    def _with(self, batch: str, note: Note) -> list[Note]:
        if not on_worker():
            # A copy in a process pool hears of no other batch, and so cannot judge.
            return super()._with(batch, note) if os.getpid() == self._home else []
        distributed = sys.modules["distributed"]
        worker = distributed.get_worker()
        ask = partial(distributed.utils.sync, worker.loop)
        ask(worker.scheduler.set_metadata, keys=[self._key, batch], value=tuple(note))
        return [
            Note(*each) for each in ask(worker.scheduler.get_metadata, keys=[self._key]).values()
        ]
