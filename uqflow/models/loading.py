"""The `python` key of a study file: "model.py:flood" or "package.module:function"."""

import functools
import importlib
import importlib.util
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from uqflow.errors import ModelError, suggest
from uqflow.models.calls import describe_exception
from uqflow.models.fingerprint import is_users_file
from uqflow.models.function import Model
from uqflow.models.options import MAX_CARRIED
from uqflow.models.sources import SourceFunction, imported_sources, module_file

_watch = threading.local()


def load_model(spec: str, folder: str | os.PathLike[str], **options: Any) -> Model:
    """The model that `spec` names, with paths relative to `folder`, and `Model`'s options."""
    place, _, attribute = spec.rpartition(":") if isinstance(spec, str) else ("", "", "")
    place, attribute = place.strip(), attribute.strip()
    if not place or not all(part.isidentifier() for part in attribute.split(".")):
        raise ModelError(f'python: give a file and a function, as "model.py:flood", not {spec!r}')
    located = _locate(place, Path(folder).absolute())
    if located is None:
        return Model(_function_of(_import(place, place), place, attribute), **options)
    root, file = located
    try:
        source = (root / file).read_bytes()
        files = {file: source} | imported_sources(root, file, source)
    except OSError as error:
        raise ModelError(f"python: {error.filename} cannot be read ({error.strerror})") from None
    module = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    carried = SourceFunction(root, module, attribute, files)
    with carried.active(), _files_opened() as opened:
        _function_of(_import(module, place), place, attribute)
        carried.files = _read_on_import(root, dict(opened)) | files
    return Model(carried, **options)


def _locate(place: str, folder: Path) -> tuple[Path, str] | None:
    """The folder to import from and the file in it, or None for an installed module."""
    if not place.endswith(".py"):
        file = module_file(folder, place)
        return (folder, file) if file else None
    path = Path(os.path.normpath(folder / Path(place).expanduser()))
    if not path.is_file():
        others = sorted(each.name for each in path.parent.glob("*.py"))
        remedy = suggest(path.name, others) if others else "paths are relative to the study file"
        raise ModelError(f"python: there is no file {path}; {remedy}")
    if "." in path.stem:
        raise ModelError(f"python: {path.name!r} cannot be imported; take the dot out of its name")
    return path.parent, path.name


@contextmanager
def _files_opened() -> Iterator[dict[str, bool]]:
    """The paths that this thread opens, and whether any opening was to write."""
    _listen()
    _watch.opened = {}
    try:
        yield _watch.opened
    finally:
        del _watch.opened


@functools.cache
def _listen() -> None:
    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and hasattr(_watch, "opened") and not isinstance(arguments[0], int):
            path = os.path.normpath(Path(os.fsdecode(arguments[0])).absolute())
            writes = bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
            _watch.opened[path] = _watch.opened.get(path, False) or writes

    sys.addaudithook(note)


def _read_on_import(root: Path, opened: dict[str, bool]) -> dict[str, bytes]:
    """Tables and settings that the module read from its folder: they are part of the model."""
    files = {}
    for name, written in opened.items():
        path = Path(name)
        with suppress(OSError, ValueError):
            if path.suffix == ".pyc":
                path = Path(importlib.util.source_from_cache(name))
            if not written and is_users_file(name) and path.stat().st_size <= MAX_CARRIED:
                file = path.resolve().relative_to(root.resolve()).as_posix()
                if not file.startswith(".") and path.is_file():
                    files[file] = path.read_bytes()
    return files


def _import(module: str, place: str) -> ModuleType:
    try:
        with redirect_stdout(sys.stderr):
            return importlib.import_module(module)
    except (Exception, SystemExit) as error:
        raise ModelError(f"python: importing {place} failed: {describe_exception(error)}") from None


def _function_of(module: ModuleType, place: str, attribute: str) -> Callable[..., Any]:
    found: Any = module
    for name in attribute.split("."):
        if not hasattr(found, name):
            known = [key for key in dir(found) if key[0] != "_" and callable(getattr(found, key))]
            remedy = suggest(name, known) if known else "define it there"
            raise ModelError(f"python: {place} has no function {attribute!r}; {remedy}")
        found = getattr(found, name)
    if not callable(found):
        raise ModelError(f"python: {attribute!r} in {place} is not a function; name one")
    return found
