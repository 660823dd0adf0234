"""The `python` key of a study file: "model.py:flood" or "package.module:function"."""

import importlib
import os
import re
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from uqflow.errors import ModelError, suggest
from uqflow.models.function.calls import describe_exception, silence_closed_streams
from uqflow.models.function.model import Model
from uqflow.models.function.study_function import StudyFunction
from uqflow.models.snapshot.importer import Importer
from uqflow.models.snapshot.sources import (
    ModuleText,
    imported_sources,
    module_file,
    module_name,
    shadowed_texts,
)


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
    texts = {module_name(name): ModuleText(str(root / name), data) for name, data in files.items()}
    while True:
        importer = Importer(texts, str(root), collects=True)
        with importer.active():
            function = _function_of(_import(module_name(file), place), place, attribute)
            shadowed = shadowed_texts(importer.texts.copy())
        if not shadowed:
            return Model(StudyFunction(function, attribute, importer), **options)
        texts |= shadowed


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


def _import(module: str, place: str) -> ModuleType:
    silence_closed_streams()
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
