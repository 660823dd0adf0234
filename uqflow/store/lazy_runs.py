"""A stored table of runs as lazy arrays."""

import uuid
from collections.abc import Callable, Sequence
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from uqflow.store.finding import content_digest
from uqflow.store.opening import coordinates
from uqflow.store.origin import Origin, mark
from uqflow.store.table import RunTable

READ_ROWS, READ_CELLS = 2**12, 2**22  # small chunks are read several to a task, up to these


def stored_runs(table: RunTable, after: da.Array | None = None) -> xr.Dataset:
    """The runs of a table. With `after`, each chunk is read once its item there is computed."""
    layout = table.layout
    widest = max(int(np.prod(array.chunks[1:])) for array in table.arrays.values())
    if layout.formulas:  # which take whole fields
        widest = max(widest, *(each.size for each in (*layout.shown_outputs, *layout.formulas)))
    merged = max(1, min(READ_ROWS, READ_CELLS // widest) // layout.rows) if after is None else 1
    (rows,) = da.core.normalize_chunks(merged * layout.rows, (layout.size,))
    starts = da.arange(0, len(table.chunks), merged, chunks=1)
    status = _read(
        "run_status",
        partial(_read_status, table, merged),
        [starts] if after is None else [starts, after],
        (rows,),
        np.int8,
    )
    outputs = {output.name: output for output in layout.shown_outputs}
    variables = {}
    for name in (*layout.variables, *outputs, "run_status"):
        array = table.arrays[name]
        chunks = (
            da.core.normalize_chunks(array.chunks[1:], array.shape[1:]) if array.dims[1:] else ()
        )
        read = partial(_read_block, table, name, merged)
        if name == "run_status":
            data = status
        elif after is None and chunks and len(chunks[0]) > 1:
            data = _read_tiles(read, merged, status, (rows, *chunks))
        else:
            data = _read(name, read, [starts, status], (rows, *chunks))
        dims = ("sample", *outputs[name].dims) if name in outputs else array.dims
        variables[name] = xr.Variable(dims, data, dict(array.attrs))
    for output in layout.formulas:
        read = partial(_read_formula, table, output.name, merged)
        data = _read(output.name, read, [starts, status], (rows, *((n,) for n in output.shape)))
        variables[output.name] = xr.Variable(("sample", *output.dims), data, output.attrs)
    variables["run_status"] = variables.pop("run_status")
    if layout.model_changes:
        data = _read(
            "versions", partial(_read_versions, table, merged), [starts, status], (rows,), "i4"
        )
        name = table.versions.path.partition("/")[2]
        variables[name] = xr.Variable("sample", data, dict(table.versions.attrs))
    state = partial(content_digest, table)
    for name, variable in variables.items():
        mark(variable.data, Origin(name, state, table=table))
    coords = {"sample": pd.RangeIndex(layout.size), **coordinates(table)}
    return xr.Dataset(variables, coords, layout.attrs)


def _read(
    label: str,
    function: Callable[..., np.ndarray],
    by_row: Sequence[da.Array],
    chunks: tuple[tuple[int, ...], ...],
    dtype: DTypeLike = float,
) -> da.Array:
    axes = tuple(range(len(chunks)))
    operands: list[object] = [item for array in by_row for item in (array, (0,))]
    if len(chunks) > 1:
        operands += [da.arange(len(chunks[1]), chunks=1), (1,)]
    return da.blockwise(
        function,
        axes,
        *operands,
        new_axes={axis: chunks[axis] for axis in axes[2:]},
        adjust_chunks=dict(enumerate(chunks[:2])),
        align_arrays=False,
        meta=np.empty((0,) * len(axes), dtype),
        # The store changes, so no cluster may answer from an earlier read.
        name=f"read-{'status' if label == 'run_status' else 'runs'}-{uuid.uuid4().hex}",
    )


def _read_tiles(
    read: Callable[..., np.ndarray],
    merged: int,
    status: da.Array,
    chunks: tuple[tuple[int, ...], ...],
) -> da.Array:
    """A wide field, by tasks that all depend on one, which holds the status of every run.

    Dask holds such tasks back until there is a use for them. It starts others at once, and would
    so read the field far ahead of an analysis.
    """
    name, axes = f"read-runs-{uuid.uuid4().hex}", tuple(range(len(chunks)))
    grid = [(1,) * len(each) for each in chunks[:2]]
    places = da.map_blocks(_place, chunks=grid, meta=np.empty((0, 0), int), name=f"place-{name}")
    return da.blockwise(
        partial(_read_tile, read, merged, chunks[0][0]),
        axes,
        *(places, axes[:2], status.rechunk(-1), (len(axes),)),
        new_axes={axis: chunks[axis] for axis in axes[2:]},
        adjust_chunks=dict(enumerate(chunks[:2])),
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0,) * len(axes)),
        name=name,
    )


def _place(block_id: tuple[int, int]) -> np.ndarray:
    return np.array(block_id)


def _read_tile(
    read: Callable[..., np.ndarray], merged: int, rows: int, place: np.ndarray, status: np.ndarray
) -> np.ndarray:
    row, tile = place
    return read(row * merged, status[row * rows :][:rows], tile)


def _read_status(table: RunTable, merged: int, start: np.ndarray, *_: object) -> np.ndarray:
    return np.concatenate([table.status(i) for i in table.chunks[start.item() :][:merged]])


def _read_versions(table: RunTable, merged: int, start: np.ndarray, _status: object) -> np.ndarray:
    return np.concatenate(
        [
            table.load(index, values=False).versions[: len(table.wanted(index))]
            for index in table.chunks[start.item() :][:merged]
        ]
    )


def _read_formula(
    table: RunTable, name: str, merged: int, start: np.ndarray, status: np.ndarray, *_: object
) -> np.ndarray:
    step, indices = table.layout.rows, table.chunks[start.item() :][:merged]
    return np.concatenate(
        [
            table.formula_block(name, index, status[k * step :][:step])
            for k, index in enumerate(indices)
        ]
    )


def _read_block(
    table: RunTable,
    name: str,
    merged: int,
    start: np.ndarray,
    status: np.ndarray,
    tile: ArrayLike = 0,
) -> np.ndarray:
    step = table.layout.rows
    blocks = [
        table.block(name, index, np.asarray(tile).item(), status[k * step : (k + 1) * step])
        for k, index in enumerate(table.chunks[start.item() :][:merged])
    ]
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
