"""One driver's hold on a store and on its workers, and the making of a table's runs."""

import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from uqflow.core.status import Status
from uqflow.errors import FailedRunsError, StoreError
from uqflow.execution.batch import Rows, default_scratch
from uqflow.execution.cluster import Pool
from uqflow.execution.failures import describe_failures
from uqflow.execution.progress import Progress
from uqflow.execution.stream import Counts, Dispatch
from uqflow.models.base import BaseModel
from uqflow.store.groups import create_store, store_exists
from uqflow.store.lazy_runs import design_arrays, row_keys, tasks
from uqflow.store.lease import Lease, this_process
from uqflow.store.location import Location
from uqflow.store.opening import is_verified, mark_verified
from uqflow.store.results import discard_results
from uqflow.store.summary import summarise
from uqflow.store.table import RunTable

# Up to this size a store is read whole at every run; a larger one only if a file has changed.
ALWAYS_VERIFIED_BYTES = 2**24
QUIET_SECONDS = 2.0


class Session:
    """A context that holds the lease. The workers are started only if there is work for them."""

    def __init__(
        self,
        location: Location,
        model: BaseModel,
        connect: Callable[[], AbstractContextManager[Pool]],
    ) -> None:
        self.location = location
        self._model, self._connect = model, connect
        self._lease = Lease(location, this_process())
        self._held, self._workers = ExitStack(), ExitStack()
        self._pool: Pool | None = None
        self._store_checked = False

    def __enter__(self) -> "Session":
        try:
            if not store_exists(self.location):
                self._start_workers()  # first, so that a wrong option leaves no store behind
                create_store(self.location)
            self._held.enter_context(self._lease).refuse_rivals()
            self.location.sweep()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with self._held:
            self._workers.close()
            if self._pool and (scratch := default_scratch(self.location)):
                Location(scratch).remove_if_empty("")

    @property
    def pool(self) -> Pool:
        pool = self._pool or self._start_workers()
        if not self._store_checked:
            pool.require(partial(_check_store, self.location, self._lease.name))
            self._store_checked = True
        return pool

    def compute(self, title: str, *collections: Any) -> tuple[Any, ...]:
        """Compute on the workers, and show progress if that takes a while."""
        pool, start = self.pool, time.monotonic()
        with ExitStack() as stack:
            shown: list[Progress] = []

            def follow(done: int, total: int, note: str) -> None:
                self._publish(note=note or title.lower())
                if not shown and total and time.monotonic() > start + QUIET_SECONDS:
                    shown.append(stack.enter_context(Progress(title, None)))
                for progress in shown:
                    progress.update(100 * done // total, rate=0, note=note)

            results = pool.compute(*collections, on_wait=follow)
            for progress in shown:
                progress.update(100, rate=0)
        return results

    def complete(self, table: RunTable, design: xr.Dataset, retry: bool, pilot: int) -> RunTable:
        """Make every pending run of a table, and with `retry` every failed one."""
        layout = table.layout
        settled = is_verified(table) and not (retry and layout.verified["done"] < layout.size)
        if settled and layout.size * layout.bytes_per_run > ALWAYS_VERIFIED_BYTES:
            return table
        arrays = design_arrays(design, table)
        calls = [(partial(_survey, table, i, retry), *row_keys(arrays, i)) for i in table.chunks]
        lazy = tasks("prepare", calls, *arrays)
        surveys = lazy.compute(scheduler="threads") if settled else self.compute("Design", lazy)[0]
        counts = sum((survey[0] for survey in surveys), Counts())
        pending = {index: rows for index, (_, rows) in enumerate(surveys) if len(rows)}
        if pending:
            discard_results(self.location)
            # Runs that failed before may well fail again, and say nothing about the others.
            counts = self._make(table, pending, counts, 0 if retry and counts.done else pilot)
        return mark_verified(table, counts.done)

    def _make(
        self, table: RunTable, pending: Mapping[int, Rows], before: Counts, pilot: int
    ) -> Counts:
        dispatch = Dispatch(self.pool, table, self._model, pending, pilot)
        title = "Stencil" if table.layout.design["design"] == "taylor" else "Runs"
        with Progress(title, table.layout.size) as progress:

            def follow(rate: float | None, note: str) -> None:
                counts, left = before + dispatch.counts, dispatch.left / rate if rate else None
                progress.update(counts.done, counts.failed, seconds_left=left, rate=rate, note=note)
                self._publish(rate=rate, seconds_left=left, note=note)

            finished = dispatch.run(follow)
        if not finished:
            raise FailedRunsError(
                f"the first {pilot} runs all failed, so the study has stopped early. Mend the "
                "model and run again; `uqflow check` tries a single run"
                f"{describe_failures(summarise(table))}"
            )
        return before + dispatch.counts

    def _publish(self, **progress: Any) -> None:
        self._lease.check()
        self._lease.progress = progress

    def _start_workers(self) -> Pool:
        self._pool = self._workers.enter_context(self._connect())
        self._pool.require(self._model.check_ready)
        return self._pool


def _check_store(location: Location, lease: str) -> None:
    """The lease's name is unique, so a worker that finds it sees this very store."""
    if location.read(lease) is None:
        raise StoreError(
            f"the store {location} is not visible there; put it on a file system that the "
            "workers share, or at a URL, with --store"
        )
    location.write(f"{lease}.probe", b"", durable=False)
    location.remove(f"{lease}.probe")


def _survey(table: RunTable, index: int, retry: bool, *blocks: np.ndarray) -> tuple[Counts, Rows]:
    status = table.prepare(index, dict(zip(table.layout.variables, blocks, strict=True)), retry)
    rows = table.rows(index).start + np.flatnonzero(status == Status.PENDING)
    counts = Counts(int((status == Status.DONE).sum()), int((status > Status.DONE).sum()))
    if rows.size and rows[-1] - rows[0] + 1 == rows.size:
        return counts, range(int(rows[0]), int(rows[-1]) + 1)
    return counts, rows
