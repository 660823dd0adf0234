"""Outputs and their cells as flat columns, and the way back to labelled results."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from uqflow.core.axes import name_point
from uqflow.core.graph import Arrays, Summaries, in_rows, per_tile
from uqflow.core.points import Coords, labels
from uqflow.errors import UQFlowError, check_choice, warn

MAX_TILE_COLUMNS = 2**13
MAX_TILE_CELLS = 2**22
MAX_NOTES = 4
ENDS = ("", "_low", "_high")  # of the names of an estimate and its bounds

# For each (output, text): how many cells it concerns, and the first of them.
Tally = dict[tuple[int, str], tuple[int, int]]


@dataclass(frozen=True)
class Columns:
    """Outputs of one shape, laid side by side: column = output × cells + cell."""

    outputs: tuple[str, ...]
    dims: Mapping[str, int]  # a field's own dimensions
    coords: Mapping[str, xr.Variable]  # of `output` and of the field
    tiles: tuple[int, ...]  # columns in each chunk

    @property
    def cells(self) -> int:
        return math.prod(self.dims.values())

    @property
    def starts(self) -> Summaries:
        """The position of each tile's first column."""
        starts = da.from_array(np.cumsum((0, *self.tiles[:-1])), chunks=1)
        return per_tile(np.ndarray.item, starts)

    def variable(self, flat: da.Array, dims: Sequence[str] = ()) -> xr.Variable:
        """Turn (column, *dims) into (output, *dims, *field)."""
        shaped = flat.reshape(len(self.outputs), *self.dims.values(), *flat.shape[1:])
        variable = xr.Variable(("output", *self.dims, *dims), shaped)
        return variable.transpose("output", *dims, *self.dims)

    def dataset(
        self,
        finished: Summaries,
        variables: Mapping[str, Sequence[str]],
        coords: Coords | None = None,
        *,
        intervals: Mapping[str, str] = {},
        level: float | None = None,
        warnings: Sequence[Summaries] = (),
    ) -> xr.Dataset:
        """The result of an analysis, from a dict of arrays for each tile.

        `variables` gives each item's dimensions after the column axis, and `coords` labels them.
        `intervals` names the method for each variable that has `_low` and `_high`, at `level`.
        The items `reason` (why a value is NaN) and `warning` may hold a text for each column;
        `warnings` each hold a single list of texts that concern every output.
        """
        labelled = xr.Dataset(coords={**self.coords, **(coords or {})})
        tallies = finished.then(partial(_tally, self.cells), self.starts)
        texts = tallies.merged(_merge_tallies).then(self._write_notes, *warnings)
        finished, found = self.after(finished, texts), {}
        for name, dims in variables.items():
            for end in ENDS if name in intervals else ENDS[:1]:
                flat = finished.array(name + end, self.tiles, [labelled.sizes[d] for d in dims])
                found[name + end] = self.variable(flat, dims)
            if name in intervals:
                found[name].attrs.update(interval=intervals[name], level=level)
        if clash := set(self.dims) & {*found, "reason", "warning"}:
            raise UQFlowError(f"the dimension {clash.pop()!r} has the name of a result; rename it")
        for name in ("reason", "warning"):
            found[name] = xr.Variable(
                "output", texts.array(name, [len(self.outputs)], dtype=object)
            )
        return labelled.assign(found).assign_attrs({"level": level} if intervals else {})

    def after(self, finished: Summaries, warned: Summaries) -> Summaries:
        """So that a warning is heard by one who computes a single variable of the result.

        Not for a field in many tiles, which would all have to be held until the last is done.
        """
        return finished.after(warned) if len(self.tiles) == 1 else finished

    def _write_notes(self, tallies: dict[str, Tally], *shared: list[str]) -> dict[str, list[str]]:
        common = list(dict.fromkeys(text for texts in shared for text in texts if text))
        for text in common:
            warn(text)
        said: dict[str, list[str]] = {"reason": [], "warning": []}
        for position, output in enumerate(self.outputs):
            own = self._sentences(tallies["warning"], position)
            for text in own:
                warn(f"{output}: {text}")
            said["warning"].append("\n".join(common + own))
            said["reason"].append("\n".join(self._sentences(tallies["reason"], position)))
        return said

    def _sentences(self, tally: Tally, output: int) -> list[str]:
        found = [(text, *where) for (owner, text), where in tally.items() if owner == output]
        found.sort(key=lambda entry: (-entry[1], entry[2]))
        sentences = [text + self._place(count, first) for text, count, first in found]
        if self.dims and len(sentences) > MAX_NOTES:
            return [*sentences[:MAX_NOTES], f"and {len(sentences) - MAX_NOTES} more such notes"]
        return sentences

    def _place(self, count: int, first: int) -> str:
        if count == self.cells:
            return ""
        position = np.unravel_index(first, tuple(self.dims.values()))
        place = ", ".join(
            name_point(dim, self.coords.get(dim), int(index))
            for dim, index in zip(self.dims, position, strict=True)
        )
        if count == 1:
            return f" (at {place})"
        return f" (at {count:,} of {self.cells:,} points, the first {place})"


def notes(width: int, *cases: tuple[ArrayLike, str]) -> np.ndarray:
    """A text for each column: a line for each (where, sentence) that applies to it."""
    texts = np.full(width, "", object)
    for where, sentence in cases:
        texts[np.broadcast_to(where, width)] += sentence + "\n"
    return texts


def choose_outputs(available: Sequence[str], outputs: Sequence[str] | str | None) -> list[str]:
    if outputs is None:
        return list(available)
    wanted = [outputs] if isinstance(outputs, str) or not np.iterable(outputs) else list(outputs)
    if not wanted:
        raise UQFlowError(f"outputs: name at least one of {', '.join(available)}")
    return list(dict.fromkeys(check_choice("outputs", name, available) for name in wanted))


def flatten_outputs(
    runs: xr.Dataset, names: Sequence[str], rows: tuple[int, ...]
) -> tuple[da.Array, Columns]:
    """The named variables as one (sample, column) array, in chunks of `rows` and of tiles."""
    variables = [runs.variables[name].transpose("sample", ...) for name in names]
    if len({variable.dims for variable in variables}) > 1:
        shapes = ", ".join(
            f"{name} {variable.dims[1:] or 'scalar'}"
            for name, variable in zip(names, variables, strict=True)
        )
        raise UQFlowError(
            f"the outputs differ in shape ({shapes}); pick those of one shape with outputs=[...]"
        )
    dims = {str(dim): runs.sizes[dim] for dim in variables[0].dims[1:]}
    flat = _side_by_side([in_rows(variable, rows) for variable in variables])
    coords = {"output": xr.Variable("output", labels(names))}
    for key in ("units", "description"):
        texts = [str(variable.attrs.get(key, "")) for variable in variables]
        if any(texts):
            coords[f"output_{key}"] = xr.Variable("output", labels(texts))
    coords |= {dim: runs[dim].variable for dim in dims if dim in runs.coords}
    return flat, Columns(tuple(names), dims, coords, flat.chunks[1])


def _side_by_side(arrays: list[da.Array]) -> da.Array:
    widest = max(1, min(MAX_TILE_COLUMNS, MAX_TILE_CELLS // max(arrays[0].chunks[0])))
    width = len(arrays) * math.prod(arrays[0].shape[1:])
    # Narrow outputs share a tile, and so share the work that depends on the inputs alone.
    if width <= widest:
        index = ("i", *(f"k{axis}" for axis in range(1, arrays[0].ndim)))
        return da.blockwise(
            _stack,
            "ij",
            *(item for array in arrays for item in (array, index)),
            new_axes={"j": width},
            align_arrays=False,
            concatenate=True,
            meta=np.empty((0, 0)),
        )
    flat = da.concatenate([_flatten(array.astype(float)) for array in arrays], axis=1)
    if max(flat.chunks[1]) > widest or max(flat.chunks[1]) * 8 <= widest:
        return flat.rechunk({1: widest}, method="tasks")
    return flat


def _stack(*blocks: np.ndarray) -> np.ndarray:
    flat = [block.reshape(len(block), math.prod(block.shape[1:])) for block in blocks]
    return np.asarray(flat[0] if len(flat) == 1 else np.hstack(flat), float)


def _flatten(array: da.Array) -> da.Array:
    if array.ndim <= 2:
        return array.reshape(len(array), -1)
    whole = array.rechunk(dict.fromkeys(range(2, array.ndim), -1), method="tasks")
    return whole.reshape(len(array), -1)


def _tally(cells: int, finished: Arrays, start: int) -> dict[str, Tally]:
    tallies: dict[str, Tally] = {"reason": {}, "warning": {}}
    for name, tally in tallies.items():
        for column, texts in enumerate(finished.get(name, ()), start):
            for text in texts.splitlines():
                output, cell = divmod(column, cells)
                count, first = tally.get((output, text), (0, cell))
                tally[output, text] = (count + 1, first)
    return tallies


def _merge_tallies(left: dict[str, Tally], right: dict[str, Tally]) -> dict[str, Tally]:
    merged = {name: dict(tally) for name, tally in left.items()}
    for name, tally in right.items():
        for key, (count, first) in tally.items():
            before, earliest = merged[name].get(key, (0, first))
            merged[name][key] = (before + count, earliest)
    return merged
