"""The driver of `run`: a stream of tasks, in batches that are sized by what runs cost.

A graph would fix the batches before the cost is known.
"""

import bisect
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from uqflow.errors import Outage, UQFlowError
from uqflow.execution.batch import AllFailed
from uqflow.execution.cluster import NotRun, Pool
from uqflow.execution.engine import Engine, Rows, Tally
from uqflow.execution.outage import Watch
from uqflow.execution.pilot import Note, Pilot
from uqflow.models.base import BaseModel, Stopped
from uqflow.store.table import RunTable

BATCH_SECONDS = 1.0  # long beside the cost of a task, short beside anyone's patience
MAX_BATCHES_A_SECOND = 80  # about half of what one driver can hand out
GROWTH = 8
POLL_SECONDS = 0.2
MAX_LOSSES = 10
PACE_SAMPLES = 256


def lost_too_often(run: str) -> str:
    return (
        f"the worker of {run} was lost {MAX_LOSSES} times. The run may need more memory or time "
        "than a worker has; provide it, and run again to resume"
    )


@dataclass(frozen=True)
class _Batch:
    chunk: int
    rows: Rows  # none, if all that is left is to commit the chunk
    commits: bool
    again: bool = False  # a lost worker may have made some of its runs
    started: float = field(default_factory=time.monotonic)


class Stream:
    def __init__(
        self,
        pool: Pool,
        engine: Engine,
        model: BaseModel,
        pending: Mapping[int, Rows],
        pilot: Pilot,
        shared_model: object = None,
        watch: Watch | None = None,
    ) -> None:
        """`shared_model` stands for the model in a task's arguments: see `Pool.share`."""
        self.counts = Tally()
        self.left = sum(map(len, pending.values()))
        self._pool, self._engine, self._pilot = pool, engine, pilot
        self._watch = watch
        self._on_progress: Callable[[float | None, str], object] = lambda *_: None
        self._model = shared_model or model
        self._unit = engine.call_size if model.vectorized else 1
        self._queue = deque(_Batch(chunk, rows, False) for chunk, rows in pending.items())
        self._unfinished = {chunk: len(rows) for chunk, rows in pending.items()}
        self._flying: dict[Future[Any], _Batch] = {}
        self._timed: deque[Tally] = deque()
        self._pace: deque[tuple[float, int]] = deque(maxlen=PACE_SAMPLES)
        self._losses: Counter[int] = Counter()
        self._first_row = int(self._queue[0].rows[0])

    def run(self, on_progress: Callable[[float | None, str], object]) -> bool:
        """Make the runs, calling `on_progress(runs a second, note)`. False if the pilot failed."""
        self._on_progress = on_progress
        try:
            while self._queue or self._flying:
                self._step()
                if self._watch and self._watch.is_alarmed:
                    self._look_into(self._watch)
                if self._pilot.failed and self.left:
                    return False
            on_progress(self._rate(), "")
            return True
        finally:
            self._pool.want(0, None)
            for future in self._flying:
                future.cancel()

    def _step(self, *trials: Future[str]) -> None:
        note, is_down = self._pool.poll(), self._watch and self._watch.is_down
        if not is_down:
            self._fill()
        if trials:
            self._pool.want(len(self._flying) + len(trials) + self.left // self._unit, None)
        self._on_progress(self._rate(), note or ("waiting out an outage" if is_down else ""))
        waited: list[Future[Any]] = [*self._flying, *trials]
        if not waited:
            time.sleep(POLL_SECONDS)
        for future in wait(waited, POLL_SECONDS, FIRST_COMPLETED).done & self._flying.keys():
            self._land(future)

    def _look_into(self, watch: Watch) -> None:
        """The workers go on during a trial, which may take hours, unless it shows an outage."""
        try:
            watch.look_into(self._trial, self._pause)
        except Outage:
            while self._flying:  # they may have got what they need before it began
                self._step()
            raise

    def _trial(self, run: int) -> str:
        for _ in range(MAX_LOSSES):
            seconds = self._slowest()
            future = self._pool.submit(
                self._engine.trial, self._model, run, seconds=seconds, priority=1
            )
            try:
                while not future.done():
                    self._step(future)
                with suppress(NotRun, Stopped):
                    return future.result()
            finally:
                future.cancel()
        raise UQFlowError(lost_too_often(f"run {run}"))

    def _pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self._step()

    def _slowest(self) -> float | None:
        return max((each.seconds / each.made for each in self._timed), default=None)

    def _fill(self) -> None:
        slots, cost = self._pool.slots(), self._cost()
        self._pool.want(-(-self.left // self._unit), cost and cost * self.left)
        # A few wait their turn in the pool, so that no worker waits for this loop.
        while self._queue and len(self._flying) <= slots + slots // 4:
            batch = self._take(self._batch_size(slots, cost))
            slowest = self._slowest()
            seconds = slowest if cost is None or len(batch.rows) == 1 else cost * len(batch.rows)
            # One call of a vectorized model may hold the whole pilot, and thousands of runs more.
            is_first = batch.rows[0] == self._first_row and not self._pilot.passed
            arguments = (
                self._model,
                batch.rows,
                batch.commits,
                Pilot(self._pilot.runs if is_first else 0),
                batch.again,
            )
            self._flying[self._pool.submit(self._engine.run, *arguments, seconds=seconds)] = batch
            self._tell_pilot(batch, Tally(), ended=False)

    def _tell_pilot(self, batch: _Batch, tally: Tally, ended: bool) -> None:
        first, failures = int(batch.rows[0]), [0.0] * min(tally.failed, self._pilot.runs)
        self._pilot.hear(str(first), Note(first, failures, tally.done > 0, ended))

    def _cost(self) -> float | None:
        made = sum(each.made for each in self._timed)
        return sum(each.seconds for each in self._timed) / made if made else None

    def _batch_size(self, slots: int, cost: float | None) -> int:
        if cost is None:
            return 1
        # Batches shrink toward the end, so that the workers finish together.
        share = self.left / (2 * max(slots, 1))
        largest = GROWTH * max(each.made for each in self._timed)
        seconds = BATCH_SECONDS * max(1, slots / MAX_BATCHES_A_SECOND)
        return max(1, int(min(seconds / max(cost, 1e-9), share, largest)))

    def _take(self, size: int) -> _Batch:
        head = self._queue.popleft()
        rows = head.rows
        if self._losses[int(rows[0])] > 1:
            size = 1  # one of its runs may be what ends the workers
        # A vectorized call is never split, so that it is the same call with any workers.
        last = int(rows[min(size, len(rows)) - 1])
        cut = bisect.bisect_left(rows, (last // self._unit + 1) * self._unit)  # type: ignore[arg-type]
        if cut < len(rows):
            self._queue.appendleft(replace(head, rows=rows[cut:], commits=False))
        return _Batch(head.chunk, rows[:cut], cut == self._unfinished[head.chunk], head.again)

    def _commit(self, chunk: int) -> None:
        future = self._pool.submit(
            RunTable.commit_ended, self._engine.table, chunk, seconds=0, priority=1
        )
        self._flying[future] = _Batch(chunk, range(0), commits=True)

    def _land(self, future: Future[Tally]) -> None:
        batch = self._flying.pop(future)
        try:
            tally = future.result()
        except (NotRun, Stopped) as error:
            if isinstance(error, AllFailed):
                self._tell_pilot(batch, Tally(failed=self._pilot.runs), ended=True)
            self._repeat(batch)
            return
        if not len(batch.rows):
            return
        self._tell_pilot(batch, tally, ended=True)
        if self._watch and tally.ends:
            self._watch.hear(tally.ends, tally.made, tally.seconds, batch.started)
        self.counts += tally
        self.left -= len(batch.rows)
        # Failures are often quick, and would make the next batches far too large.
        if tally.made and (
            tally.done or self.counts.failed > max(self._pilot.runs, self.counts.done)
        ):
            self._timed.append(tally)
            while len(self._timed) > max(4, self._pool.slots()):
                self._timed.popleft()
        self._pace.append((time.monotonic(), self.left))
        self._unfinished[batch.chunk] -= len(batch.rows)
        if not self._unfinished[batch.chunk] and not batch.commits:
            self._commit(batch.chunk)

    def _repeat(self, batch: _Batch) -> None:
        if not len(batch.rows):
            self._commit(batch.chunk)
            return
        first = int(batch.rows[0])
        self._losses[first] += 1
        if self._losses[first] >= MAX_LOSSES:
            raise UQFlowError(lost_too_often(f"run {first}"))
        self._queue.appendleft(replace(batch, again=True))

    def _rate(self) -> float | None:
        if not self._pace and self._pool.slots():
            self._pace.append((time.monotonic(), self.left))
        if len(self._pace) < 2:
            return None
        (start, before), (end, after) = self._pace[0], self._pace[-1]
        return (before - after) / (end - start) if end > start else None
