"""A live function, packed so that another process computes what this one would."""

import importlib
import io
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

_REGISTRY = threading.Lock()  # cloudpickle has one for the whole process
_CACHED = type(lru_cache(abs))


@dataclass(repr=False)
class PackedFunction:
    """Unpacks on first use, so that a worker need not import what only its child will run."""

    data: bytes
    settings: dict[tuple[str, str], object]  # variables of the user's other modules, as set here
    parts: dict[str, str]  # of its identity

    def __reduce__(self) -> tuple[object, ...]:
        return PackedFunction, (self.data, self.settings, self.parts)

    def __call__(self, /, **arguments: object) -> object:
        return self.function(**arguments)

    @cached_property
    def function(self) -> Callable[..., object]:
        function = pickle.loads(self.data)
        # A fresh import would undo `solver.TOLERANCE = 1e-9`, typed in a notebook.
        for (name, variable), value in self.settings.items():
            module = importlib.import_module(name)
            if pickle.dumps(vars(module).get(variable)) != pickle.dumps(value):
                setattr(module, variable, value)
        return function

    def identity(self) -> dict[str, str]:
        return self.parts

    def settle(self) -> Callable[..., object]:
        """The function, in a process that will run no other."""
        return self.function


def pack(function: Callable[..., object]) -> PackedFunction:
    """The function's own module goes by value, as a notebook does: a worker may not have it."""
    from uqflow.models.identity.fingerprint import (  # a child has no use for it
        Fingerprint,
        is_users_file,
    )

    inner = function.func if isinstance(function, partial) else function
    home = sys.modules.get(getattr(inner, "__module__", None) or "")
    fingerprint = Fingerprint(function)
    settings = {
        (name, variable): value
        for (name, variable), value in fingerprint.settings.items()
        if name != "__main__" and getattr(sys.modules.get(name), "__spec__", None)
        if is_users_file(getattr(sys.modules[name], "__file__", None)) and _is_data(value)
    }
    if home and is_users_file(getattr(home, "__file__", None)):
        with suppress(Exception):  # it may hold a lock or a C library: then it is imported
            others = {key: value for key, value in settings.items() if key[0] != home.__name__}
            return PackedFunction(_dumps(function, home), others, fingerprint.parts)
    return PackedFunction(_dumps(function), settings, fingerprint.parts)


def _dumps(function: Callable[..., object], by_value: ModuleType | None = None) -> bytes:
    file = io.BytesIO()
    with _REGISTRY, ExitStack() as stack:
        if by_value and by_value.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(by_value)
            stack.callback(cloudpickle.unregister_pickle_by_value, by_value)
        _Pickler(file).dump(function)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: object) -> object:
        # Left alone, a notebook's `@functools.cache` would be pickled as a name that nobody has.
        if isinstance(thing, _CACHED) and (
            thing.__module__ in {"__main__", *cloudpickle.list_registry_pickle_by_value()}
            or "<locals>" in getattr(thing, "__qualname__", "")
        ):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> Callable[..., object]:
    return lru_cache(**parameters)(function)


def _is_data(value: Any, depth: int = 0) -> bool:
    if type(value) in (list, tuple, dict) and depth < 5:
        parts = [*value, *value.values()] if isinstance(value, dict) else value
        return all(_is_data(part, depth + 1) for part in parts)
    if isinstance(value, np.ndarray | np.generic):
        return not value.dtype.hasobject
    return value is None or type(value) in (bool, int, float, complex, str)
