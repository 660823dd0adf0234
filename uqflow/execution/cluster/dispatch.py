"""Hands each task to a worker that has passed its checks, has cores free and has time left.

Dask knows none of the three, so tasks wait here and are pinned to a worker when one is fit. All
of this runs on the client's event loop, and so needs no locks.
"""

import asyncio
import heapq
import math
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Coroutine
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from uqflow import __version__
from uqflow.core import clock
from uqflow.core.text import listed
from uqflow.errors import UQFlowError
from uqflow.execution.cluster.backend import ClusterBackend, Demand
from uqflow.execution.cluster.remote import call_on_cores, examine, explain, tasks_left
from uqflow.execution.cluster.slots import OVERDUE_SECONDS, WorkerInfo, WorkerReport, share_host
from uqflow.execution.progress import log

TICK_SECONDS = 0.2
SILENCE_SECONDS = 60  # a scheduler that does not answer for this long is lost
CHECK_SECONDS = 90  # the others do not wait longer for a worker to pass its checks


class NotRun(Exception):
    """A task lost its worker. It has not failed; what it left undone can be submitted again."""


@dataclass(order=True)
class Task:
    rank: tuple[float, int]
    function: Callable[..., object] = field(compare=False)
    args: tuple[object, ...] = field(compare=False)
    seconds: float | None = field(compare=False)
    future: Future[Any] = field(compare=False, default_factory=Future)

    def fail(self, error: BaseException) -> None:
        with suppress(InvalidStateError):  # cancelled meanwhile
            self.future.set_exception(error)


class Dispatcher:
    def __init__(self, backend: ClusterBackend) -> None:
        self.backend = backend
        self.client = backend.client
        self.address = self.client.scheduler.address
        self.demand = Demand()
        self.error: Exception | None = None
        self.slots = 0
        self.tasks_left = 0  # of the graph that is being computed
        self.settled = False  # every worker that is there, or expected, has been examined
        self._checks: list[bytes] = []
        self._threads: dict[str, int] = {}  # by address, of all that the scheduler has
        self._workers: dict[str, WorkerInfo] = {}  # those that were admitted
        self._free: dict[WorkerInfo, None] = {}  # an ordered set
        self._examining: set[str] = set()
        self._silent: set[str] = set()  # those of them that are overdue
        self._backlog: list[Task] = []
        self._running: dict[Future[Any], tuple[Task, WorkerInfo, asyncio.Task[None]]] = {}
        self._background: set[asyncio.Task[None]] = set()
        self._seconds: float | None = None  # what the latest task is expected to take

    def note(self) -> str:
        """What the work is waiting for, if no worker is doing any."""
        wanted = self._backlog or self.demand.tasks or self.demand.graph
        if not wanted or self._running or (self.slots and not self._backlog):
            return ""
        seconds, workers = self._next_seconds(), [*self._workers.values()]
        if workers and not any(each.retired or each.has_time_for(seconds) for each in workers):
            return "waiting for workers: those that are there have too little time left for a run"
        return "" if self.slots else "waiting for workers"

    async def open(self) -> None:
        self._spawn(self._watch())
        self._spawn(self._scale())

    async def close(self) -> None:
        for task in [*self._backlog, *(task for task, _, _ in self._running.values())]:
            task.future.cancel()
        self._backlog.clear()
        for handle in self._background:
            handle.cancel()
        await asyncio.gather(*self._background, return_exceptions=True)

    async def require(self, check: bytes) -> None:
        self._checks = [*self._checks, check]
        self._free.clear()
        await self.refresh()

    async def refresh(self) -> None:
        self.settled = False
        await self._refresh_workers()

    def add(self, task: Task) -> None:
        self._seconds = task.seconds
        heapq.heappush(self._backlog, task)
        self._dispatch()

    def withdraw(self, future: Future[Any]) -> None:
        if future in self._running:
            self._running[future][2].cancel()

    def scheduler_lost(self) -> UQFlowError:
        return UQFlowError(
            f"lost the Dask scheduler at {self.address}. Finished runs are stored; "
            "start it again and repeat the command to resume"
        )

    def _spawn(self, work: Coroutine[object, object, None]) -> asyncio.Task[None]:
        handle = asyncio.ensure_future(work)
        self._background.add(handle)
        handle.add_done_callback(self._on_done)
        return handle

    def _on_done(self, handle: asyncio.Task[None]) -> None:
        self._background.discard(handle)
        if not handle.cancelled() and isinstance(error := handle.exception(), Exception):
            self.error = self.error or error

    async def _watch(self) -> None:
        while True:
            await self._refresh_workers()
            await asyncio.sleep(TICK_SECONDS if self.settled else TICK_SECONDS / 10)

    async def _scale(self) -> None:
        while True:
            demand = replace(self.demand, next_seconds=self._next_seconds())
            await self.backend.scale(list(self._workers.values()), demand)
            await asyncio.sleep(TICK_SECONDS)

    def _next_seconds(self) -> float | None:
        for task in self._backlog[:1]:
            return task.seconds
        return self._seconds if self.demand.tasks and not self.demand.graph else None

    async def _refresh_workers(self) -> None:
        """Notice the workers that have come and gone."""
        try:
            if self.client.status != "running":
                raise ConnectionError
            asked = asyncio.ensure_future(self._ask_scheduler())
            try:
                await _wait([asked], SILENCE_SECONDS)
                if not asked.done():
                    raise TimeoutError
                asked.result()
            finally:
                asked.cancel()
        except OSError:
            raise self.scheduler_lost() from None
        for address in self._workers.keys() - self._threads.keys():
            del self._workers[address]
        for worker in self._workers.values():
            if clock.now() > worker.deadline + OVERDUE_SECONDS:
                worker.deadline = math.inf
        for task, worker, handle in self._running.values():
            if worker.address not in self._threads:
                task.fail(NotRun(f"worker {worker.name} on {worker.host} was lost"))
                handle.cancel()
        fit = {worker.address for worker in self._fit_workers()}
        if new := self._threads.keys() - fit - self._examining:
            self._examining |= new
            self._spawn(self._admit(sorted(new)))
        self._assign_slots()

    async def _ask_scheduler(self) -> None:
        self._threads = await self.client.nthreads()
        self.tasks_left = await self.client.run_on_scheduler(tasks_left) if self.demand.graph else 0

    async def _admit(self, addresses: list[str]) -> None:
        checks = self._checks
        asked = {each: asyncio.ensure_future(self._examine(each, checks)) for each in addresses}
        try:
            while asked:
                await _wait(asked.values(), CHECK_SECONDS)
                reports = {
                    each: asked.pop(each).result() for each in [*asked] if asked[each].done()
                }
                if late := sorted(asked.keys() - self._silent):
                    log(
                        f"no answer to its checks within {CHECK_SECONDS} s, and no run until then, "
                        f"for worker {listed(late, 3)}; the node or its file system may hang"
                    )
                self._silent = (self._silent | asked.keys()) - reports.keys()
                self._examining -= reports.keys()
                self._hear(reports, len(checks))
        finally:
            for each in asked.values():
                each.cancel()

    def _hear(self, reports: dict[str, WorkerReport | str | None], passed: int) -> None:
        unfit = defaultdict(list)
        for address, report in reports.items():
            if address not in self._threads or report is None:
                continue
            if isinstance(report, str):
                unfit[report].append(address)
                continue
            if report["problem"]:
                name = address if report["name"] == address else f"{report['name']} ({address})"
                unfit[report["problem"]].append(f"{name} on {report['host']}")
                continue
            now = clock.now()
            worker = WorkerInfo(
                address=address,
                name=report["name"],
                host=report["host"],
                threads=self._threads[address],
                cpus=report["cpus"],
                cpu_ids=frozenset(report["cpu_ids"]),
                admitted=now,
                deadline=now + report["seconds_left"],
            )
            self._workers.setdefault(address, worker).passed = passed
        if unfit:
            raise UQFlowError(_name_unfit(unfit))
        self._assign_slots()

    async def _examine(self, address: str, checks: list[bytes]) -> WorkerReport | str | None:
        """The worker's report, or why it cannot give one."""
        try:
            return (await self.client.run(examine, __version__, checks, workers=[address]))[address]
        except (OSError, KeyError):
            return None  # it has left; if not, the next refresh tries again
        except Exception as error:
            return explain(error)

    def _fit_workers(self) -> list[WorkerInfo]:
        return [worker for worker in self._workers.values() if worker.passed == len(self._checks)]

    def _assign_slots(self) -> None:
        workers = self._fit_workers()
        hosts = defaultdict(list)
        for worker in workers:
            worker.slots = 1
            hosts[worker.host].append(worker)
        if not self.backend.sized:
            for neighbours in hosts.values():
                share_host(neighbours, self.backend.cores)
        self._free = {worker: None for worker in workers if worker.busy < worker.slots}
        self.slots = sum(w.slots if w.has_time_for(self._seconds) else w.busy for w in workers)
        heard_of = len(workers) + len(self._silent & self._threads.keys())
        self.settled |= heard_of >= max(len(self._threads), self.backend.expected)
        self._dispatch()

    def _dispatch(self) -> None:
        while self._backlog and self._free and not self.error:
            task = self._backlog[0]
            if task.future.cancelled():
                heapq.heappop(self._backlog)
                continue
            worker = next((each for each in self._free if each.has_time_for(task.seconds)), None)
            if worker is None:
                return
            heapq.heappop(self._backlog)
            worker.busy += 1
            worker.last_started = clock.now()
            del self._free[worker]
            if worker.busy < worker.slots:
                self._free[worker] = None  # to the back, so that runs spread over the workers
            self._start(task, worker)

    def _start(self, task: Task, worker: WorkerInfo) -> None:
        def release(_: object) -> None:
            del self._running[task.future]
            worker.busy -= 1
            fit = worker.address in self._workers and worker.passed == len(self._checks)
            if fit and worker.busy < worker.slots:
                self._free[worker] = None
            self._dispatch()

        handle = self._spawn(self._run(task, worker))
        self._running[task.future] = (task, worker, handle)
        handle.add_done_callback(release)

    async def _run(self, task: Task, worker: WorkerInfo) -> None:
        remote = None
        try:
            limit = () if self.backend.sized else (call_on_cores, self.backend.cores)
            key = f"runs-{uuid.uuid4().hex}"
            call = (*limit, task.function, *task.args)
            remote = self.client.submit(*call, key=key, workers=[worker.address])
            result = await remote
            worker.last_done = clock.now()
            with suppress(InvalidStateError):
                task.future.set_result(result)
        except Exception as error:
            from distributed import CancelledError, KilledWorker

            lost = isinstance(error, KilledWorker | CancelledError)
            task.fail(NotRun(str(error)) if lost or self.client.status != "running" else error)
        finally:
            if remote is not None:
                remote.release()  # which cancels it, if it still runs


async def _wait(tasks: Collection[asyncio.Future[Any]], seconds: float) -> None:
    """Until all have ended, or this process has been awake for so long."""
    end = clock.now() + seconds
    while not all(each.done() for each in tasks) and (left := end - clock.now()) > 0:
        await asyncio.wait(tasks, timeout=left)


def _name_unfit(unfit: dict[str, list[str]]) -> str:
    lines = []
    for problem, titles in unfit.items():
        more = f" and {len(titles) - 10} more" if len(titles) > 10 else ""
        subject = "worker" if len(titles) == 1 else "workers"
        lines.append(f"{subject} {', '.join(titles[:10])}{more} cannot take runs: {problem}")
    return "\n".join(lines)
