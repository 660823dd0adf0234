"""Opens a dataset of runs for an analysis, as far as its design allows."""

from collections.abc import Sequence
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from uqflow.core.analysis import Analysis
from uqflow.core.columns import choose_outputs, flatten_outputs
from uqflow.core.design import Design
from uqflow.core.failures import UNDEFINED, Failed, audit_failures, check_failed
from uqflow.core.graph import in_rows
from uqflow.core.points import default_chunk_rows, describe_inputs, output_names, run_ids
from uqflow.core.runs import Runs
from uqflow.core.status import Status
from uqflow.designs.catalogue import design_of
from uqflow.errors import UQFlowError


def open_runs(runs: object, outputs: Sequence[str] | None, failed: Failed) -> Runs:
    """Check the arguments that every analysis of runs takes."""
    check_failed(failed)
    if not isinstance(runs, xr.Dataset) or not runs.sizes.get("sample") or not output_names(runs):
        raise UQFlowError(
            "runs: holds no outputs; pass campaign.runs, or the result of "
            "uq.evaluate or uq.read_table"
        )
    names = choose_outputs(output_names(runs), outputs)
    design, inputs = design_of(runs), describe_inputs(runs)
    rows = _row_chunks(runs, names[0], len(inputs["names"]))
    y, columns = flatten_outputs(runs, names, rows)
    if "run_status" in runs:
        status = in_rows(runs.variables["run_status"], rows)
    else:
        status = da.where(da.isfinite(y).all(axis=1), Status.DONE.value, Status.NOT_FINITE.value)
    formulas = [name for name in names if "formula" in runs[name].attrs]
    for code, name in enumerate(formulas, UNDEFINED):
        values = in_rows(runs.variables[name].transpose("sample", ...), rows)
        is_defined = da.isfinite(values).all(axis=tuple(range(1, values.ndim)))
        status = da.where(is_defined | (status != Status.DONE), status, np.int8(min(code, 127)))
    ids, x = run_ids(runs, rows), _points(runs, "input_x", inputs["names"], rows)
    # Normal scores show a dependence that a heavy tail would hide.
    scores = _points(runs, "input_z", inputs["names"], rows) if "input_z" in runs else x
    audit = audit_failures(
        design, inputs["names"], ids, status, scores, failed == "drop", formulas, len(names) > 1
    )
    return Runs(design, inputs, columns, x, y, ids, status, audit)


def open_for(
    analysis: Analysis, runs: xr.Dataset, outputs: Sequence[str] | None, failed: Failed
) -> Runs:
    """The runs that an analysis may use, or a refusal of their design.

    These are the independent draws: a block's other rows would add weight, and no information.
    """
    if isinstance(runs, xr.DataTree) or is_chaos(runs):
        raise UQFlowError(
            f"{analysis.name}: needs runs, not a PCE or another result; pass campaign.runs, or "
            "uq.predict(chaos, uq.sample(inputs, n))"
        )
    opened = open_runs(runs, outputs, failed)
    design = opened.design
    if design.kind not in analysis.designs:
        raise UQFlowError(
            f"{analysis.name}: the runs are {design.title}, not a sample of the inputs; "
            f"{design.remedy}"
        )
    if design.block == 1:
        return opened
    _check_ids(runs, design)
    independent = design.is_independent(opened.ids)
    return replace(opened, status=da.where(independent, opened.status, np.int8(Status.PENDING)))


def open_blocks(runs: xr.Dataset, outputs: Sequence[str] | None, failed: Failed) -> Runs:
    """All runs, by id. A block that lacks a run is refused, as one with a failed run is."""
    opened = open_runs(runs, outputs, failed)
    design = opened.design
    _check_ids(runs, design)
    index, size = runs.indexes.get("sample", pd.RangeIndex(runs.sizes["sample"])), design.block
    if not index.is_unique:
        raise UQFlowError(
            f"runs: the run id {index[index.duplicated()][0]} occurs twice; {design.title} "
            "needs each run once. To add runs, sample again with a larger n"
        )
    if not index.is_monotonic_increasing:
        opened = open_runs(runs.isel(sample=index.argsort()), outputs, failed)
        index = index.sort_values()
    if isinstance(index, pd.RangeIndex) and index.step == 1 and len(index) > 2 * size:
        index = index[: size - index[0] % size].append(index[-1 - index[-1] % size :])
    ids = index.to_numpy()
    if failed != "drop" and not (whole := whole_blocks(ids, size)).all():
        first = ids[~whole][0] // size * size
        raise UQFlowError(
            f"runs: the block of runs {first} to {first + size - 1} is incomplete; select whole "
            f"blocks of {size} runs, or pass failed='drop' to analyse the rest"
        )
    return opened


def is_chaos(data: object) -> bool:
    return isinstance(data, xr.Dataset) and "coefficient" in data and "multi_index" in data


def whole_blocks(ids: np.ndarray, size: int) -> np.ndarray:
    """Which of these increasing run ids are in a block that is all there."""
    starts = np.flatnonzero(np.diff(ids // size, prepend=-1))
    lengths = np.diff(starts, append=len(ids))
    return np.repeat(lengths == size, lengths)


def _check_ids(runs: xr.Dataset, design: Design) -> None:
    index, size = runs.indexes.get("sample"), runs.sizes["sample"]
    whole = size == runs.attrs.get("design_size", size)
    if not (whole if index is None else index.dtype.kind in "iu"):
        raise UQFlowError(
            f"runs: a selection of {design.title} needs its run ids; keep them as the `sample` "
            "coordinate"
        )


def _row_chunks(runs: xr.Dataset, output: str, inputs: int) -> tuple[int, ...]:
    if rows := runs.variables[output].chunksizes.get("sample"):
        return rows
    step = default_chunk_rows(inputs)
    return da.core.normalize_chunks(step, (runs.sizes["sample"],))[0]


def _points(runs: xr.Dataset, name: str, names: list[str], rows: tuple[int, ...]) -> da.Array:
    if name not in runs:
        return da.zeros((sum(rows), 0), chunks=(rows, -1))
    variable = runs.variables[name]
    if set(variable.dims) != {"sample", "input"} or variable.sizes["input"] != len(names):
        raise UQFlowError(
            f"runs: {name} must lie over (sample, input), with the inputs' names as the `input` "
            f"coordinate; it has {dict(variable.sizes)}"
        )
    if variable.dtype.kind not in "fiub":
        raise UQFlowError(f"runs: {name} must hold numbers, not {variable.dtype}; convert it")
    points = in_rows(variable, rows).astype(float)
    return points if points.numblocks[1] == 1 else points.rechunk({1: -1})
