"""Runs a model on a design."""

from functools import partial

import xarray as xr

from uqflow.core.graph import exposed
from uqflow.core.outputs import DESIGN_VARIABLES
from uqflow.core.points import (
    describe_inputs,
    field_coords,
)
from uqflow.designs.catalogue import stored_design
from uqflow.errors import PathLike, UQFlowError
from uqflow.execution.engine import Engine
from uqflow.execution.lazy import NewPilot, stored_variables, variables_in_memory
from uqflow.execution.pilot import Pilot, SharedPilot
from uqflow.execution.wanted import as_stored, for_model
from uqflow.models.base import BaseModel
from uqflow.store.finding import RUNS
from uqflow.store.location import locate
from uqflow.store.planning import Intent

# A model is slow enough to stop early if one failed run, and the whole design, take this long.
SLOW_RUN_SECONDS, SLOW_DESIGN_SECONDS = 0.02, 5.0


def evaluate(
    model: BaseModel,
    design: xr.Dataset,
    *,
    store: PathLike | None = None,
    retry_failed: bool = False,
    accept_model_change: bool = False,
    stop_early: bool = True,
    rerun_older: bool = False,
) -> xr.Dataset:
    """Run a model once for each point of a design, when the result is computed.

    A run that fails has NaN outputs, and harms no other. The model is frozen by this call; where
    only its values differ from those of the model in the store, up to three runs are replayed.

    Parameters
    ----------
    model
        A `uq.Model` or a `uq.Command`.
    design
        The result of `sample`, `quadrature`, `nataf` or `inverse_nataf`.
    store
        A path or URL. Each run is then saved as it ends and is never made again: not by another
        `compute`, after a kill, or for a larger design of the same kind. Without it, each
        computation runs the model again.
    retry_failed
        Whether to repeat the runs that the store holds as failed.
    accept_model_change
        Whether to keep the stored runs although the model has changed. `model_version` then tells
        them from the newer ones.
    stop_early
        If a slow model fails on each of the first 32 runs of a sampled design, the others are left
        pending, with a warning. With a store, so are those that an outage keeps from succeeding.
        False makes them all.
    rerun_older
        Whether to make the runs of an older model again.

    Returns
    -------
    xarray.Dataset
        The design; a variable for each output, over `sample` and a field's own dimensions; and
        `run_status` over `sample`, which is 0 for a good run.

    Raises
    ------
    ModelError
        If the model cannot be loaded, or does not fit the inputs or its declared outputs.
    StoreError
        If the store holds runs of other inputs, another design or another model.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1), "b": 3})
    >>> runs = uq.evaluate(uq.Model(lambda a, b: a * b), uq.sample(inputs, 64))
    >>> round(float(runs["y"].mean()), 1)
    1.5
    """
    intent = Intent(retry_failed, accept_model_change, rerun_older)
    return evaluate_into(model, design, store, RUNS, intent, stop_early)


def evaluate_into(
    model: BaseModel,
    design: xr.Dataset,
    store: PathLike | None,
    name: str,
    intent: Intent,
    stop_early: bool = False,
) -> xr.Dataset:
    """`evaluate`, into the store's table of this name."""
    points = _check(check_model(model), design)
    kind, model = stored_design(points), model.frozen(stored=store is not None)
    points = for_model(model, points if store is None else as_stored(locate(store), name, points))
    new_pilot: NewPilot = partial(Pilot, 0)
    # The first points of a grid, or of the user's own, say nothing about the others.
    if stop_early and kind.in_random_order:
        slow = max(SLOW_RUN_SECONDS, SLOW_DESIGN_SECONDS / points.sizes["sample"])
        new_pilot = partial(SharedPilot.of, kind, "drop", slow)
    if store is None:
        variables = variables_in_memory(model, points, new_pilot)
    else:
        engine = Engine.plan(locate(store), name, points, model, intent)
        variables = stored_variables(model, points, engine, new_pilot, watches=stop_early)
    return exposed(points.assign(variables).assign_coords(field_coords(model.outputs)))


def check_model(model: object) -> BaseModel:
    if not isinstance(model, BaseModel):
        hint = "wrap the function as uq.Model(function)" if callable(model) else "pass one first"
        raise UQFlowError(f"model: must be a uq.Model or a uq.Command; {hint}")
    return model


def _check(model: BaseModel, design: object) -> xr.Dataset:
    """The design alone, without the outputs of any earlier model."""
    if not isinstance(design, xr.Dataset) or "input_x" not in design:
        raise UQFlowError(
            "design: must be a dataset with input_x, as from uq.sample; for points of your own, "
            "pass uq.nataf(inputs, x)"
        )
    if set(design["input_x"].dims) != {"sample", "input"} or "input" not in design.coords:
        raise UQFlowError("design: input_x must lie over (sample, input), with the inputs named")
    model.check(describe_inputs(design))
    return design[[name for name in DESIGN_VARIABLES if name in design]]
