"""A pickle of the user's functions, classes and variables, for the modules of another process.

It builds on cloudpickle, whose functions each get globals of their own. Here they share their
module's, as they do in the user's process.
"""

import functools
import io
import marshal
import os
import pickle
import sys
import typing
from collections.abc import Callable, Mapping, Sequence
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from cloudpickle import cloudpickle as by_value

from uqflow.models.identity.noise import is_unseeded, shared_generators
from uqflow.models.identity.survey import Namespace, Survey
from uqflow.models.identity.values import (
    CACHED,
    DISPATCHING,
    GENERATORS,
    SCALARS,
    Archive,
    Step,
    cache_contents,
    cell_contents,
    in_memory,
)

_OF_A_FUNCTION = ("__qualname__", "__module__", "__doc__", "__defaults__", "__kwdefaults__")


class Place(NamedTuple):
    """Where the other process finds an object for itself: a namespace, and steps from there."""

    namespace: int
    steps: Sequence[Step] = ()


def dumps(
    function: object,
    survey: Survey,
    copied: Sequence[Namespace],
    places: Mapping[int, Place],
) -> bytes:
    """The function, with the variables of the `copied` namespaces. `places` are by object id."""
    file = io.BytesIO()
    spaces = {id(space.variables): at for at, space in enumerate(survey.namespaces.values())}
    variables = [
        _Variable(Place(spaces[id(space.variables)]), name, value)
        for space in copied
        for name, value in space.reached.items()
    ]
    # An object may run the user's code as it is loaded, and that code needs its globals.
    variables.reverse()
    variables.sort(key=lambda each: not _is_simple(each.value))
    _Pickler(file, survey, spaces, places).dump((variables, function))
    return file.getvalue()


def loads(data: bytes, modules: Sequence[ModuleType]) -> Any:
    """Fill the modules, which stand for the survey's namespaces, and return the function."""
    # Found before any variable is set, since that may replace the way to it.
    originals = [dict(vars(module)) for module in modules]

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: Any) -> object:
            namespace, steps = place
            if not steps:
                return modules[namespace]
            found = originals[namespace][steps[0][1]]
            for kind, key in steps[1:]:
                found = getattr(found, key) if kind == "attribute" else found[key]
            return found

    return Unpickler(io.BytesIO(data)).load()[1]


class _Variable(NamedTuple):
    module: Place
    name: str
    value: object

    def __reduce__(self) -> tuple[object, ...]:
        return setattr, tuple(self)


class _Pickler(cloudpickle.Pickler):
    def __init__(
        self,
        file: io.BytesIO,
        survey: Survey,
        spaces: Mapping[int, int],
        places: Mapping[int, Place],
    ) -> None:
        super().__init__(file)
        self._survey, self._spaces, self._places = survey, spaces, places
        self._shared = {id(each): name for name, each in shared_generators().items()}

    def persistent_id(self, thing: object) -> object:
        if type(thing) is Place:
            return tuple(thing)
        if id(thing) in self._places:
            return tuple(self._places[id(thing)])
        if type(thing) is ModuleType and id(vars(thing)) in self._spaces:
            return self._spaces[id(vars(thing))], ()
        return None

    def reducer_override(self, thing: Any) -> object:
        kind = type(thing)
        if kind is FunctionType:
            return self._function(thing)
        if issubclass(kind, type) and self._survey.is_users_class(thing):
            make, arguments, *rest = by_value._dynamic_class_reduce(thing)
            # With its tracking id, a copy in the user's own process would overwrite the class.
            return make, (*arguments[:-2], None, None), *rest
        if kind is CodeType:  # cloudpickle drops its file's name, which a traceback needs
            return marshal.loads, (marshal.dumps(thing),)
        if kind is CellType:
            return CellType, (), cell_contents(thing), None, None, _fill_cell
        if kind is CACHED and self._is_users(thing):
            known = cache_contents(thing)
            return _cached, (thing.__wrapped__, thing.cache_parameters()), known, None, None, _warm
        if kind is functools.cached_property:
            return kind, (thing.func,), {"attrname": thing.attrname}
        if kind is typing.TypeVar and self._is_users(thing):
            return by_value._make_typevar, by_value._decompose_typevar(thing)
        if kind is typing.NewType and self._is_users(thing):
            return kind, (thing.__name__, thing.__supertype__)
        if id(thing) in self._shared:
            return _shared_generator, (self._shared[id(thing)],)
        if issubclass(kind, GENERATORS) and is_unseeded(thing):
            return _unseeded(thing)
        if thing is os.environ:
            return getattr, (os, "environ")
        if (loaded := in_memory(thing)) is not thing:
            return (
                loaded.__reduce_ex__(self.proto)
                if type(loaded) is kind
                else (Archive, (dict(loaded),))
            )
        return super().reducer_override(thing)

    def _function(self, function: FunctionType) -> object:
        if function.__code__ is DISPATCHING and self._is_users(function):
            cases = dict(vars(function)["registry"])
            return functools.singledispatch, (cases.pop(object),), cases, None, None, _register
        if id(function) not in self._survey.functions:
            is_copied = self._is_users(function) or self._survey.is_users(function.__globals__)
            return (self._dynamic_function_reduce if is_copied else self._function_reduce)(function)
        module = Place(self._spaces[id(function.__globals__)])
        arguments = (function.__code__, module, function.__name__, function.__closure__)
        state = {name: getattr(function, name) for name in _OF_A_FUNCTION} | vars(function)
        return _function, arguments, state, None, None, _set_attributes

    def _is_users(self, thing: object) -> bool:
        module = sys.modules.get(thing.__module__)
        return module is None or self._survey.is_users(vars(module))


def _is_simple(value: object) -> bool:
    return type(value) in SCALARS or isinstance(value, ModuleType | FunctionType)


def _function(code: Any, module: ModuleType, name: str, closure: Any) -> FunctionType:
    return FunctionType(code, vars(module), name, None, closure)


def _set_attributes(thing: object, attributes: Mapping[str, object]) -> None:
    for name, value in attributes.items():
        setattr(thing, name, value)


def _register(function: Any, cases: Mapping[type, Callable[..., object]]) -> None:
    for kind, case in cases.items():
        function.register(kind, case)


def _fill_cell(cell: CellType, contents: list[object]) -> None:
    if contents:
        cell.cell_contents = contents[0]


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    known: dict[tuple[object, ...], object] = {}

    @functools.wraps(function)
    def call(*arguments: object, **keywords: object) -> object:
        if arguments in known and not keywords:
            return known.pop(arguments)
        return function(*arguments, **keywords)

    cached = functools.lru_cache(**parameters)(call)
    vars(cached).update(__wrapped__=function, _known=known)
    return cached


def _warm(cached: Any, known: dict[tuple[object, ...], object]) -> None:
    """A cache can only be filled by calling it."""
    vars(cached).pop("_known").update(known)
    for arguments in known:
        cached(*arguments)


def _shared_generator(module: str) -> object:
    return shared_generators()[module]


def _unseeded(generator: Any) -> tuple[object, ...]:
    """A new one for each process, as an import would make it."""
    if isinstance(generator, np.random.Generator):
        return type(generator), (generator.bit_generator,)
    return type(generator), ()
