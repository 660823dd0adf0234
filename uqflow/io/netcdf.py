"""A NetCDF file as a table: each variable along the dimension of the runs is a column."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from uqflow.io.names import heading, matches
from uqflow.io.source import HEAD_ROWS, METADATA_KEY, PIECE_CELLS, Axes, FileStamp, Piece, Source
from uqflow.io.table import SMALL_CELLS, Column, DataTable, TableError
from uqflow.io.text.decoding import read_bytes

SLASH = "\N{DIVISION SLASH}"  # stands in a name for /, which NetCDF forbids

Key = tuple[str, int | None]  # a variable, and for `input_x` the position along `input`


def open_netcdf(path: Path, wanted: Sequence[str]) -> Source:
    with _opened(path) as data:
        dim = _run_dimension(data, str(path), wanted)
        keys = _columns(data, dim)
        fields = {
            j: _axes(data, name, dim)
            for j, (name, place) in enumerate(keys.values())
            if place is None and data[name].ndim > 1
        }
        units = [str(data[name].attrs.get("units", "")) for name, _ in keys.values()]
        metadata = json.loads(data.attrs.get(METADATA_KEY, "{}"))
        size = data.sizes[dim]
        width = sum(data[name].size // size if at is None else 1 for name, at in keys.values())
    read = partial(_read, FileStamp.of(path), str(path), dim, keys)
    whole = size * width <= SMALL_CELLS
    head_rows = size if whole else min(size, HEAD_ROWS, math.ceil(SMALL_CELLS / width))
    head = replace(read(0, head_rows, range(len(keys)), ()), units=units)
    step = math.ceil(PIECE_CELLS / width)
    spans = [] if whole else [(start, min(step, size - start)) for start in range(0, size, step)]
    return Source(head, [Piece(span[1], partial(read, *span)) for span in spans], fields, metadata)


def _run_dimension(data: xr.Dataset, source: str, wanted: Sequence[str]) -> str:
    """Of an output's dimensions, `sample`, or else the one with the most plain columns."""
    names = [str(name) for name in data.variables]
    found = matches(wanted[0], [heading(name.replace(SLASH, "/")) for name in names])
    dims = [str(dim) for dim in (data[names[found[0]]].dims if found else data.dims)]
    counts = Counter(each.dims[0] for each in data.data_vars.values() if each.ndim == 1)
    dim = max(dims, key=lambda dim: (dim == "sample", counts[dim]), default=None)
    if dim is None or not data.sizes[dim]:
        raise TableError(f"{source}: holds no runs of {wanted[0]!r}; give it a value for each run")
    if len(dims) > 1 and dim != "sample" and not counts[dim] and found:
        raise TableError(
            f"{source}: {wanted[0]!r} lies along {', '.join(dims)}, and no input shows which of "
            "them counts the runs; name that one `sample`, or for a grid of inputs save "
            "dataset.to_dataframe() as CSV"
        )
    return dim


def _columns(data: xr.Dataset, dim: str) -> dict[str, Key]:
    keys: dict[str, Key] = {}
    for name, variable in data.variables.items():
        if name == "input_x" and set(variable.dims) == {dim, "input"}:
            inputs = [heading(str(label)) for label in data["input"].values]
            # An export puts the name of an input that is also an output's out of the way.
            renamed = json.loads(data.attrs.get(METADATA_KEY, "{}")).get("inputs", inputs)
            keys |= {label: ("input_x", place) for place, label in enumerate(renamed)}
        elif dim in variable.dims and name not in ("input_u", "input_z"):
            keys[heading(str(name).replace(SLASH, "/"))] = (str(name), None)
    return keys


def _axes(data: xr.Dataset, name: str, run_dim: str) -> Axes:
    return {
        str(dim): data[dim].values.tolist() if dim in data.coords else size
        for dim, size in data[name].sizes.items()
        if dim != run_dim
    }


def _read(
    stamp: FileStamp,
    source: str,
    dim: str,
    keys: dict[str, Key],
    start: int,
    rows: int,
    numbers: Sequence[int],
    texts: Sequence[int],
) -> DataTable:
    columns: list[Column] = [()] * len(keys)
    places = list(keys.values())
    with _opened(stamp.checked()) as data:
        part = data.isel({dim: slice(start, start + rows)})
        names = {places[j][0] for j in (*numbers, *texts)}
        arrays = {name: part[name].variable.load().transpose(dim, ...).values for name in names}
    for j in (*numbers, *texts):
        name, place = places[j]
        columns[j] = _cells(arrays[name] if place is None else arrays[name][:, place])
    return DataTable(source, list(keys), columns, range(start + 1, start + 1 + rows))


def _cells(values: np.ndarray) -> Column:
    if values.dtype.kind not in "fiub":
        return [
            (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
            for cell in values.reshape(len(values), -1)[:, 0]
        ]
    values = values.astype(float)
    # What the NetCDF library leaves in a cell that was never written.
    values[values == 9.969209968386869e36] = np.nan
    return values if values.ndim == 1 else values.reshape(len(values), -1)


@contextmanager
def _opened(path: Path) -> Iterator[xr.Dataset]:
    engine = "scipy" if read_bytes(path, 3) == b"CDF" else "h5netcdf"
    try:
        with xr.open_dataset(
            path,
            engine=engine,
            decode_times=False,
            decode_timedelta=False,
            **({"phony_dims": "sort"} if engine == "h5netcdf" else {}),  # type: ignore[arg-type]
        ) as data:
            yield data
    except (OSError, ValueError, TypeError, IndexError) as error:
        raise TableError(f"{path}: is a damaged NetCDF file ({error}); copy it again") from None
