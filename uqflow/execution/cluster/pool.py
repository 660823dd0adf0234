"""The runner's view of a cluster, the same wherever the workers come from."""

import asyncio
import itertools
import pickle
import time
import warnings
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from concurrent.futures import wait as wait_for
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

import cloudpickle
import dask

from uqflow.core import clock
from uqflow.execution.cluster.backend import ClusterBackend, Demand
from uqflow.execution.cluster.dispatch import TICK_SECONDS, Dispatcher, Task
from uqflow.execution.progress import log

if TYPE_CHECKING:
    import distributed

T = TypeVar("T")
SHARED_BYTES = 2**18
QUIET_SECONDS = 30


class Pool:
    """Workers that make runs and compute graphs. Get one from `connect`."""

    def __init__(self, backend: ClusterBackend) -> None:
        self.client = backend.client
        self._backend = backend
        self._dispatcher = Dispatcher(backend)
        self._loop: asyncio.AbstractEventLoop = self.client.loop.asyncio_loop
        self._serial = itertools.count()
        self.keeps_workers = False  # whether the demand only rises

    def open(self) -> None:
        self._on_loop(self._dispatcher.open()).result()
        self._settle()

    def close(self) -> None:
        """Cancel every task that has not ended."""
        if self._loop.is_running():
            with suppress(TimeoutError):
                self._on_loop(self._dispatcher.close()).result(timeout=5)

    def slots(self) -> int:
        """How many runs can be under way at once, on the workers that are there now."""
        return self._dispatcher.slots

    def capacity(self) -> int:
        """`slots`, with those of the workers that more work would bring."""
        return max(self.slots(), self._backend.capacity())

    def submit(
        self, function: Callable[..., T], *args: object, seconds: float | None, priority: float = 0
    ) -> Future[T]:
        """Call `function(*args)`, which makes runs, on a worker that has `seconds` left for it.

        The future ends with `NotRun` if the worker is lost, and can be cancelled at any time.
        Tasks of higher `priority` start first, and equal ones in the order given.
        """
        task = Task((-priority, next(self._serial)), function, args, seconds)
        task.future.add_done_callback(self._withdraw_if_cancelled)
        self._loop.call_soon_threadsafe(self._dispatcher.add, task)
        return task.future

    def share(self, thing: object) -> object:
        """What stands for `thing` in a `submit`. A large one goes to each worker once."""
        data = cloudpickle.dumps(thing)
        if len(data) < SHARED_BYTES:
            return thing
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # Not `scatter`, whose data is lost with the workers that hold it.
            return self.client.submit(pickle.loads, data, pure=False)

    def want(self, tasks: int, seconds: float | None) -> None:
        """Say how many tasks could run at once, and their total time, to scale the workers by."""
        if self.keeps_workers:
            tasks, seconds = max(tasks, self._dispatcher.demand.tasks), None
        self._dispatcher.demand = Demand(tasks, seconds)

    def poll(self) -> str:
        """What the work is waiting for, or "". Raises `UQFlowError` if waiting is hopeless."""
        if self._dispatcher.error:
            raise self._dispatcher.error
        return self._backend.note() or self._dispatcher.note()

    def require(self, check: Callable[[], object]) -> None:
        """Have every worker pass `check()` before its first run.

        Raises `UQFlowError` naming the workers that fail; for those that join later, `poll` does.
        """
        self._on_loop(self._dispatcher.require(cloudpickle.dumps(check))).result()
        self._settle()

    def compute(
        self, *collections: object, on_wait: Callable[[int, int, str], object] | None = None
    ) -> tuple[Any, ...]:
        """Like `dask.compute`, calling `on_wait(tasks done, tasks in all, note)` meanwhile."""
        from distributed import futures_of

        def get(graph: object, keys: object, **options: object) -> object:
            futures = self.client.get(graph, keys, sync=False, **options)
            flat = futures_of(futures)
            try:
                self._follow(self._on_loop(self._first_error_or_all(flat)), on_wait)
                # Dask gives a graph's tasks to any worker, so hear of an unfit one first.
                self._on_loop(self._dispatcher.refresh()).result()
                self._settle()
                return self.client.gather(futures)
            finally:
                self._dispatcher.demand = Demand()
                for future in flat:
                    future.release()

        return dask.compute(*collections, scheduler=get)

    async def _first_error_or_all(self, futures: list["distributed.Future"]) -> None:
        from distributed import as_completed

        async for future in as_completed(futures, loop=self.client.loop):
            if future.status != "finished":
                return

    def _follow(self, ended: Future[None], on_wait: Callable[..., object] | None) -> None:
        start, total = clock.now(), 0
        self._dispatcher.demand = Demand(1, graph=True)
        try:
            while not wait_for([ended], TICK_SECONDS).done:
                note = self.poll()
                left = self._dispatcher.tasks_left
                total = max(total, left)
                done = total - left
                if done:
                    spent = (clock.now() - start) * max(1, self.slots())
                    self._dispatcher.demand = Demand(left, spent * left / done, graph=True)
                if on_wait:
                    on_wait(done, total, note)
        finally:
            ended.cancel()
        if self.client.status != "running":
            raise self._dispatcher.scheduler_lost()

    def _on_loop(self, work: Coroutine[object, object, None]) -> Future[None]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    def _settle(self) -> None:
        due = clock.now() + QUIET_SECONDS
        while not self._dispatcher.settled:
            self.poll()
            if clock.now() > due:
                log("waiting for workers to start and to pass their checks")
                due += 60
            time.sleep(0.005)
        self.poll()

    def _withdraw_if_cancelled(self, future: Future[T]) -> None:
        if future.cancelled():
            future.set_running_or_notify_cancel()  # only now does `wait` count it as done
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._dispatcher.withdraw, future)
