"""The environment in which `mpirun` and `srun` keep to one run's cores, on the worker's node.

A launcher takes the whole job for its own. So each run is shown a job of one node, with a slot
for each of its cores.
"""

import math
import os
import re
import socket
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from uqflow.models.isolation.processes import THREAD_VARIABLES

HOST_FILE = ".hosts"
_LAUNCH = re.compile(r"\b(mpirun|mpiexec|orterun|prterun|srun)(?:\.\w+)?(?![\w/-])(.*)")
_QUOTES = re.compile(r"""['"],?""")  # also those of a list in Python
# How many values follow a launcher's option, where that is not one.
_VALUES = {
    **dict.fromkeys(["mca", "prtemca", "env", "genv"], 2),
    **dict.fromkeys(["oversubscribe", "allow-run-as-root", "use-hwthread-cpus", "quiet"], 0),
    **dict.fromkeys(["exact", "exclusive", "overlap", "label", "unbuffered", "l", "u", "v"], 0),
}
# Each launcher binds from the first core on, whatever the others have done.
_UNBOUND = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "I_MPI_PIN": "off",
    "MV2_ENABLE_AFFINITY": "0",
}
_SLOTS = ("OMPI_MCA_orte_set_default_slots", "PRTE_MCA_prte_set_default_slots")
# What describes the worker's own place in the job, and would be taken for the solver's.
_INHERITED = re.compile(
    r"SLURM_(STEP|CPU_BIND|MEM_PER_|NTASKS_PER_|DISTRIBUTION|OVERLAP|WHOLE|TRES_PER_TASK|NO_KILL)"
    r"|PMIX_(RANK|NAMESPACE|SERVER_)|PMI_(RANK|SIZE|FD)|LSB_(AFFINITY_HOSTFILE|BIND_CPU_LIST)"
)


class Launch(NamedTuple):
    """What a program's text shows of its use of MPI."""

    launcher: str = ""
    ranks: int | None = None  # where it gives a number
    threads: int | None = None  # of each, likewise

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Launch":
        """Of several launches, the one with the most ranks."""
        launches = [
            cls._of_one(*found.groups())
            for text in texts
            if "run" in text or "mpiexec" in text
            for line in text.replace("\\\n", " ").splitlines()
            if (found := _LAUNCH.search(line)) and not line.lstrip().startswith("#")
        ]
        return max(launches, key=lambda each: each.ranks or math.inf, default=cls())

    @classmethod
    def _of_one(cls, launcher: str, arguments: str) -> "Launch":
        words = re.sub(
            r"(?<=\s)(--[\w-]+(?==)|-[nc](?=\d))=?", r"\1 ", _QUOTES.sub(" ", arguments)
        ).split()
        numbers = {}
        while len(words) > 1 and words[0].startswith("-"):  # later options are the solver's
            option = words.pop(0).lstrip("-")
            if words[0].isdecimal():
                numbers[option] = int(words[0])
            for _ in range(_VALUES.get(option, 1)):
                words = words if words and words[0].startswith("-") else words[1:]
        ranks = numbers.get("n") or numbers.get("np") or numbers.get("ntasks")
        threads = numbers.get("c") or numbers.get("cpus-per-task")
        if launcher == "srun":
            return cls(launcher, ranks, threads)
        return cls(launcher, ranks or threads)  # for which -c means ranks too

    def excess(self, cores: int) -> str:
        """For the message of a failed run."""
        if (self.ranks or 0) > cores:
            return f"it started {self.ranks} ranks with cores = {cores}; set cores = {self.ranks}"
        granted = _granted(cores)
        if self.launcher and granted < cores and os.environ.get("SLURM_JOB_NUM_NODES") == "1":
            return f"it needs {cores} CPUs, and its job had {granted}; raise --cpus-per-task"
        return ""

    def environment(self, cores: int, folder: Path) -> dict[str, str | None]:
        """The changes to this process's own; None removes a variable."""
        ranks = self.ranks or max(1, cores // (self.threads or 1))
        threads = self.threads or max(1, cores // ranks)
        changes: dict[str, str | None] = {n: v for n, v in _UNBOUND.items() if n not in os.environ}
        if self.launcher:
            changes |= dict.fromkeys(THREAD_VARIABLES, str(threads))
        # A solver may have a launcher inside. One that is meant to span nodes is left to do so.
        if (self.launcher or cores > 1) and ranks * threads <= cores <= _granted(cores):
            changes |= dict.fromkeys(_SLOTS, str(cores))
            changes |= dict.fromkeys(filter(_INHERITED.match, os.environ))
            changes |= _job_of_one_run(cores, threads, folder / HOST_FILE)
            if self.launcher == "srun" and cores > 1:  # on a login node it makes a job of its own
                changes |= _slurm_tasks(cores // threads, threads)
        return changes


def _granted(cores: int) -> int:
    return int(os.environ.get("SLURM_CPUS_ON_NODE") or cores)


def _job_of_one_run(cores: int, threads: int, host_file: Path) -> Mapping[str, str]:
    host = os.environ.get("SLURMD_NODENAME") or socket.gethostname().partition(".")[0]
    if "SLURMD_NODENAME" in os.environ:
        job = _slurm_job(host, cores // threads, threads) | {"SLURM_HOSTFILE": str(host_file)}
    elif "PBS_NODEFILE" in os.environ:
        job = {"PBS_NODEFILE": str(host_file), "PBS_NP": str(cores), "PBS_NUM_NODES": "1"}
    elif "LSB_JOBID" in os.environ:
        job = {
            "LSB_DJOB_HOSTFILE": str(host_file),
            "LSB_DJOB_NUMPROC": str(cores),
            "LSB_HOSTS": " ".join([host] * cores),
            "LSB_MCPU_HOSTS": f"{host} {cores}",
        }
    else:
        return {}
    host_file.write_text(f"{host}\n" * cores)
    return job


def _slurm_tasks(tasks: int, threads: int) -> dict[str, str]:
    return {
        **dict.fromkeys(("SLURM_NTASKS", "SLURM_NPROCS"), str(tasks)),
        **dict.fromkeys(("SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK"), str(threads)),
    }


def _slurm_job(node: str, tasks: int, threads: int) -> dict[str, str]:
    job = {
        **dict.fromkeys(("SLURM_NODELIST", "SLURM_JOB_NODELIST"), node),
        **dict.fromkeys(("SLURM_NNODES", "SLURM_JOB_NUM_NODES"), "1"),
        **_slurm_tasks(tasks, threads),
        "SLURM_TASKS_PER_NODE": str(tasks),
        "SLURM_JOB_CPUS_PER_NODE": str(tasks * threads),
        "SLURM_EXPORT_ENV": "ALL",
        # A step otherwise takes all the CPUs and memory of the job, and the next one waits.
        "SLURM_EXACT": "1",
        "SLURM_MEM_PER_NODE": "0",
    }
    if "SLURM_STEP_ID" in os.environ and "SLURM_OVERLAP" not in os.environ:
        # The worker's own step holds the CPUs. Steps that overlap would all be bound to the first.
        job |= {"SLURM_OVERLAP": "1", "SLURM_CPU_BIND": "none"}
    return job
