"""Replace each column of a chunked array by its ranks, a column a task."""

import dask.array as da
import numpy as np

from uqflow.core.points import split_evenly
from uqflow.core.runs import BLOCK_CELLS
from uqflow.core.status import Status
from uqflow.sensitivity.kernels.ranks import average_ranks

MAX_SINGLE_COLUMNS = 64


def ranked(values: da.Array, status: da.Array) -> da.Array:
    """Ranks among the good runs, scaled to (−½, ½) and in the rows' own chunks; ∞ for other runs.

    The short columns of a wide array share tasks, up to the size of an ordinary chunk. `blockwise`
    does the transposing, because `rechunk` lists every pair of chunks while the graph is built.
    """
    rows, tiles = values.chunks
    size, width = values.shape
    widest = 1 if width <= MAX_SINGLE_COLUMNS else max(1, BLOCK_CELLS // size)
    strips = tuple(strip for tile in tiles for strip in split_evenly(tile, widest))
    options = {"align_arrays": False, "meta": np.empty((0, 0))}
    if len(tiles) == 1:
        columns = da.arange(width, chunks=(strips,))
        pieces = da.blockwise(_cut, "ji", values, "ik", columns, "j", status, "i", **options)
    else:
        narrow = values.rechunk({1: strips}, method="tasks")
        pieces = da.blockwise(_blank_failed, "ji", narrow, "ij", status, "i", **options)
    whole = da.blockwise(
        _scaled_ranks, "jn", pieces, "ji", new_axes={"n": size}, concatenate=True, **options
    )
    edges = np.cumsum((0, *rows))
    spans = da.from_array(np.column_stack([edges[:-1], edges[1:]]), chunks=(1, 2))
    return da.blockwise(
        _slice, "ij", whole, "jn", spans, "ik", adjust_chunks={"i": rows}, **options
    )


def _scaled_ranks(columns: np.ndarray) -> np.ndarray:
    ranks = average_ranks(columns)
    good = np.isfinite(columns).sum(axis=1, keepdims=True)
    ranks -= (good + 1) / 2
    ranks /= np.maximum(good, 1)
    return ranks


def _cut(blocks: list[np.ndarray], columns: np.ndarray, status: np.ndarray) -> np.ndarray:
    return _blank_failed(blocks[0][:, columns[0] : columns[-1] + 1], status)


def _blank_failed(block: np.ndarray, status: np.ndarray) -> np.ndarray:
    # Infinity sorts last, as NaN does, but keeps NumPy on its fast vectorised sort.
    piece = np.array(block.T, order="C")
    piece[:, status != Status.DONE] = np.inf
    return piece


def _slice(whole: list[np.ndarray], span: list[np.ndarray]) -> np.ndarray:
    start, stop = span[0][0]
    return whole[0][:, start:stop].T
