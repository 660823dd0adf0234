"""The files that a solver needs, read once and carried to workers that may share no folder."""

import os
import shutil
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256
from pathlib import Path, PurePosixPath
from typing import Literal

from uqflow.errors import ModelError, suggest
from uqflow.io.text.decoding import PathLike
from uqflow.models.identity.digests import file_digest, source_digest
from uqflow.models.options import MAX_CARRIED

LOGS = ("stdout", "stderr")
RECORD = "uqflow-run.json"
SETTLED_NANOSECONDS = 2 * 10**9


@dataclass(frozen=True)
class File:
    origin: Path
    data: bytes | None  # None if it is too large to carry
    executable: bool
    digest: str

    @classmethod
    def read(cls, key: str, origin: Path, room: float = MAX_CARRIED) -> "File":
        if not origin.is_file():
            others = sorted(each.name for each in origin.parent.glob("*") if each.is_file())
            remedy = suggest(origin.name, others) if others else "check the path"
            raise ModelError(f"{key}: there is no file {origin}; {remedy}")
        try:
            with origin.open("rb") as file:
                data = file.read() if origin.stat().st_size <= room else None
            digest = _large_digest(origin) if data is None else sha256(data).hexdigest()[:20]
        except OSError as error:
            raise ModelError(f"{key}: {origin} cannot be read ({error.strerror})") from None
        if data is not None and origin.suffix == ".py":
            digest = source_digest(data, script=True)
        return cls(origin, data, os.access(origin, os.X_OK), digest)

    @property
    def is_in_place(self) -> bool:
        """Whether this machine has the file, as it was when the model was made."""
        try:
            if self.data is None:
                return _large_digest(self.origin) == self.digest
            return self.origin.read_bytes() == self.data
        except OSError:
            return False

    def place(self, path: Path, data: bytes | None = None) -> None:
        """Write a copy, never a link: a solver may change its inputs."""
        path.parent.mkdir(parents=True, exist_ok=True)
        data = self.data if data is None else data
        if data is None:
            before = _stamp(self.origin)
            shutil.copyfile(self.origin, path)
            is_intact = _stamp(self.origin) == before and self.is_in_place
            if not is_intact and file_digest(path) != self.digest:
                raise self.changed()
        else:
            path.write_bytes(data)
        if self.executable:
            path.chmod(0o755)

    def changed(self) -> ModelError:
        return ModelError(
            f"{self.origin} has changed since the model was made, and is too large to carry a copy "
            "of, so no more runs are made. The finished ones are of the old file; put it back to "
            "resume, or start again with the new one"
        )


def _large_digest(path: Path) -> str:
    """A file is read again only if it may have changed."""
    stamp = _stamp(path)
    # Two writes within one tick of the disk's clock would leave the same stamp.
    is_recent = time.time_ns() - stamp[-1] < SETTLED_NANOSECONDS
    return file_digest(path) if is_recent else _digest_at(path, stamp)


@lru_cache(256)
def _digest_at(path: Path, _stamp: tuple[int, ...]) -> str:
    return file_digest(path)


def _stamp(path: Path) -> tuple[int, ...]:
    facts = path.stat()
    return facts.st_ino, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns


def inside_run_folder(key: str, name: object) -> str:
    text = os.path.normpath(name) if isinstance(name, str | os.PathLike) else "."
    if text == "." or PurePosixPath(text).parts[0] in ("/", "//", ".."):
        raise ModelError(f"{key}: give a path inside the run's folder, not {name!r}")
    return text


def read_files(key: Literal["files", "templates"], given: object, folder: Path) -> dict[str, File]:
    """`files` or `templates`, by their names in a run's folder."""
    files: dict[str, File] = {}
    room = MAX_CARRIED if key == "files" else float("inf")
    for name, origin in _pairs(key, given, folder):
        inside = sorted(origin.rglob("*")) if origin.is_dir() else [origin]
        for path in inside:
            if path != origin and (path.is_dir() or "__pycache__" in path.parts):
                continue
            target = inside_run_folder(key, Path(name, path.relative_to(origin)).as_posix())
            if target in (*LOGS, RECORD):
                raise ModelError(f"{key}: uqflow writes {target!r} itself; choose another name")
            if target in files and files[target].origin != path:
                raise ModelError(f"{key}: two files are named {target!r}; use a table of new names")
            files[target] = File.read(key, path, room)
            room -= len(files[target].data or b"")
    return files


def _pairs(key: str, given: object, folder: Path) -> Iterator[tuple[str, Path]]:
    given = [given] if isinstance(given, str | os.PathLike) else given or []
    sources = list(given.values()) if isinstance(given, Mapping) else given
    if not isinstance(sources, list | tuple) or not all(
        isinstance(source, str | os.PathLike) for source in sources
    ):
        raise ModelError(f"{key}: give a list of paths, or a table of name = path, not {given!r}")
    if isinstance(given, Mapping):
        return ((str(name), folder / Path(source).expanduser()) for name, source in given.items())
    return (pair for source in sources for pair in _named(key, source, folder))


def _named(key: str, source: PathLike, folder: Path) -> Iterator[tuple[str, Path]]:
    """A relative path keeps its folders; one that is absolute or leads out keeps its name."""
    given = Path(os.path.normpath(Path(source).expanduser()))
    whole = folder / given
    matches = [] if whole.exists() else sorted(Path(whole.anchor).glob(str(whole)[1:]))
    for origin in matches or [whole]:
        outside = given.is_absolute() or ".." in given.parts
        name = origin.name if outside else origin.relative_to(folder).as_posix()
        if key == "templates" and Path(name).suffix in (".in", ".tmpl", ".template", ".j2"):
            name = str(Path(name).with_suffix("")) if Path(Path(name).stem).suffix else name
        yield name, origin
