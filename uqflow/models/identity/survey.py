"""All of the user's own code and values that a function reaches, each with its digest.

Reach goes by names: the globals that a function names, and of a module or a class the members
that any reached code names. Code that looks names up as it runs reaches all of them.
"""

import ctypes
import importlib
import importlib.util
import sys
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import redirect_stdout, suppress
from dataclasses import MISSING, dataclass, field
from types import FunctionType, GetSetDescriptorType, MemberDescriptorType, ModuleType
from typing import Any

from uqflow.models.identity.code import Names, code_digest, names_in, words_in
from uqflow.models.identity.digests import digest, movable
from uqflow.models.identity.import_trace import ImportTrace
from uqflow.models.identity.ownership import is_compiled, is_users_file, is_users_module
from uqflow.models.identity.values import GENERATORS, SCALARS, Hasher, Held, Piece, Step

_LOOKING_UP = {"getattr", "vars", "__dict__", "getmembers", "attrgetter", "methodcaller"}
_EVALUATING = {"globals", "eval", "exec", "evaluate", "query", "modules"}
_IMPORTING = ({"import_module"}, {"__import__"}, {"sys", "modules"})
_FIELD_TABLES = ("__dataclass_fields__", "__pydantic_fields__", "__attrs_attrs__")
_NEVER_RUN = ("__repr__", "__str__", "__annotate_func__", "__annotate__")
_PICKLING = ("__reduce__", "__reduce_ex__", "__getstate__")


@dataclass(eq=False)
class Namespace:
    """The globals of one of the user's modules, or of a notebook."""

    variables: dict[str, Any]
    reached: dict[str, object] = field(default_factory=dict)
    is_held: bool = False  # as a module, whose attributes any code may then read
    evaluates: bool = False  # its code looks up its own globals by their names

    @property
    def name(self) -> str:
        return str(self.variables.get("__name__"))

    @property
    def is_module(self) -> bool:
        return getattr(sys.modules.get(self.name), "__dict__", None) is self.variables

    @property
    def is_importable(self) -> bool:
        return self.is_module and self.name != "__main__" and bool(self.variables.get("__spec__"))


class Survey(Hasher):
    def __init__(self, folder: str, own: Collection[str], trace: ImportTrace | None) -> None:
        """Paths in `folder` may move. The packages `own` are the user's even if installed."""
        super().__init__()
        self.folder, self.own, self.trace = folder, own, trace
        self.values: dict[str, str] = {}
        self.code: dict[str, list[str]] = {}
        self.unreached: dict[str, str] = {}
        self.namespaces: dict[int, Namespace] = {}
        self.functions: dict[int, FunctionType] = {}
        self.classes: dict[int, Held] = {}
        self.libraries: dict[str, ModuleType] = {}
        self.generators: dict[int, Held] = {}
        self.of_process: dict[int, Held] = {}  # what the `trace` has told
        self.objects: dict[int, object] = {}  # all that was met, but for plain values
        self.words: set[str] = set()
        self._home: Namespace | None = None
        self._members: set[tuple[int, str]] = set()
        self._waiting: deque[tuple[str, Held]] = deque()
        self._in_doubt = False

    def reach_function(self, function: object) -> None:
        self._waiting.append(("what the function holds", Held(function)))

    def reach(self, variables: dict[str, Any], name: str) -> None:
        space = self.namespace(variables)
        if name in variables and name not in space.reached and name not in vars(_BLANK):
            space.reached[name] = variables[name]
            part = f"value of {name if space is self._home else f'{space.name}.{name}'}"
            self._waiting.append((part, Held(space).attribute(name, variables[name])))

    def complete(self) -> "Survey":
        for self._in_doubt in (False, True):
            self._reach_members()
            while self._waiting:
                while self._waiting:
                    name, held = self._waiting.popleft()
                    parts = self.unreached if self._in_doubt else self.values
                    found = self.digest(held)
                    parts[name] = digest(parts[name], found) if name in parts else found
                self._reach_members()
        return self

    def namespace(self, variables: dict[str, Any]) -> Namespace:
        space = self.namespaces.setdefault(id(variables), Namespace(variables))
        self._home = self._home or space
        return space

    def is_users(self, variables: dict[str, Any]) -> bool:
        name, file = str(variables.get("__name__")), variables.get("__file__")
        if is_compiled(file) or name.startswith("namedtuple_"):
            return False
        if name == "__main__" or name.partition(".")[0] in self.own:
            return True
        if file is None and "__path__" in variables:  # a folder with no __init__.py
            file = next(iter(variables["__path__"]), "")
        if file is None and "." in name and (parent := sys.modules.get(name.rpartition(".")[0])):
            return self.is_users(vars(parent))  # a compiled module makes its own submodules
        return variables.get("__spec__") is None if file is None else is_users_file(file)

    def is_users_class(self, kind: type) -> bool:
        module = sys.modules.get(kind.__module__)
        if module is None or self.is_users(vars(module)):
            return kind.__flags__ & _HEAP_TYPE != 0 and not _is_of_a_library(kind, module)
        # One that `exec` made may name any module.
        return kind.__module__ in ("builtins", "types", "abc") and any(
            type(each) is FunctionType and self.is_users(each.__globals__)
            for each in vars(kind).values()
        )

    def pieces(self, held: Held) -> Iterable[Piece]:
        value = held.value
        if self.trace and self.trace.is_clock_reading(value):
            self.of_process[id(held.addressed.value)] = held.addressed
            return ["a time"]
        if type(value) not in SCALARS and not held.depth:
            self.objects[id(value)] = value
        self.words.update(words_in(value) if type(value) is str else ())
        return super().pieces(held)

    def text(self, held: Held, text: str) -> str:
        if self.trace and (masked := self.trace.masked(text)) != text:
            self.of_process[id(held.addressed.value)], text = held.addressed, masked
        return movable(text, self.folder)

    def of_module(self, held: Held) -> Iterable[Piece]:
        if self.is_users(vars(held.value)):
            self.namespace(vars(held.value)).is_held = True
        else:
            self.libraries[held.value.__name__] = held.value
        return super().of_module(held)

    def of_class(self, held: Held) -> Iterator[Piece]:
        kind = held.value
        yield from super().of_class(held)
        if not self.is_users_class(kind):
            self._note_library(kind)
            return
        self.classes.setdefault(id(kind), self._by_name(held))
        if module := sys.modules.get(kind.__module__):
            self.namespace(vars(module))
        yield from (held.inside(kind.__bases__), held.inside(type(kind)))
        yield held.inside([(n, m.value) for n, m in vars(kind).get("_member_map_", {}).items()])
        yield held.inside([_defaults(vars(kind)[n]) for n in _FIELD_TABLES if n in vars(kind)])

    def of_function(self, held: Held) -> Iterator[Piece]:
        function = held.value
        if not self.is_users(function.__globals__):
            yield from super().of_function(held)
            return
        code = function.__code__
        if id(function) not in self.functions:
            self.functions[id(function)] = function
            self._follow(names_in(code), function.__globals__)
            if not self._in_doubt:
                self.code.setdefault(code.co_qualname, []).append(code_digest(code))
        yield code_digest(code)
        names = ("__defaults__", "__kwdefaults__", "__closure__")
        yield from (held.attribute(name, getattr(function, name)) for name in names)
        yield from self.attributes(held, vars(function))

    def of_object(self, held: Held) -> Iterator[Piece]:
        value, kind = held.value, type(held.value)
        if issubclass(kind, GENERATORS) and not held.depth and not self._in_doubt:
            self.generators[id(value)] = held
        if self._is_plain(kind):
            slots = [n for base in kind.__mro__ for n, m in vars(base).items() if _is_slot(m)]
            own = {name: getattr(value, name) for name in slots if hasattr(value, name)}
            yield held.inside(kind)
            yield from self.attributes(held, own | getattr(value, "__dict__", {}))
        else:
            self._note_library(value)
            yield from super().of_object(held)

    def compiled_files(self) -> list[str]:
        """The user's own compiled code, as far as it was met."""
        files = [getattr(module, "__file__", None) for module in self.libraries.values()]
        files = [file for file in files if is_compiled(file)]
        opaque = (held.value for held in self.opaque.values())
        files += [each._name for each in opaque if isinstance(each, ctypes.CDLL)]
        return [str(file) for file in files if file and is_users_file(str(file))]

    def _is_plain(self, kind: type) -> bool:
        """Whether an instance is no more than its attributes."""
        return kind is not object and all(
            (self.is_users_class(base) or base.__module__ in ("abc", "typing"))
            and vars(base).keys().isdisjoint(_PICKLING)
            for base in kind.__mro__[:-1]
        )

    def _note_library(self, thing: object) -> None:
        with suppress(Exception):
            module = sys.modules[thing.__module__]
            if is_compiled(module.__file__):
                self.libraries[module.__name__] = module

    def _by_name(self, held: Held) -> Held:
        """A class is often met through an instance, but is best found in its module."""
        kind: type = held.value
        variables = getattr(sys.modules.get(kind.__module__), "__dict__", {})
        if variables.get(kind.__qualname__) is not kind:
            return Held(kind)
        return Held(self.namespace(variables)).attribute(kind.__qualname__, kind)

    def _follow(self, names: Names, variables: dict[str, Any]) -> None:
        self.words.update(names.words)
        self.namespace(variables).evaluates |= not _EVALUATING.isdisjoint(names.words)
        for name, *_ in names.dotted:
            self.reach(variables, name)
        for level, module, taken in names.imports:
            with suppress(ImportError, ValueError):
                name = importlib.util.resolve_name(
                    "." * level + module, variables.get("__package__")
                )
                for each in (name.partition(".")[0], name, *(f"{name}.{one}" for one in taken)):
                    self._import(each)

    def _import(self, name: str) -> None:
        """An import inside a function may not have run yet, and its values are wanted now."""
        if name not in sys.modules:
            top = importlib.util.find_spec(name.partition(".")[0])
            place = top and (top.origin or next(iter(top.submodule_search_locations or ()), ""))
            if not (top and top.name in self.own) and not is_users_file(place):
                return
            with suppress(Exception, SystemExit), redirect_stdout(sys.stderr):  # a run will tell
                importlib.import_module(name)
        if name in sys.modules:
            list(self.of_module(Held(sys.modules[name])))

    def _reach_members(self) -> None:
        looks_up = not _LOOKING_UP.isdisjoint(self.words)
        if any(words <= self.words for words in _IMPORTING):
            self._hold_modules()
        for space in list(self.namespaces.values()):
            is_open = space.evaluates or (space.is_held and looks_up)
            # All of a notebook would be too much: it holds clients, figures and other results.
            whole = self._in_doubt and is_open and space.is_importable
            for name in list(space.variables) if space.is_held or space.evaluates else ():
                if whole or name in self.words:
                    self.reach(space.variables, name)
        for held in list(self.classes.values()):
            kind = held.value
            if "__subclasses__" in self.words:
                self._reach_subclasses(kind)
            for name, member in vars(kind).copy().items():
                is_named = name in self.words or name.startswith("__") or not _is_method(member)
                if (id(kind), name) not in self._members and (is_named or self._in_doubt):
                    self._members.add((id(kind), name))
                    if self._is_member(kind, name, member):
                        part = f"value of {kind.__qualname__}.{name}"
                        self._waiting.append((part, held.attribute(name, member)))

    def _reach_subclasses(self, kind: type) -> None:
        subclasses: list[type] = type.__subclasses__(kind)
        for each in reversed(subclasses):  # a copy makes its variables from last to first
            homes = [space.variables for space in self.namespaces.values()]
            for variables in (*homes, getattr(sys.modules.get(each.__module__), "__dict__", {})):
                if variables.get(each.__name__) is each and self.is_users(variables):
                    self.reach(variables, each.__name__)

    def _hold_modules(self) -> None:
        """Code that imports by a computed name may get any module that it names or can see."""
        seen = {id(each) for space in self.namespaces.values() for each in space.variables.values()}
        for name, module in sys.modules.copy().items():
            is_near = name.partition(".")[0] in self.words or id(module) in seen
            if is_near and not name.startswith("__") and is_users_module(name):
                self.namespace(vars(module)).is_held = True

    def _is_member(self, kind: type, name: str, member: object) -> bool:
        """What Python and libraries put into a class says nothing about the model."""
        function = getattr(member, "__func__", member) if _is_method(member) else member
        if type(function) is FunctionType and name[0] == "_":
            is_generated = function.__code__.co_qualname.startswith("__create_fn__")
            is_own = self.is_users(function.__globals__) or hasattr(function, "__wrapped__")
            return is_own and not is_generated and name not in _NEVER_RUN
        is_special = name.startswith("_abc_") or name[0] == name[-1] == "_"
        is_field = type(member).__name__ == "_tuplegetter" or name in vars(kind).get(
            "_member_map_", ()
        )
        return not (is_special or is_field or isinstance(member, _DESCRIPTORS))


def way_to(held: Held) -> tuple[Namespace | None, list[Step]]:
    """The namespace that holds an object, if one does, and the steps from there."""
    steps = []
    while held.owner and held.step:
        steps.append(held.step)
        held = held.owner
    return (held.value if isinstance(held.value, Namespace) else None), steps[::-1]


def title(held: Held) -> str:
    """As the user would write it."""
    space, steps = way_to(held)
    text = "".join(f".{key}" if kind == "attribute" else f"[{key!r}]" for kind, key in steps)
    if space is None or ".__" in text:
        return f"a captured {type(held.value).__name__}"
    return text[1:] if space.name == "__main__" else space.name + text


_BLANK = ModuleType("")
vars(_BLANK).update(dict.fromkeys(["__builtins__", "__file__", "__cached__", "__path__"]))
_HEAP_TYPE = 1 << 9
_DESCRIPTORS = (GetSetDescriptorType, MemberDescriptorType)


def _is_of_a_library(kind: type, module: ModuleType | None) -> bool:
    """A compiled class may name a module that does not exist; a class statement leaves a trace."""
    return module is None and not any(
        type(each) is FunctionType or name in ("__dict__", "__slots__")
        for name, each in vars(kind).items()
    )


def _is_slot(member: object) -> bool:
    return type(member) is MemberDescriptorType


def _is_method(member: object) -> bool:
    return isinstance(member, FunctionType | staticmethod | classmethod | property)


# In place of `dataclasses.MISSING`, as that was before Python 3.15 gave it another type.
_NO_DEFAULT = type("_MISSING_TYPE", (), {})()


def _defaults(fields: Any) -> list[tuple[object, ...]]:
    """Of a class whose `__init__` was generated from its fields."""
    named = fields.items() if isinstance(fields, dict) else ((each.name, each) for each in fields)
    rows = [(name, each.default, getattr(each, "default_factory", None)) for name, each in named]
    return [tuple(_NO_DEFAULT if each is MISSING else each for each in row) for row in rows]
