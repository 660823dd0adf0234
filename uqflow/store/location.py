"""The files of a store, in a folder or at an fsspec URL. A write is all or nothing."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from uqflow.errors import StoreError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

PARTIAL = ".partial"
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

    def is_file(self) -> bool:
        with self._reporting("read"):
            return Path(self.url).is_file()

    def read(self, name: str) -> bytes | None:
        with self._reporting("read"), suppress(*_ABSENT):
            return Path(self.url, name).read_bytes()
        return None

    def write(self, name: str, data: bytes | memoryview, *, durable: bool = True) -> None:
        """Replace a file. A durable one is on the disk, not just in its cache, on return."""
        path = Path(self.url, name)
        partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
        with self._reporting("write to"):
            try:
                with _create(partial, durable) as file:
                    file.write(data)
                    if durable:
                        file.flush()
                        os.fsync(file.fileno())
                partial.replace(path)
            except BaseException:
                with suppress(OSError):
                    partial.unlink()
                raise
            if durable:
                _sync_folder(path.parent)

    def names(self, folder: str = "") -> list[str]:
        with self._reporting("read"), suppress(*_ABSENT):
            found = os.listdir(Path(self.url, folder))  # noqa: PTH208  (no Path for each name)
            return [name for name in found if not name.endswith(PARTIAL)]
        return []

    def versions(self, folder: str) -> dict[str, str]:
        """Every file under a folder, with a text that changes whenever the file is written."""
        top, found = Path(self.url, folder), {}
        for path in top.rglob("*"):
            with suppress(OSError):
                if path.is_file():
                    facts = path.stat()
                    found[path.relative_to(top).as_posix()] = f"{facts.st_size} {facts.st_mtime_ns}"
        return found

    def remove(self, name: str) -> None:
        with self._reporting("write to"):
            Path(self.url, name).unlink(missing_ok=True)

    def remove_tree(self, folder: str) -> None:
        with self._reporting("write to"), suppress(*_ABSENT):
            shutil.rmtree(Path(self.url, folder))

    def remove_if_empty(self, folder: str) -> None:
        with suppress(OSError):
            Path(self.url, folder).rmdir()

    def sweep(self) -> None:
        """Remove the halves of files that a kill has left."""
        for path in Path(self.url).rglob(f"*{PARTIAL}"):
            with suppress(OSError):
                path.unlink()

    def free_bytes(self) -> float:
        path = Path(self.url)
        with self._reporting("read"):
            return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free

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


def _create(path: Path, durable: bool) -> BinaryIO:
    # Another process may remove the folder at any moment, if it finds it empty.
    for _ in range(20):
        with suppress(FileNotFoundError):
            return path.open("wb")
        missing = [folder for folder in path.parents if not folder.exists()]
        with suppress(FileExistsError):
            path.parent.mkdir(parents=True, exist_ok=True)
        for folder in missing if durable else ():
            _sync_folder(folder.parent)
    return path.open("wb")


def _sync_folder(folder: Path) -> None:
    # Some systems cannot sync a folder, and then need not.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
