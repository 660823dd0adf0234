"""A finished search as a labelled result, with all that it must say of itself."""

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import special

from uqflow.core.points import input_coords, labels
from uqflow.core.text import counted
from uqflow.errors import warn
from uqflow.reliability.kernels.limit_state import LEVEL, Estimate
from uqflow.reliability.model_state import ModelState
from uqflow.reliability.space import Space
from uqflow.statistics.empirical import past_the_data

if TYPE_CHECKING:
    from uqflow.reliability.search import Search

CHANCE_SPREAD = 0.5  # a variance among the failures may be so far above the usual one by chance
SLICES = np.linspace(0.06, 0.94, 45)  # of the failures, 2% in each
GAP = 0.2  # a slice that spans so much of an input's probability lies between two regions
INTERVALS = {
    "active": "the surrogate's mean ∓ 2 standard deviations, and the error of sampling it",
    "form": "the span of FORM and SORM",
    "importance": "normal, in the log odds",
    "subset": "Student, in the log odds, with the chains' correlation",
}


def as_result(search: "Search", space: Space, state: ModelState, earlier_runs: int) -> xr.Dataset:
    estimate = state.history[-1][1] if state.history else Estimate()
    inputs, event, width = search.inputs.describe(), search.event, state.width
    warnings = list(_warnings(search, state, estimate))
    for text in warnings:
        warn(f"{event.output}: {text}")
    unknown, point = np.full(width, np.nan), estimate.design_point
    beta = -special.ndtri(estimate.probability) if estimate.beta is None else estimate.beta
    steps = np.array([[e.probability, e.low, e.high] for _, e in state.history]).reshape(-1, 3)
    single = {
        "probability": estimate.probability,
        "probability_low": estimate.low,
        "probability_high": estimate.high,
        "beta": beta + 0.0,
        "runs": state.made,
        "earlier_runs": earlier_runs,
        "failed_runs": state.failed,
        "converged": bool(estimate.converged),
        "limit": event.limit,
    }
    texts = {"side": event.side, "method": search.method, "reason": _reason(search, estimate)}
    by_input = {
        "design_point": unknown if point is None else space.values(point[None])[0],
        "importance": _importance(estimate, space, search.method == "form"),
    }
    by_step = {
        "history_runs": np.array([runs for runs, _ in state.history], int),
        **dict(zip(("history", "history_low", "history_high"), steps.T, strict=True)),
    }
    (output,) = (each for each in search.model.outputs if each.name == event.output)
    described = {"units": output.units, "description": output.description}
    result = xr.Dataset(
        {name: ("output", [value]) for name, value in single.items()}
        | {name: (("output", "input"), [values]) for name, values in by_input.items()}
        | {name: (("output", "step"), [values]) for name, values in by_step.items()}
        | {name: ("output", labels([text])) for name, text in texts.items()}
        | {"warning": ("output", labels(["\n".join(warnings)]))},
        {"output": labels([event.output]), **input_coords(inputs)}
        | {f"output_{key}": ("output", labels([text])) for key, text in described.items() if text},
    )
    result["probability"].attrs["interval"] = INTERVALS[search.method]
    result["probability"].attrs |= {"is_span": 1} if search.method == "form" else {"level": LEVEL}
    result["probability"].attrs |= {"is_island": 1} if estimate.is_island else {}
    result["design_point"].attrs["labels"] = json.dumps(inputs["labels"])
    result["importance"].attrs["long_name"] = "share in passing the limit of"
    return result


def _importance(estimate: Estimate, space: Space, of_normals: bool) -> np.ndarray:
    """The squared direction cosines; of a sample, how far it has moved in each input.

    Beyond a plane the two are equal. Regions on both sides of an input show in its variance.
    """
    if estimate.sample is None:
        return np.full(len(space.lower), np.nan)
    slopes = space.by_input(estimate.sample)
    if of_normals:
        shares = slopes**2 / (slopes**2).sum(axis=1, keepdims=True)
        return np.average(shares, axis=0, weights=estimate.weights)
    mean = np.average(slopes, axis=0, weights=estimate.weights)
    variance = np.average((slopes - mean) ** 2, axis=0, weights=estimate.weights)
    usual = (space.by_input(np.eye(len(mean))) ** 2).sum(axis=0)
    moved = mean**2 + np.where(variance > (1 + CHANCE_SPREAD) * usual, variance - usual, 0)
    scores = slopes / np.sqrt(usual)
    moved = np.maximum(moved, usual * [_by_region(each, estimate.weights) for each in scores.T])
    # A discrete input may be held at a value in the middle of its scores.
    moved -= space.is_discrete * np.log((variance / usual).clip(1e-6, 1))
    return moved / moved.sum()


def _by_region(scores: np.ndarray, weights: np.ndarray | None) -> float:
    """The mean squared shift of the groups that wide gaps part, so that none cancels another."""
    weights = np.ones(len(scores)) if weights is None else weights
    edges = np.quantile(scores, SLICES, weights=weights, method="inverted_cdf")
    cuts = ((edges[1:] + edges[:-1]) / 2)[np.diff(special.ndtr(edges)) > GAP]
    groups = np.searchsorted(cuts, scores)
    sums, sizes = np.bincount(groups, weights * scores), np.bincount(groups, weights)
    return float((sums**2 / sizes).sum() / sizes.sum())


def _reason(search: "Search", estimate: Estimate) -> str:
    if not math.isnan(estimate.probability):
        return ""
    if (estimate.low, estimate.high) == (0, 1):
        return "the runs give no estimate"
    side = "no run" if estimate.low == 0 else "every run"
    return f"{side} is {search.event.side} the limit, so only a bound is known"


def _warnings(search: "Search", state: ModelState, estimate: Estimate) -> Iterator[str]:
    if not estimate.converged and (state.ran_out or not state.left):
        yield (
            f"the rare event has not converged within max_runs = {state.max_runs:,}, so even its "
            "bounds may be off; raise that, and with a store no run is repeated"
            f"{f' ({estimate.caveat})' if estimate.caveat else ''}"
        )
    elif estimate.caveat:
        yield estimate.caveat
    beyond, at_limit, _ = state.sides
    if at_limit and not beyond:
        yield (
            f"{counted(at_limit, 'run')} ended exactly at the limit, which counts as safe, and "
            "none beyond it; if the output is clipped there, move the limit a little, or give the "
            "output unclipped"
        )
    chance = np.nan_to_num([[estimate.probability]])
    found = past_the_data(search.inputs.describe(), None, {"probability": chance})
    yield from (line for text in found.get("warning", ()) for line in text.splitlines())
