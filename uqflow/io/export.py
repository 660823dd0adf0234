"""Runs as a file that other programs read, written a few chunks at a time."""

import os
import uuid
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from uqflow.core.points import default_chunk_rows, describe_inputs, output_names
from uqflow.core.versions import version_variables
from uqflow.errors import UQFlowError
from uqflow.io.export_formats import WRITERS, Contents
from uqflow.io.text.decoding import PathLike

BATCH_CELLS = 2**21
LARGEST_BATCH_CELLS = 2**25


def export(runs: xr.Dataset, path: PathLike) -> None:
    """Write runs to CSV, TSV, Parquet or NetCDF, as the suffix of `path` says.

    Every run is written with its id, inputs, status and outputs, at full precision, in a form that
    `read_table` reads back. Lazy runs are computed at once, and the file appears only when it is
    complete.

    Parameters
    ----------
    runs
        The result of `evaluate` or `read_table`, or a campaign's `runs`.
    path
        The file to write or replace, ending in .csv, .tsv, .parquet (or .pq) or .nc (or .nc4,
        .netcdf).

    Raises
    ------
    UQFlowError
        If the suffix names no format, there are no runs, or the file cannot be written.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1)})
    >>> runs = uq.evaluate(uq.Model(lambda a: 2 * a), uq.sample(inputs, 8))
    >>> uq.export(runs, "runs.parquet")
    >>> uq.read_table("runs.parquet", outputs=["y"]).sizes["sample"]
    8
    """
    if not isinstance(path, str | os.PathLike):
        raise UQFlowError(f"path: give the name of a file, not a {type(path).__name__}")
    path = Path(path).expanduser()
    if (write := WRITERS.get(path.suffix.lower())) is None:
        raise UQFlowError(f"{path}: the suffix must name the format: {', '.join(WRITERS)}")
    if not isinstance(runs, xr.Dataset) or "input_x" not in runs or not runs.sizes.get("sample"):
        raise UQFlowError("runs: holds no runs; pass campaign.runs, or the result of uq.evaluate")
    outputs = output_names(runs)
    kept = [name for name in ("input_x", "sample_weight", "run_status") if name in runs]
    runs = runs[kept + outputs + version_variables(runs)].transpose("sample", ...)
    if "sample" not in runs.coords:
        runs = runs.assign_coords(sample=range(runs.sizes["sample"]))
    # Through a link, it is the file behind it that is replaced.
    target = path.resolve()
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        if target.is_dir():
            raise UQFlowError(f"{path}: is a folder; give the name of a file")
        partial.touch()
        write(Contents(runs, describe_inputs(runs), outputs), _batches(runs), partial)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise UQFlowError(
            f"{path}: cannot be written ({error.strerror or error}); check its folder, and the "
            "space left there"
        ) from None
    finally:
        if partial.exists():
            partial.unlink()


def _batches(runs: xr.Dataset) -> Iterator[xr.Dataset]:
    """The runs in memory, cut where their chunks end, so that none is computed twice."""
    size = runs.sizes["sample"]
    variables = [each.variable for each in runs.data_vars.values()]
    width = sum(each.size for each in variables) // size
    chunkings = [each.chunks[0] for each in variables if each.chunks]
    step = default_chunk_rows(width)
    ends = np.cumsum(min(chunkings, key=len)).tolist() if chunkings else range(step, size, step)
    start, longest = 0, max(LARGEST_BATCH_CELLS // width, 1)
    for end in (*ends, size):
        if (end - start) * width >= BATCH_CELLS or end == size:
            for first in range(start, end, longest):
                yield runs.isel(sample=slice(first, min(first + longest, end))).compute()
            start = end
