"""Runs a model on a design."""

import hashlib
import json
import os
import sys
import uuid
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.outputs import DESIGN_VARIABLES, Output
from uqflow.core.points import as_points, describe_inputs, floor_power_of_two, labels, run_ids
from uqflow.core.status import STATUS_ATTRS
from uqflow.errors import UQFlowError
from uqflow.execution.batch import run_in_memory
from uqflow.execution.resumable import resumable_runs
from uqflow.models.base import BaseModel
from uqflow.store.lazy_runs import layout_for
from uqflow.store.location import locate
from uqflow.store.opening import RUNS

MIN_TASKS, TASKS_PER_THREAD = 64, 8
TASK_CELLS = 2**23


def evaluate(
    model: BaseModel,
    design: xr.Dataset,
    *,
    store: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
    accept_model_change: bool = False,
) -> xr.Dataset:
    """Run a model once for each point of a design, when the result is computed.

    Returns the design, a variable for each output over (sample, *its own dimensions*), and
    `run_status`, which is 0 for a good run. A run that fails has NaN outputs, and harms no other.

    With `store`, a path or URL, each run is saved as it ends and is never made again: not by
    another `compute`, after a kill, or for a larger design of the same kind. `retry_failed`
    repeats the failed ones. A store of other inputs, another design or another model is refused;
    `accept_model_change` keeps its runs although the model has changed.

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1), "b": 3})
    >>> runs = uq.evaluate(uq.Model(lambda a, b: a * b), uq.sample(inputs, 8))
    >>> bool((runs["y"] == 3 * runs["input_x"].sel(input="a")).all())
    True
    """
    options = {"retry_failed": retry_failed, "accept_model_change": accept_model_change}
    return evaluate_into(model, design, store, group=RUNS, **options)


def evaluate_into(
    model: BaseModel, design: xr.Dataset, store: Any, *, group: str, **options: bool
) -> xr.Dataset:
    design = check_model_and_design(model, design)
    if store is None:
        variables = _runs_in_memory(model, design)
    else:
        label = _label(model, design)
        batch = _task_rows(design.sizes["sample"])
        variables = resumable_runs(model, design, locate(store), group, label, batch, **options)
    coords = {
        dim: labels(axis) if isinstance(axis[0], str) else np.array(axis)
        for output in model.outputs
        for dim, axis in output.coords.items()
    }
    return design.assign(variables).assign_coords(coords)


def check_model_and_design(model: Any, design: Any) -> xr.Dataset:
    """The design alone, without the outputs of any earlier model."""
    if not isinstance(model, BaseModel):
        hint = "wrap the function as uq.Model(function)" if callable(model) else "pass one first"
        raise UQFlowError(f"model: must be a uq.Model or a uq.Command; {hint}")
    if not isinstance(design, xr.Dataset) or "input_x" not in design:
        raise UQFlowError(
            "design: must be a dataset with input_x, as from uq.sample; for points of your own, "
            "pass uq.nataf(inputs, x)"
        )
    if set(design["input_x"].dims) != {"sample", "input"} or "input" not in design.coords:
        raise UQFlowError("design: input_x must lie over (sample, input), with the inputs named")
    inputs = describe_inputs(design)
    model.check_inputs([*inputs["names"], *inputs["constants"]])
    return design[[name for name in DESIGN_VARIABLES if name in design]]


def _label(model: BaseModel, design: xr.Dataset) -> str:
    """Names the tasks after what they compute, so that a checkpoint can tell its source."""
    layout = layout_for(design, model)
    laws = [layout.inputs[key] for key in ("names", "laws", "constants")]
    matrix = np.round(layout.inputs["correlation"] or 0, 9).tolist()
    facts = json.dumps([laws, matrix, layout.design, layout.size, layout.model], sort_keys=True)
    return f"evaluate-{hashlib.sha256(facts.encode()).hexdigest()[:16]}"


def _task_rows(size: int) -> int:
    """The cost of a run is not known yet, so make enough tasks for every worker."""
    threads = 0
    if "distributed" in sys.modules:
        client = sys.modules["distributed"].client
        try:
            threads = sum(client.default_client().nthreads().values())
        except (ValueError, OSError, AttributeError):  # no client, or an asynchronous one
            threads = 0
    return floor_power_of_two(size / max(MIN_TASKS, TASKS_PER_THREAD * threads))


def _runs_in_memory(model: BaseModel, design: xr.Dataset) -> dict[str, xr.Variable]:
    inputs = describe_inputs(design)
    x = as_points(design, inputs["names"])
    cells = sum(output.size for output in model.outputs)
    widest = floor_power_of_two(TASK_CELLS / cells)
    rows = x.chunks[0] if max(x.chunks[0]) <= widest else x.rechunk({0: widest}).chunks[0]
    step = max(rows) if model.vectorized else _task_rows(len(x))
    pieces = tuple(min(step, size - at) for size in rows for at in range(0, size, step))
    token = uuid.uuid4().hex  # no token can tell whether a function has been edited
    boxes = da.blockwise(
        partial(_run_boxed, model, inputs, token),
        "i",
        *(run_ids(design, pieces), "i", x.rechunk({0: pieces}), "ik"),
        adjust_chunks={"i": 1},
        concatenate=True,
        meta=np.empty(0, object),
        name=f"{_label(model, design)}-{token}",
    )

    def unbox(function: Any, shape: tuple[int, ...], dtype: Any) -> da.Array:
        array = da.map_blocks(
            function,
            boxes,
            chunks=(pieces, *shape),
            new_axis=range(1, 1 + len(shape)),
            meta=np.empty((0,) * (1 + len(shape)), dtype),
            name=f"output-{uuid.uuid4().hex}",
        )
        return array.rechunk({0: rows}, method="tasks")

    variables, start = {}, 0
    for output in model.outputs:
        data = unbox(partial(_output, output, start), output.shape, float)
        variables[output.name] = xr.Variable(("sample", *output.dims), data, output.attrs)
        start += output.size
    variables["run_status"] = xr.Variable("sample", unbox(_status, (), np.int8), STATUS_ATTRS)
    if rows != x.chunks[0]:
        for name in design.data_vars:
            variables[str(name)] = design[name].variable.chunk({"sample": rows})
    return variables


def _run_boxed(*arguments: Any) -> np.ndarray:
    outcomes = run_in_memory(*arguments)
    box = np.empty(1, object)
    box[0] = (outcomes.values, outcomes.status)
    return box


def _output(output: Output, start: int, box: np.ndarray) -> np.ndarray:
    return box[0][0][:, start : start + output.size].reshape(-1, *output.shape)


def _status(box: np.ndarray) -> np.ndarray:
    return box[0][1]
