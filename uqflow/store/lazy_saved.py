"""A saved dataset as lazy arrays, and the tasks that write one."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.store.arrays import TEXT, Array
from uqflow.store.saved import Saved

IN_MEMORY_BYTES = 2**23


def read_saved(saved: Saved) -> xr.Dataset:
    """Coordinates and small variables in memory, and the large ones lazy."""
    data = {}
    for name, array in saved.arrays.items():
        if array.nbytes <= IN_MEMORY_BYTES or array.dims == (name,):
            data[name] = array.read_all()
        else:
            data[name] = _read_lazily(array)
    return saved.dataset(data)


def write_tasks(saved: Saved, dataset: xr.Dataset) -> list[da.Array]:
    """Write what is in memory now. Computing the result writes the rest, where it is computed."""
    lazy = []
    for name, array in saved.arrays.items():
        variable = dataset[name].variable
        if variable.chunks is None:
            array.write_all(variable.values)
        else:
            data = variable.data.rechunk(array.chunks)
            lazy.append(_map(partial(_write, array), "save", data, chunks=(1,) * data.ndim))
    return lazy


def _read_lazily(array: Array) -> da.Array:
    dtype = object if array.dtype == TEXT else array.dtype
    chunks = da.core.normalize_chunks(array.chunks, array.shape)
    return _map(partial(_read, array), "read", chunks=chunks, dtype=dtype)


def _map(
    function: Callable[..., Any], label: str, *arrays: da.Array, chunks: Any, dtype: Any = bool
) -> da.Array:
    meta = np.empty((0,) * len(chunks), dtype)
    name = f"{label}-{uuid.uuid4().hex}"
    return da.map_blocks(function, *arrays, chunks=chunks, dtype=dtype, meta=meta, name=name)


def _read(array: Array, block_id: tuple[int, ...] = ()) -> np.ndarray:
    return array.read(block_id)


def _write(array: Array, block: np.ndarray, block_id: tuple[int, ...] = ()) -> np.ndarray:
    array.write(block_id, block)
    return np.ones((1,) * block.ndim, bool)
