"""A function from a user's file, which carries that file and what it imports from its folder."""

import ast
import atexit
import importlib
import importlib.abc
import importlib.util
import linecache
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import reduce
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from uqflow.models.identity.digests import digest, source_digest

_IMPORTING = threading.RLock()


def module_file(folder: Path, name: str) -> str | None:
    """The file of a module in this folder, relative to it."""
    stem = name.replace(".", "/")
    choices = (f"{stem}/__init__.py", f"{stem}.py")
    return next((choice for choice in choices if (folder / choice).is_file()), None)


def imported_sources(folder: Path, file: str, source: bytes) -> dict[str, bytes]:
    """The modules of a folder that this source imports, at any depth, also inside functions."""
    found: dict[str, bytes] = {}
    waiting = [(file, source)]
    while waiting:
        for name in imported_names(*waiting.pop()):
            path = module_file(folder, name)
            if path and path not in found and path != file:
                found[path] = (folder / path).read_bytes()
                waiting.append((path, found[path]))
    return found


def imported_names(file: str, source: bytes) -> Iterator[str]:
    package = list(Path(file).parts[:-1])
    names = [package]
    with suppress(SyntaxError, ValueError):  # importing it will say so
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name.split(".") for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) + 1 - node.level] if node.level else []
                base = base + (node.module.split(".") if node.module else [])
                names += [[*base, alias.name] for alias in node.names]
    for parts in names:
        yield from (".".join(parts[:end]) for end in range(1, len(parts) + 1))


class SourceFunction(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports from the carried text, so that an edit during a campaign cannot mix two models.

    Its modules are in `sys.modules` only while it is `active`, since the next study may have
    a `model.py` too.
    """

    def __init__(
        self,
        folder: Path,
        module: str,
        attribute: str,
        files: Mapping[str, bytes],
        outside: Mapping[str, str] = {},
    ) -> None:
        self.folder = folder
        self.module = module
        self.attribute = attribute
        self.files = dict(files)  # by path in the folder: modules, and data read on import
        self.outside = dict(outside)  # digests of the user's modules in other folders
        self._modules: dict[str, ModuleType] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return SourceFunction, (self.folder, self.module, self.attribute, self.files, self.outside)

    def __repr__(self) -> str:
        return f"{self.module}:{self.attribute}"

    def __call__(self, /, **arguments: object) -> object:
        with self.active():
            return self.load()(**arguments)

    @property
    def imported(self) -> bool:
        return self.module in self._modules

    def identity(self) -> dict[str, str]:
        return {"function": digest(self.attribute), **self.outside} | {
            path: source_digest(data) if path.endswith(".py") else digest(data)
            for path, data in sorted(self.files.items())
        }

    def load(self) -> Callable[..., object]:
        """The function itself. Call this while `active`."""
        module: Any = importlib.import_module(self.module)
        return reduce(getattr, self.attribute.split("."), module)

    def settle(self) -> Callable[..., object]:
        """The function, in a process that will run no other."""
        self._install()
        return self.load()

    def _install(self) -> dict[str, ModuleType]:
        """Make these modules the ones that their names import, and return those displaced."""
        data = [self.folder / file for file in self.files if not file.endswith(".py")]
        if not all(map(os.path.exists, [self.folder, *data])):
            self._unpack()
        displaced = {name: sys.modules.pop(name) for name in list(sys.modules) if self._owns(name)}
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        sys.path.insert(0, str(self.folder))
        return displaced

    @contextmanager
    def active(self) -> Iterator[None]:
        with _IMPORTING:
            path = list(sys.path)
            displaced = self._install()
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                sys.path[:] = path
                owned = [name for name in list(sys.modules) if self._owns(name)]
                self._modules = {name: sys.modules.pop(name) for name in owned}
                sys.modules.update(displaced)

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        stem = name.replace(".", "/")
        for file, is_package in ((f"{stem}/__init__.py", True), (f"{stem}.py", False)):
            if file in self.files and self._owns(name):
                inside = [str(self.folder / stem)] if is_package else None
                return importlib.util.spec_from_file_location(
                    name, self.folder / file, loader=self, submodule_search_locations=inside
                )
        if self._owns(name) and any(file.startswith(f"{stem}/") for file in self.files):
            spec = ModuleSpec(name, None, is_package=True)  # a folder with no __init__.py
            spec.submodule_search_locations = [str(self.folder / stem)]
            return spec
        return None

    def exec_module(self, module: ModuleType) -> None:
        file = str(module.__file__)
        source = self.files[Path(file).relative_to(self.folder).as_posix()]
        code = compile(source, file, "exec", dont_inherit=True)
        lines = importlib.util.decode_source(source).splitlines(keepends=True)
        linecache.cache[file] = (len(source), None, lines, file)
        exec(code, module.__dict__)

    def _owns(self, name: str) -> bool:
        top = name.partition(".")[0]
        if top in sys.builtin_module_names:
            return False
        return f"{top}.py" in self.files or any(
            file.startswith(f"{top}/") and file.endswith(".py") for file in self.files
        )

    def _unpack(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="uqflow-model-"))
        atexit.register(shutil.rmtree, self.folder, ignore_errors=True)
        for file, data in self.files.items():
            (self.folder / file).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / file).write_bytes(data)
