"""Submits, watches and cancels the jobs of a batch system."""

import getpass
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from uqflow.errors import UQFlowError

COMMAND_SECONDS = 30
LEAVING_SECONDS = 8  # the longest wait, on exit, for cancelled jobs to leave the queue


@dataclass(frozen=True)
class BatchSystem:
    submit: str
    cancel: str
    listing: tuple[str, ...]
    job_id: str  # finds the id in what `submit` prints
    row: str  # finds a job's id, its state and perhaps a reason in what `listing` prints
    waiting: str  # the states of a job that has not started
    ended: str  # the states of one that is over, but still listed
    leaving: str = ""  # those of them in which it still holds its node


SYSTEMS = {
    "slurm": BatchSystem(
        "sbatch",
        "scancel",
        ("squeue", "--all", "--noheader", "--format=%i %t %r", "--user={user}"),
        job_id=r"(?:batch job |^)(\d+)",
        row=r"^(\d+) (\w+) ?(.*)$",
        waiting="PD CF RQ RH RF RD S",
        ended="CG CD CA F TO NF OOM PR BF DL",
        leaving="CG",
    ),
    "pbs": BatchSystem(
        "qsub",
        "qdel",
        ("qstat", "-u", "{user}"),
        job_id=r"^(\d+\S*)",
        row=r"^(\d+)\S* .* ([A-Z]) +\S+ *()$",
        waiting="Q H W T S",
        ended="E F C X",
        leaving="E",
    ),
    "lsf": BatchSystem(
        "bsub",
        "bkill",
        ("bjobs", "-w"),
        job_id=r"Job <(\d+)>",
        row=r"^(\d+) +\S+ +(\w+)()",
        waiting="PEND PSUSP WAIT PROV",
        ended="DONE EXIT ZOMBI",
    ),
}


class JobState(NamedTuple):
    waiting: bool
    reason: str


class JobQueue:
    """The jobs of one driver. A janitor process cancels them when the driver ends, however it ends.

    `private` is a folder that is removed with them.
    """

    def __init__(self, name: str, private: Path) -> None:
        self.system = SYSTEMS[name]
        self._lock = threading.Lock()  # closing waits for a submission that is under way
        self._numbers: set[str] = set()
        script = Path(__file__).with_name("janitor.py")
        self._janitor = subprocess.Popen(
            [sys.executable, "-I", script, self.system.cancel, private],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )

    def submit(self, script: str) -> str:
        """Submit a job script, and return the job's id."""
        command = self.system.submit
        with self._lock, tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
            if self._janitor.returncode is not None:
                raise UQFlowError("the cluster is closed")
            file.write(script)
            file.flush()
            # bsub reads the directives only from its standard input.
            done = _run([command], script) if command == "bsub" else _run([command, file.name])
            found = re.search(self.system.job_id, done.stdout, re.MULTILINE)
            if done.returncode or not found:
                said = " ".join((done.stderr + done.stdout).split())
                raise UQFlowError(
                    f"{command} refused the worker job: {said or f'exit code {done.returncode}'}. "
                    "Check queue, account, cores, memory and walltime in the site file"
                )
            self._tell(f"+{found[1]}")
            self._numbers.add(found[1].partition(".")[0])
        return found[1]

    def cancel(self, job_id: str) -> None:
        with suppress(UQFlowError):  # the janitor tries again at the end
            if _run([self.system.cancel, job_id]).returncode == 0:
                with self._lock:
                    self._tell(f"-{job_id}")

    def list_jobs(self, *, leaving: bool = False) -> dict[str, JobState] | None:
        """The user's live jobs by number, or None if the system does not answer."""
        try:
            done = _run([word.format(user=getpass.getuser()) for word in self.system.listing])
        except UQFlowError:
            return None
        if done.returncode and "No unfinished job" not in done.stderr:
            return None
        return {
            number: JobState(state in self.system.waiting.split(), reason)
            for number, state, reason in re.findall(self.system.row, done.stdout, re.MULTILINE)
            if state not in self.system.ended.split()
            or (leaving and state in self.system.leaving.split())
        }

    def close(self) -> None:
        with self._lock:
            if self._janitor.returncode is not None:
                return
            self._janitor.communicate()
        # Once the driver has ended, no worker of its should still be writing to the store.
        deadline, pause = time.monotonic() + LEAVING_SECONDS, 0.1
        while self._numbers and time.monotonic() < deadline:
            time.sleep(pause)
            pause = min(2 * pause, 1)
            self._numbers &= set(self.list_jobs(leaving=True) or ())

    def _tell(self, line: str) -> None:
        with suppress(BrokenPipeError, ValueError):
            assert self._janitor.stdin
            self._janitor.stdin.write(f"{line}\n".encode())


def check_commands(name: str) -> None:
    for command in (SYSTEMS[name].submit, SYSTEMS[name].cancel):
        if shutil.which(command) is None:
            raise UQFlowError(
                f"{command} was not found on PATH. Run this on a login node of the {name.upper()} "
                "cluster, or leave out --cluster to use this machine"
            )


def _run(command: list[str], text: str = "") -> subprocess.CompletedProcess[str]:
    try:
        # In a session of its own, so that Ctrl-C cannot lose the id of a job just submitted.
        return subprocess.run(
            command,
            input=text,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        raise UQFlowError(
            f"{command[0]} did not answer within {COMMAND_SECONDS} s; the batch system may be down"
        ) from None
    except OSError as error:
        raise UQFlowError(f"cannot run {command[0]}: {error.strerror}") from None
