"""A frozen function, and how a process brings it back.

The user's modules are first imported from their frozen texts, since an import may set up a
library or load compiled code. If that gives the very values that were frozen, they serve.
Otherwise, as after an edit of a data file, the frozen values replace them.
"""

import ast
import builtins
import importlib
import sys
import threading
import uuid
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from uqflow.core.text import listed
from uqflow.errors import ModelError, warn
from uqflow.models.identity.digests import digest, file_digest
from uqflow.models.identity.ownership import is_compiled, is_users_file
from uqflow.models.identity.survey import Survey, way_to
from uqflow.models.identity.values import Held
from uqflow.models.snapshot import pickling, precision
from uqflow.models.snapshot.importer import Importer
from uqflow.models.snapshot.sources import ModuleText

Variable = tuple[str, str]  # the names of its module and of itself

_THAWING = threading.RLock()


class ModuleImage(NamedTuple):
    name: str
    is_imported: bool  # or else it starts empty
    is_module: bool  # in `sys.modules`
    specials: dict[str, object]  # such as `__file__`


@dataclass
class Snapshot:
    modules: list[ModuleImage]
    first: list[str]  # the module that a study file names
    texts: dict[str, ModuleText]
    libraries: list[str]  # to import, for code that names `scipy.linalg` through `scipy`
    precision: dict[str, int]
    compiled: dict[str, str]  # digests of the user's compiled files, which cannot travel
    folder: str
    on_path: bool  # whether the folder is on the import path
    own: list[str]  # see `Survey`
    variables: list[Variable]  # of the imported modules, that the function reaches
    remade: list[Variable]  # those that only an import can make
    expected: str  # the digest of the others
    by_reference: bytes | None  # a pickle that takes those from the import
    by_value: bytes | None  # one that holds them all
    python: str = sys.implementation.cache_tag
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __post_init__(self) -> None:
        self._importer = Importer(self.texts, self.folder if self.on_path else None)
        self._function: Callable[..., object] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return Snapshot, tuple(getattr(self, each.name) for each in fields(self))

    def __repr__(self) -> str:
        return "a frozen function"

    def __call__(self, /, **arguments: object) -> object:
        with self.loaded() as function:
            return function(**arguments)

    @contextmanager
    def loaded(self) -> Iterator[Callable[..., object]]:
        """The function, in a process that has other work too."""
        with self._importer.active() if self.texts else nullcontext():
            with _THAWING:
                self._function = self._function or self._thaw(is_alone=False)
            yield self._function

    def settle(self) -> Callable[..., object]:
        """The function, in a process that will run no other."""
        self._importer.install()
        return self._thaw(is_alone=True)

    def late_imports(self, names: Collection[str]) -> list[str]:
        """Those of these modules that are the user's own, and no part of what was hashed."""
        files = {name: getattr(sys.modules.get(name), "__file__", None) for name in names}
        return [
            name
            for name, file in files.items()
            if name not in (*self.texts, "__mp_main__")
            if is_users_file(file) and not is_compiled(file)
        ]

    def _thaw(self, is_alone: bool) -> Callable[..., object]:
        self._check_compiled()
        precision.apply(self.precision)
        failure = self._import()
        precision.apply(self.precision)  # a notebook may have overruled a module
        for name in self.libraries:
            importlib.import_module(name)
        modules = [_module(image, is_alone) for image in self.modules]
        survey = survey_of(self.variables, self.folder, self.own, self._importer, self.remade)
        if self.by_reference and not failure and digest_of(survey) == self.expected:
            return pickling.loads(self.by_reference, modules)
        if self.by_value is None or self.python != sys.implementation.cache_tag:
            raise failure or ModelError(
                "importing it gives other values than when the study began, and those cannot be "
                "copied here; undo the edit of its data, or run again to start from the new data"
            )
        ways = map(way_to, survey.of_process.values())
        kept = [(space, str(steps[0][1])) for space, steps in ways if space and len(steps) == 1]
        try:
            function = pickling.loads(self.by_value, modules)
        except Exception as error:
            raise failure or ModelError(
                "importing it gives other values than when the study began, and their copy does "
                f"not load ({type(error).__name__}: {error}); make such objects inside the "
                "function, or install their package, which then counts as a library"
            ) from None
        for space, name in kept:
            space.variables[name] = space.reached[name]
        return function

    def _import(self) -> BaseException | None:
        """The error of an import that had to go on without some statements."""
        names = self.first + [image.name for image in self.modules if image.is_imported]
        try:
            for name in names:
                importlib.import_module(name)
        except ImportError:
            raise
        except (Exception, SystemExit) as failure:  # a data file is gone, or half written
            self._importer.may_skip = self._only_sets_variables
            for name in names:
                importlib.import_module(name)
            return failure
        return None

    def _only_sets_variables(self, module: str, statement: ast.stmt) -> bool:
        names = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
        if not isinstance(statement, ast.Expr | ast.Assign | ast.AugAssign):
            return True
        first = min(names, key=lambda node: (node.lineno, node.col_offset), default=None)
        if first is None or isinstance(first.ctx, ast.Store) or first.id == "print":
            return True
        # As in `TABLE.update(...)`; but `mp.dps = ...` or `set_up()` may act on a library.
        return isinstance(vars(sys.modules[module]).get(first.id, {}), dict | list | set)

    def _check_compiled(self) -> None:
        for file, expected in self.compiled.items():
            with suppress(OSError):  # then loading it will say so
                if file_digest(Path(file)) != expected:
                    raise ModelError(
                        f"{file} has been rebuilt since the study began; run again, and the "
                        "stored runs are checked against the new build"
                    )


def warn_of_late_imports(names: Sequence[str]) -> None:
    warn(
        f"the model imports {listed(names)} only as it runs, so that code cannot be frozen, and "
        "a change in it goes unnoticed; import it at the top of the model's file"
    )


def survey_of(
    variables: Sequence[Variable],
    folder: str,
    own: Collection[str],
    importer: Importer | None,
    remade: Sequence[Variable] = (),
    arrays: Any = None,
) -> Survey:
    """`arrays` are the digests that an earlier survey has taken."""
    if importer:
        sources = (text.source for text in importer.texts.values())
        importer.trace.reads_process_id = any(b"getpid" in source for source in sources)
    survey = Survey(folder, own, importer.trace if importer else None)
    survey.arrays = arrays or {}
    for module, name in remade:
        value = vars(sys.modules[module]).get(name)
        survey.opaque[id(value)] = Held(value)
    for module, name in variables:
        survey.reach(vars(sys.modules[module]), name)
    return survey.complete()


def digest_of(survey: Survey) -> str:
    return digest(sorted(survey.values.items()), sorted(survey.unreached.items()))


def _module(image: ModuleImage, is_alone: bool) -> ModuleType:
    if image.is_imported:
        return sys.modules[image.name]
    module = ModuleType(image.name)
    vars(module).update(image.specials, __builtins__=builtins)  # compiled code imports through it
    # `multiprocessing` hands a function on by its name.
    if is_alone and image.is_module:
        _REPLACED.append(sys.modules.get(image.name))
        sys.modules[image.name] = module
    return module


_REPLACED: list[ModuleType | None] = []  # the real `__main__` must outlive its place
