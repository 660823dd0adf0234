"""Runs as an analysis sees them: flat arrays in matching chunks, and the rule for failed runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.errors import UQFlowError, check_choice
from uqflow.models.outputs import RESERVED_VARIABLES
from uqflow.models.status import Status
from uqflow.steps._columns import Columns, choose_outputs, flatten_outputs
from uqflow.steps._design import as_points, default_chunk_rows, describe_inputs, run_ids
from uqflow.steps._failures import audit_failures
from uqflow.steps._graph import Summaries, reduce_rows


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
    ]


def open_runs(runs: Any, *, outputs: Sequence[str] | None, failed: str) -> Runs:
    """Check the arguments that every analysis of runs takes."""
    check_choice("failed", failed, ["refuse", "drop"])
    if not isinstance(runs, xr.Dataset) or not runs.sizes.get("sample") or not output_names(runs):
        raise UQFlowError("runs: holds no outputs; pass the result of uq.evaluate or uq.read_table")
    names = choose_outputs(output_names(runs), outputs)
    inputs = describe_inputs(runs)
    size = runs.sizes["sample"]
    rows = (
        runs[names[0]].chunksizes.get("sample")
        or da.empty(size, chunks=default_chunk_rows(len(inputs["names"]))).chunks[0]
    )
    y, columns = flatten_outputs(runs, names, rows)

    def points(variable: str) -> da.Array:
        if variable not in runs:
            return da.zeros((size, 0), chunks=(rows, -1))
        return as_points(runs, inputs["names"], variable=variable).rechunk({0: rows})

    if "run_status" in runs:
        status = runs["run_status"].variable.chunk({"sample": rows}).data
    else:
        status = da.where(da.isfinite(y).all(axis=1), Status.DONE.value, Status.NOT_FINITE.value)
    ids, x = run_ids(runs, rows), points("input_x")
    # Normal scores show a dependence that a heavy tail would hide.
    scores = points("input_z") if "input_z" in runs else x
    audit = audit_failures(ids, status, scores, inputs["names"], drop=failed == "drop")
    return Runs(runs.attrs.get("design", "given"), inputs, columns, x, y, ids, status, audit)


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
