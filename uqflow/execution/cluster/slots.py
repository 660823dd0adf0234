"""What the driver knows of a worker, and how many runs it may make at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

from uqflow.core import clock

# A job script sets this to the time (in seconds since 1970) by which runs should have ended.
DEADLINE_VARIABLE = "UQFLOW_DEADLINE"
# A run may take this much longer than expected, and still end in time.
SAFETY_FACTOR = 1.25
# A worker that outlives its deadline by this much was given one of another job, or got more time.
OVERDUE_SECONDS = 300


def reserve(walltime: float) -> float:
    """The seconds before a job's wall time that are kept free for saving and leaving."""
    return min(60.0, walltime / 10)


class WorkerReport(TypedDict):
    """Plain data, so that a driver can read it whichever version of uqflow the worker has."""

    problem: str  # why it cannot take runs, if it cannot
    name: str
    host: str
    cpus: int
    cpu_ids: list[int]
    seconds_left: float


@dataclass(eq=False)
class WorkerInfo:
    """A worker, as the driver sees it. Times are on the driver's clock."""

    address: str
    name: str
    host: str
    threads: int
    cpus: int  # how many its process may use
    cpu_ids: frozenset[int]  # which, where the system says
    admitted: float
    deadline: float
    passed: int = 0  # how many of the checks
    retired: bool = False
    slots: int = 0
    busy: int = 0
    last_started: float = 0.0
    last_done: float = 0.0

    @property
    def idle_since(self) -> float:
        return max(self.admitted, self.last_started, self.last_done)

    @property
    def outlasted_by_one_run(self) -> bool:
        """Of a lost worker: whether its time ran out on a task that had nearly all of it."""
        early = self.admitted + (self.deadline - self.admitted) / 5
        return self.last_done < self.last_started < early and clock.now() > self.deadline

    def has_time_for(self, seconds: float | None) -> bool:
        # No worker will have more time than an unused one, so it gets the benefit of the doubt.
        needed = (seconds or 0.0) * (SAFETY_FACTOR if self.last_started else 1.0)
        return not self.retired and clock.now() + needed < self.deadline


def share_host(workers: Sequence[WorkerInfo], cores: int) -> None:
    """Give slots to the workers of one host, so that their runs together fit its cores."""
    offered = [min(worker.threads, worker.cpus) for worker in workers]
    cpus = max(len(frozenset().union(*(worker.cpu_ids for worker in workers))), *offered)
    # Whoever starts more workers than there are CPUs means it, as for a model that waits.
    budget = min(sum(offered), max(cpus, len(workers)))
    for worker in workers:
        worker.slots = 0
    for _ in range(max(1, budget // cores)):
        free = [worker for worker in workers if worker.slots < worker.threads]
        # Slots stay where runs are under way, and otherwise go where most threads are left.
        max(free, key=lambda w: (w.slots < w.busy, w.threads - cores * w.slots)).slots += 1
