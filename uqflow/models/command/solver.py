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
from typing import NamedTuple

import numpy as np

from uqflow.core.inputs_record import Constant
from uqflow.core.outputs import split_cells
from uqflow.core.status import Status
from uqflow.core.text import listed
from uqflow.errors import ModelError
from uqflow.models.command.error_signs import ErrorSign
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


class Altered(Exception):
    """A kept folder lacks a file, or is not as its run left it."""


class _End(NamedTuple):
    """How the programs of an attempt ended."""

    commands: dict[str, list[str]]  # those that were started, by key
    code: int | None  # of the last of them; None after a time-out
    failure: Failure | None


@dataclass(frozen=True)
class Solver:
    programs: Sequence[Program]  # `before`, the `command`, and `after`
    files: Mapping[str, File]
    templates: Mapping[str, Template]  # those of the files that are filled in
    readers: Sequence[Reader]
    error_signs: Sequence[ErrorSign]
    env: Mapping[str, Template]
    stdin: str | None
    timeout: float | None
    cores: int
    keep: bool
    digest: str = ""  # of all that decides what a run leaves in its folder

    @property
    def search_path(self) -> str | None:
        return self.env["PATH"].text if "PATH" in self.env else None

    @property
    def texts(self) -> list[Template]:
        """All that may hold a placeholder."""
        arguments = [each for program in self.programs for each in program.arguments]
        return [*arguments, *self.templates.values(), *self.env.values()]

    def attempt(
        self,
        run: int,
        values: Mapping[str, Constant],
        root: Path,
        check_stop: Callable[[], None],
        *,
        last: bool,
        remarks: list[str] | None = None,
    ) -> Result:
        """A failed attempt keeps its folder if it is the `last`."""
        with run_folder(root, run) as folder:
            self._fill(folder.path, values)
            env = {name: value.render(values) for name, value in self.env.items()}
            commands, code, failure = self._execute(values, folder.path, env, check_stop)
            ran = zip(self.programs, commands.values(), strict=False)
            if any(program.has_changed_under(words) for program, words in ran):
                # It may have read the edit. The next attempt gets the copy that was carried.
                return self.attempt(run, values, root, check_stop, last=last, remarks=remarks)
            result = failure or self._read_outputs(folder.path, remarks)
            failure = result if isinstance(result, Failure) else None
            folder.check_space(failed=failure is not None)
            if self.keep or (failure and last):
                left, outcome = len(self.programs) - len(commands), failure and failure.message
                record = {"run": run, "inputs": values, **commands, "exit_code": code}
                facts = {"steps_left": left, "solver": self.digest, "outcome": outcome or "done"}
                folder.keep({**record, **facts})
            if failure:
                message = self._explain(failure, code, folder)
                return Failure(failure.status, without_secrets(message, env))
            return result

    def read_again(self, folder: Path, stored: Mapping[str, np.ndarray] | None) -> Result:
        """From the folder of a run whose programs all exited with 0.

        A good run has outputs that are `stored`, and must not fail because of a cleaned-up folder.
        """
        result = self._reported_error(folder) or self._read_outputs(folder, None)
        if stored is not None:
            self._check_intact(folder, stored, result)
        if isinstance(result, Failure):
            return Failure(result.status, without_secrets(f"{result.message}\nfolder: {folder}"))
        return result

    def _check_intact(self, folder: Path, stored: Mapping[str, np.ndarray], result: Result) -> None:
        outputs = [reader.output for reader in self.readers]
        read = {} if isinstance(result, Failure) else split_cells(outputs, result)
        is_judged = isinstance(result, Failure) and result.status == Status.REPORTED_ERROR
        for reader in () if is_judged else self.readers:
            name = reader.output.name
            try:
                data = b"" if read else _written(folder, reader.file)
                if name in stored:
                    values = read[name] if read else reader.read(data)
                    if not np.allclose(values.ravel(), stored[name].ravel(), rtol=1e-12, atol=0):
                        raise Unreadable(f"{reader.file} no longer holds the stored value")
            except Unreadable as fault:
                raise Altered(f"{name}: {fault}") from None

    def _execute(
        self,
        values: Mapping[str, Constant],
        folder: Path,
        env: dict[str, str],
        check_stop: Callable[[], None],
    ) -> _End:
        stopwatch, commands = Stopwatch(self.timeout), {}
        for program in self.programs:
            words = commands[program.key] = program.render(values, folder, self.search_path)
            code = self._wait(self._start(program, words, folder, env), stopwatch, check_stop)
            if failure := self._failure(program, code, folder):
                break
        return _End(commands, code, failure)

    def _fill(self, folder: Path, values: Mapping[str, Constant]) -> None:
        outputs = {reader.file for reader in self.readers}
        for name, file in self.files.items():
            template = self.templates.get(name)
            file.place(folder / name, template.render_bytes(values) if template else None)
            if name in outputs and not template:
                os.utime(folder / name, (_UNTOUCHED, _UNTOUCHED))

    def _start(
        self, program: Program, words: list[str], folder: Path, env: dict[str, str]
    ) -> Process:
        share = program.launch(self.files).environment(self.cores, folder)
        own = {**share, "PWD": str(folder), **env}
        with ExitStack() as stack:
            streams = {name: stack.enter_context((folder / name).open("ab")) for name in LOGS}
            fed = self.stdin if program.key == "command" else None
            stdin = stack.enter_context((folder / fed).open("rb")) if fed else DEVNULL
            deadline = time.monotonic() + 2
            while True:
                try:
                    return Process(words, self.cores, own, cwd=folder, stdin=stdin, **streams)
                except OSError as error:
                    # Another thread's fork can hold a program that was just copied open.
                    if error.errno != errno.ETXTBSY or time.monotonic() > deadline:
                        raise _cannot_start(program.key, words[0], error) from None
                    time.sleep(0.01)

    def _wait(
        self, process: Process, stopwatch: Stopwatch, check_stop: Callable[[], None]
    ) -> int | None:
        """The exit code, or None after a time-out."""
        stopwatch.follow(process.pid)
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

    def _failure(self, program: Program, code: int | None, folder: Path) -> Failure | None:
        reported = self._reported_error(folder)
        if code == 0:
            return reported
        detail = f"\n{reported.message}" if reported else ""
        if excess := program.launch(self.files).excess(self.cores):
            detail = f" ({excess}){detail}"
        if code is None:
            during = "" if program.key == "command" else f", in {program.title}"
            message = f"no result within the timeout of {self.timeout:g} s{during}"
            return Failure(Status.TIMEOUT, message + detail)
        status = Status.EXIT_CODE if code > 0 else Status.CRASH
        return Failure(status, f"{program.title} {describe_end(code)}{detail}")

    def _reported_error(self, folder: Path) -> Failure | None:
        message = next(filter(None, (sign.find(folder) for sign in self.error_signs)), None)
        return Failure(Status.REPORTED_ERROR, message) if message else None

    def _read_outputs(self, folder: Path, remarks: list[str] | None) -> Result:
        if remarks is not None:
            watched = dict.fromkeys(name for sign in self.error_signs for name in sign.files)
            unwritten = (name for name in watched if not (folder / name).is_file())
            remarks += [f"fail_if looks in {name}, which was not written" for name in unwritten]
        cells = []
        for reader in self.readers:
            name = reader.output.name
            try:
                cells.append(reader.read(_written(folder, reader.file), remarks))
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
        left = (word for program in self.programs for word in program.left_behind(folder.path))
        for word in dict.fromkeys(left):
            if all(word != reader.file for reader in self.readers):
                lines.append(f"{word} is not in the run's folder; if it is read, add it to files")
        if edited := [name for program in self.programs for name in program.edited()]:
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


def _cannot_start(key: str, program: str, error: OSError) -> ModelError:
    remedy = "check that it is installed, and executable there"
    if error.errno in (errno.ENOENT, errno.ENOEXEC) and Path(program).is_file():
        remedy = "a script needs a first line such as #!/bin/sh, and Unix line ends"
    return ModelError(
        f"{key}: {program} cannot be started on {socket.gethostname()} ({error.strerror}); {remedy}"
    )
