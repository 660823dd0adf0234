"""One attempt at a run of an external solver: fill a folder, start it, wait, read."""

import errno
import os
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL, TimeoutExpired

import numpy as np

from uqflow.core.inputs_record import Constant
from uqflow.core.status import Status
from uqflow.core.text import listed
from uqflow.errors import ModelError
from uqflow.models.command.files import LOGS, File
from uqflow.models.command.program import Program
from uqflow.models.command.readers import Reader, Unreadable
from uqflow.models.command.scratch import RunFolder, run_folder
from uqflow.models.command.templates import Template
from uqflow.models.function.calls import Failure, Result
from uqflow.models.isolation.processes import (
    POLL_SECONDS,
    Process,
    describe_end,
    wait_if_job_is_stopping,
    without_secrets,
)
from uqflow.models.isolation.stopwatch import Stopwatch

# A copied file that is also an output gets this time, so that an old result shows as one.
_UNTOUCHED = 10**9


@dataclass(frozen=True)
class Solver:
    program: Program
    files: Mapping[str, File]
    templates: Mapping[str, Template]  # those of the files that are filled in
    readers: Sequence[Reader]
    env: Mapping[str, Template]
    stdin: str | None
    timeout: float | None
    cores: int
    keep: bool

    @property
    def search_path(self) -> str | None:
        return self.env["PATH"].text if "PATH" in self.env else None

    def attempt(
        self,
        run: int,
        values: Mapping[str, Constant],
        root: Path,
        check_stop: Callable[[], None],
        *,
        last: bool,
    ) -> Result:
        """A failed attempt keeps its folder if it is the `last`."""
        with run_folder(root, run) as folder:
            self._fill(folder.path, values)
            words = self.program.render(values, folder.path, self.search_path)
            env = {name: value.render(values) for name, value in self.env.items()}
            code = self._wait(self._start(words, folder.path, env), check_stop)
            if self.program.has_changed_under(words):
                # It may have read the edit. The next attempt gets the copy that was carried.
                return self.attempt(run, values, root, check_stop, last=last)
            result = self._read_result(code, folder.path)
            failure = result if isinstance(result, Failure) else None
            folder.check_space(failed=failure is not None)
            if self.keep or (failure and last):
                outcome = failure.message if failure else "done"
                record = {"run": run, "inputs": values, "command": words, "exit_code": code}
                folder.keep(record | {"outcome": outcome})
            if failure:
                message = self._explain(failure, code, folder)
                return Failure(failure.status, without_secrets(message, env))
            return result

    def _fill(self, folder: Path, values: Mapping[str, Constant]) -> None:
        outputs = {reader.file for reader in self.readers}
        for name, file in self.files.items():
            template = self.templates.get(name)
            file.place(folder / name, template.render_bytes(values) if template else None)
            if name in outputs and not template:
                os.utime(folder / name, (_UNTOUCHED, _UNTOUCHED))

    def _start(self, words: list[str], folder: Path, env: dict[str, str]) -> Process:
        env = {"PWD": str(folder)} | env
        with ExitStack() as stack:
            streams = {name: stack.enter_context((folder / name).open("wb")) for name in LOGS}
            stdin = stack.enter_context((folder / self.stdin).open("rb")) if self.stdin else DEVNULL
            deadline = time.monotonic() + 2
            while True:
                try:
                    return Process(words, self.cores, env, cwd=folder, stdin=stdin, **streams)
                except OSError as error:
                    # Another thread's fork can hold a program that was just copied open.
                    if error.errno != errno.ETXTBSY or time.monotonic() > deadline:
                        raise _cannot_start(words[0], error) from None
                    time.sleep(0.01)

    def _wait(self, process: Process, check_stop: Callable[[], None]) -> int | None:
        """The exit code, or None after a time-out."""
        stopwatch = Stopwatch(self.timeout, process.pid)
        code = None
        try:
            while code is None and not stopwatch.is_over():
                check_stop()
                with suppress(TimeoutExpired):
                    code = process.wait(POLL_SECONDS)
            code = process.poll()
        finally:
            process.end(strays=code != 0)
        if code is not None:
            wait_if_job_is_stopping(code, check_stop)
        return code

    def _read_result(self, code: int | None, folder: Path) -> Result:
        if code is None:
            return Failure(Status.TIMEOUT, f"no result within the timeout of {self.timeout:g} s")
        if code:
            status = Status.EXIT_CODE if code > 0 else Status.CRASH
            return Failure(status, f"the solver {describe_end(code)}")
        cells = []
        for reader in self.readers:
            name = reader.output.name
            try:
                cells.append(reader.read(_written(folder, reader.file)))
            except Unreadable as fault:
                return Failure(Status.NO_OUTPUT, f"{name}: {fault}")
            if not np.isfinite(cells[-1]).all():
                kind = "NaN" if np.isnan(cells[-1]).any() else "infinite"
                return Failure(Status.NOT_FINITE, f"{name} is {kind}")
        return np.concatenate(cells)[np.newaxis]

    def _explain(self, failure: Failure, code: int | None, folder: RunFolder) -> str:
        lines = [failure.message]
        if code == 0:
            lines.append("the solver exited with code 0")
        for word in self.program.left_behind(folder.path):
            if all(word != reader.file for reader in self.readers):
                lines.append(f"{word} is not in the run's folder; if it is read, add it to files")
        if edited := self.program.edited():
            lines.append(f"{listed(edited)} changed in mid-study, so an earlier copy ran instead")
        place = f"folder: {folder.path} (on {socket.gethostname()})"
        return "\n".join([*lines, folder.log_tails() + place])


def _written(folder: Path, file: str) -> bytes:
    try:
        if (folder / file).stat().st_mtime != _UNTOUCHED:
            return (folder / file).read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (IsADirectoryError, PermissionError) as error:
        raise Unreadable(f"{file} cannot be read ({error.strerror})") from None
    raise Unreadable(f"the solver did not write {file}")


def _cannot_start(program: str, error: OSError) -> ModelError:
    remedy = "check that it is installed, and executable there"
    if error.errno in (errno.ENOENT, errno.ENOEXEC) and Path(program).is_file():
        remedy = "a script needs a first line such as #!/bin/sh, and Unix line ends"
    return ModelError(
        f"command: {program} cannot be started on {socket.gethostname()} ({error.strerror}); "
        f"{remedy}"
    )
