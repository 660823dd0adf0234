"""The identity of a live function: its code, and the helpers and values that the code reaches.

Libraries count by name only. Whatever the code itself writes to (a call counter, a cache) is
state, not part of the model, and is left out.
"""

import functools
import importlib.util
import os
import site
import sys
import sysconfig
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from uqflow.models.identity import bytecode
from uqflow.models.identity.digests import digest, movable, source_digest

MAX_DEPTH = 60
_LIBRARIES = tuple(
    f"{folder}{os.sep}"
    for folder in (
        *map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        Path(__file__).parents[2],
    )
)
# Objects of these modules change as they are used, or with the process.
VOLATILE_MODULES = (
    *("_io", "_thread", "threading", "queue", "multiprocessing", "itertools", "logging", "os"),
    *("random", "numpy.random", "tempfile", "distributed", "tqdm", "unittest.mock"),
)
_FOR_SHOW = ("__repr__", "__annotate_func__")
_CONSTRUCTORS = ("__init__", "__post_init__", "__new__")


def is_users_file(file: str | None) -> bool:
    return bool(file) and not str(file).startswith((*_LIBRARIES, "<frozen"))


class Fingerprint:
    """`parts` holds the named digests, and `settings` the module variables that were read."""

    def __init__(self, function: Callable[..., object]) -> None:
        inner = function.func if isinstance(function, functools.partial) else function
        file = getattr(getattr(inner, "__code__", None), "co_filename", "")
        # The model's own package is the user's code even if it is installed.
        self._home = str(inner.__module__).partition(".")[0] if file else None
        self._folders = [str(Path(file).absolute().parent if Path(file).is_file() else Path.cwd())]
        self._state: set[bytecode.Place] = set()
        self.parts = self._walk(function)
        for instance in self._instances:
            self._find_state_of(instance)
        if self._state:
            self.parts = self._walk(function)

    def _walk(self, function: object) -> dict[str, str]:
        self._seen: dict[int, tuple[object, str]] = {}
        self._instances: list[object] = []
        self._called = {"__call__"}
        self.settings: dict[tuple[str, str], object] = {}
        if not isinstance(function, FunctionType) or not self._is_users(function):
            return {"code": self.of(function)}
        self._seen[id(function)] = (function, "itself")
        parts = self._function_parts(function, 0)
        return {name: digest(part) for name, part in parts.items()}

    def of(self, value: object, depth: int = 0) -> str:
        if value is None or isinstance(value, int | float | complex | np.number):
            return ascii(value)
        if isinstance(value, str | PurePath):
            return ascii(movable(str(value), self._folders))
        if id(value) in self._state or depth > MAX_DEPTH:
            return "state"
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, "itself")  # holding it keeps its id its own
            self._seen[id(value)] = (value, digest(*self._describe(value, depth + 1)))
        return self._seen[id(value)][1]

    def _describe(self, value: object, depth: int) -> Iterator[object]:
        if isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, FunctionType) and self._is_users(value):
            yield self._function_parts(value, depth)
        elif isinstance(value, MethodType):
            self._called.add(value.__name__)
            yield self.of(value.__func__, depth), self.of(value.__self__, depth)
        elif isinstance(value, type):
            yield value.__name__
            if self._is_users(value):
                members = {k: v for k, v in vars(value).items() if _is_member(k, v)}
                yield self._entries(value, members, depth), self.of(value.__bases__, depth)
        elif isinstance(value, property | functools.cached_property):
            yield self.of(getattr(value, "fget", None) or getattr(value, "func", None), depth)
        elif isinstance(value, staticmethod | classmethod):
            yield self.of(value.__func__, depth)
        elif isinstance(value, FunctionType):
            yield value.__qualname__, self.of(getattr(value, "__wrapped__", None), depth)
            yield self._entries(value, _closure(value), depth)
        else:
            yield self.of(type(value), depth)
            yield from self._contents(value, depth)

    def _contents(self, value: object, depth: int) -> Iterator[object]:
        kind = type(value)
        attributes = getattr(value, "__dict__", {})
        in_python = hasattr(value, "__dict__") or hasattr(kind, "__slots__")
        plain = (in_python and self._is_users(kind)) or isinstance(value, SimpleNamespace)
        if plain:
            self._instances.append(value)
            slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
            held = {name: getattr(value, name, None) for name in slots if name[:2] != "__"}
            held |= {
                name: each
                for name, each in attributes.items()
                if not isinstance(getattr(kind, name, None), functools.cached_property)
            }
            yield self._entries(value, held, depth)
        if isinstance(value, bytes | bytearray):
            yield bytes(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield from (value.dtype.str, value.shape, value.tobytes())
        elif isinstance(value, dict):
            yield self._entries(value, value, depth)
        elif isinstance(value, list | tuple | deque):
            yield [self.of(each, depth) for each in value]
        elif isinstance(value, set | frozenset):
            yield sorted(self.of(each, depth) for each in value)
        elif "__wrapped__" in attributes:  # a cache or a compiler around a function
            yield self.of(attributes["__wrapped__"], depth)
        elif not plain and not any(
            f"{kind.__module__}.".startswith(f"{m}.") for m in VOLATILE_MODULES
        ):
            with suppress(Exception):  # what cannot be pickled counts by its type
                recipe = value.__reduce_ex__(4)
                pieces = [recipe] if isinstance(recipe, str) else recipe[1:]
                yield [self.of(list(p) if isinstance(p, Iterator) else p, depth) for p in pieces]

    def _entries(
        self, owner: object, entries: Mapping[Any, object], depth: int
    ) -> list[tuple[str, str]]:
        return sorted(
            (self.of(key, depth), self.of(value, depth))
            for key, value in list(entries.items())
            if (id(owner), key) not in self._state and key != "__doc__"
        )

    def _function_parts(self, function: FunctionType, depth: int) -> dict[str, object]:
        code, space = function.__code__, function.__globals__
        names = bytecode.arguments_of(code, "LOAD_GLOBAL", "LOAD_NAME")
        used = {name: space[name] for name in names if name in space and name[:2] != "__"}
        scope = used | _closure(function) | _defaults(function)
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        owners = {name: id(cells.get(name, space if name in used else function)) for name in scope}
        stored = bytecode.arguments_of(code, "STORE_GLOBAL")
        self._state.update((id(space), name) for name in stored)
        stored = bytecode.arguments_of(code, "STORE_DEREF")
        self._state.update((id(cells[name]), name) for name in stored if name in cells)
        self._state.update(bytecode.written_places(code, scope))
        attributes = bytecode.arguments_of(code, "LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")
        if code.co_varnames[:1] != ("self",):
            self._called.update(attributes)
        extras = self._entries(function, vars(function), depth)
        parts: dict[str, object] = {"code": (bytecode.steps(code), extras)}
        for name, value in scope.items():
            if (owners[name], name) not in self._state:
                parts[f"value of {name}"] = self.of(value, depth)
                if owners[name] == id(space):
                    self.settings[str(space.get("__name__")), name] = value
                parts |= self._module_parts(value, attributes, depth)
        for name in bytecode.arguments_of(code, "IMPORT_NAME"):
            parts |= self._imported_later(name)
        return parts

    def _module_parts(self, module: object, names: list[str], depth: int) -> dict[str, object]:
        """The members of a user's module that the code names."""
        if not isinstance(module, ModuleType) or not self._is_users(module):
            return {}
        parts: dict[str, object] = {}
        for name in names:
            if name in vars(module) and (id(vars(module)), name) not in self._state:
                value = self.settings[module.__name__, name] = vars(module)[name]
                parts[f"value of {module.__name__}.{name}"] = self.of(value, depth)
                parts |= self._module_parts(value, [n for n in names if n != name], depth)
        return parts

    def _imported_later(self, name: str) -> dict[str, object]:
        """An import inside a function may not have run yet, so its file stands for it."""
        with suppress(ImportError, ValueError, OSError, AttributeError):
            top: Any = importlib.util.find_spec(name.partition(".")[0])
            if is_users_file(top.origin) and top.origin.endswith(".py"):
                spec: Any = importlib.util.find_spec(name)
                return {f"module {name}": source_digest(Path(spec.origin).read_bytes())}
        return {}

    def _find_state_of(self, instance: object) -> None:
        """What the methods that the model can reach write to `self`."""
        methods = {
            name: member.__code__
            for base in reversed(type(instance).__mro__)
            for name, member in vars(base).items()
            if isinstance(member, FunctionType) and name not in _CONSTRUCTORS
        }
        waiting = list(self._called)
        while waiting:
            if (code := methods.pop(waiting.pop(), None)) and code.co_argcount:
                self._state.update(bytecode.written_places(code, {code.co_varnames[0]: instance}))
                waiting += bytecode.arguments_of(code, "LOAD_ATTR", "LOAD_METHOD")

    def _is_users(self, thing: FunctionType | ModuleType | type) -> bool:
        file: str | None
        if isinstance(thing, FunctionType):
            module, file = thing.__globals__.get("__name__"), thing.__code__.co_filename
        else:
            module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
            default = None if module in sys.modules and module != "__main__" else "<a cell>"
            file = getattr(sys.modules.get(module), "__file__", default)
        return is_users_file(file) or str(module).partition(".")[0] == self._home


def _is_member(name: str, value: object) -> bool:
    """Python's own entries in a class say nothing about the model."""
    private = name.startswith(("__", "_abc_")) or (name[0] == name[-1] == "_")
    return (isinstance(value, FunctionType) or not private) and name not in _FOR_SHOW


def _closure(function: FunctionType) -> dict[str, object]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents
    return values


def _defaults(function: FunctionType) -> dict[str, object]:
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    last = zip(reversed(names), reversed(function.__defaults__ or ()), strict=False)
    return dict(last) | (function.__kwdefaults__ or {})
