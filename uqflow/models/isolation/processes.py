"""Processes that end whole, and never outlive the worker that started them."""

import atexit
import json
import math
import os
import re
import secrets
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import IO, Any

from uqflow.models.isolation import guardian

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
POLL_SECONDS = 0.05
# How long a worker waits for its own end before it blames a run for a signal.
GRACE_SECONDS = 2.0
_SECRET_NAME = re.compile("SECRET|TOKEN|PASSW|CREDENTIAL|_KEY", re.IGNORECASE)


def start_sheltered(command: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
    """Start one that cleans up after this process, and so must outlive a signal to the whole job.

    It inherits those signals blocked, since one may come before it could set a handler.
    """
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, guardian.STOP_SIGNALS)
    try:
        return subprocess.Popen(
            command,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            **options,
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class _Guard:
    """This process's end of the pipe to its guardian."""

    def __init__(self) -> None:
        self.mark = f"UQFLOW_WORKER_{secrets.token_hex(6)}"
        self._held: set[int | str] = set()
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._signalled = -math.inf
        self._unanswered = 0

    def start(self) -> None:
        with self._lock:
            if self._process and self._process.poll() is None:
                return
            command = [sys.executable, "-IS", guardian.__file__, self.mark, str(os.getpid())]
            self._process = start_sheltered(command, cwd="/")
            self._unanswered = 0
            for thing in self._held:
                self._tell(True, thing)

    def hold(self, thing: int | str, taken: bool = True) -> None:
        with self._lock:
            (self._held.add if taken else self._held.discard)(thing)
            self._tell(taken, thing)

    def saw_stop_signal(self) -> bool:
        with self._lock:
            if self._process and self._was_signalled(self._process):
                self._signalled = time.monotonic()  # for the other threads too
        return time.monotonic() < self._signalled + GRACE_SECONDS

    def close(self) -> None:
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.communicate(timeout=2)
            self._process = None

    def _was_signalled(self, process: subprocess.Popen[bytes]) -> bool:
        """It is asked, since on a busy machine it may not have run since the signal."""
        assert process.stdin
        assert process.stdout
        with suppress(BrokenPipeError):
            process.stdin.write(b"\n")
        self._unanswered += 1
        while self._unanswered and is_readable(process.stdout, GRACE_SECONDS):
            answer = process.stdout.read(64)
            self._unanswered -= answer.count(b".")
            if b"!" in answer or not answer:  # or it was killed
                return True
        return False

    def _tell(self, taken: bool, thing: int | str) -> None:
        if self._process and self._process.stdin:
            with suppress(BrokenPipeError):  # `start` will replace it
                self._process.stdin.write(json.dumps([taken, thing]).encode() + b"\n")


_guards: dict[int, _Guard] = {}


def guard() -> _Guard:
    """One for each process: a fork must not share its parent's."""
    pid = os.getpid()
    return _guards.get(pid) or _guards.setdefault(pid, _Guard())


atexit.register(lambda: guard().close())


class Process(subprocess.Popen[bytes]):
    """A process in a session of its own, so that it can be ended with all that it started."""

    def __init__(
        self, command: Sequence[str], cores: int, env: Mapping[str, str | None] = {}, **options: Any
    ) -> None:
        """`env` changes this process's environment; None removes a variable."""
        self._guard = guard()
        self._guard.start()
        self._token = secrets.token_hex(6)
        own = dict.fromkeys(THREAD_VARIABLES, str(cores)) | {self._guard.mark: self._token}
        options.setdefault("stdin", subprocess.DEVNULL)
        whole = {n: value for n, value in {**os.environ, **own, **env}.items() if value is not None}
        super().__init__(command, env=whole, start_new_session=True, **options)
        self._guard.hold(self.pid)

    def end(self, *, strays: bool) -> None:
        """Kill the group; with `strays`, also search for processes that left it, as MPI's do."""
        guardian.kill_group(self.pid)
        if strays:
            guardian.kill_marked(f"{self._guard.mark}={self._token}")
        with suppress(subprocess.TimeoutExpired):  # it may be stuck on a dead file server
            self.wait(5)
        self._guard.hold(self.pid, False)


def wait_if_job_is_stopping(code: int, check_stop: Callable[[], None]) -> None:
    """Call this before judging a process's end: dying with its job is no failure of the run.

    A batch system signals the solver and the worker in any order, and a solver may answer with
    any exit code. So on any sign of that, give the worker time to be stopped too.
    """
    signalled = (-code if code < 0 else code - 128) in (*guardian.STOP_SIGNALS, signal.SIGKILL)
    if guard().saw_stop_signal() or signalled:
        deadline = time.monotonic() + GRACE_SECONDS
        while time.monotonic() < deadline:
            check_stop()
            time.sleep(POLL_SECONDS)
    if code:
        check_stop()


def is_readable(channel: IO[bytes], seconds: float) -> bool:
    poller = select.poll()
    poller.register(channel, select.POLLIN)
    return bool(poller.poll(seconds * 1000))


def describe_end(code: int) -> str:
    if code >= 0:
        return f"exited with code {code}"
    name = _signal_name(-code)
    hint = {"SIGKILL": "perhaps out of memory", "SIGSEGV": "segmentation fault"}.get(name)
    return f"was killed by {name}" + (f" ({hint})" if hint else "")


def _signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:
        return f"signal {number}"


def without_secrets(message: str, env: Mapping[str, str] = {}) -> str:
    """A failure's message goes into the store, and a log may show the environment."""
    names = [*env, *filter(_SECRET_NAME.search, os.environ)]
    for name in filter(_SECRET_NAME.search, names):
        if len(value := env.get(name) or os.environ.get(name, "")) >= 6:
            message = message.replace(value, f"<{name}>")
    return message
