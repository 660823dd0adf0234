"""Keeps a number of single-threaded Dask workers going: `python -m uqflow.cluster.worker ADDRESS`.

The libraries are imported once and the workers forked, so that many start as fast as one. A worker
that dies is replaced. When the scheduler is gone they all end, and with them their batch job.
"""

import argparse
import asyncio
import ctypes
import ipaddress
import logging
import os
import signal
import sys
import tempfile
import threading
import time
import warnings
from contextlib import suppress
from multiprocessing import Pipe, connection, get_context
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import dask

from uqflow.core.importing import import_all, lasting
from uqflow.core.shared_files import appears
from uqflow.errors import UQFlowWarning
from uqflow.execution.cluster.backend import LOOPBACK
from uqflow.models.isolation.processes import THREAD_VARIABLES

GRACE_SECONDS = 3  # for a task to save its finished runs, after SIGTERM
TRIM_SECONDS = 1
_SETTINGS = {
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.limit": "1h",
    # A worker spills Dask's own data past its share of the memory, but may use all there is.
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.terminate": False,
}
# Forking is safe on Linux, because this process has started no thread.
_PROCESSES = get_context("fork") if sys.platform == "linux" else get_context("spawn")


def parse(arguments: list[str] | None) -> argparse.Namespace:
    """The options are those that dask-jobqueue writes into a job script, and `--workers`."""
    parser = argparse.ArgumentParser("python -m uqflow.cluster.worker", description=__doc__)
    parser.add_argument("scheduler", help="its address, or - to follow a driver on standard input")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--nthreads", type=int, default=1, help="BLAS threads of each worker")
    parser.add_argument("--name", default="local")
    parser.add_argument("--memory-limit", help="of each worker")
    parser.add_argument("--death-timeout", default="60", help="seconds to wait for the scheduler")
    for option in ("local-directory", "host", "interface", "tls-ca-file", "tls-cert", "tls-key"):
        parser.add_argument(f"--{option}")
    return parser.parse_args(arguments)


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    if options.tls_key and not appears(Path(options.tls_key)):
        sys.exit(
            f"the key {options.tls_key} is not there: either the driver has ended, or this node "
            "does not share that folder (set shared_temp_directory in the site file)"
        )
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(options.nthreads)))
    with lasting(), suppress(ImportError):  # the check of each worker reports it
        import_all()
    options.local = options.scheduler == "-"
    if options.local:
        options.scheduler = sys.stdin.readline().strip()
        if not options.scheduler:
            return
    if options.local_directory:
        Path(options.local_directory).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(
        prefix="uqflow-workers-", dir=options.local_directory, ignore_cleanup_errors=True
    ) as options.local_directory:
        code = supervise(options)
    os._exit(code)  # unloading the libraries would only keep the driver waiting


def supervise(options: argparse.Namespace) -> int:
    """Run the workers until they have all left, SIGTERM comes, or the driver is gone."""
    alarm, ring = Pipe(duplex=False)
    signal.signal(signal.SIGTERM, lambda *_: ring.send(None))
    watched: list[Any] = [alarm, sys.stdin] if options.local else [alarm]
    workers: dict[int, BaseProcess] = {}
    started = 0
    deaths: list[float] = []

    def add_worker() -> None:
        nonlocal started
        name = f"{options.name}.{started}"
        process = _PROCESSES.Process(target=work, args=(options, name, os.getpid()))
        process.start()
        workers[process.sentinel] = process
        started += 1

    try:
        for _ in range(options.workers):
            add_worker()
        while workers:
            ready = connection.wait([*watched, *workers], timeout=0.5)
            if alarm in ready:
                _stop(list(workers.values()))
                break
            if sys.stdin in ready:
                break  # the driver was killed, and the next one may already want the store
            # A worker's children can hold its sentinel open, so ask each worker as well.
            for sentinel, process in list(workers.items()):
                if process.is_alive():
                    continue
                del workers[sentinel]
                if process.exitcode == 1:  # an error of its own, which is likely to come back
                    deaths = [t for t in deaths if t > time.monotonic() - 300] + [time.monotonic()]
                    if len(deaths) >= 2 * options.workers:
                        return 1
                if process.exitcode or options.local:
                    add_worker()
        return 0
    finally:
        for process in workers.values():
            process.kill()
        for process in workers.values():
            process.join()


def _stop(workers: list[BaseProcess]) -> None:
    for process in workers:
        process.terminate()
    deadline = time.monotonic() + GRACE_SECONDS + 1
    for process in workers:
        process.join(max(0.0, deadline - time.monotonic()))


def work(options: argparse.Namespace, name: str, parent: int) -> None:
    """The life of one worker process."""
    import distributed  # noqa: F401  (it sets the log levels, so it goes first)
    import numpy as np
    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    threading.Thread(target=_return_free_memory, daemon=True).start()
    np.random.seed()  # noqa: NPY002  (or all forks would draw the same numbers)
    threadpool_limits(options.nthreads)
    dask.config.set(_SETTINGS)
    warnings.simplefilter("ignore", UQFlowWarning)  # the driver shows them
    # A local worker shares the user's terminal, and the driver reports what matters.
    logging.getLogger("distributed").setLevel(logging.CRITICAL if options.local else logging.ERROR)
    logging.getLogger("distributed.worker").addFilter(_is_worth_logging)
    asyncio.run(_serve(options, name))


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """A run that is stopped, and a scheduler that has gone, are how every study may end."""
    text = record.getMessage()
    return "during heartbeat" not in text and "Stopped()" not in text


async def _serve(options: argparse.Namespace, name: str) -> None:
    from distributed import Security, Worker, WorkerPlugin
    from distributed.system import MEMORY_LIMIT

    class SaveFirst(WorkerPlugin):
        """Leave only when the runs are saved: the driver hands a leaver's runs to another."""

        async def teardown(self, worker: Worker) -> None:
            deadline = time.monotonic() + GRACE_SECONDS
            while worker.active_threads and time.monotonic() < deadline:
                await asyncio.sleep(0.01)

    security = None
    if options.tls_cert:
        security = Security(
            tls_ca_file=options.tls_ca_file,
            tls_worker_cert=options.tls_cert,
            tls_worker_key=options.tls_key,
            require_encryption=True,
        )
    try:
        worker = await Worker(
            options.scheduler,
            name=name,
            nthreads=1,
            host=options.host or (None if options.interface else _loopback_of(options.scheduler)),
            interface=options.interface,
            security=security,
            dashboard_address=f"{LOOPBACK}:0",
            memory_limit=options.memory_limit or MEMORY_LIMIT // options.workers,
            local_directory=options.local_directory,
            death_timeout=options.death_timeout,
            plugins=(SaveFirst(),),
        )
    except Exception as error:
        cause = error.__cause__ or error
        print(f"{name} cannot join the scheduler at {options.scheduler}: {cause}", file=sys.stderr)
        os._exit(1 if options.local else 0)  # in a job, another try would only hold the node

    def leave(*_: object) -> None:
        asyncio.run_coroutine_threadsafe(worker.close(timeout=1, executor_wait=False), loop)

    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, leave)
    await worker.finished()
    sys.stdout.flush()
    os._exit(0)  # without waiting for a run that is still under way


def _loopback_of(scheduler: str) -> str | None:
    """A scheduler on loopback has all its workers on its host, so they need listen nowhere else."""
    from distributed.comm import get_address_host

    host = get_address_host(scheduler)
    try:
        return host if ipaddress.ip_address(host).is_loopback else None
    except ValueError:
        return LOOPBACK if host == "localhost" else None


def _return_free_memory() -> None:
    """glibc keeps what large arrays have freed, and a job is killed for the size of that too."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    while trim:
        time.sleep(TRIM_SECONDS)
        trim(0)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
