"""What every source of workers has in common, and the scheduler for those that we start."""

import logging
import signal
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import dask

from uqflow.core import clock
from uqflow.execution.cluster.slots import WorkerInfo
from uqflow.execution.progress import log

if TYPE_CHECKING:
    from distributed import Client, Security

LOOPBACK = "127.0.0.1"

_SCHEDULER_SETTINGS = {
    "distributed.scheduler.work-stealing-interval": "100ms",
    # A worker that is lost, or retires, is no fault of the tasks that it held.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}
# Pages that only show. Dask's proxy and its API would let a visitor act as the user.
_DASHBOARD_ROUTES = ("distributed.http.scheduler.info", "distributed.http.statics")


@dataclass(frozen=True)
class Demand:
    """The work that is left."""

    tasks: int = 0  # how many could run at once
    seconds: float | None = None  # their total time
    next_seconds: float | None = None  # the time of one that waits for a worker
    graph: bool = False  # a Dask graph is being computed, on whichever workers there are


class ClusterBackend:
    """A source of workers. This one leaves all to whoever owns the cluster."""

    # Whether each worker was started with exactly the cores of one run.
    sized = False
    # How many workers to wait for before the work starts.
    expected = 0

    def __init__(self, client: "Client", cores: int) -> None:
        self.client = client
        self.cores = cores

    async def scale(self, workers: Sequence[WorkerInfo], demand: Demand) -> None:
        """Start, replace and retire workers. Raise `UQFlowError` if none can be had."""

    def capacity(self) -> int:
        """How many runs could be under way, on workers that it has or would start."""
        return self.expected

    def note(self) -> str:
        """What the work is waiting for, if anything."""
        return ""


def first_cause(error: BaseException) -> BaseException:
    """What really went wrong, under the errors that Dask wraps around it."""
    return first_cause(error.__cause__) if error.__cause__ else error


@contextmanager
def own_scheduler(
    dashboard: str | None, security: "Security | None" = None, **options: object
) -> Iterator["Client"]:
    """A quiet scheduler in this process, and a client of it. `dashboard` is a host and port."""
    from distributed import Client, Scheduler, SpecCluster

    class Patient(Scheduler):
        async def check_worker_ttl(self) -> None:
            """After a suspension every worker seems to have been silent for all of it."""
            if clock.since_suspension() > self.worker_ttl:
                await super().check_worker_ttl()

    options |= {
        "protocol": "tls" if security else "tcp",
        "security": security,
        "dashboard": bool(dashboard),
        "dashboard_address": dashboard or f"{LOOPBACK}:0",
    }
    scheduler = {"cls": Patient, "options": options}
    routes = {"distributed.scheduler.http.routes": [*_DASHBOARD_ROUTES] if dashboard else []}
    stack = ExitStack()
    try:
        with _uninterrupted(), dask.config.set(_SCHEDULER_SETTINGS | routes):
            cluster = stack.enter_context(
                SpecCluster(scheduler=scheduler, security=security, silence_logs=logging.CRITICAL)
            )
            client = stack.enter_context(Client(cluster, set_as_default=False))
            # Dask's timers may run out as its loop closes, which asyncio would report at exit.
            stack.callback(cluster.loop.asyncio_loop.set_exception_handler, lambda *_: None)
        if dashboard:
            host, port = dashboard.rpartition(":")[0], cluster.scheduler.http_server.port
            log(f"Dashboard: http://{host}:{port}/status (on {socket.gethostname()})")
        yield client
    finally:
        with _uninterrupted():
            stack.close()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM: a half-made Dask client holds up the exit for a minute."""
    received: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(signal.getsignal(number)):
                handlers[number] = signal.signal(number, lambda got, _: received.append(got))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
