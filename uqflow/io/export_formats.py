"""The layout of exported runs in each format.

Tables hold `sample`, the inputs, `run_status`, any `model_version` and the outputs, in that order,
which is how `read_table` tells an export's inputs from its outputs.
"""

import csv
import io
import itertools
import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import dask
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import xarray as xr

from uqflow.core.inputs_record import InputsRecord
from uqflow.core.outputs import RESERVED_VARIABLES
from uqflow.core.status import STATUS_ATTRS, Status
from uqflow.core.versions import version_variables
from uqflow.errors import UQFlowError
from uqflow.io.names import escape_formula
from uqflow.io.netcdf import SLASH
from uqflow.io.source import METADATA_KEY, Axes, ExportMetadata
from uqflow.io.text.cells import is_number, is_text

NETCDF_NO_INTEGER = 2 - 2**63  # the library's own fill value


@dataclass(frozen=True)
class Contents:
    runs: xr.Dataset  # lazy
    inputs: InputsRecord
    outputs: list[str]

    @cached_property
    def headings(self) -> dict[str, str]:
        """Each input's column, which an output of the same name must not hide."""
        taken = {"sample", *RESERVED_VARIABLES, *self.outputs, *version_variables(self.runs)}
        taken |= {name for name in self.inputs["labels"] if name in self.runs.dims}
        return {name: f"{name}_input" if name in taken else name for name in self.inputs["names"]}

    def axes(self, output: str) -> Axes:
        runs = self.runs
        return {
            str(dim): _plain(runs[dim].values) if dim in runs.coords else runs.sizes[dim]
            for dim in runs[output].dims[1:]
        }

    def metadata(self) -> str:
        texts = {
            name: {key: self.runs[name].attrs.get(key, "") for key in ("units", "description")}
            for name in self.outputs
        }
        labels = self.inputs["labels"]
        described: ExportMetadata = {
            "inputs": list(self.headings.values()),
            "labels": {
                self.headings[name]: labels[name] for name in labels if name in self.headings
            },
            "outputs": texts,
            "fields": {name: axes for name in self.outputs if (axes := self.axes(name))},
            "attrs": self.runs.attrs,
        }
        return json.dumps(described, default=lambda value: _plain(np.asarray(value)))

    def input_columns(self, batch: xr.Dataset, text: Callable[[str], str]) -> dict[str, pa.Array]:
        """The inputs as the model received them: floats, integers or labels."""
        columns = {}
        for (name, heading), x in zip(
            self.headings.items(), batch["input_x"].values.T, strict=True
        ):
            column = pa.array(x, from_pandas=True)
            if labels := self.inputs["labels"].get(name):
                texts = pa.array([text(str(label)) for label in labels])
                column = texts.take(_whole(name, column))
            elif name in self.inputs["integers"]:
                column = _whole(name, column)
            columns[heading] = column
        return columns

    def leading_columns(self, batch: xr.Dataset, text: Callable[[str], str]) -> dict[str, pa.Array]:
        ids = batch["sample"].values
        columns = {
            "sample": pa.array(ids if ids.dtype.kind in "iuf" else map(text, ids.astype(str)))
        }
        columns |= self.input_columns(batch, text)
        if "sample_weight" in batch:
            columns["sample_weight"] = pa.array(batch["sample_weight"].values)
        codes, places = np.unique(self.status(batch), return_inverse=True)
        columns["run_status"] = pa.array([Status(code).name.lower() for code in codes]).take(places)
        columns |= {name: pa.array(batch[name].values) for name in version_variables(batch)}
        return columns

    def status(self, batch: xr.Dataset) -> np.ndarray:
        if "run_status" in batch:
            return batch["run_status"].values.astype(np.int8)
        status = np.full(batch.sizes["sample"], Status.DONE if self.outputs else Status.PENDING)
        for name in self.outputs:
            status[~np.isfinite(_flat(batch, name)).all(axis=1)] = Status.NOT_FINITE
        return status.astype(np.int8)


def _write_text(
    delimiter: str, contents: Contents, batches: Iterable[xr.Dataset], path: Path
) -> None:
    labels = [str(label) for labels in contents.inputs["labels"].values() for label in labels]
    # Only its quotes tell the label 007 from a number.
    plain = (
        contents.runs["sample"].dtype.kind in "iuf"
        and all(map(is_text, labels))
        and not re.search('[,\t"\r\n]', "".join(labels))
    )
    options = pyarrow.csv.WriteOptions(
        include_header=False, delimiter=delimiter, quoting_style="none" if plain else "needed"
    )
    with path.open("wb") as file:
        for batch in batches:
            leading = contents.leading_columns(batch, escape_formula)
            if not file.tell():
                cells = (_cell_names(name, contents.axes(name)) for name in contents.outputs)
                line = io.StringIO()
                writer = csv.writer(line, delimiter=delimiter, lineterminator="\n")
                writer.writerow(map(escape_formula, itertools.chain(leading, *cells)))
                file.write(line.getvalue().encode())
            columns = list(leading.values())
            for name in contents.outputs:
                columns += [pa.array(y, from_pandas=True) for y in _flat(batch, name).T]
            pyarrow.csv.write_csv(pa.table(columns, [""] * len(columns)), file, options)


def _cell_names(name: str, axes: Axes) -> list[str]:
    """`T[time=0.5]` for each cell; by position, where coordinates would not tell cells apart."""
    parts = []
    for dim, axis in axes.items():
        points = [str(point) for point in (range(axis) if isinstance(axis, int) else axis)]
        if len(set(points)) < len(points) or re.search(r"[\[\]]", "".join(points)):
            points = [str(place) for place in range(len(points))]
        elif not isinstance(axis, int) and isinstance(axis[0], str) and all(map(is_number, points)):
            points = [f"'{point}'" for point in points]
        parts.append([f"[{dim}={point}]" for point in points])
    return [name + "".join(point) for point in itertools.product(*parts)]


def _write_parquet(contents: Contents, batches: Iterable[xr.Dataset], path: Path) -> None:
    def as_table(batch: xr.Dataset) -> pa.Table:
        columns = contents.leading_columns(batch, str)
        for name in contents.outputs:
            values = _flat(batch, name)
            columns[name] = pa.array(values.ravel())
            if batch[name].ndim > 1:
                columns[name] = pa.FixedSizeListArray.from_arrays(columns[name], values.shape[1])
        return pa.table(columns)

    tables = map(as_table, batches)
    first = next(tables)
    schema = first.schema.with_metadata({METADATA_KEY: contents.metadata()})
    texts = [field.name for field in schema if field.type == pa.string()]
    with pq.ParquetWriter(path, schema, use_dictionary=texts) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def _write_netcdf(contents: Contents, batches: Iterable[xr.Dataset], path: Path) -> None:
    import h5netcdf
    import h5py

    runs = contents.runs
    frame = runs.coords.to_dataset().drop_dims("sample")
    frame.attrs = {key: each for key, each in runs.attrs.items() if type(each) in (str, int, float)}
    # Under a distributed scheduler xarray would ask a cluster for a lock on this local file.
    with dask.config.set(scheduler="synchronous"):
        frame.assign_attrs({METADATA_KEY: contents.metadata()}).to_netcdf(path, engine="h5netcdf")
    with h5netcdf.File(path, "a") as file:
        for dim, size in runs.sizes.items():
            if dim not in file.dimensions:
                file.dimensions[dim] = size
        start = 0
        for batch in batches:
            for name, variable in _netcdf_variables(contents, batch).items():
                if not start:
                    kind = h5py.string_dtype() if variable.dtype == object else variable.dtype
                    file.create_variable(name, variable.dims, kind).attrs.update(variable.attrs)
                file[name][start : start + len(variable)] = variable.values
            start += batch.sizes["sample"]


def _netcdf_variables(contents: Contents, batch: xr.Dataset) -> dict[str, xr.Variable]:
    """The dataset as it stands, and beside it each integer or categorical input as such."""
    variables = {"sample": xr.Variable("sample", batch["sample"].values)}
    variables |= {str(name): each.variable for name, each in batch.data_vars.items()}
    variables["run_status"] = xr.Variable("sample", contents.status(batch), STATUS_ATTRS)
    for name, column in contents.input_columns(batch, str).items():
        if column.type != pa.float64() and name not in batch.variables and name not in batch.dims:
            values = column.fill_null("" if column.type == pa.string() else NETCDF_NO_INTEGER)
            variables[name] = xr.Variable("sample", values.to_numpy(zero_copy_only=False))
    return {name.replace("/", SLASH): variable for name, variable in variables.items()}


def _whole(name: str, column: pa.Array) -> pa.Array:
    try:
        return column.cast(pa.int64())
    except pa.ArrowInvalid as error:
        raise UQFlowError(f"runs: the input {name!r} must hold whole numbers ({error})") from None


def _flat(batch: xr.Dataset, name: str) -> np.ndarray:
    return np.asarray(batch[name].values, float).reshape(batch.sizes["sample"], -1)


def _plain(values: np.ndarray) -> list[float | str]:
    return (values if values.dtype.kind in "iufb" else values.astype(str)).tolist()


WRITERS: dict[str, Callable[[Contents, Iterable[xr.Dataset], Path], None]] = {
    ".csv": partial(_write_text, ","),
    ".tsv": partial(_write_text, "\t"),
    ".parquet": _write_parquet,
    ".pq": _write_parquet,
    ".nc": _write_netcdf,
    ".nc4": _write_netcdf,
    ".netcdf": _write_netcdf,
}
