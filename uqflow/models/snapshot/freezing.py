"""Freezes a function: one survey of it gives both its identity and its snapshot."""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import FunctionType, MethodType
from typing import NamedTuple

from uqflow.models.identity.digests import digest, file_digest
from uqflow.models.identity.noise import seeded_generators
from uqflow.models.identity.on_import import import_digests
from uqflow.models.identity.ownership import is_compiled, is_users_file, large_library
from uqflow.models.identity.parts import Identity
from uqflow.models.identity.purity import is_pure
from uqflow.models.identity.survey import Namespace, Survey, title, way_to
from uqflow.models.identity.values import Held
from uqflow.models.snapshot import pickling, precision
from uqflow.models.snapshot.importer import Importer
from uqflow.models.snapshot.pickling import Place
from uqflow.models.snapshot.snapshot import ModuleImage, Snapshot, Variable, digest_of, survey_of
from uqflow.models.snapshot.sources import loaded_texts


class Frozen(NamedTuple):
    identity: Identity
    snapshot: Snapshot | None  # None if the function cannot leave this process
    obstacle: str  # why not
    unfrozen: list[str]
    seeded: list[str]  # generators that every process would start alike
    state: str  # see `state_of`
    is_pure: bool
    opaque: list[object]  # the state counts these by address, which must stay theirs


def freeze(function: Callable[..., object], importer: Importer | None = None) -> Frozen:
    """A study file's function comes with the `importer` that made it, which must be active."""
    runs_home = importer is not None or _goes_by_name(function)
    frozen = _Freezer(function, importer, runs_home).frozen()
    if frozen.snapshot or runs_home or not Namespace(_home_of(function)).is_importable:
        return frozen
    return _Freezer(function, importer, runs_home=True).frozen()


def state_of(function: Callable[..., object], importer: Importer | None = None) -> str:
    """A digest of all that the function reaches in memory, which costs less than freezing it."""
    return _state(_survey(function, importer))


def _state(survey: Survey) -> str:
    addresses = sorted(survey.opaque)
    return digest(digest_of(survey), sorted(survey.code.items()), precision.chosen(), addresses)


def _survey(function: Callable[..., object], importer: Importer | None) -> Survey:
    home = _home_of(function)
    file = Path(str(home.get("__file__") or ""))
    folder = str(file.absolute().parent if file.is_file() else Path.cwd())
    own = [name for name in _packages(home) if not large_library(name)]
    if importer:
        folder = str(importer.folder)
        own = sorted({name.partition(".")[0] for name in importer.texts})
    survey = survey_of([], folder, own, importer)
    survey.reach_function(function)
    return survey.complete()


class _Freezer:
    def __init__(
        self, function: Callable[..., object], importer: Importer | None, runs_home: bool
    ) -> None:
        self._function, self._importer = function, importer
        home = _home_of(function)
        self._survey = survey = _survey(function, importer)
        self._held = [self._in_a_module(held) for held in survey.opaque.values()]
        is_copied = not runs_home and is_users_file(home.get("__file__"))
        needed = [way_to(held)[0] for held in self._held]
        spaces = [each for each in survey.namespaces.values() if each.is_importable]
        names = [
            space.name
            for space in spaces
            if space in needed or not (is_copied and space.variables is home)
        ]
        known = importer.texts if importer else {}
        self._texts, self._named = loaded_texts([*list(known)[:1], *names], known)
        self._imported = [space for space in spaces if space.name in self._named]
        self._remade: list[Variable] = []
        self._precision = precision.chosen()

    def frozen(self) -> Frozen:
        survey, compiled = self._survey, self._compiled()
        sources = {name: text.source for name, text in self._texts.items()}
        values = survey.values | {f"build of {Path(f).name}": each for f, each in compiled.items()}
        values |= {f"what {name} does on import": d for name, d in import_digests(sources).items()}
        values |= {f"precision of {name}": digest(each) for name, each in self._precision.items()}
        values |= _library_sources(self._function)
        code = {name: sorted(set(digests)) for name, digests in survey.code.items()}
        identity = Identity(code=code, values=values, unreached=survey.unreached)
        seeded = seeded_generators(survey, [*sources.values(), *self._copied_sources()])
        try:
            snapshot, obstacle = self._snapshot(compiled), ""
        except Exception as error:
            snapshot = None
            obstacle = f"it cannot be pickled ({', '.join(self._unfrozen()) or error})"
        state, opaque = _state(survey), [held.value for held in survey.opaque.values()]
        unfrozen = self._unfrozen()
        return Frozen(
            identity, snapshot, obstacle, unfrozen, seeded, state, is_pure(survey), opaque
        )

    def _unfrozen(self) -> list[str]:
        named = [(title(held), type(held.value).__name__) for held in self._held]
        return [name if name.endswith(f" {kind}") else f"{name} ({kind})" for name, kind in named]

    def _snapshot(self, compiled: dict[str, str]) -> Snapshot:
        survey, imported = self._survey, self._imported
        spaces = list(survey.namespaces.values())
        places = {}
        for held in (*self._held, *survey.of_process.values(), *survey.generators.values()):
            space, steps = way_to(held)
            if space in imported:
                places[id(held.value)] = Place(spaces.index(space), steps)
        shared = [
            (space, name, value)
            for space in imported
            for name, value in space.variables.copy().items()
            if name in space.reached or (id(value) in survey.objects and name[:2] != "__")
        ]
        variables = [(space.name, name) for space, name, _ in shared]
        references = places | {
            id(value): Place(spaces.index(space), [("attribute", name)])
            for space, name, value in shared
            if id(value) in survey.objects
        }
        by_reference = by_value = None
        if imported:
            with suppress(Exception):
                others = [space for space in spaces if space not in imported]
                by_reference = pickling.dumps(self._function, survey, others, references)
        try:
            by_value = self._by_value(places)
        except Exception:
            if by_reference is None:
                raise
        check = survey_of(
            variables, survey.folder, survey.own, self._importer, self._remade, survey.arrays
        )
        return Snapshot(
            modules=[_image(space, space in imported) for space in spaces],
            first=list(self._importer.texts)[:1] if self._importer else [],
            texts=self._texts,
            libraries=list(self._submodules()),
            precision=self._precision,
            compiled=compiled,
            folder=survey.folder,
            on_path=self._importer is not None,
            own=list(survey.own),
            variables=variables,
            remade=self._remade,
            expected=digest_of(check),
            by_reference=by_reference,
            by_value=by_value,
        )

    def _by_value(self, places: dict[int, Place]) -> bytes:
        """A variable that can be hashed may still not pickle; the import then makes it again."""
        survey = self._survey
        spaces = list(survey.namespaces.values())
        with suppress(Exception):
            return pickling.dumps(self._function, survey, spaces, places)
        for space in self._imported:
            for name, value in space.reached.items():
                try:
                    pickling.dumps(value, survey, [], places)
                except Exception:
                    places[id(value)] = Place(spaces.index(space), [("attribute", name)])
                    self._remade.append((space.name, name))
                    self._held.append(Held(space).attribute(name, value))
        return pickling.dumps(self._function, survey, spaces, places)

    def _in_a_module(self, held: Held) -> Held:
        """What a notebook took by `from solver import library`, that module can make again."""
        space = way_to(held)[0]
        if not (space and space.is_importable):
            for module in sys.modules.copy().values():
                variables = getattr(module, "__dict__", {})
                if Namespace(variables).is_importable and self._survey.is_users(variables):
                    for name, value in variables.copy().items():
                        if value is held.value:
                            return Held(self._survey.namespace(variables)).attribute(name, value)
        return held

    def _compiled(self) -> dict[str, str]:
        files = [getattr(sys.modules.get(name), "__file__", None) for name in sorted(self._named)]
        files = [file for file in files if is_compiled(file) and is_users_file(file)]
        paths = [Path(str(file)).absolute() for file in (*files, *self._survey.compiled_files())]
        return {str(path): file_digest(path) for path in paths if path.is_file()}

    def _copied_sources(self) -> Iterator[bytes]:
        for space in self._survey.namespaces.values():
            with suppress(OSError, KeyError, TypeError):
                yield (
                    b""
                    if space in self._imported
                    else Path(space.variables["__file__"]).read_bytes()
                )

    def _submodules(self) -> Iterator[str]:
        packages = tuple(f"{name}." for name in self._survey.libraries)
        for name in sys.modules.copy():
            if name.startswith(packages) and self._survey.words.issuperset(name.split(".")[1:]):
                yield name


def _goes_by_name(function: object) -> bool:
    """Whether a worker imports its module, as with pickle. That of a lambda or a closure may be
    a whole program, and is not run again unless it has to be.
    """
    code = _first_called(function)
    is_under_way = getattr(_home_of(function).get("__spec__"), "_initializing", False)
    return "<" not in getattr(code, "__qualname__", "") and not is_under_way


def _packages(home: dict[str, object]) -> list[str]:
    return [str(home.get("__name__")).partition(".")[0]] if home.get("__spec__") else []


def _library_sources(function: object) -> dict[str, str]:
    """A model that is itself part of a large library changes with any of its files."""
    return {
        f"source of {name}": digest([file_digest(file) for file in sorted(folder.rglob("*.py"))])
        for name in _packages(_home_of(function))
        if (folder := large_library(name))
    }


def _home_of(function: object) -> dict[str, object]:
    return getattr(_first_called(function), "__globals__", {})


def _first_called(function: object) -> object:
    while isinstance(function, functools.partial | MethodType) or hasattr(function, "__wrapped__"):
        inner = getattr(function, "func", None) or getattr(function, "__func__", None)
        function = inner or function.__wrapped__  # type: ignore[union-attr]
    if not isinstance(function, FunctionType):
        function = type(function).__call__
        if not is_users_file(getattr(function, "__globals__", {}).get("__file__")):
            return None
    return function


def _image(space: Namespace, is_imported: bool) -> ModuleImage:
    specials = {name: space.variables.get(name) for name in ("__file__", "__package__")}
    specials = {name: value for name, value in specials.items() if value is not None}
    return ModuleImage(space.name, is_imported, space.is_module, specials)
