"""Runs that were made elsewhere, from a table with a row for each."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from uqflow.core.outputs import RESERVED_DIMS, Output, declare_outputs
from uqflow.core.points import default_chunk_rows, design_dataset, field_coords
from uqflow.core.status import STATUS_ATTRS, Status
from uqflow.errors import UQFlowError, warn
from uqflow.io.loading import Dialect
from uqflow.io.opening import open_source
from uqflow.io.roles import Roles, assign_roles
from uqflow.io.source import Piece, Source
from uqflow.io.table import DataTable, TableError
from uqflow.io.text.decoding import PathLike


def read_table(
    path: PathLike,
    *,
    outputs: Sequence[str],
    inputs: Sequence[str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """Runs from a CSV, TSV or whitespace table, an xlsx workbook, Parquet or NetCDF.

    Returns `input_x` over (sample, input), a variable for each output, and `run_status`. Run ids
    count the rows from 0. An empty, NaN or infinite output marks a failed run.

    Without `inputs`, they are all other columns of numbers; a warning lists the text and id
    columns that are left out. A text column that `inputs` names is a category. The remaining
    options are needed only where a message asks for them.

    It makes no model run. A small table is read and checked at once. Of a large one only the rows
    are counted, and the workers read it, so they must see the file.

    >>> import pathlib, tempfile
    >>> import uqflow as uq
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "runs.csv"
    >>> _ = path.write_text("Q;Ks;level\\n1013,5;30;2,5\\n870;24,5;\\n")
    >>> runs = uq.read_table(path, outputs=["level"])
    >>> runs["input_x"].values.tolist(), (runs["run_status"].values == 0).tolist()
    ([[1013.5, 30.0], [870.0, 24.5]], [True, False])
    """
    if not isinstance(path, str | os.PathLike):
        raise UQFlowError(f"path: give the name of a file, not a {type(path).__name__}")
    outputs = _names("outputs", outputs)
    inputs = None if inputs is None else _names("inputs", inputs)
    dialect = Dialect(delimiter, decimal, encoding, sheet)
    source = open_source(Path(path).expanduser(), [*outputs, *(inputs or ())], dialect)
    if not len(source):
        raise TableError(f"{path}: holds no rows of numbers; check that it is the right file")
    roles = _with_free_names(assign_roles(source, outputs, inputs))
    declared = _declare(source, roles)
    head = _convert(roles, source.head)
    for note in (*source.head.notes, *roles.notes, *_first_gap(roles, source.head, head)):
        warn(note)
    return _dataset(source, roles, declared, head)


def _names(argument: str, names: object) -> list[str]:
    listed = [names] if isinstance(names, str) else list(names) if np.iterable(names) else []
    if not listed or not all(isinstance(name, str) and name.strip() for name in listed):
        raise UQFlowError(f"{argument}: give the names of columns, such as ['y'], not {names!r}")
    if twice := [name for name in listed if listed.count(name) > 1]:
        raise UQFlowError(f"{argument}: {twice[0]!r} is named twice; name it once")
    return [str(name) for name in listed]


def _with_free_names(roles: Roles) -> Roles:
    """A column may well be headed `output`, which is also a dimension of every result."""
    renamed = {
        each.name: each.name.capitalize() for each in roles.outputs if each.name in RESERVED_DIMS
    }
    notes = [
        f"{old!r} is called {new!r} here, as uqflow uses that name itself"
        for old, new in renamed.items()
    ]
    outputs = [replace(each, name=renamed.get(each.name, each.name)) for each in roles.outputs]
    if len({each.name for each in outputs}) < len(outputs):
        return roles
    return replace(roles, outputs=outputs, notes=[*roles.notes, *notes])


def _declare(source: Source, roles: Roles) -> tuple[Output, ...]:
    known = source.metadata.get("outputs", {})
    return declare_outputs(
        {
            output.name: {"dims": output.axes or {}, "units": output.units}
            | known.get(output.name, {})
            for output in roles.outputs
        }
    )


def _convert(roles: Roles, table: DataTable) -> np.ndarray:
    """A table as one array: the status, the weight if there is one, the inputs, the outputs."""
    y = np.column_stack([table.numbers(j) for output in roles.outputs for j in output.columns])
    status = np.zeros(len(table)) if roles.status is None else _status(table, roles.status)
    status[(status == Status.DONE) & np.isinf(y).any(axis=1)] = Status.NOT_FINITE
    status[(status == Status.DONE) & np.isnan(y).any(axis=1)] = Status.NO_OUTPUT
    columns = [status] if roles.weight is None else [status, table.finite_numbers(roles.weight)]
    for each in roles.inputs:
        column = each.columns[0]
        x = table.codes(column, each.labels) if each.labels else table.numbers(column)
        table.require(column, np.isfinite(x) | (status != Status.DONE))
        columns.append(x)
    return np.column_stack([*columns, y])


def _status(table: DataTable, column: int) -> np.ndarray:
    """Our own names or codes, or a user's plain words."""
    meanings = {status.name.lower(): status for status in Status}
    meanings |= {str(status.value): status for status in Status}
    meanings |= dict.fromkeys(["ok", "success", "completed"], Status.DONE)
    meanings |= dict.fromkeys(["failed", "error"], Status.EXCEPTION)
    codes = table.codes(column, list(meanings))
    # Where the cell is empty, the outputs tell.
    return np.array(list(meanings.values()), float)[np.nan_to_num(codes, nan=1).astype(int)]


def _first_gap(roles: Roles, table: DataTable, cells: np.ndarray) -> list[str]:
    """Analyses name failed runs by id; this ties the first to its place in the file."""
    failed = np.flatnonzero(cells[:, 0] != Status.DONE)
    if roles.status is not None or not len(failed):
        return []
    columns = [j for output in roles.outputs for j in output.columns]
    column = columns[np.argmin(np.isfinite(cells[failed[0], -len(columns) :]))]
    return [
        f"{table.where(failed[0], column)}: holds no finite number, so run {failed[0]} counts as "
        "failed, like any later such run"
    ]


def _load(roles: Roles, piece: np.ndarray) -> np.ndarray:
    variables = [*roles.inputs, *roles.outputs]
    numbers = [j for each in variables if not each.labels for j in each.columns]
    texts = [j for each in variables if each.labels for j in each.columns]
    numbers += [] if roles.weight is None else [roles.weight]
    texts += [] if roles.status is None else [roles.status]
    return _convert(roles, piece.item().read(numbers, texts))


def _lazy(roles: Roles, pieces: Sequence[Piece], width: int) -> da.Array:
    boxes = np.empty(len(pieces), object)
    boxes[:] = pieces
    return da.blockwise(
        partial(_load, roles),
        "ij",
        da.from_array(boxes, chunks=1, name=f"pieces-{tokenize(pieces)}"),
        "i",
        new_axes={"j": width},
        adjust_chunks={"i": tuple(piece.rows for piece in pieces)},
        meta=np.empty((0, 0)),
        token="read_table",
    )


def _dataset(
    source: Source, roles: Roles, outputs: Sequence[Output], head: np.ndarray
) -> xr.Dataset:
    rows = default_chunk_rows(head.shape[1])
    if source.pieces:
        cells = _lazy(roles, source.pieces, head.shape[1]).rechunk({0: rows}, method="tasks")
    else:
        cells = da.from_array(head, chunks=(rows, -1))
    start = 1 + (roles.weight is not None)
    end = start + len(roles.inputs)
    variables = {"input_x": cells[:, start:end]}
    if roles.weight is not None:
        variables["sample_weight"] = cells[:, 1]
    runs = design_dataset(variables, _describe(source, roles, head[:, start:end]), "table")
    for output in outputs:
        values = cells[:, end : (end := end + output.size)].reshape(-1, *output.shape)
        runs[output.name] = xr.Variable(("sample", *output.dims), values, output.attrs)
    runs = runs.assign_coords(field_coords(outputs))
    runs["run_status"] = xr.Variable("sample", cells[:, 0].astype(np.int8), STATUS_ATTRS)
    if _is_whole_export(source, roles):
        runs.attrs |= source.metadata["attrs"]
    return runs if roles.inputs else runs.drop_vars(["input_x", "input"])


def _describe(source: Source, roles: Roles, x: np.ndarray) -> dict[str, object]:
    """The part of an `InputsRecord` that the table tells."""
    known = json.loads(source.metadata.get("attrs", {}).get("inputs", "{}"))
    names = [each.name for each in roles.inputs]
    # Of a large table, the first rows cannot vouch for the rest.
    whole = ~(np.nan_to_num(x, posinf=0, neginf=0) % 1).any(axis=0) & (not source.pieces)
    integers = [
        each.name
        for each, plain in zip(roles.inputs, whole, strict=True)
        if plain and not each.labels
    ]
    texts = {
        key: {name: text for name, text in known.get(key, {}).items() if name in names}
        for key in ("units", "descriptions")
    }
    return {
        "names": names,
        "integers": [name for name in known.get("integers", integers) if name in names],
        "labels": {each.name: list(each.labels) for each in roles.inputs if each.labels},
        "units": texts["units"] | {each.name: each.units for each in roles.inputs if each.units},
        "descriptions": texts["descriptions"],
    }


def _is_whole_export(source: Source, roles: Roles) -> bool:
    """Whether the design that an export records still holds: all inputs and runs, in order."""
    attrs, head = source.metadata.get("attrs", {}), source.head
    names = json.loads(attrs.get("inputs", "{}")).get("names")
    return (
        names == [each.name for each in roles.inputs]
        and attrs.get("design_size") == len(source)
        and "sample" in head.names
        and np.array_equal(head.numbers(head.names.index("sample")), np.arange(len(head)))
    )
