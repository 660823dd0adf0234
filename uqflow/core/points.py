"""The dataset of a design: its points, and the attributes that travel with them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from uqflow.core.design import Design
from uqflow.core.graph import positions
from uqflow.core.inputs_record import Constant, InputsRecord
from uqflow.core.outputs import RESERVED_VARIABLES, Output
from uqflow.core.versions import CURRENT
from uqflow.errors import UQFlowError, check_choice

MAX_CHUNK_ROWS = 2**16
CHUNK_CELLS = 2**20

Coords = Mapping[str, object]
PointsLike = xr.Dataset | ArrayLike


def default_chunk_rows(width: int) -> int:
    """A power of two, so that the chunks of different steps line up."""
    return min(MAX_CHUNK_ROWS, floor_power_of_two(CHUNK_CELLS / max(width, 1)))


def floor_power_of_two(value: float) -> int:
    return 1 << max(int(value), 1).bit_length() - 1


def split_evenly(length: int, longest: int) -> list[int]:
    pieces = -(-length // longest)
    return [length // pieces + (piece < length % pieces) for piece in range(pieces)]


def design_dataset(
    variables: Mapping[str, da.Array], inputs: Mapping[str, object], design: str, **settings: object
) -> xr.Dataset:
    """Label arrays over (sample, input) or (sample,), and record the design that made them.

    `inputs` is an `InputsRecord`, or as much of one as is known: at least `names`.
    """
    size = len(variables["input_x"])
    return xr.Dataset(
        {name: (("sample", "input")[: array.ndim], array) for name, array in variables.items()},
        # A range costs no memory, and still names each run after a shuffle or a selection.
        coords={"sample": pd.RangeIndex(size), **input_coords(inputs)},
        attrs={"design": design, "design_size": size, **settings, "inputs": json.dumps(inputs)},
    )


def chosen_points(x: np.ndarray, inputs: InputsRecord, design: Design) -> xr.Dataset:
    """The dataset of points (sample, input) that a method has worked out."""
    variables = {"input_x": as_points(x, inputs["names"])}
    return design_dataset(variables, inputs, design.name, **design.settings)


def describe_inputs(dataset: xr.Dataset) -> InputsRecord:
    """What a dataset knows of its inputs, which may be no more than their names."""
    # Stored results are known by a digest of this record, so its keys keep their order.
    known: Any = {key: {} for key in ("laws", "constants", "labels")}
    known |= {"integers": [], "correlation": None, "units": {}, "descriptions": {}}
    known |= json.loads(dataset.attrs.get("inputs", "{}"))
    names = [str(name) for name in dataset["input"].values] if "input" in dataset.coords else []
    return known | {"names": names or known.get("names", [])}


def output_names(runs: xr.Dataset) -> list[str]:
    return [
        str(name)
        for name, variable in runs.data_vars.items()
        if name not in RESERVED_VARIABLES
        and CURRENT not in variable.attrs
        and "sample" in variable.dims
        and "input" not in variable.dims
        and variable.dtype.kind in "fiub"
    ]


def input_coords(inputs: Mapping[str, Any]) -> dict[str, tuple[str, np.ndarray]]:
    """The `input` coordinate, with units and descriptions beside it if there are any."""
    names = inputs["names"]
    coords = {"input": ("input", labels(names))}
    for key, coord in (("units", "input_units"), ("descriptions", "input_description")):
        texts = [inputs.get(key, {}).get(name, "") for name in names]
        if any(texts):
            coords[coord] = ("input", labels(texts))
    return coords


def field_coords(outputs: Sequence[Output]) -> dict[str, xr.Variable]:
    return {
        dim: xr.Variable(
            dim,
            np.array(axis, object if isinstance(axis[0], str) else None),
            {"units": output.axis_units[dim]} if dim in output.axis_units else None,
        )
        for output in outputs
        for dim, axis in output.coords.items()
    }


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
    points: object,
    names: Sequence[str],
    *,
    variable: str = "input_x",
    argument: str = "design",
    categories: Mapping[str, list[Constant]] = {},
) -> da.Array:
    """A (sample, input) float array in the order of `names`, whole along `input`.

    Takes a dataset, a DataArray, a DataFrame, or a NumPy or Dask array. Labelled columns are
    matched by name, and the values of `categories` by label.
    """
    theirs = {}
    if isinstance(points, xr.Dataset):
        theirs = describe_inputs(points)["labels"] if categories else {}
        if variable not in points:
            raise UQFlowError(f"{argument}: has no {variable!r}; pass the result of uq.sample")
        points = points[variable]
    if isinstance(points, pd.DataFrame):
        _check_columns(argument, list(points.columns), names)
        table = points[list(names)].copy(deep=False)
        for name in categories:
            if table[name].dtype.kind not in "iuf":
                table[name], theirs[name] = pd.factorize(table[name], use_na_sentinel=False)
        points = table.to_numpy()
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
        remedy = "; give categories by their labels in a DataFrame" if categories else ""
        raise UQFlowError(f"{argument}: must be an array of numbers ({error}){remedy}") from None
    if array.ndim == 1:
        array = array[:, None] if len(names) == 1 else array[None, :]
    if array.ndim != 2 or array.shape[1] != len(names) or not array.shape[0] > 0:
        raise UQFlowError(
            f"{argument}: has shape {array.shape}; give one row for each point, and "
            f"{len(names)} columns ({', '.join(names)})"
        )
    if not isinstance(array, da.Array):
        array = da.from_array(array, chunks=(default_chunk_rows(len(names)), -1))
    places = {
        names.index(name): _places(argument, name, theirs[name], known)
        for name, known in categories.items()
        if list(theirs.get(name, known)) != known
    }
    array = array.rechunk({1: -1})
    return array.map_blocks(partial(_renumber, places), meta=np.empty((0, 0))) if places else array


def _places(
    argument: str, name: str, theirs: Iterable[object], known: list[Constant]
) -> np.ndarray:
    texts = list(map(str, known))  # a table may hold True as "True"
    return np.array(
        [texts.index(check_choice(f"{argument}: {name}", str(x), texts)) for x in theirs]
    )


def _renumber(places: Mapping[int, np.ndarray], x: np.ndarray) -> np.ndarray:
    x = x.copy()
    for column, new in places.items():
        valid = np.isin(x[:, column], range(len(new)))
        x[:, column] = np.where(valid, new[np.where(valid, x[:, column], 0).astype(int)], np.nan)
    return x


def _check_columns(argument: str, found: Sequence[object], names: Sequence[str]) -> None:
    if missing := [name for name in names if name not in found]:
        raise UQFlowError(
            f"{argument}: lacks the inputs {', '.join(missing)}; "
            f"it has {', '.join(map(str, found))}"
        )
