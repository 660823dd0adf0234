"""The job script that starts workers at a site, written by dask-jobqueue."""

import importlib
import math
import os
import re
import secrets
import shlex
import sys
from functools import partial
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

import dask

from uqflow.execution.cluster.sitefile import Site
from uqflow.execution.cluster.slots import DEADLINE_VARIABLE, reserve

_NAMING = {"slurm": "-J|--job-name", "pbs": "-N", "lsf": "-J"}
_HOLDING = {"slurm": "-H|--hold", "pbs": r"-h|-W +depend\S*", "lsf": "-H"}


def workers_per_job(site: Site, cores: int) -> int:
    return min(site.cores // cores, site.processes or site.cores)


def usable_seconds(site: Site) -> int:
    """The part of a job's wall time in which it makes runs."""
    return math.floor(site.walltime - reserve(site.walltime))


def log_directory(site: Site) -> Path:
    return Path(os.path.expandvars(site.log_directory)).expanduser()


def new_job_name(site: Site) -> str:
    """One by which the job can be found. Some PBS take no more than 15 characters."""
    usual = "uqflow" if site.scheduler == "pbs" else "uqflow-worker"
    given = filter(None, (re.search(_naming(site), line) for line in site.job_extra_directives))
    start = next((re.sub(r"[^\w.-]+", "_", each[1].strip("\"'")) for each in given), usual)
    return f"{start}-{secrets.token_hex(4)}"


def asks_for_hold(site: Site) -> bool:
    option = rf"(?<!\S)({_HOLDING[site.scheduler]})(?!\S)"
    return any(re.search(option, line) for line in site.job_extra_directives)


def tasks_asked_for(site: Site) -> int:
    """By extra directives, of a SLURM job that also keeps its `--cpus-per-task`."""
    if site.scheduler != "slurm" or site.job_directives_skip:
        return 1
    option = r"(?<!\S)(?:-n|--ntasks(?:-per-node)?)[ =]*(\d+)"
    return max(map(int, re.findall(option, " ".join(site.job_extra_directives))), default=1)


def _naming(site: Site) -> str:
    return rf"""(?<!\S)(?:{_NAMING[site.scheduler]})[ =]*("[^"]*"|'[^']*'|\S+)"""


def job_script(
    site: Site, cores: int, address: str, name: str, keys: Path | None, job_name: str = "uqflow"
) -> str:
    """A job whose workers, `name`.0 and so on, make runs of `cores` cores for the scheduler."""
    jobqueue = _jobqueue()
    kinds = {
        "slurm": jobqueue.slurm.SLURMJob,
        "pbs": jobqueue.pbs.PBSJob,
        "lsf": jobqueue.lsf.LSFJob,
    }
    workers = workers_per_job(site, cores)
    arguments = ["--workers", str(workers)]
    if keys:
        files = {"ca-file": "cert.pem", "cert": "cert.pem", "key": "key.pem"}
        for option, file in files.items():
            arguments += [f"--tls-{option}", shlex.quote(str(keys / file))]

    minutes, seconds = divmod(site.walltime, 60)
    clock = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    options: dict[str, str | None] = {"account": site.account, "walltime": clock}
    if site.scheduler == "pbs":
        options["resource_spec"] = site.resource_spec or _pbs_resources(site, cores)
    if site.scheduler == "lsf":
        minutes = math.ceil(site.walltime / 60)
        clock = f"{minutes // 60:02}:{minutes % 60:02}"
        options = {"project": site.account, "walltime": clock, "lsf_units": site.lsf_units}

    directives = (re.sub(_naming(site), "", line).strip() for line in site.job_extra_directives)
    write = partial(
        kinds[site.scheduler],
        address,
        name=name,
        job_name=job_name,
        queue=site.queue,
        cores=site.cores,
        memory=site.memory,
        processes=workers,
        interface=site.interface,
        death_timeout=site.death_timeout,
        local_directory=site.local_directory and f'"{site.local_directory}"',
        log_directory=str(log_directory(site)),
        job_extra_directives=[line for line in directives if line],
        job_directives_skip=site.job_directives_skip,
        job_script_prologue=[
            f"export {DEADLINE_VARIABLE}=$(($(date +%s) + {usable_seconds(site)}))",
            *site.job_script_prologue,
        ],
        # With `exec`, a job that is cancelled lasts until its workers have saved their runs.
        python=f"exec {site.python or shlex.quote(sys.executable)} -P",
        worker_command="uqflow.cluster.worker",
        worker_extra_args=arguments,
        **options,
    )
    # A personal jobqueue.yaml would fill in whatever is not given above.
    with dask.config.set(jobqueue=dask.config.merge(*dask.config.defaults)["jobqueue"]):
        return write().job_script()


def _pbs_resources(site: Site, cores: int) -> str | None:
    """An MPI that asks PBS itself for its slots gets `mpiprocs` of them, and by default one."""
    memory = _jobqueue().pbs.pbs_format_bytes_ceil(site.memory)
    return f"select=1:ncpus={site.cores}:mpiprocs={cores}:mem={memory}" if cores > 1 else None


def _jobqueue() -> ModuleType:
    """Its import would make Ctrl-C exit with 0 and no word, and fail outside the main thread."""
    if "dask_jobqueue" not in sys.modules:
        with patch("signal.signal"):
            importlib.import_module("dask_jobqueue")
    return sys.modules["dask_jobqueue"]
