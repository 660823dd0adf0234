"""The functions that the driver calls on workers and on the scheduler."""

import asyncio
import math
import os
import pickle
import re
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, TypeVar

from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from uqflow import __version__
from uqflow.errors import UQFlowError
from uqflow.execution.cluster.slots import DEADLINE_VARIABLE, OVERDUE_SECONDS, WorkerReport, reserve

if TYPE_CHECKING:
    from distributed import Scheduler, Worker

T = TypeVar("T")

_limits: list[ExitStack] = []


async def examine(version: str, checks: Sequence[bytes], dask_worker: "Worker") -> WorkerReport:
    """Make the pickled checks, and describe this worker for its `WorkerInfo`."""
    problem = ""
    try:
        if version != __version__:
            raise UQFlowError(f"uqflow is {__version__} there and {version} here; install the same")
        for check in checks:
            await asyncio.to_thread(lambda check: pickle.loads(check)(), check)
    except Exception as error:
        problem = explain(error)
    affinity = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return {
        "problem": problem,
        "name": str(dask_worker.name),
        "host": socket.gethostname(),
        "cpus": CPU_COUNT,
        "cpu_ids": list(affinity),
        "seconds_left": _deadline(dask_worker) - time.time(),
    }


def explain(error: Exception) -> str:
    """Why a worker is unfit, in a line."""
    if isinstance(error, UQFlowError):
        return str(error)
    # Dask hands on a failed import as a plain Exception.
    if missing := re.search(r"No module named '[\w.]+'", str(error)):
        return f"{missing[0]}; install it in the Python environment of the workers"
    return f"{type(error).__name__}: {error}"


def _deadline(worker: "Worker") -> float:
    ends = [math.inf]
    if (deadline := _time_in(DEADLINE_VARIABLE)) > time.time() - OVERDUE_SECONDS:
        ends.append(deadline)
    elif (end := _time_in("SLURM_JOB_END_TIME")) > time.time():  # or it is an earlier job's
        ends.append(end - reserve(end - _time_in("SLURM_JOB_START_TIME")))
    if worker.lifetime:
        ends.append(worker.start_time + worker.lifetime)
    return min(ends)


def _time_in(variable: str) -> float:
    with suppress(ValueError):
        return float(os.environ.get(variable, ""))
    return 0.0


def call_on_cores(cores: int, function: Callable[..., T], *args: object) -> T:
    """Call `function` with `cores` BLAS and OpenMP threads, on a worker that is not ours."""
    from distributed import get_worker

    # Some libraries have a limit for each thread. Others have one for the process, which only one
    # thread may change: the worker's event loop does that.
    loop = get_worker().loop.asyncio_loop
    asyncio.run_coroutine_threadsafe(_limit_process(cores), loop).result(timeout=60)
    try:
        with threadpool_limits(cores):
            return function(*args)
    finally:
        with suppress(RuntimeError):  # the worker has closed
            loop.call_soon_threadsafe(_undo_limit)


async def _limit_process(cores: int) -> None:
    _limits.append(ExitStack())
    _limits[-1].enter_context(threadpool_limits(cores))


def _undo_limit() -> None:
    _limits.pop().close()  # newest first, so that a limit lasts until the last call ends


def tasks_left(dask_scheduler: "Scheduler") -> int:
    """How many tasks the scheduler has still to finish."""
    unfinished = ("waiting", "queued", "no-worker", "processing")
    return sum(group.states[s] for group in dask_scheduler.task_groups.values() for s in unfinished)
