"""The digest of any Python object, the same in every process and under every version of Python.

An object is taken apart as pickle would do it. The bytes of a pickle will not serve: they differ
with the order of a set, and with the versions of Python and of the libraries.
"""

import ctypes
import functools
import gc
import hashlib
import logging
import os
import random
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from enum import Enum
from pathlib import PurePath
from types import (
    BuiltinFunctionType,
    CellType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, Literal, NamedTuple

import cloudpickle
import numpy as np

from uqflow.models.identity.ownership import is_users_module

SCALARS = frozenset({type(None), bool, int, float, complex, str})
CACHED = type(functools.lru_cache(abs))
DISPATCHING = functools.singledispatch(abs).__code__  # type: ignore[attr-defined]
GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
BULK = 1000  # a longer list of plain values is hashed in one piece
MAX_DEPTH = 500  # inside one object of a library
MAX_LOADED = 2**30  # bytes that are read in to freeze an array that lies in a file

Step = tuple[Literal["attribute", "item"], object]


class Held(NamedTuple):
    """An object, and the way to it. Inside a library's object there is none."""

    value: Any
    owner: "Held | None" = None
    step: Step | None = None
    depth: int = 0

    def attribute(self, name: str, value: object) -> "Held":
        return self.inside(value) if self.depth else Held(value, self, ("attribute", name))

    def item(self, key: object, value: object) -> "Held":
        if self.depth or type(key) not in SCALARS:
            return self.inside(value)
        return Held(value, self, ("item", key))

    def inside(self, value: object) -> "Held":
        return Held(value, self.addressed, None, self.depth + 1)

    @property
    def addressed(self) -> "Held":
        """Itself, or the library's object that it is a part of."""
        return self.owner if self.depth and self.owner else self


class Opaque(Exception):
    """An object cannot be taken apart, and so cannot be copied to another process."""


Piece = str | bytes | memoryview | Held


class Hasher:
    """Subclasses say what counts of functions, classes and modules."""

    def __init__(self) -> None:
        self.opaque: dict[int, Held] = {}  # by id; they count by their type
        self.arrays: dict[int, tuple[np.ndarray, bytes]] = {}  # digests, kept for a second look

    def digest(self, held: Held) -> str:
        known = len(self.opaque)
        found = self._walk(held)
        # An opaque object's other parts are of no use, and may be addresses.
        return found if len(self.opaque) == known else self.digest(held)

    def _walk(self, root: Held) -> str:
        total = hashlib.sha256()
        seen: dict[int, tuple[int, object]] = {}  # holding an object keeps its id its own
        waiting: list[Piece] = [root]  # no recursion: a mesh of linked nodes is deep
        while waiting:
            piece = waiting.pop()
            if not isinstance(piece, Held):
                data = piece.encode(errors="replace") if isinstance(piece, str) else piece
                total.update(len(data).to_bytes(8))
                total.update(data)
            elif id(piece.value) in seen:
                waiting.append(f"as {seen[id(piece.value)][0]}")
            elif id(piece.value) in self.opaque:
                waiting.append(type(piece.value).__name__)
            else:
                if type(piece.value) not in SCALARS and not isinstance(piece.value, _UNCHANGING):
                    seen[id(piece.value)] = (len(seen), piece.value)
                try:
                    waiting += reversed(list(self.pieces(piece)))
                except Exception:  # each library refuses to be pickled in its own way
                    self.opaque.setdefault(id(piece.addressed.value), piece.addressed)
        return total.hexdigest()[:20]

    def pieces(self, held: Held) -> Iterable[Piece]:
        value, kind = held.value, type(held.value)
        if held.depth > MAX_DEPTH or issubclass(kind, ctypes.CDLL):
            raise Opaque
        if kind in SCALARS or issubclass(kind, PurePath):
            return [self.text(held, ascii(value if kind in SCALARS else os.fspath(value)))]
        if kind in (bytes, bytearray):
            return [bytes(value)]
        if kind in (list, tuple, deque, set, frozenset, dict):
            return self._contents(held)
        if issubclass(kind, type):
            return self.of_class(held)
        if issubclass(kind, ModuleType):
            return self.of_module(held)
        if kind is FunctionType:
            return self.of_function(held)
        return self.of_object(held)

    def text(self, held: Held, text: str) -> str:
        return text

    def of_module(self, held: Held) -> Iterable[Piece]:
        return [f"module {held.value.__name__}"]

    def of_class(self, held: Held) -> Iterable[Piece]:
        return [f"class {held.value.__name__}"]

    def of_function(self, held: Held) -> Iterator[Piece]:
        function = held.value
        yield f"{str(function.__module__).partition('.')[0]} {function.__qualname__}"
        if function.__code__ is DISPATCHING:
            if is_users_module(function.__module__):
                yield held.inside(dict(function.registry))
        # A library's decorator takes the name of the user's function, which its closure holds.
        elif not is_global(function) or is_users_module(function.__module__):
            yield held.inside(function.__closure__)

    def of_object(self, held: Held) -> Iterator[Piece]:
        value, kind = held.value, type(held.value)
        yield held.inside(kind)
        # A generator's state is noise, and the environment is not the model's.
        if issubclass(kind, GENERATORS) or value is os.environ:
            return
        if kind in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            yield from (ascii((value.dtype.descr, value.shape)), self._array(value))
        elif issubclass(kind, np.generic) and not value.dtype.hasobject:
            yield value.tobytes()
        elif issubclass(kind, Enum):
            yield from (ascii(value.name), held.inside(value.value))
        elif issubclass(kind, logging.Logger) or value is sys.stdout or value is sys.stderr:
            yield "a stream"
        elif kind in (MethodType, BuiltinFunctionType):
            yield value.__name__
            if not isinstance(value.__self__, ModuleType):
                yield held.attribute("__self__", value.__self__)
            yield held.attribute("__func__", getattr(value, "__func__", None))
        elif kind is CACHED:
            yield held.attribute("__wrapped__", value.__wrapped__)
            yield held.inside(cache_contents(value))
        elif kind.__module__.startswith("numba.") and hasattr(value, "__wrapped__"):
            # Its pickle holds a random id, and the code as bytes that cannot be followed.
            yield held.attribute("__wrapped__", value.__wrapped__)
        elif kind is CellType:
            yield from (held.attribute("cell_contents", each) for each in cell_contents(value))
        elif issubclass(kind, _WRAPPERS):
            names = ("func", "args", "keywords", "__func__", "fget", "fset")
            yield from (held.attribute(n, getattr(value, n)) for n in names if hasattr(value, n))
        elif kind is SimpleNamespace:
            yield from self.attributes(held, vars(value))
        else:
            yield from self._as_pickled(held)

    def attributes(self, held: Held, attributes: Mapping[str, object]) -> Iterator[Piece]:
        for name in sorted(attributes):
            yield from (name, held.attribute(name, attributes[name]))

    def _as_pickled(self, held: Held) -> Iterator[Piece]:
        value, kind = in_memory(held.value), type(held.value)
        reducer = cloudpickle.Pickler.dispatch_table.get(kind)
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(recipe, str):
            yield from (recipe, held.inside(getattr(value, "__dict__", {}).get("__wrapped__")))
            return
        for part in recipe[1:5]:
            if isinstance(part, Iterator):
                part = list(part)
            elif type(part) is dict:  # what a library caches in its own objects changes nothing
                part = {key: part[key] for key in part if not _is_cached(kind, key)}
            yield held.inside(part)

    def _contents(self, held: Held) -> Iterator[Piece]:
        value = held.value
        yield f"{type(value).__name__} {len(value)}"
        members = [*value, *value.values()] if isinstance(value, dict) else list(value)
        is_plain = SCALARS.issuperset(map(type, members))
        if isinstance(value, set | frozenset):
            for each in sorted(members, key=_rank):
                yield held.inside(each)
        elif is_plain and len(value) > BULK:
            yield self.text(held, ascii(members))
        elif isinstance(value, dict):
            for key, each in value.copy().items():
                yield from (held.inside(key), held.item(key, each))
        else:
            yield from (held.item(at, each) for at, each in enumerate(members))

    def _array(self, array: np.ndarray) -> bytes:
        if isinstance(array, np.memmap) and array.nbytes > MAX_LOADED:
            raise Opaque
        if id(array) not in self.arrays:
            flat = np.ascontiguousarray(array).reshape(-1)
            self.arrays[id(array)] = (array, hashlib.sha256(flat.view(np.uint8).data).digest())
        return self.arrays[id(array)][1]


# Whether two of these are one object differs from process to process, and means nothing.
_UNCHANGING = (tuple, frozenset, bytes, PurePath, np.generic, np.dtype, MethodType)
_WRAPPERS = (functools.partial, functools.cached_property, property, staticmethod, classmethod)


class Archive(dict[str, np.ndarray]):
    """The arrays of an `.npz` file, in place of the open file."""

    @property
    def files(self) -> list[str]:
        return list(self)


def in_memory(value: Any) -> Any:
    """An object that reads its file only when it is used, with that file read; or else itself."""
    kind = type(value)
    if kind is np.lib.npyio.NpzFile:
        size, load = sum(each.file_size for each in value.zip.filelist), Archive
    elif kind.__module__.startswith("xarray.") and kind.__name__ in ("Dataset", "DataArray"):
        size, load = value.nbytes, kind.compute
    else:
        return value
    if size > MAX_LOADED:
        raise Opaque
    return load(value)


def is_global(thing: FunctionType | type) -> bool:
    """Whether its module has it under its own name."""
    found: object = sys.modules.get(thing.__module__)
    for name in thing.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is thing


def cell_contents(cell: CellType) -> list[object]:
    with suppress(ValueError):  # not yet assigned
        return [cell.cell_contents]
    return []


def cache_contents(cached: Any) -> dict[tuple[object, ...], object]:
    """What a `functools.cache` holds for calls by position, which only the collector can see."""
    parts, parameters = gc.get_referents(cached), cached.cache_parameters()
    tables = [each for each in parts if type(each) is dict and each is not vars(cached)]
    if parameters["typed"] or not tables:
        return {}
    table = tables[-1]
    if parameters["maxsize"] is not None:  # the table holds links; a result follows its key
        table = dict(zip(parts[1::3], parts[2::3][: len(table)], strict=False))
        if table.keys() != tables[-1].keys():
            return {}
    calls = {key if type(key) is tuple else (key,): result for key, result in table.items()}
    return {key: calls[key] for key in calls if object not in map(type, key)}


def _is_cached(kind: type, name: object) -> bool:
    return isinstance(name, str) and isinstance(
        getattr(kind, name, None), functools.cached_property
    )


def _rank(member: object) -> str:
    """An order for a set that does not depend on the process, if its members have a plain text."""
    return f"{type(member).__name__} {member!a}"
