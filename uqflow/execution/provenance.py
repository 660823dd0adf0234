"""What a lazy dataset is computed from: a digest of its graph, the same in every process.

Dask's own tokens will not serve. They stay the same when a function is edited, and the names of
many tasks are random.
"""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import xarray as xr
from dask.blockwise import Blockwise
from dask.highlevelgraph import HighLevelGraph

from uqflow.models.function.live import FrozenFunction
from uqflow.models.identity.digests import digest
from uqflow.models.identity.survey import Survey
from uqflow.models.identity.values import Held, Piece
from uqflow.store.location import Location
from uqflow.store.origin import Origin, origin_of

_TOKEN = re.compile(r"[0-9a-f]{32}")
_RANDOM_TOKEN = re.compile(r"[0-9a-f]{12}4[0-9a-f]{3}[89ab][0-9a-f]{15}")  # a `uuid4`
_OF_A_TASK = ("func", "args", "kwargs", "value", "target")


class Provenance(NamedTuple):
    steps: str  # a digest of all of it
    operations: str  # of the part that does not depend on the chunks
    states: list[tuple[Origin, str]]  # each source of runs, and its state just now


def provenance(dataset: xr.Dataset) -> Provenance:
    lazy = {str(name): v.data for name, v in dataset.variables.items() if v.chunks is not None}
    survey = _GraphSurvey(HighLevelGraph.merge(*(array.dask for array in lazy.values())))
    ends = sorted((name, survey.layer(array.name)) for name, array in lazy.items())
    survey.complete()  # the variables that the user's functions in it read
    reached = [sorted(survey.values.items()), sorted(survey.code.items())]
    data = sorted(each for _, each in survey.arrays.values())
    operations = digest(sorted(survey.operations), reached, data)
    return Provenance(digest(ends, reached), operations, list(survey.states.values()))


class _GraphSurvey(Survey):
    def __init__(self, graph: HighLevelGraph) -> None:
        super().__init__("", (), None)
        self.operations: list[str] = []
        self.states: dict[object, tuple[Origin, str]] = {}
        self._graph = graph
        self._layers: dict[str, str] = {}
        self._names: Mapping[str, str] = {}

    def layer(self, name: str) -> str:
        waiting = [name]
        while waiting:
            if missing := [each for each in self._needs(waiting[-1]) if each not in self._layers]:
                waiting += missing
            elif (last := waiting.pop()) not in self._layers:
                self._layers[last] = self._digest_of(last)
        return self._layers[name]

    def text(self, held: Held, text: str) -> str:
        """The name of another layer stands for all that it computes."""
        is_name = type(held.value) is str
        return self._names.get(held.value) or _TOKEN.sub("", text) if is_name else text

    def of_object(self, held: Held) -> Iterable[Piece]:  # type: ignore[override]
        value, kind = held.value, type(held.value)
        package = kind.__module__.partition(".")[0]
        if kind is FrozenFunction:
            return [value.frozen.identity.digest]
        if package == "distributed" and kind.__name__ == "Future":
            return [ascii(value.key)]
        if kind.__module__ == "dask._task_spec":
            names = ["key"] if kind.__name__ == "TaskRef" else _OF_A_TASK
            return [held.inside(getattr(value, name, None)) for name in names]
        if package == "zarr" and hasattr(value, "store_path"):
            folder = Location(os.fspath(Path(getattr(value.store, "root", ""), value.path)))
            files = folder.versions("") if hasattr(value.store, "root") else id(value)
            return [digest(str(value.store_path), files)]
        return super().of_object(held)

    def _needs(self, name: str) -> list[str]:
        if origin := origin_of(self._graph.layers[name]):
            return [origin.points] if origin.points and origin.points in self._graph.layers else []
        return list(self._graph.dependencies[name])

    def _digest_of(self, name: str) -> str:
        layer, needs = self._graph.layers[name], self._needs(name)
        self._names = {each: self._layers[each] for each in needs}
        if origin := origin_of(layer):
            if origin.state not in self.states:
                self.states[origin.state] = (origin, origin.state())
            self.operations.append(digest(origin.variable, self.states[origin.state][1]))
            return digest(self.operations[-1], list(self._names.values()))
        tasks = sorted(dict(layer).items(), key=lambda item: _TOKEN.sub("", ascii(item[0])))
        found = self.digest(Held(None).inside(tasks))
        if isinstance(layer, Blockwise):
            self._names = {}
            self.operations.append(self.digest(Held(None).inside(tasks[0][1])))
        # Where a library reads a file, its token holds the time of that file.
        return found if needs else digest(found, _RANDOM_TOKEN.sub("", name))
