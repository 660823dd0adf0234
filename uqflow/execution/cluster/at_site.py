"""Starts a cluster at a site: the keys, the scheduler and the first job."""

import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import dask

from uqflow.errors import UQFlowError
from uqflow.execution.cluster import script
from uqflow.execution.cluster.backend import ClusterBackend, first_cause, own_scheduler
from uqflow.execution.cluster.batch import JobQueue, check_commands
from uqflow.execution.cluster.jobs import JobWorkers
from uqflow.execution.cluster.sitefile import Site
from uqflow.execution.progress import log

if TYPE_CHECKING:
    from distributed import Security


@contextmanager
def start(site: Site, cores: int, dashboard: str | None) -> Iterator[ClusterBackend]:
    if cores > site.cores:
        raise UQFlowError(
            f"a run needs {cores} cores, but a job has {site.cores}; raise cores in the site file"
        )
    check_commands(site.scheduler)
    _name_unused_settings(site)
    if (tasks := script.tasks_asked_for(site)) > 1:
        log(
            f"job_extra_directives asks for {tasks} tasks, of {site.cores} CPUs each, and the "
            f"workers of a job use {site.cores} CPUs in all; an MPI solver needs no such directive"
        )
    shared = Path(os.path.expandvars(site.shared_temp_directory)).expanduser().absolute()
    try:
        script.log_directory(site).mkdir(parents=True, exist_ok=True)
        shared.mkdir(parents=True, exist_ok=True)
        private = Path(tempfile.mkdtemp(prefix="keys-", dir=shared))  # for its owner alone
    except OSError as error:
        raise UQFlowError(
            f"cannot make the folder {error.filename}: {error.strerror}. "
            "Set log_directory and shared_temp_directory in the site file"
        ) from None

    with ExitStack() as stack:
        queue = stack.enter_context(closing(JobQueue(site.scheduler, private)))
        security = _write_keys(private) if site.tls else None
        host = None if site.interface else site.host or socket.gethostname()
        try:
            client = stack.enter_context(
                own_scheduler(
                    dashboard, security, host=host, interface=site.interface, port=site.port
                )
            )
        except RuntimeError as error:
            raise UQFlowError(
                f"cannot listen for workers on {site.interface or host}: "
                f"{first_cause(error)}. Check interface, host and port in the site file"
            ) from None
        stack.callback(queue.close)  # the jobs go before the scheduler does
        backend = JobWorkers(client, cores, site, queue, private if site.tls else None)
        backend.submit_first()
        yield backend


def _name_unused_settings(site: Site) -> None:
    """A user of dask-jobqueue may count on these, and would be billed to another account."""
    stated = {"queue": site.queue, "account": site.account, "project": site.account}
    for key, value in stated.items():
        personal = dask.config.get(f"jobqueue.{site.scheduler}.{key}", None)
        if personal and not value:
            log(
                f"the {key} {personal!r} of Dask's jobqueue settings is not used; "
                f"if the jobs need it, set {key.replace('project', 'account')} in the site file"
            )


def _write_keys(folder: Path) -> "Security":
    from distributed import Security

    security = Security.temporary()
    for name, text in {
        "cert.pem": security.tls_ca_file,
        "key.pem": security.tls_worker_key,
    }.items():
        (folder / name).touch(mode=0o600)
        (folder / name).write_text(text)
    return security
