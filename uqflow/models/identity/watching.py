"""The tables and settings that a module reads as it is imported: they are part of the model."""

import functools
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from uqflow.models.identity.fingerprint import is_users_file
from uqflow.models.options import MAX_CARRIED

_watch = threading.local()


@contextmanager
def files_read(folder: Path) -> Iterator[dict[str, bytes]]:
    """On leaving, the dict holds the files of this folder that the thread read and never wrote."""
    _listen()
    files: dict[str, bytes] = {}
    opened: dict[str, bool] = {}
    _watch.opened = opened
    try:
        yield files
    finally:
        del _watch.opened
    for name, written in opened.items():
        with suppress(OSError, ValueError):
            path = Path(importlib.util.source_from_cache(name) if name.endswith(".pyc") else name)
            if not written and is_users_file(name) and path.stat().st_size <= MAX_CARRIED:
                file = (path.parent.resolve() / path.name).relative_to(folder.resolve()).as_posix()
                if not file.startswith(".") and path.is_file():
                    files[file] = path.read_bytes()


@functools.cache
def _listen() -> None:
    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and hasattr(_watch, "opened") and not isinstance(arguments[0], int):
            path = os.path.normpath(Path(os.fsdecode(arguments[0])).absolute())
            writes = bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
            _watch.opened[path] = _watch.opened.get(path, False) or writes

    sys.addaudithook(note)
