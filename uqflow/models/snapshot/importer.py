"""Imports the user's modules from texts that were read once, so that no edit reaches a run."""

import __future__

import ast
import importlib.abc
import importlib.util
import linecache
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from uqflow.models.identity.import_trace import ImportTrace
from uqflow.models.identity.ownership import is_compiled, is_users_file
from uqflow.models.snapshot.sources import ModuleText

_IMPORTING = threading.RLock()


class Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Its modules are in `sys.modules` only while it is `active`: the next study may have a
    `model.py` too.

    Other threads import meanwhile. So `sys.modules` is read through a copy, and `sys.path` and
    `sys.meta_path` are replaced, never edited: a search under way would skip an entry.
    """

    def __init__(
        self, texts: Mapping[str, ModuleText], folder: str | None, *, collects: bool = False
    ) -> None:
        """`folder` goes on the path. One that `collects` also reads the user's other modules."""
        self.texts, self.folder, self._collects = dict(texts), folder, collects
        self.trace = ImportTrace()
        # Given a statement of a module that has raised, whether the import may go on without it.
        self.may_skip: Callable[[str, ast.stmt], bool] | None = None
        self._packages = {_top(name) for name in texts} - set(sys.builtin_module_names)
        self._collected: set[str] = set()
        self._modules: dict[str, ModuleType] = {}
        # What it and its modules put on the path, ahead of the process's own folders and behind.
        self._ahead, self._behind = [folder] if folder else [], list[str]()

    def install(self) -> dict[str, ModuleType]:
        """Make these modules the ones that their names import, and return those displaced."""
        for text in self.texts.values():
            _remember_lines(text)
        displaced = self.take_out()
        sys.modules.update(self._modules)
        sys.meta_path = [self, *sys.meta_path]
        sys.path = [*self._ahead, *sys.path, *self._behind]
        return displaced

    def take_out(self) -> dict[str, ModuleType]:
        own = self._packages | self._collected
        return {name: sys.modules.pop(name) for name in sys.modules.copy() if _top(name) in own}

    @contextmanager
    def active(self) -> Iterator[None]:
        with _IMPORTING:
            if self in sys.meta_path:
                yield
                return
            path, displaced = sys.path, self.install()
            try:
                yield
            finally:
                sys.meta_path = [each for each in sys.meta_path if each is not self]
                self._ahead, self._behind = _around(path, sys.path)
                sys.path = path
                # Compiled code cannot be imported twice, so its package stays.
                self._collected -= {
                    _top(name)
                    for name, module in sys.modules.copy().items()
                    if _top(name) in self._collected and is_compiled(_file(module))
                }
                self._modules = self.take_out()
                sys.modules.update(displaced)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        is_own = _top(name) in self._packages | self._collected
        if name not in self.texts and self._collects and (is_own or "." not in name):
            self._collect(name, path)
        if name in self.texts and _top(name) not in sys.builtin_module_names:
            file = Path(self.texts[name].file)
            inside = [str(file.parent)] if file.name == "__init__.py" else None
            return importlib.util.spec_from_file_location(
                name, file, loader=self, submodule_search_locations=inside
            )
        for other, text in self.texts.items():
            if other.startswith(f"{name}."):  # a folder with no __init__.py
                spec = ModuleSpec(name, None, is_package=True)
                levels = text.path_for_import(other).count("/") - name.count(".") - 1
                spec.submodule_search_locations = [str(Path(text.file).parents[levels])]
                return spec
        return None

    def exec_module(self, module: ModuleType) -> None:
        text = self.texts[module.__spec__.name if module.__spec__ else module.__name__]
        _remember_lines(text)
        code = compile(text.source, text.file, "exec", dont_inherit=True)
        with self.trace.recording():
            if self.may_skip is None:
                exec(code, vars(module))
                return
            future = code.co_flags & __future__.annotations.compiler_flag
            for statement in ast.parse(text.source).body:
                try:
                    alone = ast.Module([statement], [])
                    exec(compile(alone, text.file, "exec", future, True), vars(module))
                except (Exception, SystemExit) as error:
                    if isinstance(error, ImportError) or not self.may_skip(
                        module.__name__, statement
                    ):
                        raise

    def _collect(self, name: str, path: Sequence[str] | None) -> None:
        others = (each for each in sys.meta_path if not isinstance(each, Importer))
        spec = next(filter(None, (each.find_spec(name, path) for each in others)), None)
        place = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), ""))
        if spec and is_users_file(place) and not is_compiled(place):
            self._collected |= {_top(name)} - self._packages
            if str(spec.origin).endswith(".py"):
                self.texts[name] = ModuleText(str(place), Path(str(place)).read_bytes())


def _around(before: list[str], now: list[str]) -> tuple[list[str], list[str]]:
    """The entries that a path has gained, ahead of its old first one and behind it."""
    start = max((at for at, entry in enumerate(now) if [entry] == before[:1]), default=0)
    behind = (entry for entry in now[start:] if entry not in before)
    return list(dict.fromkeys(now[:start])), list(dict.fromkeys(behind))


def _remember_lines(text: ModuleText) -> None:
    """For tracebacks, and for the digests of its functions."""
    try:
        lines = importlib.util.decode_source(text.source).splitlines(keepends=True)
    except (SyntaxError, ValueError):  # importing it will say so
        return
    linecache.cache[text.file] = (len(text.source), None, lines, text.file)


def _top(name: str) -> str:
    return name.partition(".")[0]


def _file(module: ModuleType) -> object:
    return getattr(module, "__dict__", {}).get("__file__")
