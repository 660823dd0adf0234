"""A cluster that someone else started, and that stays as it is when we leave."""

import asyncio
import json
import logging
import os
import ssl
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import dask.base

from uqflow.errors import UQFlowError
from uqflow.execution.cluster.backend import ClusterBackend, Demand, first_cause
from uqflow.execution.cluster.slots import WorkerInfo

if TYPE_CHECKING:
    from distributed import Client, Security
    from distributed import Future as DaskFuture

TLSFiles = Sequence[str | os.PathLike[str] | None]  # CA, certificate and key

CONNECT_SECONDS = 10
_MAX_REQUESTS = 1000


class JoinedWorkers(ClusterBackend):
    def __init__(self, client: "Client", cores: int) -> None:
        super().__init__(client, cores)
        self.requests: list[DaskFuture] = []

    async def scale(self, workers: Sequence[WorkerInfo], demand: Demand) -> None:
        # An adaptive cluster grows with the tasks that wait on its scheduler, and ours wait in
        # the driver. Tasks that no worker can take stand in for them.
        slots = sum(worker.slots for worker in workers if worker.has_time_for(demand.next_seconds))
        short = 0 if demand.graph else min(max(0, demand.tasks - slots), _MAX_REQUESTS)
        del self.requests[short:]
        if len(self.requests) < short and self.client.status == "running":
            keys = [f"runs-{uuid.uuid4().hex}" for _ in range(short - len(self.requests))]
            self.requests += self.client.map(str, keys, key=keys, resources={"uqflow-never": 1})


def active_client() -> "Client | None":
    """The distributed client that Dask would compute with now, if any."""
    if "distributed" not in sys.modules:
        return None
    from distributed import Client

    client = getattr(dask.base.get_scheduler(), "__self__", None)
    usable = isinstance(client, Client) and client.status == "running" and not client.asynchronous
    return client if usable else None


@contextmanager
def borrow(client: "Client", cores: int) -> Iterator[ClusterBackend]:
    backend = JoinedWorkers(client, cores)
    try:
        yield backend
    finally:
        backend.requests.clear()


@contextmanager
def join(scheduler: str, tls: TLSFiles | None, cores: int) -> Iterator[ClusterBackend]:
    from distributed import Client

    address = _find_address(scheduler)
    security = _security(tls)
    if "://" not in address:
        address = f"{'tls' if security.require_encryption else 'tcp'}://{address}"
    if address.startswith("tls://") and not security.tls_ca_file:
        raise UQFlowError(f"--scheduler: {address} uses TLS; give --tls-ca, --tls-cert, --tls-key")
    if address.startswith("tcp://") and security.require_encryption:
        raise UQFlowError(f"--scheduler: {address} is not encrypted, but TLS is asked for")

    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # what goes wrong is raised, in our own words
    try:
        try:
            _ping(address, security)
            client = Client(
                address, security=security, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except Exception as error:  # whatever else listens there can answer anything
            cause = str(first_cause(error)) or "no answer"
            raise UQFlowError(
                f"--scheduler: no Dask scheduler accepted a connection at {address} within "
                f"{CONNECT_SECONDS} s ({cause}). Check that it is running, its address, "
                "and whether it wants TLS and with which certificates"
            ) from None
        with client, borrow(client, cores) as backend:
            yield backend
    finally:
        logger.setLevel(level)


def _ping(address: str, security: "Security") -> None:
    """Make sure that a scheduler answers. `Client` waits for ever on a port that stays silent."""
    from distributed import rpc

    async def identify() -> str:
        keys = security.get_connection_args("client")
        async with rpc(address, connection_args=keys, timeout=CONNECT_SECONDS) as other:
            return (await other.identity())["type"]

    def ask() -> None:
        try:
            answer.set_result(asyncio.run(asyncio.wait_for(identify(), CONNECT_SECONDS + 1)))
        except Exception as error:
            answer.set_exception(error)

    answer: Future[str] = Future()
    threading.Thread(target=ask, daemon=True).start()  # a notebook's thread has a loop already
    if (kind := answer.result()) != "Scheduler":
        raise ValueError(f"a {kind} answered")


def _find_address(scheduler: str) -> str:
    path = Path(scheduler).expanduser()
    port = scheduler.rstrip("/").rpartition(":")[2]
    if "://" in scheduler or (":" in scheduler and port.isdigit() and not path.exists()):
        return scheduler.rstrip("/")
    # A scheduler that was started a moment ago may still be writing its file.
    deadline = time.monotonic() + CONNECT_SECONDS
    while True:
        try:
            return str(json.loads(path.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            unwritten = not path.exists() or (path.is_file() and not path.stat().st_size)
            if unwritten and path.parent.is_dir() and time.monotonic() < deadline:
                time.sleep(0.2)
                continue
            cause = error.strerror if isinstance(error, OSError) else "it holds no address"
            raise UQFlowError(
                f"--scheduler: {scheduler} is neither an address, such as tcp://host:8786, nor a "
                f"file from `dask scheduler --scheduler-file` ({cause})"
            ) from None


def _security(tls: TLSFiles | None) -> "Security":
    from distributed import Security

    if not tls or not any(tls):
        return Security()  # from Dask's own configuration
    ca, cert, key = (os.fspath(path) if path else None for path in tls)
    # The key may be in the certificate's file.
    for option, path in {"--tls-ca": ca, "--tls-cert": cert, "--tls-key": key or cert}.items():
        if path is None:
            raise UQFlowError(f"{option} is missing; TLS needs --tls-ca, --tls-cert and --tls-key")
        if not os.access(path, os.R_OK) or Path(path).is_dir():
            raise UQFlowError(f"{option}: cannot read the file {path}")
    security = Security(
        tls_ca_file=ca, tls_client_cert=cert, tls_client_key=key, require_encryption=True
    )
    try:
        security.get_connection_args("client")
    except ssl.SSLError as error:
        raise UQFlowError(
            f"--tls-ca, --tls-cert and --tls-key must be PEM files that belong together: {error}"
        ) from None
    return security
