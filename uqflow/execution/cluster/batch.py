"""Submits, watches and cancels the jobs of a batch system."""

import getpass
import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from uqflow.errors import UQFlowError
from uqflow.execution.cluster import systems
from uqflow.execution.cluster.systems import BUSY, SYSTEMS, JobId, JobState, on_cluster
from uqflow.execution.progress import log
from uqflow.models.isolation.processes import is_readable, start_sheltered

COMMAND_SECONDS = 30
LEAVING_SECONDS = 8  # the longest wait, on exit, for jobs to be cancelled, and again to leave
CHECK_THE_SITE = (
    "Check queue, account, cores, memory, walltime and job_extra_directives in the site file"
)


class Busy(UQFlowError):
    """The batch system gave no answer, so what was asked of it may or may not have been done."""


class JobQueue:
    """The jobs of one driver. A janitor process cancels them when the driver ends, however it ends.

    `private` is a folder that is removed with them.
    """

    def __init__(self, name: str, private: Path) -> None:
        self.system = SYSTEMS[name]
        self._lock = threading.RLock()  # closing waits for a submission that is under way
        self._live: set[JobId] = set()
        self._unwanted: set[JobId] = set()  # those of them whose cancellation got no answer
        self._submitted: set[JobId] = set()
        self._unanswered: dict[str, str] = {}  # the clusters of each submission, by its job's name
        self._closed = False
        script = Path(__file__).with_name("janitor.py")
        command = [sys.executable, "-I", str(script), str(private), BUSY]
        self._janitor = start_sheltered(command, env=systems.environment())

    def submit(self, script: str, name: str) -> JobId:
        """Submit a script that gives its job this `name`. After `Busy`, `find` may find the job."""
        command = self.system.submit
        with self._lock, tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
            if self._closed:
                raise UQFlowError("the cluster is closed")
            file.write(script)
            file.flush()
            self._unanswered[name] = systems.clusters_of(script)
            self._brief_janitor()
            # bsub reads the directives only from its standard input.
            done = _run([command] if command == "bsub" else [command, file.name], script)
            if found := re.search(self.system.job_id, done.stdout, re.MULTILINE):
                return self._take(name, JobId(found[1], found[2] or ""))
            _check_answered(done)
            del self._unanswered[name]
            self._brief_janitor()
        raise UQFlowError(f"{command} refused the worker job: {_said(done)}. {CHECK_THE_SITE}")

    def find(self, name: str) -> JobId | None:
        """The job of a submission that got no answer, if there is one by now."""
        if not shutil.which(self.system.find[0]):
            return None
        cluster = self._unanswered[name]
        for line in _ask([*_words(self.system.find, name), *on_cluster(cluster)]).splitlines():
            if line.startswith("CLUSTER: "):
                cluster = line.split()[1]
            elif line[:1].isdigit():
                return self._take(name, JobId(line.split()[0], cluster))
        return None

    def cancel(self, job: JobId) -> None:
        """If it gets no answer, the next listing tries again."""
        self._unwanted.add(job)
        with suppress(UQFlowError):
            done = _run([self.system.cancel, *on_cluster(job.cluster), job.text])
            if done.returncode:  # as it is for a job that has ended
                _check_answered(done)
            with self._lock:
                self._unwanted.discard(job)
                self._live.discard(job)
                self._brief_janitor()

    def states(self) -> dict[JobId, JobState]:
        """Of this driver's jobs that have not ended. Raises `Busy`."""
        ours = {(job.number, job.cluster): job for job in self._submitted}
        states = {}
        for cluster in sorted({cluster for _, cluster in ours}):
            listing = _ask([*_words(self.system.listing), *on_cluster(cluster)])
            for number, code, reason in re.findall(self.system.row, listing, re.MULTILINE):
                state = self.system.state(code, reason)
                if (number, cluster) in ours and state.phase != "ended":
                    states[ours[number, cluster]] = state
        for job in [] if self._closed else [*self._unwanted]:
            self.cancel(job)
        return states

    def fits_its_partition(self, job: JobId) -> bool:
        """Whether a SLURM job could start with all nodes up. True if that is not known."""
        options = ["--noheader", *on_cluster(job.cluster)]
        with suppress(Busy, ValueError):
            asked = _ask(["squeue", *options, f"--jobs={job.text}", "--format=%P %D"])
            partitions, nodes = asked.split()[-2:]
            sizes = _ask(["sinfo", *options, f"--partition={partitions}", "--format=%s %D %R"])
            limits = re.findall(r"(?m)^(\d+)(?:-(\w+))? (\d+) ", sizes.replace("infinite", "inf"))
            return not limits or any(
                int(low) <= int(nodes) <= min(float(high or low), int(total))
                for low, high, total in limits
            )
        return True

    def close(self) -> None:
        with self._lock:
            if self._closed:
                return
            self._closed = True
            assert self._janitor.stdin and self._janitor.stdout
            self._janitor.stdin.close()
            with self._janitor.stdout as answer:
                is_done = is_readable(answer, LEAVING_SECONDS) and answer.read(1)
            threading.Thread(target=self._janitor.wait, daemon=True).start()
        if not is_done:
            log(
                f"{self.system.cancel} gets no answer, and is tried again in the background. "
                f"If jobs stay, run: {'; '.join(map(shlex.join, self._cancellations()))}"
            )
            return
        # Once the driver has ended, no worker of its should still be writing to the store.
        deadline, pause = time.monotonic() + LEAVING_SECONDS, 0.1
        with suppress(Busy):
            while self._submitted and time.monotonic() < deadline:
                time.sleep(pause)
                pause = min(2 * pause, 1)
                self._submitted &= self.states().keys()

    def _take(self, name: str, job: JobId) -> JobId:
        with self._lock:
            del self._unanswered[name]
            self._live.add(job)
            self._submitted.add(job)
            self._brief_janitor()
        return job

    def _cancellations(self) -> list[list[str]]:
        """Those by id, and then one for each name."""
        by_cluster: dict[str, list[str]] = {}
        for job in sorted(self._live):
            start = [self.system.cancel, *on_cluster(job.cluster)]
            by_cluster.setdefault(job.cluster, start).append(job.text)
        return [*by_cluster.values(), *self._cancellations_by_name()]

    def _cancellations_by_name(self) -> list[list[str]]:
        return [
            [*_words(self.system.cancel_named, name), *on_cluster(cluster)]
            for name, clusters in self._unanswered.items()
            for cluster in clusters.split(",")
        ]

    def _brief_janitor(self) -> None:
        line = json.dumps([self._cancellations(), self._cancellations_by_name()])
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


def _words(command: Sequence[str], name: str = "") -> list[str]:
    return [word.format(user=getpass.getuser(), name=name) for word in command]


def _ask(command: list[str]) -> str:
    """A question changes nothing, so whatever keeps it from an answer is worth another try."""
    try:
        done = _run(command)
    except UQFlowError as error:
        raise Busy(str(error)) from None
    if done.returncode and not systems.found_nothing(done.stderr):
        raise Busy(f"{command[0]} failed ({_said(done)})")
    return done.stdout


def _check_answered(done: subprocess.CompletedProcess[str]) -> None:
    if done.returncode < 0 or re.search(BUSY, _said(done)):
        raise Busy(f"{done.args[0]} got no answer ({_said(done)})")


def _said(done: subprocess.CompletedProcess[str]) -> str:
    return " ".join((done.stderr + done.stdout).split()) or f"exit code {done.returncode}"


def _run(command: list[str], script: str = "") -> subprocess.CompletedProcess[str]:
    try:
        # In a session of its own, so that Ctrl-C cannot lose the id of a job just submitted.
        return subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            env=systems.environment(script),
            timeout=COMMAND_SECONDS,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        raise Busy(f"{command[0]} did not answer within {COMMAND_SECONDS} s") from None
    except OSError as error:
        raise UQFlowError(f"cannot run {command[0]}: {error.strerror}") from None
