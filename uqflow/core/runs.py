"""Runs as an analysis sees them: flat arrays in matching chunks, and the rule for failed runs."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.columns import Columns, choose_outputs, flatten_outputs
from uqflow.core.failures import audit_failures
from uqflow.core.graph import Summaries, in_rows, positions, reduce_rows
from uqflow.core.outputs import RESERVED_VARIABLES
from uqflow.core.points import default_chunk_rows, describe_inputs, is_in_order, run_ids
from uqflow.core.status import Status
from uqflow.errors import UQFlowError, check_choice


@dataclass(frozen=True)
class Runs:
    design: str  # the kind of design; "given" if the dataset does not say
    inputs: dict[str, Any]  # in the form of `Inputs.describe()`
    columns: Columns
    x: da.Array  # (sample, input)
    y: da.Array  # (sample, column)
    ids: da.Array
    status: da.Array
    audit: Summaries  # a list of warnings; computing it raises if failed runs are refused

    def reduce(
        self,
        summarise: Callable[..., Any],
        merge: Callable[[Any, Any], Any],
        *,
        given: Sequence[Summaries] = (),
        rows: Sequence[da.Array] = (),
    ) -> Summaries:
        """Merge `summarise(*given, *rows, y)` over the chunks, with the good runs alone.

        A chunk may have no good run. The result depends on the audit, so no number gets past
        a refusal.
        """
        merged = reduce_rows(
            partial(_on_good_runs, summarise, len(given)),
            merge,
            given=given,
            rows=[self.ids, self.status, *rows],
            tiled=[self.y],
        )
        return merged.then(_audited, self.audit)


def output_names(runs: xr.Dataset) -> list[str]:
    return [
        str(name)
        for name, variable in runs.data_vars.items()
        if name not in RESERVED_VARIABLES
        and "sample" in variable.dims
        and "input" not in variable.dims
        and variable.dtype.kind in "fiub"
    ]


def open_runs(runs: Any, *, outputs: Sequence[str] | None, failed: str) -> Runs:
    """Check the arguments that every analysis of runs takes."""
    check_choice("failed", failed, ["refuse", "drop"])
    if not isinstance(runs, xr.Dataset) or not runs.sizes.get("sample") or not output_names(runs):
        raise UQFlowError("runs: holds no outputs; pass the result of uq.evaluate or uq.read_table")
    names = choose_outputs(output_names(runs), outputs)
    inputs = describe_inputs(runs)
    rows = _row_chunks(runs, names[0], len(inputs["names"]))
    y, columns = flatten_outputs(runs, names, rows)
    if "run_status" in runs:
        status = in_rows(runs.variables["run_status"], rows)
    else:
        status = da.where(da.isfinite(y).all(axis=1), Status.DONE.value, Status.NOT_FINITE.value)
    ids = positions(rows) if is_in_order(runs) else run_ids(runs, rows)
    x = _points(runs, "input_x", inputs["names"], rows)
    # Normal scores show a dependence that a heavy tail would hide.
    scores = _points(runs, "input_z", inputs["names"], rows) if "input_z" in runs else x
    design = runs.attrs.get("design", "given")
    block = len(json.loads(runs.attrs.get("groups", "{}"))) + 2 if design == "pick_freeze" else 1
    audit = audit_failures(ids, status, scores, inputs["names"], drop=failed == "drop", block=block)
    return Runs(design, inputs, columns, x, y, ids, status, audit)


def _row_chunks(runs: xr.Dataset, output: str, inputs: int) -> tuple[int, ...]:
    if rows := runs.variables[output].chunksizes.get("sample"):
        return rows
    step = default_chunk_rows(inputs)
    whole, rest = divmod(runs.sizes["sample"], step)
    return (step,) * whole + (rest,) * bool(rest)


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


def _on_good_runs(summarise: Callable[..., Any], given: int, *operands: Any) -> Any:
    ids, status, *blocks = operands[given:]
    good = status == Status.DONE
    if not good.all():
        ids, blocks = ids[good], [block[good] for block in blocks]
    if not np.isfinite(blocks[-1]).all():
        run = ids[np.argmin(np.isfinite(blocks[-1]).all(axis=1))]
        raise UQFlowError(
            f"run {run} is marked done but holds a NaN or an infinity; correct it, or set its "
            f"run_status to {Status.NOT_FINITE.value} and pass failed='drop'"
        )
    return summarise(*operands[:given], *blocks)


def _audited(summary: Any, _warnings: list[str]) -> Any:
    return summary
