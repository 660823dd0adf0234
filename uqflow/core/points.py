"""The dataset of a design: its points, and the attributes that travel with them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from uqflow.core.graph import positions
from uqflow.errors import UQFlowError

MAX_CHUNK_ROWS = 2**16
CHUNK_CELLS = 2**20


def default_chunk_rows(width: int) -> int:
    """A power of two, so that the chunks of different steps line up."""
    return min(MAX_CHUNK_ROWS, floor_power_of_two(CHUNK_CELLS / max(width, 1)))


def floor_power_of_two(value: float) -> int:
    return 1 << max(int(value), 1).bit_length() - 1


def design_dataset(
    variables: Mapping[str, da.Array], description: Mapping[str, Any], kind: str, **settings: Any
) -> xr.Dataset:
    """Label arrays over (sample, input) or (sample,), and record the design that made them.

    `description` is `Inputs.describe()`, or as much of it as is known (at least `names`).
    `settings` are numbers or strings, so that the dataset can be written to NetCDF.
    """
    size = len(variables["input_x"])
    return xr.Dataset(
        {name: (("sample", "input")[: array.ndim], array) for name, array in variables.items()},
        # A range costs no memory, and still names each run after a shuffle or a selection.
        coords={"sample": pd.RangeIndex(size), **input_coords(description)},
        attrs={"design": kind, "design_size": size, **settings, "inputs": json.dumps(description)},
    )


def describe_inputs(dataset: xr.Dataset) -> dict[str, Any]:
    """What a dataset knows of its inputs, in the form of `Inputs.describe()`."""
    known = json.loads(dataset.attrs.get("inputs", "{}"))
    names = [str(name) for name in dataset["input"].values] if "input" in dataset.coords else []
    blank: dict[str, Any] = {key: {} for key in ("laws", "constants", "labels")}
    blank |= {"integers": [], "correlation": None, "units": {}, "descriptions": {}}
    return blank | known | {"names": names or known.get("names", [])}


def input_coords(description: Mapping[str, Any]) -> dict[str, Any]:
    """The `input` coordinate, with units and descriptions beside it if there are any."""
    names = description["names"]
    coords: dict[str, Any] = {"input": labels(names)}
    for key, coord in (("units", "input_units"), ("descriptions", "input_description")):
        texts = [description.get(key, {}).get(name, "") for name in names]
        if any(texts):
            coords[coord] = ("input", labels(texts))
    return coords


def labels(texts: Sequence[str]) -> np.ndarray:
    """Object strings: Zarr has no stable type for fixed-width ones."""
    return np.array(list(texts), dtype=object)


def run_ids(dataset: xr.Dataset, chunks: tuple[int, ...]) -> da.Array:
    """Each row's run id: its `sample` coordinate, or else its position."""
    index = dataset.indexes.get("sample")
    if index is None or index.dtype.kind not in "iu" or is_in_order(dataset):
        return positions(chunks)
    return da.from_array(index.to_numpy(np.int64), chunks=(chunks,))


def is_in_order(dataset: xr.Dataset) -> bool:
    """Whether row i is run i."""
    index = dataset.indexes.get("sample")
    return index is None or bool(index.equals(pd.RangeIndex(len(index))))


def as_points(
    points: Any, names: Sequence[str], *, variable: str = "input_x", argument: str = "design"
) -> da.Array:
    """A (sample, input) float array in the order of `names`, whole along `input`.

    Takes a dataset, a DataArray, a DataFrame, or a NumPy or Dask array. Labelled columns are
    matched by name.
    """
    if isinstance(points, xr.Dataset):
        if variable not in points:
            raise UQFlowError(f"{argument}: has no {variable!r}; pass the result of uq.sample")
        points = points[variable]
    if isinstance(points, pd.DataFrame):
        _check_columns(argument, list(points.columns), names)
        points = points[list(names)].to_numpy()
    if isinstance(points, xr.DataArray):
        if "input" in points.dims:
            points = points.transpose(..., "input")
            if "input" in points.coords and list(points["input"].values) != list(names):
                _check_columns(argument, list(points["input"].values), names)
                points = points.sel(input=list(names))
        points = points.data
    try:
        array = points.astype(float) if isinstance(points, da.Array) else np.asarray(points, float)
    except (TypeError, ValueError) as error:
        raise UQFlowError(f"{argument}: must be an array of numbers ({error})") from None
    if array.ndim == 1:
        array = array[:, None] if len(names) == 1 else array[None, :]
    if array.ndim != 2 or array.shape[1] != len(names) or not array.shape[0] > 0:
        raise UQFlowError(
            f"{argument}: has shape {array.shape}; give one row for each point, and "
            f"{len(names)} columns ({', '.join(names)})"
        )
    if isinstance(array, da.Array):
        return array.rechunk({1: -1})
    return da.from_array(array, chunks=(default_chunk_rows(len(names)), -1))


def _check_columns(argument: str, found: Sequence[Any], names: Sequence[str]) -> None:
    if missing := [name for name in names if name not in found]:
        raise UQFlowError(
            f"{argument}: lacks the inputs {', '.join(missing)}; "
            f"it has {', '.join(map(str, found))}"
        )
