"""The worker's side of a model's own process, which stays warm from one batch to the next."""

import atexit
import io
import math
import os
import pickle
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from uqflow.core.status import Status
from uqflow.errors import ModelError
from uqflow.models.base import BaseModel
from uqflow.models.function.calls import MAX_FRAMES, Failure, Result, has_failed
from uqflow.models.identity.digests import digest
from uqflow.models.isolation import child
from uqflow.models.isolation.processes import (
    POLL_SECONDS,
    Process,
    describe_end,
    is_readable,
    wait_if_job_is_stopping,
)
from uqflow.models.isolation.stopwatch import Stopwatch
from uqflow.models.points import Points
from uqflow.models.snapshot.snapshot import Snapshot, warn_of_late_imports

IDLE_SECONDS = 120  # after which an unused process gives its memory back
_START = (
    "import sys; channel, trace, *sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "from uqflow.models.isolation.child import main; main(int(channel), int(trace))"
)

# What a child sends. Bytes are rows of floats, and a list names modules that were not frozen.
Message = bytes | list[str] | Failure | ModelError


class CannotLoad(ModelError):
    """The function does not load in a new process."""


class Child:
    """One live process. After it has given a crash or a time-out, it is no longer `alive`."""

    def __init__(self, key: str, cores: int) -> None:
        self.key = key
        self.owner = os.getpid()
        self.idle_since = math.inf
        self.is_used = False  # whether it has made a call
        self._channel, theirs = socket.socketpair()
        self._channel.settimeout(None)
        # A stack comes a letter at a time, which would soon fill a socket and stall the crash.
        self._trace, their_trace = map(io.FileIO, os.pipe(), "rw")
        for end in (self._trace, their_trace):
            os.set_blocking(end.fileno(), False)
        self._unread = bytearray()
        with theirs, their_trace:
            descriptors = [theirs.fileno(), their_trace.fileno()]
            command = [sys.executable, "-uc", _START, *map(str, [*descriptors, *sys.path])]
            self._process = Process(
                command,
                cores,
                pass_fds=descriptors,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
            )
        assert self._process.stdout
        self._prints = self._process.stdout
        os.set_blocking(self._prints.fileno(), False)
        self._poller = select.poll()
        for source in (self._channel, self._prints):
            self._poller.register(source, select.POLLIN)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def send(self, message: object) -> None:
        with suppress(ConnectionError):  # `receive` finds out why
            child.send(self._channel, message)

    def receive(self, timeout: float | None, check_stop: Callable[[], None]) -> Message:
        """The next message. Rows that are already here come joined."""
        stopwatch = Stopwatch(timeout, self._process.pid)
        while not self._frame_end():
            alive = self.alive  # asked first, so that its last words are read
            ready = dict(self._poller.poll(1000 * POLL_SECONDS if alive else 0))
            if self._prints.fileno() in ready:
                self._pass_on_prints()
            if self._channel.fileno() in ready:
                with suppress(ConnectionError):
                    if data := self._channel.recv(2**18):
                        self._unread += data
                        continue
                time.sleep(0.002)  # the channel closes a moment before the process ends
            if not alive:
                return self._crash(check_stop)
            if stopwatch.is_over():
                return self._time_out(timeout)
            check_stop()
        self._pass_on_prints()
        if not self._unread[0]:
            return pickle.loads(self._take_frame())
        frames = []
        while self._frame_end() and self._unread[0]:
            frames.append(self._take_frame())
        return b"".join(frames)

    def kill(self) -> None:
        if self._channel.fileno() >= 0:
            self._process.end(strays=True)
            self._pass_on_prints()
            self._prints.close()
            self._channel.close()
            self._trace.close()

    def retire(self) -> None:
        """Let it flush its files and run its exit handlers first."""
        with suppress(OSError, subprocess.TimeoutExpired):
            self._channel.shutdown(socket.SHUT_WR)
            self._process.wait(1)
        self.kill()

    def _pass_on_prints(self) -> None:
        """To standard error, as standard output belongs to the results. If nobody reads that any
        more, the model must not find out: it, or a program that it started, would fail.
        """
        with suppress(OSError, KeyError):
            data = os.read(self._prints.fileno(), 2**16)
            if not data:
                self._poller.unregister(self._prints)
            while data:
                data = data[os.write(2, data) :]

    def _frame_end(self) -> int:
        """Where the first frame ends, or 0 if it is not all here."""
        if len(self._unread) < child.HEADER.size:
            return 0
        end = child.HEADER.size + child.HEADER.unpack_from(self._unread)[1]
        return end if end <= len(self._unread) else 0

    def _take_frame(self) -> bytearray:
        end = self._frame_end()
        frame = self._unread[child.HEADER.size : end]
        del self._unread[:end]
        return frame

    def _crash(self, check_stop: Callable[[], None]) -> Failure:
        code = self._process.returncode
        message = f"the model's process {describe_end(code)}{self._where()}"
        self.kill()
        wait_if_job_is_stopping(code, check_stop)
        return Failure(Status.CRASH, message, exhausted=code == -signal.SIGKILL)

    def _time_out(self, timeout: float | None) -> Failure:
        self._process.send_signal(signal.SIGUSR2)  # asks for its stack
        if is_readable(self._trace, 0.2):
            time.sleep(0.01)
        message = f"no result within the timeout of {timeout:g} s{self._where()}"
        self.kill()
        return Failure(Status.TIMEOUT, message)

    def _where(self) -> str:
        lines = (self._trace.read(2**16) or b"").decode(errors="replace").splitlines()
        ours = (str(Path(__file__).parents[1]), '"<string>"')
        frames = [
            line
            for line in lines
            if line.startswith("  File ") and not any(text in line for text in ours)
        ]
        heading = ["", "Traceback (most recent call last):"] if frames else []
        return "\n".join([*heading, *reversed(frames[:MAX_FRAMES])])


class IsolatedCaller:
    """Makes a model's calls in a child, and starts another whenever one is lost."""

    def __init__(
        self, model: BaseModel, snapshot: Snapshot, check_stop: Callable[[], None]
    ) -> None:
        self._model = model
        self._recipe = (snapshot, model.own_outputs, model.vectorized)
        self._check_stop = check_stop
        # A warm child must be just like a new one.
        environment = (model.cores, sys.path, dict(os.environ), os.path.realpath(os.curdir))
        self._key = digest(snapshot.token, self._recipe[1:], environment)
        self.child = _pool.take(self._key)

    def start(self) -> Child:
        if self.child and self.child.alive:
            return self.child
        if self.child:
            self.child.kill()
        self.child = Child(self._key, self._model.cores)
        self.child.send(self._recipe)
        answer = self.child.receive(None, self._check_stop)
        if isinstance(answer, Failure):
            raise ModelError(f"while loading, {answer.message}")
        if isinstance(answer, ModelError):
            raise CannotLoad(f"the model cannot be loaded on {socket.gethostname()}: {answer}")
        return self.child

    def results(self, points: Points, halt: bool) -> Iterator[Result]:
        """As `Caller.results`, but runs that ended close together come as one result."""
        process = self.start()
        process.send((points, halt))
        width = sum(output.size for output in self._model.own_outputs)
        left = len(points)
        while left:
            result: Message | Result = process.receive(self._model.timeout, self._check_stop)
            if isinstance(result, ModelError):
                raise result
            if isinstance(result, list):
                warn_of_late_imports(result)
                continue
            if isinstance(result, Failure) and result.exhausted:
                process.retire()
                if process.is_used:  # earlier runs may be to blame, so this one gets a new process
                    process = self.start()
                    process.send((points[len(points) - left :], halt))
                    continue
            process.is_used = True
            if isinstance(result, Failure):
                left -= 1
                lost = result.exhausted or result.status in (Status.CRASH, Status.TIMEOUT)
            else:
                result = np.frombuffer(result).reshape(-1, width)
                left, lost = left - len(result), False
            yield result
            if lost or self._model.vectorized or (halt and has_failed(result)):
                return


@contextmanager
def isolated(
    model: BaseModel, snapshot: Snapshot, check_stop: Callable[[], None] = lambda: None
) -> Iterator[IsolatedCaller]:
    calls = IsolatedCaller(model, snapshot, check_stop)
    try:
        calls.start()
        yield calls
    except BaseException:
        if calls.child:
            calls.child.kill()  # it may be in the middle of a batch
        raise
    if calls.child and calls.child.alive:
        _pool.put(calls.child)


class _ProcessPool:
    """Idle children: never more than the threads that have run models at once."""

    def __init__(self) -> None:
        self._idle: list[Child] = []
        self._lock = threading.Lock()
        self._sweeper: threading.Thread | None = None

    def take(self, key: str) -> Child | None:
        with self._lock:
            self._idle = [each for each in self._idle if each.owner == os.getpid()]
            if not self._idle:
                return None
            found = next((each for each in reversed(self._idle) if each.key == key), self._idle[0])
            self._idle.remove(found)
        if found.key == key:
            return found
        found.retire()
        return None

    def put(self, idle: Child) -> None:
        idle.idle_since = time.monotonic()
        with self._lock:
            self._idle.append(idle)
            if not (self._sweeper and self._sweeper.is_alive()):
                self._sweeper = threading.Thread(target=self._sweep, daemon=True)
                self._sweeper.start()

    def retire(self, idle_before: float = math.inf) -> None:
        with self._lock:
            old = [each for each in self._idle if each.idle_since < idle_before]
            self._idle = [each for each in self._idle if each not in old]
        for each in old:
            if each.owner == os.getpid():
                each.retire()

    def _sweep(self) -> None:
        while True:
            time.sleep(IDLE_SECONDS / 4)
            self.retire(time.monotonic() - IDLE_SECONDS)


_pool = _ProcessPool()
atexit.register(_pool.retire)
