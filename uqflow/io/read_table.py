"""Runs that were made elsewhere, from a table with a row for each."""

import json
import numbers
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from uqflow.core.outputs import RESERVED_DIMS, Output, declare_outputs
from uqflow.core.points import default_chunk_rows, design_dataset, field_coords
from uqflow.core.status import STATUS_ATTRS, Status
from uqflow.errors import UQFlowError, warn
from uqflow.io.conversion import Conversion, sentinel_warning
from uqflow.io.dialect import Dialect, Wanted
from uqflow.io.names import heading
from uqflow.io.opening import open_source
from uqflow.io.roles import Roles, assign_roles
from uqflow.io.sentinels import FailedValues
from uqflow.io.source import Source
from uqflow.io.status import choose_status, unheeded_status
from uqflow.io.table import TableError
from uqflow.io.text.decoding import PathLike
from uqflow.io.text.survey import UNCLEAR_HEADER, counts_columns


class Reading(NamedTuple):
    runs: xr.Dataset
    notes: list[str]  # what was left out, and why
    doubts: list[str]  # what may make every result wrong
    rules: str  # the user's own for failed runs; empty if there are none


def read_table(
    path: PathLike,
    *,
    outputs: Sequence[str | int],
    inputs: Sequence[str | int] | None = None,
    header: bool | int | None = None,
    status: str | int | Literal[False] | None = None,
    failed_values: Sequence[float | str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """Read existing model runs from a table, for uncertainty and sensitivity analysis.

    It makes no model run. A small table is read and checked at once. Of a large one only the first
    rows are checked and the rest counted; the workers read it, so they must see the file.

    Parameters
    ----------
    path
        A CSV, TSV or whitespace table, an xlsx workbook, a Parquet file or a folder of its parts,
        or a NetCDF file. The content tells the format, not the suffix.
    outputs, inputs
        Columns, by heading or by number from 1. Without `inputs`, they are all other columns of
        numbers; a warning lists the text and id columns that are left out. A text column that
        `inputs` names is a category.
    header
        False if the table has no headings; True, or the number of their line, if they would pass
        for numbers.
    status
        The column that tells which runs succeeded, with the values that say so if they are not
        plain: "flag=1,2". False silences the warning about such a column.
    failed_values
        Numbers or texts that stand in an output for a failed run, as an empty cell, NaN and
        infinity always do. An empty list silences the warning about such a number.
    delimiter, decimal, encoding, sheet
        The character between columns, the decimal mark ("." or ","), the text encoding, and the
        name of a workbook's sheet. They are needed only where a message asks for them.

    Returns
    -------
    xarray.Dataset
        `input_x` over (sample, input), a variable for each output over `sample` and a field's own
        dimensions, and `run_status`, which is 0 for a good run. Run ids count the rows from 0.

    Examples
    --------
    >>> import pathlib, uqflow as uq
    >>> _ = pathlib.Path("runs.csv").write_text("Q;Ks;level\\n1013,5;30;2,5\\n870;24,5;-1\\n")
    >>> runs = uq.read_table("runs.csv", outputs=["level"], failed_values=[-1])
    >>> runs["input_x"].values.tolist(), (runs["run_status"].values == 0).tolist()
    ([[1013.5, 30.0], [870.0, 24.5]], [True, False])
    """
    dialect = Dialect(delimiter, decimal, encoding, sheet, header)
    reading = open_table(path, outputs, inputs, dialect, status, failed_values)
    for note in (*reading.notes, *reading.doubts):
        warn(note)
    return reading.runs


def open_table(
    path: PathLike,
    outputs: Wanted,
    inputs: Wanted | None,
    dialect: Dialect,
    status: object = None,
    failed_values: object = None,
) -> Reading:
    """`read_table`, with its warnings handed back."""
    if not isinstance(path, str | os.PathLike):
        raise UQFlowError(f"path: give the name of a file, not a {type(path).__name__}")
    outputs = _columns("outputs", outputs, dialect)
    inputs = None if inputs is None else _columns("inputs", inputs, dialect)
    marks = FailedValues() if failed_values is None else FailedValues.of(failed_values)
    source = open_source(Path(path).expanduser(), [*outputs, *(inputs or ())], dialect)
    if not len(source):
        raise TableError(f"{path}: holds no rows of numbers; check that it is the right file")
    source = _numbered(source, outputs, dialect)
    head = source.head
    roles = _with_free_names(assign_roles(source, outputs, inputs, choose_status(head, status)))
    declared = _declare(source, roles)
    is_watched = failed_values is None or marks != FailedValues()
    convert = Conversion(roles, marks, tuple(each.name for each in roles.outputs if is_watched))
    cells = convert(head)
    sentinels = convert.sentinels(cells)
    of_all = f"of {'the first ' if source.pieces else ''}{len(head):,} runs"
    doubts = [
        sentinel_warning(head.source, name, sentinel, f"{count:,} {of_all}")
        for name, (sentinel, count) in sentinels.items()
    ]
    if status is None:
        unused, done = roles.unused(len(head.names)), cells[:, 0] == Status.DONE
        doubts += unheeded_status(head, unused, done, whole=not source.pieces)
        empty = [j for j in unused if head.names[j] and head.is_empty(j)]
        convert = replace(convert, remarks=tuple(empty))
    doubts += [roles.status.note] if roles.status and roles.status.note else []
    doubts += convert.odd_inputs(head, cells)
    notes = [*head.notes, *roles.notes, *convert.first_gap(head, cells)]
    convert = replace(
        convert, watched=tuple(name for name in convert.watched if name not in sentinels)
    )
    return Reading(_dataset(source, convert, declared, cells), notes, doubts, convert.rules)


def _columns(argument: str, given: object, dialect: Dialect) -> list[str | int]:
    listed = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    columns: list[str | int] = []
    for each in listed or [None]:
        is_number = isinstance(each, numbers.Integral) and not isinstance(each, bool)
        if not is_number and not (isinstance(each, str) and each.strip()):
            raise UQFlowError(
                f"{argument}: give the names of columns, such as ['y'], not {given!r}"
            )
        if dialect.header is False and not str(each).strip().isdecimal():
            raise UQFlowError(
                f"{argument}: with header=False, give columns by their numbers from 1, not {each!r}"
            )
        columns.append(int(str(each)) if is_number or dialect.header is False else str(each))
    if twice := [each for each in columns if columns.count(each) > 1]:
        raise UQFlowError(f"{argument}: {twice[0]!r} is named twice; name it once")
    return columns


def _numbered(source: Source, outputs: Wanted, dialect: Dialect) -> Source:
    """Columns with no headings go by their numbers."""
    head = source.head
    if any(head.names):
        return source
    head.find(outputs[0])  # refuses a name
    first = [heading(cells[0]) for cells in head.columns]
    if dialect.header is None and counts_columns(first):
        raise TableError(f"{head.source}: {head.place(0)} {UNCLEAR_HEADER}")
    names = [str(number) for number in range(1, len(first) + 1)]
    return replace(source, head=replace(head, names=names))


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


def _load(convert: Conversion, source: str, piece: np.ndarray) -> np.ndarray:
    return convert.load(source, piece.item())


def _lazy(convert: Conversion, source: Source, width: int) -> da.Array:
    pieces = source.pieces
    boxes = np.empty(len(pieces), object)
    boxes[:] = pieces
    return da.blockwise(
        partial(_load, convert, source.head.source),
        "ij",
        da.from_array(boxes, chunks=1, name=f"pieces-{tokenize(pieces)}"),
        "i",
        new_axes={"j": width},
        adjust_chunks={"i": tuple(piece.rows for piece in pieces)},
        meta=np.empty((0, 0)),
        token="read_table",
    )


def _dataset(
    source: Source, convert: Conversion, outputs: Sequence[Output], head: np.ndarray
) -> xr.Dataset:
    roles, rows = convert.roles, default_chunk_rows(head.shape[1])
    if source.pieces:
        cells = _lazy(convert, source, head.shape[1]).rechunk({0: rows}, method="tasks")
    else:
        cells = da.from_array(head, chunks=(rows, -1))
    start, end = convert.inputs.start, convert.inputs.stop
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
