"""The shape of every statistic: a summary per chunk, a merge, and a finish.

Everything here is a Dask array, summaries included. One graph is then optimised as a whole, and
a chunk that several results need (a model run above all) is computed once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

MERGE_FAN_IN = 8


@dataclass(frozen=True)
class Summaries:
    """One lazy Python object for each tile of output columns, or a single one that all share."""

    boxes: da.Array  # dtype object, shape (tiles,), one item a chunk

    def then(self, function: Callable[..., Any], *others: "Summaries") -> "Summaries":
        """Call `function(own, *others)` for each tile. A single object goes to every tile."""
        operands = [item for each in (self, *others) for item in (each.boxes, "j")]
        return Summaries(_blockwise(function, "j", operands, boxed=1 + len(others)))

    def merged(self, merge: Callable[[Any, Any], Any]) -> "Summaries":
        """Merge the tiles' objects, in order, into a single one."""
        return Summaries(_merge_first_axis(self.boxes[:, None], merge))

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
            meta=np.empty((0,) * (1 + len(axes)), dtype),
            token=key,
        )


def per_tile(function: Callable[..., Any], *arrays: da.Array) -> Summaries:
    """Call `function` on each tile of arrays whose first axis is tiled alike."""
    operands = []
    for position, array in enumerate(arrays):
        operands += [array, ("j", *(f"k{position}.{axis}" for axis in range(1, array.ndim)))]
    return Summaries(_blockwise(function, "j", operands, boxed=0))


def reduce_rows(
    summarise: Callable[..., Any],
    merge: Callable[[Any, Any], Any],
    *,
    given: Sequence[Summaries] = (),
    rows: Sequence[da.Array] = (),
    tiled: Sequence[da.Array] = (),
) -> Summaries:
    """Call `summarise(*given, *rows, *tiled)` on each chunk of samples, and merge in order.

    `rows` have the sample axis first and come whole along any other. `tiled` are (sample, column)
    and come a tile at a time. `merge` must not change its arguments: a task may be repeated.
    """
    operands: list[Any] = [item for each in given for item in (each.boxes, "j")]
    for position, array in enumerate(rows):
        operands += [array, ("i", *(f"k{position}.{axis}" for axis in range(1, array.ndim)))]
    operands += [item for array in tiled for item in (array, "ij")]
    new_axes = {} if given or tiled else {"j": 1}
    parts = _blockwise(summarise, "ij", operands, boxed=len(given), new_axes=new_axes)
    return Summaries(_merge_first_axis(parts, merge))


def _blockwise(
    function: Callable[..., Any], index: str, operands: list[Any], boxed: int, **options: Any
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


def _merge_first_axis(parts: da.Array, merge: Callable[[Any, Any], Any]) -> da.Array:
    step = partial(_merge_boxes, merge)
    return da.reduction(
        parts,
        _unchanged,
        step,
        axis=0,
        combine=step,
        split_every=MERGE_FAN_IN,
        dtype=object,
        meta=np.empty(0, object),
        name="merge",
    )


def _box(item: Any, ndim: int) -> np.ndarray:
    box = np.empty((1,) * ndim, object)
    box[(0,) * ndim] = item
    return box


def _call_boxed(function: Callable[..., Any], boxed: int, ndim: int, *blocks: Any) -> np.ndarray:
    return _box(function(*(box.item() for box in blocks[:boxed]), *blocks[boxed:]), ndim)


def _unchanged(block: np.ndarray, **_: Any) -> np.ndarray:
    return block


def _merge_boxes(
    merge: Callable[[Any, Any], Any], boxes: np.ndarray, axis: Any, keepdims: bool
) -> np.ndarray:
    # Dask probes this function with an empty array while it builds the graph.
    merged = reduce(merge, boxes.flat) if boxes.size else None
    return _box(merged, 2 if keepdims else 1)


def _item(key: str, dtype: DTypeLike, box: np.ndarray) -> np.ndarray:
    return np.asarray(box.item()[key], dtype)


def _name_of(function: Callable[..., Any]) -> str:
    while isinstance(function, partial):
        function = function.func
    return getattr(function, "__name__", type(function).__name__).strip("_<>")
