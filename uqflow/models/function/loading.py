"""The `python` key of a study file: "model.py:flood" or "package.module:function"."""

import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from uqflow.errors import ModelError, suggest
from uqflow.models.function.calls import describe_exception
from uqflow.models.function.model import Model
from uqflow.models.function.sources import (
    SourceFunction,
    imported_names,
    imported_sources,
    module_file,
)
from uqflow.models.identity.digests import source_digest
from uqflow.models.identity.fingerprint import is_users_file
from uqflow.models.identity.watching import files_read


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
    with carried.active():
        before = set(sys.modules)
        with files_read(root) as read:
            _function_of(_import(module, place), place, attribute)
        carried.files = read | files
        carried.outside = _modules_elsewhere(root, files)
        # The next load must import them again, or it would not see what they read.
        for name in sys.modules.keys() - before:
            origin = str(getattr(getattr(sys.modules[name], "__spec__", None), "origin", ""))
            if origin.endswith(".py") and origin.removeprefix(f"{root}/") in read.keys() - files:
                del sys.modules[name]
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
    root = path.parent
    if os.access(path, os.R_OK) and re.search(rb"(?m)^\s*from \.", path.read_bytes()):
        root = root.parent  # a relative import needs its package
        while (root / "__init__.py").is_file():
            root = root.parent
    return root, path.relative_to(root).as_posix()


def _modules_elsewhere(root: Path, files: dict[str, bytes]) -> dict[str, str]:
    """Digests of the user's own modules that come by `sys.path` or an editable install."""
    sources: dict[str, bytes] = {}
    names = {name for file, source in files.items() for name in imported_names(file, source)}
    for name in names:
        with suppress(ImportError, ValueError, OSError, AttributeError):
            top: Any = importlib.util.find_spec(name.partition(".")[0])
            if not is_users_file(top.origin) or not top.origin.endswith(".py"):
                continue
            folder = Path(top.origin).parents[top.origin.endswith("__init__.py")]
            file = folder != root and module_file(folder, name)
            if file and file not in sources:
                sources[file] = (folder / file).read_bytes()
                sources |= imported_sources(folder, file, sources[file])
    return {file: source_digest(source) for file, source in sorted(sources.items())}


def _import(module: str, place: str) -> ModuleType:
    try:
        with redirect_stdout(sys.stderr):
            return importlib.import_module(module)
    except (Exception, SystemExit) as error:
        raise ModelError(f"python: importing {place} failed: {describe_exception(error)}") from None


def _function_of(module: ModuleType, place: str, attribute: str) -> Callable[..., object]:
    found: object = module
    for name in attribute.split("."):
        if not hasattr(found, name):
            known = [key for key in dir(found) if key[0] != "_" and callable(getattr(found, key))]
            remedy = suggest(name, known) if known else "define it there"
            raise ModelError(f"python: {place} has no function {attribute!r}; {remedy}")
        found = getattr(found, name)
    if not callable(found):
        raise ModelError(f"python: {attribute!r} in {place} is not a function; name one")
    return found
