"""The commands of SLURM, PBS and LSF, and what their answers mean."""

import os
import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

Phase = Literal["waiting", "held", "suspended", "running", "leaving", "ended"]

# What the three say when their server is overloaded, restarting or out of reach.
BUSY = (
    r"(?i)timed? ?out|temporarily|try again later|retrying|still trying|unable to contact"
    r"|cannot connect|could not connect|connection (refused|reset|failure)|not responding"
    r"|communicat\w+ (\w+ )?(error|fail)|zero bytes|not connected|end of file|is down|too busy"
    r"|in standby mode|in backup mode|unexpected (missing socket|message)"
)
_NOTHING_FOUND = r"No (unfinished|matching) job|is not found"
_PREFERENCES = r"SQUEUE_|SCANCEL_|SINFO_|SLURM_TIME_FORMAT$|LSB_BJOBS_|SBATCH_(WAIT|ARRAY_INX)$"
# A job inherits the environment, so a driver's own job would describe itself to its workers.
_OWN_JOB = (
    r"SLURM_(JOB|STEP|N?TASK|CPU|MEM_|NPROCS|NNODES|NODE|ARRAY|TRES|DISTRIBUTION|OVERLAP)"
    r"|SRUN_CPUS_PER_TASK$"
)
# These variables would override the directives that follow from a site file.
_DIRECTIVES = {
    "SBATCH_JOB_NAME": "-J",
    "SBATCH_PARTITION": "-p|--partition",
    "SBATCH_ACCOUNT": "-A|--account",
    "SBATCH_TIMELIMIT": "-t|--time",
    "SBATCH_MEM_PER_NODE": "--mem",
    "SBATCH_MEM_PER_CPU": "--mem",
    "SBATCH_OUTPUT": "-o",
    "SBATCH_ERROR": "-e",
    "SBATCH_CLUSTERS": "-M|--clusters?",
}


class JobId(NamedTuple):
    text: str
    cluster: str = ""  # of several that SLURM serves; each counts its own jobs

    @property
    def number(self) -> str:
        return self.text.partition(".")[0]

    def __str__(self) -> str:
        return f"{self.text} on {self.cluster}" if self.cluster else self.text


class JobState(NamedTuple):
    phase: Phase
    reason: str = ""


@dataclass(frozen=True)
class BatchSystem:
    submit: str
    cancel: str
    listing: tuple[str, ...]
    find: tuple[str, ...]  # prints a line that starts with the id of each job of a name
    cancel_named: tuple[str, ...]
    job_id: str  # finds the id, and perhaps a cluster, in what `submit` prints
    row: str  # finds a job's id, its state and perhaps a reason in what `listing` prints
    phases: dict[Phase, str]  # the states of each; any other is running

    def state(self, code: str, reason: str) -> JobState:
        for phase, codes in self.phases.items():
            if code in codes.split():
                is_held = phase == "waiting" and "held" in reason.lower()
                return JobState("held" if is_held else phase, reason)
        return JobState("running", reason)


_SQUEUE = ("squeue", "--all", "--noheader", "--user={user}")
SYSTEMS = {
    "slurm": BatchSystem(
        "sbatch",
        "scancel",
        listing=(*_SQUEUE, "--format=%i %t %r"),
        find=(*_SQUEUE, "--format=%i", "--name={name}"),
        cancel_named=("scancel", "--user={user}", "--name={name}"),
        job_id=r"(?:batch job |^)(\d+)(?:(?: on cluster |;)(\S+))?",
        row=r"^(\d+) (\w+) ?(.*)$",
        phases={
            "waiting": "PD CF RQ RF",
            "held": "RH RD SE",
            "suspended": "S ST",
            "leaving": "CG",
            "ended": "CD CA F TO NF OOM PR BF DL",
        },
    ),
    "pbs": BatchSystem(
        "qsub",
        "qdel",
        listing=("qstat", "-u", "{user}"),
        find=("qselect", "-u", "{user}", "-N", "{name}"),
        cancel_named=("sh", "-c", 'qdel $(qselect -u "$0" -N "$1")', "{user}", "{name}"),
        job_id=r"^(\d+\S*)()",
        row=r"^(\d+)\S* .* ([A-Z]) +\S+ *()$",
        phases={
            "waiting": "Q W T",
            "held": "H",
            "suspended": "S U",
            "leaving": "E",
            "ended": "F C X",
        },
    ),
    "lsf": BatchSystem(
        "bsub",
        "bkill",
        listing=("bjobs", "-w"),
        find=("bjobs", "-w", "-J", "{name}"),
        cancel_named=("bkill", "-J", "{name}", "0"),
        job_id=r"Job <(\d+)>()",
        row=r"^(\d+) +\S+ +(\w+)()",
        phases={
            "waiting": "PEND WAIT PROV",
            "held": "PSUSP",
            "suspended": "SSUSP USUSP",
            "ended": "DONE EXIT ZOMBI",
        },
    ),
}


def found_nothing(errors: str) -> bool:
    """LSF fails a listing that is empty."""
    return bool(re.search(_NOTHING_FOUND, errors))


def environment(script: str = "") -> dict[str, str]:
    """This process's, without what changes a command's answer or overrides a job `script`."""
    unwanted = f"{_PREFERENCES}|{_OWN_JOB}" if "SLURM_JOB_ID" in os.environ else _PREFERENCES
    stated = {name for name, options in _DIRECTIVES.items() if _directive(script, options)}
    return {n: v for n, v in os.environ.items() if n not in stated and not re.match(unwanted, n)}


def clusters_of(script: str) -> str:
    """Those to which `sbatch` may send a job, if not to the local one."""
    if "#SBATCH" not in script:
        return ""
    stated = _directive(script, "-M|--clusters?")
    return stated or os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS", "")


def on_cluster(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _directive(script: str, options: str) -> str:
    pattern = rf"(?m)^#SBATCH(?: .*)? (?:{options})(?:[ =]+|(?<= -\w))['\"]?([^\s'\"]+)"
    return ["", *re.findall(pattern, script)][-1]
