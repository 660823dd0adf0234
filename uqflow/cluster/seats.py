"""What the driver knows of a worker, and how many runs it may make at once."""

import asyncio
import math
import os
import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dask.system import CPU_COUNT

from uqflow.errors import UQFlowError

# A job script sets this to the time (in seconds since 1970) by which runs should have ended.
DEADLINE_VARIABLE = "UQFLOW_DEADLINE"
# A run may take this much longer than expected, and still end in time.
CAUTION = 1.25


def reserve(walltime: float) -> float:
    """The seconds before a job's wall time that are kept free for saving and leaving."""
    return min(60.0, walltime / 10)


@dataclass(eq=False)
class Seat:
    """A worker that has passed its checks. Times are on the driver's monotonic clock."""

    address: str
    name: str
    host: str
    threads: int
    cpus: int  # how many its process may use
    cpu_ids: frozenset[int]  # which, where the system says
    admitted: float
    deadline: float
    slots: int = 0
    busy: int = 0
    used: bool = False
    idle_since: float = 0.0

    def has_time_for(self, seconds: float | None) -> bool:
        # No worker will have more time than an unused one, so it gets the benefit of the doubt.
        needed = (seconds or 0.0) * (CAUTION if self.used else 1.0)
        return time.monotonic() + needed < self.deadline


def share_host(seats: Sequence[Seat], cores: int) -> None:
    """Give slots to the workers of one host, so that their runs together fit its cores."""
    offered = [min(seat.threads, seat.cpus) for seat in seats]
    cpus = max(len(frozenset().union(*(seat.cpu_ids for seat in seats))), *offered)
    # Whoever starts more workers than there are CPUs means it, as for a model that waits.
    budget = min(sum(offered), max(cpus, len(seats)))
    for seat in seats:
        seat.slots = 0
    for _ in range(max(1, budget // cores)):
        free = [seat for seat in seats if seat.slots < seat.threads]
        # Slots stay where runs are under way, and otherwise go where most threads are left.
        max(free, key=lambda s: (s.slots < s.busy, s.threads - cores * s.slots)).slots += 1


async def examine(checks: Sequence[Callable[[], object]], dask_worker: Any) -> dict[str, Any]:
    """On a worker: make the checks, and describe the worker for its `Seat`."""
    problem = ""
    try:
        for check in checks:
            await asyncio.to_thread(check)
    except UQFlowError as error:
        problem = str(error)
    affinity = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return {
        "problem": problem,
        "name": str(dask_worker.name),
        "host": socket.gethostname(),
        "cpus": CPU_COUNT,
        "cpu_ids": list(affinity),
        "seconds_left": _deadline(dask_worker) - time.time(),
    }


def _deadline(worker: Any) -> float:
    ends = [math.inf]
    if DEADLINE_VARIABLE in os.environ:
        ends.append(float(os.environ[DEADLINE_VARIABLE]))
    elif end := int(os.environ.get("SLURM_JOB_END_TIME", 0)):
        ends.append(end - reserve(end - int(os.environ.get("SLURM_JOB_START_TIME", 0))))
    if worker.lifetime:
        ends.append(worker.start_time + worker.lifetime)
    return min(ends)
