"""A solver's command line: its arguments, and the executable and scripts that they name."""

import os
import shlex
import shutil
import socket
import sys
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from uqflow.core.inputs_record import Constant
from uqflow.errors import ModelError
from uqflow.models.command.files import File
from uqflow.models.command.numbers import NumberStyle
from uqflow.models.command.ranks import Launch
from uqflow.models.command.templates import Template
from uqflow.models.identity.digests import digest, movable
from uqflow.models.snapshot.sources import imported_sources

_SCRIPTS = (".py", ".sh", ".bash", ".r", ".jl", ".m", ".pl", ".rb", ".js", ".lua", ".tcl", ".jar")
_SHELL_SIGNS = ("<", ">", ">>", "2>", "2>&1", "&>", "|", "&&", "||")


class Program:
    """A run starts in an empty folder, so the programs named are found and carried here.

    Other files are not: an old result beside the study must never reach a run.
    """

    def __init__(
        self,
        key: str,
        command: object,
        folder: Path,
        in_run_folder: Collection[str],
        data: Sequence[File],
        numbers: NumberStyle,
    ) -> None:
        """`data` are the listed files, which a program may also read from beside itself."""
        self.key, self.words = key, _words(key, command)
        self.arguments = [Template(word, key, numbers) for word in self.words]
        self._folder = folder
        self._is_placed = os.path.normpath(self.words[0]) in in_run_folder
        # By position in the command: the program, and the modules that a Python script imports.
        self._own: dict[int, dict[str, File]] = {}
        for place, word in enumerate(self.words):
            if self.arguments[place].is_fixed and os.path.normpath(word) not in in_run_folder:
                path = Path(os.path.normpath(folder / os.path.expanduser(word)))  # noqa: PTH111
                if self._is_own(place, word, path):
                    self._own[place] = with_imports(path.name, File.read(key, path))
        self._with_data = {place: _with_data(files, data) for place, files in self._own.items()}

    def launch(self, placed: Mapping[str, File]) -> Launch:
        """By its words and scripts. `placed` are the files of a run's folder."""
        own = [file for files in self._own.values() for file in files.values()]
        named = [placed[name] for name in map(os.path.normpath, self.words) if name in placed]
        return Launch.of([" ".join(self.words), *map(_script_text, [*own, *named])])

    def _is_own(self, place: int, word: str, path: Path) -> bool:
        is_file = os.path.isfile(path)  # noqa: PTH113  (Path's fails on a long argument)
        is_script = path.suffix.lower() in _SCRIPTS
        is_near = path.is_relative_to(self._folder) or not word.startswith(("/", "~"))
        if place == 0:
            on_path = "/" not in word and shutil.which(word)
            return is_file and not on_path and word != sys.executable and (is_near or is_script)
        if place == 1 and is_script and is_near and word[0] != "-" and " " not in word:
            return True  # so that a misspelt script is refused
        return is_file and (is_script or (is_near and _is_program(path)))

    def identity(self) -> dict[str, str]:
        words = [
            "python" if word == sys.executable else movable(word, str(self._folder))
            for word in self.words
        ]
        parts: dict[str, str] = {}
        for place, files in self._own.items():
            words[place] = next(iter(files))
            parts |= {f"program {name}": file.digest for name, file in files.items()}
        parts = {"command": digest(words)} | parts
        return parts if self.key == "command" else {f"{self.key} {n}": d for n, d in parts.items()}

    @property
    def title(self) -> str:
        return "the solver" if self.key == "command" else f"{self.key} ({Path(self.words[0]).name})"

    def may_write(self) -> set[str]:
        """Its arguments that name nothing yet, such as the program that a compiler is to make."""
        return {
            os.path.normpath(word)
            for word in self.words[1:]
            if not os.path.exists(self._folder / word) and not shutil.which(word)  # noqa: PTH110
        }

    def check_ready(self, path: str | None) -> None:
        for files in self._own.values():
            for file in files.values():
                check_reachable(file)
        word = self.words[0]
        if 0 in self._own:
            if not next(iter(self._own[0].values())).executable:
                raise ModelError(
                    f"{self.key}: {word!r} is not executable; run `chmod +x` on it, or put its "
                    "interpreter first"
                )
        elif not self._is_placed and self.arguments[0].is_fixed and not self._installed(path):
            raise ModelError(
                f"{self.key}: no program {word!r} was found on {socket.gethostname()}, on the "
                f"PATH or in {self._folder}; install it, or give its path"
            )

    def render(
        self, values: Mapping[str, Constant], run_folder: Path, path: str | None
    ) -> list[str]:
        """One run's command line. A program runs in its own place if it can, beside its data."""
        words = [argument.render(values) for argument in self.arguments]
        if self._is_placed:
            with suppress(FileNotFoundError):  # starting it will say so
                (run_folder / words[0]).chmod(0o755)
            words[0] = str(run_folder / words[0])
        elif 0 not in self._own:
            words[0] = self._installed(path) or words[0]
        for place, files in self._with_data.items():
            name, main = next(iter(files.items()))
            words[place] = str(main.origin)
            if not all(file.is_in_place for file in files.values()):
                copy = run_folder / f".{self.key}{place}"
                words[place] = str(copy / name)
                _mirror(files, main.origin.parent, copy)
        return words

    def has_changed_under(self, words: list[str]) -> bool:
        """Whether a program that `render` left in its own place has been edited since."""
        return any(
            words[place] == str(next(iter(files.values())).origin)
            and not all(file.is_in_place for file in files.values())
            for place, files in self._with_data.items()
        )

    def edited(self) -> list[str]:
        """The files that are here, but no longer as they were."""
        files = (each for files in self._with_data.values() for each in files.items())
        return [name for name, file in files if file.origin.exists() and not file.is_in_place]

    def left_behind(self, run_folder: Path) -> list[str]:
        """Arguments that name a file beside the study, which the run did not have."""
        return [
            word
            for place, word in enumerate(self.words)
            if place not in self._own and os.path.isfile(self._folder / word)  # noqa: PTH113
            if not (run_folder / word).exists()
        ]

    def _installed(self, path: str | None) -> str | None:
        word = os.path.expanduser(self.words[0])  # noqa: PTH111
        found = shutil.which(self._folder / word if "/" in word else word, path=path)
        if not found and word in ("python", "python3"):
            return sys.executable
        return str(Path(found).absolute()) if found else None


def with_imports(name: str, file: File) -> dict[str, File]:
    """A file and, if it is a Python script, the modules that it imports from its folder."""
    if not file.data or file.origin.suffix != ".py":
        return {name: file}
    folder = file.origin.parent
    modules = imported_sources(folder, file.origin.name, file.data)
    return {name: file} | {each: File.read("command", folder / each) for each in modules}


def check_reachable(file: File) -> None:
    if file.data is None and not file.is_in_place:
        if file.origin.is_file():
            raise file.changed()
        raise ModelError(
            f"{file.origin} is too large to carry to {socket.gethostname()}, which does not have "
            "it; put it on a shared file system"
        )


def _with_data(files: Mapping[str, File], data: Sequence[File]) -> dict[str, File]:
    """A program's files, and the data that lie in its folder."""
    found, home = dict(files), next(iter(files.values())).origin.parent
    for file in data:
        if (path := Path(os.path.normpath(file.origin))).is_relative_to(home):
            found.setdefault(path.relative_to(home).as_posix(), file)
    return found


def _mirror(files: Mapping[str, File], home: Path, copy: Path) -> None:
    """Write the files as they were carried, and link whatever else lies beside them."""
    for name, file in files.items():
        file.place(copy / name)
    for folder in {parent for name in files for parent in Path(name).parents}:
        with suppress(OSError):  # this machine may not have the folder
            for other in (home / folder).iterdir():
                if other.name != "__pycache__" and not (copy / folder / other.name).exists():
                    (copy / folder / other.name).symlink_to(other)


def _script_text(file: File) -> str:
    data = file.data or b""
    is_script = data.startswith(b"#!") or file.origin.suffix.lower() in (".sh", ".bash", ".py")
    return data.decode(errors="replace") if is_script else ""


def _is_program(path: Path) -> bool:
    """Some file systems mark every file as executable, so look inside too."""
    with suppress(OSError), path.open("rb") as file:
        return os.access(path, os.X_OK) and file.read(4).startswith(
            (b"#!", b"\x7fELF", b"\xcf\xfa")
        )
    return False


def _words(key: str, command: object) -> list[str]:
    example = ["solver", "input.txt"]
    if isinstance(command, str):
        with suppress(ValueError):
            example = shlex.split(command) or example
    if (
        not isinstance(command, list | tuple)
        or not all(isinstance(word, str | int | float | os.PathLike) for word in command)
        or not (command and str(command[0]).strip())
        or any("\0" in str(word) for word in command)
    ):
        raise ModelError(
            f"{key}: no shell is used, so give a list of words, such as {example}, not {command!r}"
        )
    if sign := next((word for word in command if word in _SHELL_SIGNS), None):
        raise ModelError(
            f"{key}: {sign!r} needs a shell, and none is used; set stdin, read an output with "
            'file = "stdout", or put the steps in a script'
        )
    return [str(word) for word in command]
