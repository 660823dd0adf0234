"""The files of a store, in a folder or at an fsspec URL. A write is all or nothing."""

import errno
import os
import re
import shutil
import stat
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Literal, TypeVar

from uqflow.core.shared_files import despite_stale_handles, forget_missing, patience, tries
from uqflow.errors import StoreError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

T = TypeVar("T")

PARTIAL = ".partial"
_STILL_OPEN = ".nfs"  # how NFS renames a file that is removed while a process reads it
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ABSENT = (FileNotFoundError, NotADirectoryError)


def locate(store: object) -> "Location":
    if isinstance(store, Location):
        return store
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise StoreError(f"store: give a path or a URL, such as 'study.zarr', not {store!r}")
    url = os.fspath(store).removeprefix("file://")
    if "://" in url:
        return Remote(url.rstrip("/"))
    # Absolute, because workers have other working directories.
    return Location(str(Path(url).expanduser().resolve()))


@dataclass(frozen=True)
class Location:
    """A store in a folder. Names are relative to it, with `/` between their parts."""

    url: str

    def __str__(self) -> str:
        return re.sub(r"://[^/]*@", "://", self.url)

    @property
    def folder(self) -> Path | None:
        return Path(self.url)

    def tries(self) -> Iterator[None]:
        """For what another node has written, and this one may not see at once."""
        return tries(patience(Path(self.url)))

    def is_file(self) -> bool:
        with self._reporting("read"):
            return despite_stale_handles(Path(self.url).is_file)

    def read(self, name: str) -> bytes | None:
        return self._look_up(name, Path.read_bytes)

    def write(self, name: str, data: bytes | memoryview, *, durable: bool = True) -> None:
        """Replace a file. A durable one is on the disk, not just in its cache, on return."""
        with self._reporting("write to"):
            despite_stale_handles(lambda: _replace(Path(self.url, name), data, durable))

    def touch(self, name: str) -> bool:
        """Make an empty file. False if it was there already."""
        with self._reporting("write to"), suppress(FileExistsError):
            despite_stale_handles(lambda: _create(Path(self.url, name), "xb").close())
            return True
        return False

    def names(self, folder: str = "") -> list[str]:
        found = self._look_up(folder, os.listdir) or []
        return [n for n in found if not (n.endswith(PARTIAL) or n.startswith(_STILL_OPEN))]

    def versions(self, folder: str) -> dict[str, str]:
        """Every file under a folder, with a text that changes whenever the file is written."""
        top, found = Path(self.url, folder), {}
        for path in despite_stale_handles(lambda: list(top.rglob("*"))):
            with suppress(OSError):
                if stat.S_ISREG((facts := despite_stale_handles(path.stat)).st_mode):
                    found[path.relative_to(top).as_posix()] = f"{facts.st_size} {facts.st_mtime_ns}"
        return found

    def remove(self, name: str) -> None:
        with self._reporting("write to"):
            despite_stale_handles(lambda: Path(self.url, name).unlink(missing_ok=True))

    def remove_tree(self, folder: str) -> None:
        with self._reporting("write to"), suppress(*_ABSENT):
            despite_stale_handles(lambda: shutil.rmtree(Path(self.url, folder)))

    def remove_if_empty(self, folder: str) -> None:
        with suppress(OSError):
            Path(self.url, folder).rmdir()

    def sweep(self) -> None:
        """Remove the halves of files that a kill has left."""
        for path in despite_stale_handles(lambda: list(Path(self.url).rglob(f"*{PARTIAL}"))):
            with suppress(OSError):
                path.unlink()

    def free_bytes(self) -> float:
        path = Path(self.url)
        with self._reporting("read"):
            return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free

    def _look_up(self, name: str, read: Callable[[Path], T]) -> T | None:
        path = Path(self.url, name)
        with self._reporting("read"), suppress(*_ABSENT):
            with suppress(FileNotFoundError):
                return despite_stale_handles(lambda: read(path))
            forget_missing(path, Path(self.url).parent)
            return despite_stale_handles(lambda: read(path))
        return None

    @contextmanager
    def _reporting(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in _NO_ROOM:
                raise StoreError(
                    f"{self}: the disk is full ({error.strerror}). The runs stored so far are "
                    "safe; free some space or move the store, and run again to resume"
                ) from None
            raise StoreError(
                f"{self}: cannot {verb} the store ({error.strerror or error}); "
                "check the path and its permissions"
            ) from None


class Remote(Location):
    """A store at a URL. Credentials come from the environment or from fsspec's configuration."""

    @property
    def folder(self) -> None:
        return None

    def tries(self) -> Iterator[None]:
        return tries(0)

    def is_file(self) -> bool:
        with self._at("", "read") as (files, path):
            return bool(files.isfile(path))

    def read(self, name: str) -> bytes | None:
        with self._at(name, "read") as (files, path), suppress(*_ABSENT):
            return files.cat_file(path)
        return None

    def write(self, name: str, data: bytes | memoryview, *, durable: bool = True) -> None:
        with self._at(name, "write to") as (files, path):
            try:
                files.pipe_file(path, bytes(data))
            except FileNotFoundError:
                if files.async_impl:  # an object store has no folders: the bucket is missing
                    raise
                files.makedirs(path.rpartition("/")[0], exist_ok=True)
                files.pipe_file(path, bytes(data))

    def touch(self, name: str) -> bool:
        if is_new := self.read(name) is None:
            self.write(name, b"")
        return is_new

    def names(self, folder: str = "") -> list[str]:
        with self._at(folder, "read") as (files, path), suppress(FileNotFoundError):
            found = (entry.rstrip("/") for entry in files.ls(path, detail=False))
            return [entry.rpartition("/")[2] for entry in found if entry != path]
        return []

    def versions(self, folder: str) -> dict[str, str]:
        with self._at(folder, "read") as (files, path):
            return {
                name.removeprefix(f"{path}/"): " ".join(
                    str(facts.get(key)) for key in ("size", "ETag", "etag", "mtime", "created")
                )
                for name, facts in files.find(path, detail=True).items()
            }

    def remove(self, name: str) -> None:
        with self._at(name, "write to") as (files, path), suppress(FileNotFoundError):
            try:
                files.rm_file(path)
            except NotImplementedError:  # as in the old s3fs that pip picks beside a new boto3
                files.rm(path)

    def remove_tree(self, folder: str) -> None:
        for name in self.versions(folder):
            self.remove(f"{folder}/{name}")

    def remove_if_empty(self, folder: str) -> None:
        """An object store has no folders."""

    def sweep(self) -> None:
        """An object appears whole or not at all."""

    def free_bytes(self) -> float:
        return float("inf")

    @contextmanager
    def _at(self, name: str, verb: str) -> Iterator[tuple["AbstractFileSystem", str]]:
        import fsspec

        try:
            files, root = fsspec.url_to_fs(self.url, use_listings_cache=False)
            yield files, f"{root}/{name}".rstrip("/")
        except Exception as error:  # each protocol has errors of its own
            cause = str(error).replace(self.url, str(self)) or type(error).__name__
            raise StoreError(
                f"{self}: cannot {verb} the store ({cause}); check the URL, the credentials, "
                "and that the package for its protocol is installed"
            ) from None


def _replace(path: Path, data: bytes | memoryview, durable: bool) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with _create(partial, "wb", durable) as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except BaseException:
        with suppress(OSError):
            despite_stale_handles(partial.unlink)
        raise
    if durable:
        _sync_folder(path.parent)


def _create(path: Path, mode: Literal["wb", "xb"], durable: bool = False) -> BinaryIO:
    with suppress(FileNotFoundError):
        return path.open(mode)
    # Another process may remove the folder at any moment, if it finds it empty.
    for _ in tries(patience(path)):
        missing = [folder for folder in path.parents if not folder.exists()]
        with suppress(FileExistsError):
            path.parent.mkdir(parents=True, exist_ok=True)
        for folder in missing if durable else ():
            _sync_folder(folder.parent)
        with suppress(FileNotFoundError):
            return path.open(mode)
        forget_missing(path, path.parent.parent)
    return path.open(mode)


def _sync_folder(folder: Path) -> None:
    # Some systems cannot sync a folder, and then need not.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
