"""The shape of every statistic: a summary per chunk, a merge, and a finish.

Everything here is a Dask array, summaries included. One graph is then optimised as a whole, and
a chunk that several results need (a model run above all) is computed once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any, TypeVar
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import DTypeLike

MERGE_FAN_IN = 8

T = TypeVar("T")
Arrays = dict[str, np.ndarray]
Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Summaries:
    """One lazy Python object for each tile of output columns, or a single one that all share."""

    boxes: da.Array  # dtype object, shape (tiles,), one item a chunk

    def then(self, function: Callable[..., object], *others: "Summaries") -> "Summaries":
        """Call `function(own, *others)` for each tile. A single object goes to every tile."""
        boxes = [each.boxes for each in (self, *others)]
        tiles = max(each.numblocks for each in boxes)
        boxes = [each if each.numblocks == tiles else _unfused(each) for each in boxes]
        operands = [item for each in boxes for item in (each, "j")]
        return Summaries(_blockwise(function, "j", operands, boxed=1 + len(others)))

    def merged(self, merge: Callable[[T, T], T]) -> "Summaries":
        """Merge the tiles' objects, in order, into a single one."""
        return Summaries(_merge_first_axis(self.boxes, merge))

    def after(self, other: "Summaries") -> "Summaries":
        """The same objects, once `other` is computed: it may refuse, or warn."""
        return self.then(_first, other)

    def unfused(self) -> da.Array:
        """The boxes, for many tasks to read."""
        return _unfused(self.boxes)

    def array(
        self, key: str, tiles: Sequence[int], trailing: Sequence[int] = (), dtype: DTypeLike = float
    ) -> da.Array:
        """Join item `key` of each tile's dict, of shape (tile, *trailing), along the first axis."""
        axes = "abcdefgh"[: len(trailing)]
        return da.blockwise(
            partial(_item, key, dtype),
            "j" + axes,
            self.boxes,
            "j",
            new_axes=dict(zip(axes, trailing, strict=True)),
            adjust_chunks={"j": tuple(tiles)},
            align_arrays=False,
            meta=np.empty((0,) * (1 + len(axes)), dtype),
            # Dask's own name would pickle the function, which is half the cost of this call.
            name=f"{key}-{tokenize(self.boxes.name, str(([*tiles], [*trailing], dtype)))}",
        )


def per_tile(function: Callable[..., object], *arrays: da.Array) -> Summaries:
    """Call `function` on each tile of arrays whose first axis is tiled alike."""
    operands = []
    for position, array in enumerate(arrays):
        operands += [array, ("j", *(f"k{position}.{axis}" for axis in range(1, array.ndim)))]
    return Summaries(_blockwise(function, "j", operands, boxed=0))


def reduce_rows(
    summarise: Callable[..., object],
    merge: Callable[[T, T], T],
    *,
    given: Sequence[Summaries] = (),
    rows: Sequence[da.Array] = (),
    tiled: Sequence[da.Array] = (),
) -> Summaries:
    """Call `summarise(*given, *rows, *tiled)` on each chunk of samples, and merge in order.

    `rows` have the sample axis first and come whole along any other. `tiled` are (sample, column)
    and come a tile at a time. `merge` must not change its arguments: a task may be repeated.
    """
    operands: list[object] = [item for each in given for item in (_unfused(each.boxes), "j")]
    for position, array in enumerate(rows):
        operands += [array, ("i", *(f"k{position}.{axis}" for axis in range(1, array.ndim)))]
    operands += [item for array in tiled for item in (array, "ij")]
    new_axes = {} if given or tiled else {"j": 1}
    parts = _blockwise(summarise, "ij", operands, boxed=len(given), new_axes=new_axes)
    return Summaries(_merge_first_axis(parts, merge))


def tasks(
    label: str, calls: Sequence[tuple[Any, ...]], *sources: da.Array, shared: bool = False
) -> da.Array:
    """A lazy object for each call, which is a function and its arguments, or their keys.

    Unlike blockwise tasks, these are never fused into several others, and so never repeated.
    Graphs that are computed together have the `shared` tasks of one label in common.
    """
    name = label if shared else f"{label}-{uuid4().hex}"
    layer = {(name, i): (partial(_call_boxed, c[0], 0, 1), *c[1:]) for i, c in enumerate(calls)}
    graph = HighLevelGraph.from_collections(name, layer, dependencies=sources)
    return da.Array(graph, name, ((1,) * len(calls),), meta=np.empty(0, object))


def all_of(arrays: Sequence[da.Array]) -> da.Array:
    """One array that waits for these. Computed side by side, each would cost a task or two more."""
    keys = [key for array in arrays for key in flatten(array.__dask_keys__())]
    return tasks("all", [(len, keys)], *arrays)


def row_keys(arrays: Sequence[da.Array], index: int) -> list[Key]:
    return [(array.name, index, *[0] * (array.ndim - 1)) for array in arrays]


def exposed(dataset: xr.Dataset) -> xr.Dataset:
    """A step's result, in which no variable is computed from another.

    `dask.compute` and `dask.persist` would fuse such a variable into its user, and then miss it.
    """
    lazy = {name: each.data for name, each in dataset.items() if each.chunks is not None}
    used = {
        layer
        for data in lazy.values()
        for each in data.dask.dependencies.values()
        for layer in each
    }
    dataset = dataset.copy()
    for name, data in lazy.items():
        if data.name in used:
            same = data.map_blocks(
                np.asarray, meta=data._meta, name=f"result-{tokenize(data.name)}"
            )
            dataset.variables[name].data = same
    return dataset


def positions(rows: tuple[int, ...]) -> da.Array:
    """0, 1, 2, ... in these chunks. Unlike `da.arange`, even chunks cost nothing to build."""
    if rows[:-1].count(rows[0]) < len(rows) - 1 or rows[-1] > rows[0]:
        return da.arange(sum(rows), chunks=(rows,), dtype=np.int64)
    name = f"positions-{rows[0]}x{sum(rows)}"
    return da.map_blocks(
        _count_from, rows[0], sum(rows), chunks=(rows,), meta=np.empty(0, np.int64), name=name
    )


def in_rows(variable: xr.Variable, rows: tuple[int, ...]) -> da.Array:
    """A variable as a Dask array whose first axis is `sample`, in these chunks."""
    variable = variable.transpose("sample", ...)
    if variable.chunks is not None:
        return variable.data if variable.chunks[0] == rows else variable.data.rechunk({0: rows})
    if variable.encoding:  # from a file, and perhaps not read yet
        return variable.chunk({"sample": rows}).data
    # Views: `da.from_array` would hash and copy the data, which takes longer than most statistics.
    values, name = variable.values, f"rows-{uuid4().hex}"
    spans = enumerate(pairwise(np.cumsum((0, *rows))))
    views = {(name, at, *(0,) * (values.ndim - 1)): values[a:b] for at, (a, b) in spans}
    chunks = (rows, *((length,) for length in values.shape[1:]))
    return da.Array(views, name, chunks, dtype=values.dtype)


def _blockwise(
    function: Callable[..., object],
    index: str,
    operands: list[object],
    boxed: int,
    **options: object,
) -> da.Array:
    return da.blockwise(
        partial(_call_boxed, function, boxed, len(index)),
        index,
        *operands,
        adjust_chunks=dict.fromkeys(index, 1),
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * len(index), object),
        token=_name_of(function),
        **options,
    )


def _unfused(boxes: da.Array) -> da.Array:
    """Keep Dask from copying a shared object's task into every task that uses it."""
    name = f"shared-{tokenize(boxes.name)}"
    layer = {(name, tile): (np.asarray, (boxes.name, tile)) for tile in range(len(boxes))}
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[boxes])
    return da.Array(graph, name, boxes.chunks, meta=np.empty(0, object))


def _merge_first_axis(parts: da.Array, merge: Callable[[T, T], T]) -> da.Array:
    """A tree of merges, written out by hand: `da.reduction` takes ten times as long to build."""
    step = partial(_merge_boxes, merge)
    token = tokenize(parts.name, merge)
    name = f"merged-{token}"
    tiles = [(tile,) for tile in range(parts.numblocks[1])] if parts.ndim == 2 else [()]
    layer: dict[Key, object] = {}
    for position, tile in enumerate(tiles):
        keys: list[Key] = [(parts.name, row, *tile) for row in range(parts.numblocks[0])]
        while len(keys) > MERGE_FAN_IN:
            groups = [keys[at : at + MERGE_FAN_IN] for at in range(0, len(keys), MERGE_FAN_IN)]
            keys = [(f"merge-{token}", len(layer) + at) for at in range(len(groups))]
            layer.update((key, (step, group)) for key, group in zip(keys, groups, strict=True))
        layer[name, position] = (step, keys)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[parts])
    return da.Array(graph, name, ((1,) * len(tiles),), meta=np.empty(0, object))


def box(item: object, ndim: int = 1) -> np.ndarray:
    holder = np.empty((1,) * ndim, object)
    holder[(0,) * ndim] = item
    return holder


def _call_boxed(function: Callable[..., object], boxed: int, ndim: int, *blocks: Any) -> np.ndarray:
    return box(function(*(each.item() for each in blocks[:boxed]), *blocks[boxed:]), ndim)


def _merge_boxes(merge: Callable[[T, T], T], boxes: list[np.ndarray]) -> np.ndarray:
    return box(reduce(merge, (each.item() for each in boxes)), 1)


def _first(item: T, _other: object) -> T:
    return item


def _count_from(step: int, size: int, block_id: tuple[int]) -> np.ndarray:
    return np.arange(block_id[0] * step, min((block_id[0] + 1) * step, size), dtype=np.int64)


def _item(key: str, dtype: DTypeLike, boxed: np.ndarray) -> np.ndarray:
    return np.asarray(boxed.item()[key], dtype)


def _name_of(function: Callable[..., object]) -> str:
    while isinstance(function, partial):
        function = function.func
    return getattr(function, "__name__", type(function).__name__).strip("_<>")
