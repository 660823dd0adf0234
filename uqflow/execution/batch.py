"""One task's share of the runs: make them, and get each onto the disk soon after it ends."""

import logging
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqflow.core.points import floor_power_of_two
from uqflow.core.status import Status
from uqflow.errors import UQFlowError, on_worker
from uqflow.models.base import BaseModel, Outcomes, Points, Setting, Stopped
from uqflow.store.journal import Entry
from uqflow.store.location import Location
from uqflow.store.table import RunTable

FLUSH_SECONDS = 0.5
CALLS = 64  # of a vectorized model in a campaign, and so the most workers that it can use
LOGGED_FAILURES = 3

Rows = range | np.ndarray

_logged: dict[str, set[str]] = {}


@dataclass(frozen=True)
class Tally:
    """What a batch did, in a few numbers."""

    done: int = 0  # of all its rows, whoever made them
    failed: int = 0
    made: int = 0
    seconds: float = 0.0  # in the model


def call_size(table: RunTable) -> int:
    """Rows in a call of a vectorized model. It ignores the workers, so that results do too."""
    return min(table.layout.rows, floor_power_of_two(table.layout.size / CALLS))


def default_scratch(location: Location) -> str | None:
    """Where a solver's run folders go: beside a local store."""
    return f"{location.url.removesuffix('.zarr')}.runs" if location.folder else None


def points_of(ids: np.ndarray, x: np.ndarray, inputs: Mapping[str, Any]) -> Points:
    if not np.isfinite(x).all():
        run, column = np.argwhere(~np.isfinite(x))[0]
        raise UQFlowError(
            f"design: {inputs['names'][column]} is {x[run, column]} in run {ids[run]}; "
            "give finite points"
        )
    columns = dict(zip(inputs["names"], np.ascontiguousarray(x.T), strict=True))
    for name in {*inputs["integers"], *inputs["labels"]} & columns.keys():
        whole = np.rint(columns[name]).astype(np.int64)
        labels = inputs["labels"].get(name)
        wrong = whole != columns[name]
        if labels:
            wrong |= (whole < 0) | (whole >= len(labels))
        if wrong.any():
            kind = "the position of one of its values" if labels else "a whole number"
            raise UQFlowError(f"design: {name} is {columns[name][wrong][0]}, and must be {kind}")
        columns[name] = _label_array(labels)[whole] if labels else whole
    return Points(ids, columns, inputs["constants"])


def run_in_memory(
    model: BaseModel, inputs: Mapping[str, Any], token: str, ids: np.ndarray, x: np.ndarray
) -> Outcomes:
    outcomes = Outcomes(model.outputs, len(ids), _cancellation())
    model.run(points_of(ids, x, inputs), outcomes, Setting(protect=on_worker()))
    # With no store to keep a failure's message, the first few go to the log.
    seen = _logged.setdefault(token, set()) if outcomes.messages else set()
    for row, message in outcomes.messages.items():
        line = message.partition("\n")[0]
        if line not in seen and len(seen) < LOGGED_FAILURES:
            seen.add(line)
            logging.getLogger("uqflow").warning("run %d failed: %s", ids[row], message)
    return outcomes


class AllFailed(Stopped):
    """A batch has given up, because its first runs all failed."""


def run_stored(
    table: RunTable, model: BaseModel, rows: Rows, seal: bool = False, pilot: int = 0
) -> Tally:
    """Make the pending runs among some rows of one chunk; then, if asked, seal the chunk.

    With a `pilot`, give up if that many first runs all fail.
    """
    span = range(int(rows[0]), int(rows[-1]) + 1)
    index = span.start // table.layout.rows
    ids = np.arange(span.start, span.stop) if isinstance(rows, range) else rows
    status = table.status(index, span)[ids - span.start]
    ids = ids[status == Status.PENDING]
    before = Tally(int((status == Status.DONE).sum()), int((status > Status.DONE).sum()))
    if not ids.size:
        if seal:
            table.commit_chunk(index)
        return before
    x = table.arrays["input_x"].read_all(index)[ids - table.rows(index).start]
    points = points_of(ids, x, table.layout.inputs)
    scratch = default_scratch(table.location)
    setting = Setting(protect=True, scratch=scratch, call_size=call_size(table))
    writer = JournalWriter(table, model, ids, x, pilot)
    start = time.perf_counter()
    try:
        with writer:
            model.run(points, writer.outcomes, setting)
    except BaseException:
        writer.save()  # which raises, if a failed write was the reason to stop
        if writer.hopeless():
            raise AllFailed from None
        raise
    seconds = time.perf_counter() - start
    # Runs that took long go to the journal in any case: sealing may be slow, or fail.
    if not seal or seconds > FLUSH_SECONDS:
        writer.save()
    if seal:
        table.commit_chunk(index, list(writer.unsaved()))
    failed = len(writer.outcomes.messages)
    return Tally(before.done + len(ids) - failed, before.failed + failed, len(ids), seconds)


class JournalWriter:
    """A thread that journals the runs of a batch while the model is busy with the next ones."""

    def __init__(
        self, table: RunTable, model: BaseModel, ids: np.ndarray, x: np.ndarray, pilot: int
    ) -> None:
        self._journal, self._ids, self._x, self._pilot = table.journal, ids, x, pilot
        self._saved = 0
        self._error: Exception | None = None
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="uqflow-journal", daemon=True)
        # Held weakly, since a cycle would keep the values of finished batches in memory.
        cancelled, writer = _cancellation(), weakref.proxy(self)
        self.outcomes = Outcomes(
            model.outputs, len(ids), lambda: bool(writer._error) or cancelled() or writer.hopeless()
        )

    def hopeless(self) -> bool:
        return 0 < self._pilot <= len(self.outcomes.messages) == self.outcomes.count

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def unsaved(self) -> Iterator[Entry]:
        outcomes = self.outcomes
        part = slice(self._saved, outcomes.count)
        if part.stop > part.start:
            failed = part.start + np.flatnonzero(outcomes.status[part] != Status.DONE)
            messages = {int(self._ids[row]): outcomes.messages[row] for row in failed.tolist()}
            ids, x = self._ids[part], self._x[part]
            yield Entry(ids, x, outcomes.status[part], outcomes.values[part], messages)

    def save(self) -> None:
        for entry in self.unsaved():
            self._journal.add(entry)
            self._saved += len(entry.rows)
        if self._error and self._saved < len(self._ids):
            raise self._error

    def _follow(self) -> None:
        try:
            while not self._ended.wait(FLUSH_SECONDS):
                self.save()
        except Exception as error:
            self._error = error


def _cancellation() -> Callable[[], bool]:
    """A quick test of whether the task that runs in this thread is no longer wanted."""
    if not on_worker():
        main = threading.main_thread()
        return lambda: not main.is_alive()
    worker = sys.modules["distributed"].get_worker()
    try:
        task = worker.state.tasks[worker.get_current_task()]
    except KeyError:  # a graph that is computed inside another task's thread
        task = None
    return lambda: (
        getattr(task, "state", "") == "cancelled" or worker.status.name.startswith("clos")
    )


def _label_array(labels: list[Any]) -> np.ndarray:
    return np.array(labels, None if len({type(label) for label in labels}) == 1 else object)
