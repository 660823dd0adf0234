"""Any dataset in a group of its own: a checkpoint, or the result of an analysis."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uqflow.errors import StoreError
from uqflow.store.arrays import TEXT, Array, dtype_name
from uqflow.store.groups import node_name, read_record, write_group
from uqflow.store.location import Location


@dataclass(frozen=True)
class Saved:
    """A dataset's place in a store. The record says what it holds; the chunks may be missing."""

    location: Location
    path: str
    record: dict[str, Any]

    @classmethod
    def find(cls, location: Location, path: str) -> "Saved | None":
        record = read_record(location, path)
        return None if record is None else cls(location, path, record)

    @classmethod
    def plan(cls, location: Location, path: str, dataset: xr.Dataset, key: Any) -> "Saved":
        """`key` says where the dataset came from, as far as that is known."""
        # A range, such as the run ids, is kept as its three numbers.
        ranges = {
            str(dim): [index.start, index.stop, index.step]
            for dim, index in dataset.indexes.items()
            if isinstance(index, pd.RangeIndex)
        }
        variables = {
            str(name): _describe(str(name), variable) | {"coordinate": name in dataset.coords}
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
        write_group(self.location, self.path, self.record, attrs)
        for array in self.arrays.values():
            array.declare()

    def verify(self) -> None:
        """Raise `Damaged` unless every chunk is there and whole."""
        for array in self.arrays.values():
            for index in array.indices():
                array.read(index)

    def dataset(self, data: dict[str, Any]) -> xr.Dataset:
        """Label each variable's data."""
        facts = self.record["variables"]
        variables = {
            name: xr.Variable(each["dims"], data[name], each["attrs"])
            for name, each in facts.items()
        }
        coords: dict[str, Any] = {n: v for n, v in variables.items() if facts[n]["coordinate"]}
        return xr.Dataset(
            {name: variable for name, variable in variables.items() if name not in coords},
            coords | {dim: pd.RangeIndex(*ends) for dim, ends in self.record["ranges"].items()},
            self.record["attrs"],
        )


def _describe(name: str, variable: xr.Variable) -> dict[str, Any]:
    if variable.dtype.kind not in "biufcmMOUT":
        raise StoreError(f"{name}: values of type {variable.dtype} cannot be stored; drop it")
    chunks = [max(each) for each in variable.chunks] if variable.chunks else variable.shape
    return {
        "dims": [str(dim) for dim in variable.dims],
        "shape": variable.shape,
        "chunks": [max(size, 1) for size in chunks],
        "dtype": dtype_name(variable.dtype),
        "attrs": variable.attrs,
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufU":
        return value.tolist()
    raise StoreError(f"the attribute {value!r} cannot be stored; use numbers, text and lists")
