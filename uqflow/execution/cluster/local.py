"""Worker processes on this machine, on loopback.

`distributed.LocalCluster` would import the user's script again in each worker, and pass a
terminal's Ctrl-C on to the solvers. These workers run under `uqflow.cluster.worker` instead.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dask.system import CPU_COUNT

from uqflow.core import clock
from uqflow.errors import UQFlowError, check_integer, warn
from uqflow.execution.cluster.backend import LOOPBACK, ClusterBackend, Demand, own_scheduler
from uqflow.execution.cluster.slots import WorkerInfo
from uqflow.execution.cluster.supervisor import Supervisor

if TYPE_CHECKING:
    from distributed import Client

MAX_WORKERS = 1024
START_SECONDS = 120
# What SLURM, PBS and LSF grant a job. Not every site enforces it, so the system may report more.
_GRANTS = ("SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")

_waiting: list[Supervisor] = []


def usable_cpus() -> int:
    granted = [os.environ.get(name, "") for name in _GRANTS]
    return min([CPU_COUNT, *(int(count) for count in granted if count.isdigit() and int(count))])


class LocalWorkers(ClusterBackend):
    sized = True

    def __init__(self, client: "Client", cores: int, supervisor: Supervisor) -> None:
        super().__init__(client, cores)
        self.expected = supervisor.workers
        self._supervisor = supervisor
        self._launched = clock.now()
        self._started = False
        supervisor.point_at(client.scheduler.address)

    async def scale(self, workers: Sequence[WorkerInfo], demand: Demand) -> None:
        self._started |= any(worker.admitted > self._launched for worker in workers)
        code = self._supervisor.process.poll()
        if code is None:
            if not self._started and clock.now() > self._launched + START_SECONDS:
                raise UQFlowError(f"no local worker has started within {START_SECONDS} s")
        elif code < 0:  # killed from outside
            self._supervisor.stop()
            self._supervisor.launch()
            self._supervisor.point_at(self.client.scheduler.address)
        else:
            raise UQFlowError(
                f"the local workers keep ending (exit code {code}); their last words are on "
                "standard error. If memory is short, ask for fewer with --workers"
            )


@contextmanager
def head_start(workers: int | None) -> Iterator[None]:
    """Let the workers import while the driver does, on the guess that a run takes one core.

    They connect only once `start` has taken them over, and are ended if it never does.
    """
    _waiting.append(Supervisor(usable_cpus() if workers is None else workers, 1))
    try:
        yield
    finally:
        while _waiting:
            _waiting.pop().stop()


def _take_over(workers: int, threads: int) -> Supervisor | None:
    """The supervisor with a head start, if it is just like a new one."""
    while _waiting:
        supervisor = _waiting.pop()
        if (supervisor.workers, supervisor.threads) == (workers, threads) and supervisor.is_current:
            return supervisor
        supervisor.stop()
    return None


@contextmanager
def start(workers: int | None, cores: int, dashboard: str | None) -> Iterator[ClusterBackend]:
    cpus = usable_cpus()
    fitting = max(1, cpus // cores)
    workers = check_integer("workers", fitting if workers is None else workers, 1, MAX_WORKERS)
    if cores > 1 and workers * cores > cpus:
        warn(
            f"a run needs {cores} cores and {cpus} are available here, "
            f"so runs are made {fitting} at a time; for more, lower the model's cores, "
            "or use a cluster"
        )
        workers = fitting
    # The workers' imports overlap with the scheduler's start.
    supervisor = _take_over(workers, min(cores, cpus)) or Supervisor(workers, min(cores, cpus))
    try:
        with own_scheduler(dashboard, host=LOOPBACK, port=0) as client:
            try:
                yield LocalWorkers(client, cores, supervisor)
            finally:
                supervisor.stop()
    finally:
        if supervisor.process.poll() is None:
            supervisor.stop()
