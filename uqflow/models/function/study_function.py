"""A function that a study file names, with the modules that were imported for it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from uqflow.errors import ModelError
from uqflow.models.identity.format_1 import study_parts
from uqflow.models.snapshot.freezing import Frozen, freeze, state_of
from uqflow.models.snapshot.importer import Importer
from uqflow.models.snapshot.sources import loaded_texts


@dataclass(eq=False)
class StudyFunction:
    function: Callable[..., object]
    attribute: str
    importer: Importer

    def __repr__(self) -> str:
        return f"{next(iter(self.importer.texts))}:{self.attribute}"

    def __reduce__(self) -> tuple[object, ...]:
        frozen = self.freeze()
        if frozen.snapshot is None:
            raise ModelError(f"{self} cannot go to a worker: {frozen.obstacle}")
        return frozen.snapshot.__reduce__()

    def __call__(self, /, **arguments: object) -> object:
        with self.loaded() as function:
            return function(**arguments)

    @contextmanager
    def loaded(self) -> Iterator[Callable[..., object]]:
        with self.importer.active():
            yield self.function

    def freeze(self) -> Frozen:
        with self.importer.active():
            return freeze(self.function, self.importer)

    def state(self) -> str:
        with self.importer.active():
            return state_of(self.function, self.importer)

    def format_1_parts(self, stored: Mapping[str, str]) -> dict[str, str]:
        with self.importer.active():
            texts, _ = loaded_texts(self.importer.texts, self.importer.texts)
        sources = {text.path_for_import(name): text.source for name, text in texts.items()}
        return study_parts(stored, self.attribute, Path(str(self.importer.folder)), sources)
