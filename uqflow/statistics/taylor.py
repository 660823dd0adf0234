"""`taylor`: moments from the model's derivatives at the mean of the inputs."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.analysis import Analysis, Figure, Ranking, Variable
from uqflow.core.columns import MAX_TILE_CELLS, choose_outputs, notes
from uqflow.core.failures import Failed, cause_of
from uqflow.core.graph import Arrays, exposed, per_tile
from uqflow.core.intervals import with_aggregates
from uqflow.core.points import chosen_points, input_coords, labels
from uqflow.core.status import Status
from uqflow.designs.given import TaylorStencil
from uqflow.designs.kernels.stencil import printed_resolution
from uqflow.designs.runs import open_runs
from uqflow.errors import FailedRunsError, PathLike, UQFlowError
from uqflow.execution.evaluate import evaluate_into
from uqflow.inputs.joint import Inputs
from uqflow.models.base import BaseModel
from uqflow.models.function.live import FrozenFunction
from uqflow.statistics.findings import mean_and_spread
from uqflow.statistics.taylor_plan import Derivative, Plan, Step, make_plan, supplied_derivatives
from uqflow.store.finding import TAYLOR_RUNS
from uqflow.store.planning import Intent

# Both as shares of the output's standard deviation.
NOISE_LIMIT = 0.02
CURVATURE_LIMIT = 0.5

FLAT = "the output does not vary near the mean; if the solver prints few digits, raise step"
NO_CROSS_TERMS = "cross terms of uncorrelated inputs were not run; set hessian to true for them"
NOISY = "the output has too few digits for such small differences; raise step, to 0.5 or so"
CURVED = "the model is far from linear, and the Taylor variance leaves that out; sample it instead"


def taylor(
    model: BaseModel,
    inputs: Inputs,
    *,
    order: Literal[1, 2] = 2,
    store: PathLike | None = None,
    step: Step = None,
    gradient: Derivative = None,
    hessian: Derivative = None,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
    retry_failed: bool = False,
    accept_model_change: bool = False,
    rerun_older: bool = False,
) -> xr.Dataset:
    """Propagate uncertainty by a Taylor expansion of the model about the mean of the inputs.

    The moments are approximate: they suit a model that is smooth and nearly linear over the inputs'
    spread. The inputs may be correlated. With d inputs it costs 2d + 1 runs, and at order 2 two
    more for each cross term.

    Parameters
    ----------
    model, inputs
        A `uq.Model` or `uq.Command`, and a `uq.Inputs`. Each input needs a finite variance, and
        must be continuous or empirical.
    order
        1 or 2, the order of the mean. The variance is of first order in both cases.
    store
        A path or URL at which the runs are saved, as for `evaluate`.
    step
        The finite difference in standard deviations, as a number or a dict by input; about 0.003 by
        default. Raise it for a solver that prints few digits.
    gradient, hessian
        Derivatives to use in place of finite differences, as values or as functions with the
        model's keywords; with several outputs, as a dict by output. `hessian=False` runs only the
        cross terms of correlated pairs, which the mean needs, and `hessian=True` runs all of them,
        as the default does up to 8 inputs.
    outputs
        The outputs to analyse; all by default. It is needed where they differ in shape.
    failed
        Whether to "refuse" failed runs, or "drop" them. What needs a dropped run is NaN.
    retry_failed, accept_model_change, rerun_older
        As for `evaluate`.

    Returns
    -------
    xarray.Dataset
        `mean_first_order`, `variance` and `std` over `output`; `covariance` over (output, output2);
        and `gradient` and `importance` over (output, input). Order 2 adds `mean_second_order` over
        `output`, and `hessian` over (output, input, input2).

    References
    ----------
    - JCGM (2008). Evaluation of measurement data — Guide to the expression of uncertainty in
      measurement. JCGM 100:2008.

    Examples
    --------
    For y = a², the mean is μ² + σ², and the first-order variance (2μσ)²:

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"a": uq.distribution("normal", mean=3, std=0.5)})
    >>> result = uq.taylor(uq.Model(lambda a: a**2), inputs).compute()
    >>> [round(result[name].item(), 6) for name in ("mean_second_order", "variance")]
    [9.25, 9.0]
    """
    design = taylor_stencil(inputs, order, step, gradient, hessian)
    if isinstance(model, BaseModel):  # a misspelt output must not leave a store behind
        choose_outputs([output.name for output in model.outputs], outputs)
        model = model.frozen(stored=store is not None)
        gradient, hessian = (
            FrozenFunction(each, model.has_left_state) if callable(each) else each
            for each in (gradient, hessian)
        )
    intent = Intent(retry_failed, accept_model_change, rerun_older)
    runs = evaluate_into(model, design, store, TAYLOR_RUNS, intent)
    return taylor_from_runs(runs, inputs, order, step, gradient, hessian, outputs, failed)


def taylor_stencil(
    inputs: Inputs,
    order: int = 2,
    step: Step = None,
    gradient: Derivative = None,
    hessian: Derivative = None,
) -> xr.Dataset:
    """The design for `taylor_from_runs`."""
    stencil = make_plan(inputs, order, step, gradient, hessian).stencil
    shape = repr(([f"{size:.9g}" for size in stencil.steps], stencil.pairs.tolist()))
    design = TaylorStencil(hashlib.sha256(shape.encode()).hexdigest()[:16])
    return chosen_points(stencil.points(), inputs.describe(), design)


def taylor_from_runs(
    runs: xr.Dataset,
    inputs: Inputs,
    order: int = 2,
    step: Step = None,
    gradient: Derivative = None,
    hessian: Derivative = None,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
) -> xr.Dataset:
    """The result of `taylor`, from the runs of `taylor_stencil` with the same options."""
    plan = make_plan(inputs, order, step, gradient, hessian)
    opened = open_runs(runs, outputs, failed)
    widest = max(1, MAX_TILE_CELLS // max(len(plan.stencil), len(plan.names) ** order))
    y = opened.y.rechunk((-1, min(widest, max(opened.y.chunks[1]))), method="tasks").T
    columns = replace(opened.columns, tiles=y.chunks[0])
    # Values are checked now; functions are called with the rest of the graph.
    values = {key: None for key in ("gradient", "hessian") if callable(getattr(plan, key))}
    supplied_derivatives(replace(plan, **values), columns)  # type: ignore[arg-type]
    whole = [array.rechunk(-1, method="tasks") for array in (opened.x, opened.status)]
    gap = per_tile(partial(_find_gap, plan, failed == "drop"), *whole)
    supplied = gap.then(lambda _: supplied_derivatives(plan, columns))
    finished = per_tile(np.transpose, y).then(partial(_finish, plan), columns.starts, gap, supplied)

    variables: dict[str, tuple[str, ...]] = {"mean_first_order": ()}
    variables |= {"mean_second_order": ()} if order == 2 else {}
    variables |= {"variance": (), "std": (), "importance": ("input",), "gradient": ("input",)}
    coords = {**input_coords(inputs.describe()), "output2": labels(columns.outputs)}
    if order == 2:
        variables["hessian"], coords["input2"] = ("input", "input2"), labels(plan.names)
    result = columns.dataset(finished, variables, coords)
    slopes = result["gradient"].data
    spread = columns.variable(finished.array("spread", columns.tiles, [len(plan.names)]), ["input"])
    covariance = da.einsum("ai...,bi...->ab...", slopes, spread.data)
    result["covariance"] = ("output", "output2", *columns.dims), covariance
    variance = finished.array("variance", columns.tiles)
    return exposed(with_aggregates(result, ["importance"], variance, columns))


def _find_gap(plan: Plan, drop: bool, x: np.ndarray, status: np.ndarray) -> str:
    """Why the runs give no derivatives, if they do not."""
    wanted = plan.stencil.points()
    if x.shape != wanted.shape or (np.abs(x - wanted) > 1e-9 * plan.std).any():
        raise UQFlowError(
            "taylor: the stored runs were made with another step or order; use a new store"
        )
    if not (bad := np.flatnonzero(status != Status.DONE)).size:
        return ""
    moved = [plan.names[i] for i in np.flatnonzero(x[bad[0]] != x[0])]
    place = f"a step from the mean in {' and '.join(moved)}" if moved else "at the mean"
    facts = (
        f"{len(bad):,} of {len(x):,} runs of the Taylor stencil failed; first ids: "
        f"{', '.join(map(str, bad[:5]))} (run {bad[0]} is {place}: {cause_of(status[bad[0]])})"
    )
    if not drop:
        raise FailedRunsError(f"{facts}. Each is needed: repeat them, or mend the model.")
    return facts


def _finish(
    plan: Plan, y: np.ndarray, start: int, gap: str, supplied: Mapping[str, np.ndarray]
) -> Arrays:
    stencil, sigma = plan.stencil, plan.covariance
    given = {key: value[start : start + y.shape[1]] for key, value in supplied.items()}
    gradient = given["gradient"] if "gradient" in given else stencil.gradient(y)
    spread = gradient @ sigma
    variance = (gradient * spread).sum(axis=1)
    std, varies = np.sqrt(variance), variance > 0
    found = {"mean_first_order": y[0], "gradient": gradient, "spread": spread, "std": std}
    found["variance"] = variance
    found["importance"] = gradient * spread / np.where(varies, variance, np.nan)[:, None]
    reasons = [(~varies, FLAT)]

    # How far one unit of rounding in the runs moves the standard deviation and the mean.
    steps_in_std = plan.std[: len(stencil.steps)] / stencil.steps
    gain = 0.0 if "gradient" in given else np.linalg.norm(steps_in_std) / 2
    curvature = np.zeros(len(std))
    if plan.order == 2:
        hessian = given["hessian"] if "hessian" in given else stencil.hessian(y)
        found["hessian"] = hessian
        product = np.where(np.isnan(hessian) & (sigma == 0), 0, hessian) @ sigma
        found["mean_second_order"] = y[0] + np.trace(product, axis1=1, axis2=2) / 2
        # The standard deviation of the quadratic term, were the inputs normal.
        curvature = np.sqrt(np.abs(np.einsum("cij,cji->c", product, product)) / 2)
        gain += 0.0 if "hessian" in given else np.sum(steps_in_std**2) / 2
        reasons.append((np.isnan(hessian).any(axis=(1, 2)), NO_CROSS_TERMS))
    resolution = np.spacing(np.abs(y).max(axis=0))
    if not plan.own_step:
        resolution = np.maximum(resolution, printed_resolution(y))
    noise = gain * resolution
    noisy = (noise > NOISE_LIMIT * np.maximum(std, curvature)) & (np.ptp(y, axis=0) > 0)
    curved = (curvature > CURVATURE_LIMIT * std) & ~noisy
    if gap:
        reasons = [(np.any([where for where, _ in reasons], axis=0), gap)]
    found["reason"] = notes(len(std), *reasons)
    return found | {"warning": notes(len(std), (noisy, NOISY), (curved, CURVED))}


ANALYSIS = Analysis(
    "taylor",
    "Taylor moments",
    taylor_from_runs,
    (
        Variable("mean_first_order", "level"),
        Variable("mean_second_order", "level"),
        Variable("std", "spread"),
        Variable("importance", "share"),
        Variable("gradient", "slope"),
    ),
    reads="model",
    points=taylor_stencil,
    functions=("gradient", "hessian"),
    ranking=Ranking(
        "importance",
        ("importance",),
        place=60,
        method="Taylor importance factors",
        remarks=lambda _: [
            "They hold as far as the model is linear over the spread of the inputs."
        ],
    ),
    figures=(Figure("Shares of the variance of the model, linearised at the mean of the inputs."),),
    findings=mean_and_spread,
    summary="The model is expanded about the mean of the inputs (JCGM, 2008), so the figures hold "
    "as far as it is linear over their spread.",
)
