"""One driver's hold on a store and on its workers, and the making of a table's runs."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import xarray as xr

from uqflow.core.failures import Failed
from uqflow.core.graph import T, row_keys, tasks
from uqflow.errors import FailedRunsError, StoreError, UQFlowError
from uqflow.execution.cluster import NotRun, Pool
from uqflow.execution.engine import Engine, Rows, Tally, default_scratch
from uqflow.execution.failures import describe_failures
from uqflow.execution.outage import Watch
from uqflow.execution.pilot import Pilot
from uqflow.execution.progress import Progress
from uqflow.execution.stream import MAX_LOSSES, POLL_SECONDS, Stream, lost_too_often
from uqflow.models.base import BaseModel, Stopped
from uqflow.store.finding import is_verified
from uqflow.store.groups import store_exists
from uqflow.store.lease import Pace, holding
from uqflow.store.location import Location
from uqflow.store.opening import mark_verified
from uqflow.store.summary import summarise
from uqflow.store.table import RunTable

# Up to this size a store is read whole at every run; a larger one only if a file has changed.
ALWAYS_VERIFIED_BYTES = 2**24
QUIET_SECONDS = 2.0
WATCHED_PASSES = 4  # runs that were put back to pending so often fail for good the next time

# Shows the runs that one call has made so far, and a note; returns the note as it shows it.
Follower = Callable[[Tally, str], str]


class Session:
    """A context that holds the lease. The workers are started only if there is work for them."""

    def __init__(
        self,
        location: Location,
        model: BaseModel,
        connect: Callable[[], AbstractContextManager[Pool]],
    ) -> None:
        self.location = location
        self.model, self._connect = model.frozen(stored=True), connect
        self._held, self._workers = ExitStack(), ExitStack()
        self._pool: Pool | None = None
        self._store_checked = self._keeps_workers = False
        self._shared_model: object = None

    def __enter__(self) -> "Session":
        try:
            if not store_exists(self.location):
                self._start_workers()  # first, so that a wrong option leaves no store behind
            self.lease = self._held.enter_context(holding(self.location))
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
            pool.require(partial(_check_store, self.location, self.lease.name))
            self._store_checked = True
        pool.keeps_workers = self._keeps_workers
        return pool

    @contextmanager
    def keeping_workers(self) -> Iterator[None]:
        """For batch after batch: jobs that ended with one would queue again for the next."""
        self._keeps_workers = True
        try:
            yield
        finally:
            self._keeps_workers = False
            if self._pool:
                self._pool.keeps_workers = False
                self._pool.want(0, None)

    def compute(self, title: str, *collections: object) -> tuple[Any, ...]:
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

    def replay(self, engine: Engine) -> Engine:
        """Settle whether the stored runs are this model's, if that is in doubt."""
        calls = engine.replays()
        return engine.judged(self._call_on_workers(calls) if calls else [])

    def complete(self, engine: Engine, points: xr.Dataset, failed: Failed) -> RunTable:
        """Make every pending run of a table that is open, and record that it is whole."""
        table, layout = engine.table, engine.table.layout
        settled = is_verified(table)
        if engine.intent.rerun_older and layout.model_changes:
            settled = False
        if engine.intent.retry_failed:
            settled = settled and layout.verified["done"] == layout.size
        if settled and layout.size * layout.bytes_per_run > ALWAYS_VERIFIED_BYTES:
            return table
        pilot = Pilot(0) if engine.expects_failures() else Pilot.of(engine.design, failed)
        return mark_verified(table, self.make(engine, points, table.chunks, pilot, settled).done)

    def make(
        self,
        engine: Engine,
        points: xr.Dataset,
        chunks: range,
        pilot: Pilot,
        prepare_here: bool,
        follow: Follower | None = None,
    ) -> Tally:
        """Make the pending runs of some chunks. With `prepare_here`, only a run needs a worker."""
        for passes in range(WATCHED_PASSES + 1):
            watch = engine.watch(self.model) if passes < WATCHED_PASSES else None
            tally, pending = self._prepare(engine, points, chunks, prepare_here)
            if pending:
                tally += self._make_pending(engine, pending, pilot, watch, tally, follow)
            if not (watch and watch.excused):
                break
            engine = replace(engine, intent=replace(engine.intent, retry_failed=False))
        return tally

    def _prepare(
        self, engine: Engine, points: xr.Dataset, chunks: range, here: bool
    ) -> tuple[Tally, dict[int, Rows]]:
        """The runs that have ended, and by chunk those that have not."""
        arrays = engine.arrays(points)
        lazy = tasks(
            "prepare", [(engine.prepare, i, *row_keys(arrays, i)) for i in chunks], *arrays
        )
        found = lazy.compute(scheduler="threads") if here else self.compute("Design", lazy)[0]
        pending = {index: rows for index, (_, rows) in zip(chunks, found, strict=True) if len(rows)}
        return sum((tally for tally, _ in found), Tally()), pending

    def _make_pending(
        self,
        engine: Engine,
        pending: dict[int, Rows],
        pilot: Pilot,
        watch: Watch | None,
        before: Tally,
        follow: Follower | None,
    ) -> Tally:
        pilot = pilot if watch and watch.good is None else Pilot(0)  # the model has worked
        stream = Stream(self.pool, engine, self.model, pending, pilot, self._shared_model, watch)
        if follow:
            finished = stream.run(lambda _, note: self._publish(note=follow(stream.counts, note)))
        else:
            finished = self._run_with_progress(stream, engine.table.title, before)
        if not finished:
            raise FailedRunsError(
                f"the first {pilot.runs} runs all failed, so the study has stopped early. Mend the "
                "model and run again; `uqflow check` tries a single run"
                f"{describe_failures(summarise(engine.table))}"
            )
        return stream.counts

    def _run_with_progress(self, stream: Stream, title: str, before: Tally) -> bool:
        with Progress(title, before.done + before.failed + stream.left) as progress:

            def follow(rate: float | None, note: str) -> None:
                counts, left = before + stream.counts, stream.left / rate if rate else None
                progress.update(counts.done, counts.failed, seconds_left=left, rate=rate, note=note)
                self._publish(rate=rate, seconds_left=left, note=note)

            return stream.run(follow)

    def _call_on_workers(self, calls: Sequence[Callable[[BaseModel], T]]) -> list[T]:
        pool, losses = self.pool, 0
        submit = partial(pool.submit, seconds=None)
        futures = [submit(call, self._shared_model) for call in calls]
        try:
            with Progress("Replay", len(calls)) as progress:
                while left := [each for each in futures if not each.done() or _is_lost(each)]:
                    pool.want(len(left), None)
                    progress.update(len(calls) - len(left), rate=0, note=pool.poll())
                    self._publish(note="replaying stored runs")
                    wait(left, POLL_SECONDS, FIRST_COMPLETED)
                    for at, future in enumerate(futures):
                        if future.done() and _is_lost(future):
                            futures[at], losses = submit(calls[at], self._shared_model), losses + 1
                    if losses >= MAX_LOSSES:
                        raise UQFlowError(lost_too_often("a replayed run"))
                progress.update(len(calls), rate=0)
            return [future.result() for future in futures]
        finally:
            pool.want(0, None)
            for future in futures:
                future.cancel()

    def _publish(self, **progress: Unpack[Pace]) -> None:
        self.lease.check()
        self.lease.progress = progress

    def _start_workers(self) -> Pool:
        self._pool = self._workers.enter_context(self._connect())
        self._pool.require(self.model.check_ready)
        self._shared_model = self._pool.share(self.model)
        return self._pool


def _is_lost(ended: Future[T]) -> bool:
    return isinstance(ended.exception(), NotRun | Stopped)


def _check_store(location: Location, lease: str) -> None:
    """The lease's name is unique, so a worker that finds it sees this very store."""
    if not any(location.read(lease) for _ in location.tries()):
        raise StoreError(
            f"the store {location} is not visible there; put it on a file system that the "
            "workers share, or at a URL, with --store"
        )
    location.write(f"{lease}.probe", b"", durable=False)
    location.remove(f"{lease}.probe")
