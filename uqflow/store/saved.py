"""Any dataset in a group of its own: a checkpoint, or the result of an analysis."""

import json
import uuid
from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from functools import partial
from typing import Any, TypedDict

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike

from uqflow.errors import StoreError
from uqflow.store.arrays import TEXT, Array, dtype_name
from uqflow.store.groups import node_name, read_record, write_group
from uqflow.store.location import Location

IN_MEMORY_BYTES = 2**23


class VariableRecord(TypedDict):
    dims: list[str]
    shape: Sequence[int]
    chunks: list[int]
    dtype: str
    attrs: dict[str, object]
    coordinate: bool


class SavedRecord(TypedDict):
    key: Any  # where the dataset came from, as far as that is known
    variables: dict[str, VariableRecord]
    ranges: dict[str, list[int]]  # an index such as the run ids, as its start, stop and step
    attrs: dict[str, object]


@dataclass(frozen=True)
class Saved:
    """A dataset's place in a store. The record says what it holds; the chunks may be missing."""

    location: Location
    path: str
    record: SavedRecord

    @classmethod
    def find(cls, location: Location, path: str) -> "Saved | None":
        record = read_record(location, path)
        return None if record is None else cls(location, path, record)

    @classmethod
    def plan(cls, location: Location, path: str, dataset: xr.Dataset, key: object) -> "Saved":
        ranges = {
            str(dim): [index.start, index.stop, index.step]
            for dim, index in dataset.indexes.items()
            if isinstance(index, pd.RangeIndex)
        }
        variables = {
            str(name): _describe(str(name), variable, name in dataset.coords)
            for name, variable in dataset.variables.items()
            if name not in ranges
        }
        record = {"key": key, "variables": variables, "ranges": ranges, "attrs": dataset.attrs}
        return cls(location, path, json.loads(json.dumps(record, default=_plain)))

    @property
    def arrays(self) -> dict[str, Array]:
        return {
            name: Array(
                self.location,
                f"{self.path}/{node_name(name)}",
                tuple(map(node_name, facts["dims"])),
                tuple(facts["shape"]),
                tuple(facts["chunks"]),
                facts["dtype"],
                compressed=facts["dtype"] == TEXT,
                durable=False,
                attrs=facts["attrs"],
            )
            for name, facts in self.record["variables"].items()
        }

    def declare(self) -> None:
        beside = [
            node_name(name)
            for name, facts in self.record["variables"].items()
            if facts["coordinate"] and facts["dims"] != [name]
        ]
        attrs = self.record["attrs"] | ({"coordinates": " ".join(beside)} if beside else {})
        first = next(map(node_name, self.record["variables"]), None)
        write_group(self.location, self.path, self.record, attrs, copy_in=first)
        for array in self.arrays.values():
            array.declare()

    def verify(self) -> None:
        """Raise `Damaged` unless every chunk is there and whole."""
        for array in self.arrays.values():
            for index in array.indices():
                array.read(index)

    def read(self, small_bytes: int = IN_MEMORY_BYTES) -> xr.Dataset:
        """Coordinates and small variables in memory, and the large ones lazy."""
        found: dict[str, object] = {}
        for name, array in self.arrays.items():
            is_small = array.nbytes <= small_bytes or array.dims == (name,)
            facts = self.record["variables"][name]
            data = array.read_all() if is_small else _read_lazily(array)
            found[name] = xr.Variable(facts["dims"], data, facts["attrs"])
        coords = {
            n: found.pop(n) for n, each in self.record["variables"].items() if each["coordinate"]
        }
        coords |= {dim: pd.RangeIndex(*ends) for dim, ends in self.record["ranges"].items()}
        return xr.Dataset(found, coords, self.record["attrs"])

    def write(self, dataset: xr.Dataset) -> list[da.Array]:
        """Write what is in memory now. Computing the result writes the rest, on the workers."""
        lazy = []
        for name, array in self.arrays.items():
            variable = dataset[name].variable
            if variable.chunks is None:
                array.write_all(variable.values)
            else:
                data = variable.data.rechunk(array.chunks)
                lazy.append(_map(partial(_write, array), "save", (1,) * data.ndim, bool, data))
        return lazy


def _describe(name: str, variable: xr.Variable, coordinate: bool) -> VariableRecord:
    if variable.dtype.kind not in "biufcmMOUT":
        raise StoreError(f"{name}: values of type {variable.dtype} cannot be stored; drop it")
    chunks = [max(each) for each in variable.chunks] if variable.chunks else variable.shape
    return {
        "dims": [str(dim) for dim in variable.dims],
        "shape": variable.shape,
        "chunks": [max(size, 1) for size in chunks],
        "dtype": dtype_name(variable.dtype),
        "attrs": variable.attrs,
        "coordinate": coordinate,
    }


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufU":
        return value.tolist()
    raise StoreError(f"the attribute {value!r} cannot be stored; use numbers, text and lists")


def _read_lazily(array: Array) -> da.Array:
    chunks = da.core.normalize_chunks(array.chunks, array.shape)
    return _map(
        partial(_read, array), "read", chunks, object if array.dtype == TEXT else array.dtype
    )


def _map(
    function: Callable[..., np.ndarray],
    label: str,
    chunks: Sized,
    dtype: DTypeLike,
    *arrays: da.Array,
) -> da.Array:
    meta, name = np.empty((0,) * len(chunks), dtype), f"{label}-{uuid.uuid4().hex}"
    return da.map_blocks(function, *arrays, chunks=chunks, dtype=dtype, meta=meta, name=name)


def _read(array: Array, block_id: tuple[int, ...] = ()) -> np.ndarray:
    return array.read(block_id)


def _write(array: Array, block: np.ndarray, block_id: tuple[int, ...] = ()) -> np.ndarray:
    array.write(block_id, block)
    return np.ones((1,) * block.ndim, bool)
