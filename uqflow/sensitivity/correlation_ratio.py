"""First-order indices straight from the runs, with no surrogate and for any dependence."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from uqflow.core.analysis import Analysis, Figure, Ranking, Variable
from uqflow.core.columns import notes
from uqflow.core.failures import Failed
from uqflow.core.graph import Arrays, reduce_rows
from uqflow.core.intervals import bounded, with_aggregates
from uqflow.core.kernels.moments import Moments, beyond_rounding
from uqflow.core.points import input_coords
from uqflow.core.result import Result
from uqflow.core.status import Status
from uqflow.core.text import listed, percent
from uqflow.designs.runs import open_for
from uqflow.errors import UQFlowError, check_level
from uqflow.sensitivity.kernels.correlation_ratio import (
    FEW_VALUES,
    MAX_BINS,
    MAX_HALVINGS,
    Groups,
    Regression,
    Survey,
)

SURVEY_ROWS, SURVEY_CELLS = 2**15, 2**22
SUMS_OF_AN_INPUT = 6 * MAX_BINS * 2**MAX_HALVINGS
LEAST_CARRIERS = 10
NOTABLE = 0.1


def correlation_ratio(
    runs: xr.Dataset,
    *,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
    level: float = 0.95,
) -> xr.Dataset:
    """First-order sensitivity indices from given data: the correlation ratio of each input.

    It is `Var(E[Y | X_i]) / Var(Y)`, and needs no model, no distributions and no independence. For
    independent inputs it estimates the first-order Sobol' index. For dependent ones an index
    includes what the input carries through the others, so the sum may exceed 1. Interactions are
    left out.

    Parameters
    ----------
    runs
        Any sample, from `evaluate`, `read_table` or a campaign. Some hundreds of runs give a useful
        confidence interval.
    outputs
        The outputs to analyse; all by default. It is needed where they differ in shape.
    failed
        Whether to "refuse" failed runs, or "drop" them.
    level
        The level of the confidence intervals.

    Returns
    -------
    xarray.Dataset
        `first_order`, with `_low` and `_high`, over `output`, `input` and a field's own dimensions.
        A field also gets `first_order_aggregated`. The estimate for an input with no effect may be
        slightly negative.

    Raises
    ------
    FailedRunsError
        On computing, if runs failed and `failed` is "refuse".

    References
    ----------
    - Plischke, E., Borgonovo, E. and Smith, C. L. (2013). Global sensitivity measures from given
      data. European Journal of Operational Research 226(3), 536–550.

    Examples
    --------
    The two terms have the variances 1 and 4:

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({name: uq.distribution("normal", mean=0, std=1) for name in "ab"})
    >>> model = uq.Model(lambda a, b: a + 2**0.5 * b**2, vectorized=True)
    >>> result = uq.correlation_ratio(uq.evaluate(model, uq.sample(inputs, 4096)))
    >>> result["first_order"].values.round(1)
    array([[0.2, 0.8]])
    """
    level = check_level(level)
    opened = open_for(ANALYSIS, runs, outputs, failed)
    names = opened.inputs["names"]
    if not opened.x.shape[1]:
        raise UQFlowError(
            "correlation_ratio: the runs have no `input_x`; keep it beside the outputs"
        )
    opened = opened.in_tall_blocks(summary_rows=min(SUMS_OF_AN_INPUT, len(opened.y)) * len(names))
    levels = np.array([len(opened.inputs["labels"].get(name, ())) for name in names])
    survey = reduce_rows(
        partial(_survey, names, np.maximum(levels, FEW_VALUES)),
        Survey.merge,
        rows=[opened.ids, opened.status, opened.x],
    )
    groups = survey.then(partial(Survey.groups, categorical=levels > 0))
    moments = opened.reduce(Moments.of, Moments.merge)
    sums = opened.reduce(_group_sums, _add, given=[groups, moments], rows=[opened.x])
    fits = sums.then(_regressions, groups)
    residuals = opened.reduce(_residual_sums, _add, given=[fits, moments], rows=[opened.x])
    finished = residuals.then(
        partial(_finish, names, level, opened.design.low_discrepancy), fits, moments
    )
    result = opened.result(
        finished,
        {"first_order": ("input",)},
        input_coords(opened.inputs),
        intervals={"first_order": "influence function, on Fisher's z scale"},
        level=level,
    )
    variance = finished.array("variance", opened.columns.tiles)
    return with_aggregates(result, ["first_order"], variance, opened.columns)


def _survey(
    names: list[str], limits: np.ndarray, ids: np.ndarray, status: np.ndarray, x: np.ndarray
) -> Survey:
    ids, x = ids[status == Status.DONE], x[status == Status.DONE]
    if not np.isfinite(x).all():
        row, position = np.argwhere(~np.isfinite(x))[0]
        raise UQFlowError(
            f"run {ids[row]}: the input {names[position]} is {x[row, position]}; "
            "correct it, or leave that run out"
        )
    rows = min(SURVEY_ROWS, SURVEY_CELLS // len(names))
    return Survey.of(rows, limits, pd.util.hash_array(ids), x)


def _standardised(moments: Moments, y: np.ndarray) -> np.ndarray:
    if not len(y):
        return y
    std = np.sqrt(np.maximum(moments.scaled_central()[2], 0))
    return (y - moments.mean) / moments.unit / np.where(std > 0, std, 1)


def _group_sums(
    groups: list[Groups], moments: Moments, x: np.ndarray, y: np.ndarray
) -> list[np.ndarray]:
    y = _standardised(moments, y)
    return [each.sums(column, y) for each, column in zip(groups, x.T, strict=True)]


def _regressions(sums: list[np.ndarray], groups: list[Groups]) -> list[Regression]:
    return list(map(Regression.of, groups, sums))


def _residual_sums(
    fits: list[Regression], moments: Moments, x: np.ndarray, y: np.ndarray
) -> list[np.ndarray]:
    y = _standardised(moments, y)
    return [fit.residual_sums(column, y) for fit, column in zip(fits, x.T, strict=True)]


def _add(left: list[np.ndarray], right: list[np.ndarray]) -> list[np.ndarray]:
    return list(map(np.add, left, right))


def _finish(
    names: list[str],
    level: float,
    balanced: bool,
    sums: list[np.ndarray],
    fits: list[Regression],
    y: Moments,
) -> Arrays:
    found = np.stack(
        [f.estimate(own, y.count, level, balanced) for f, own in zip(fits, sums, strict=True)], -1
    )
    with np.errstate(all="ignore"):
        _, _, variance, _, fourth = y.scaled_central()
        varies = beyond_rounding(variance, y.mean / y.unit)
        carriers = y.count * variance**2 / fourth
        variance = variance * y.unit**2
    is_constant = np.array([len(fit.groups) == 1 == len(fit.groups.centres) for fit in fits])
    is_constant &= [not fit.lines.precision.any() for fit in fits]
    lonely = [names[at] for at in np.flatnonzero(np.isnan(found[0]).any(axis=0) & ~is_constant)]
    constant = [names[at] for at in np.flatnonzero(is_constant)]
    value, low, high = np.where(varies[:, None] & ~is_constant, found, np.nan)
    reason = notes(
        len(varies),
        (~varies, "the output does not vary"),
        (bool(constant), f"{listed(constant)}: constant over the runs"),
        (bool(lonely), f"{listed(lonely)}: too few runs have like values to compare"),
    )
    warning = notes(
        len(varies),
        (
            varies & (carriers < LEAST_CARRIERS) & (carriers < y.count / 10),
            "a handful of runs carry the variance, so the correlation ratios may lie outside their "
            "confidence intervals; add runs, or analyse the output's logarithm",
        ),
    )
    said = {"reason": reason, "warning": warning}
    return bounded("first_order", value, [low, high]) | {"variance": variance} | said


def _what_is_left(result: Result) -> Iterator[str]:
    index = result.estimate(result.overall("first_order"))
    if np.nansum(np.maximum(index.low, 0)) > 1 + NOTABLE:
        yield (
            "The inputs depend on each other, so a share includes what an input carries through "
            "the others, and the shares add up to more than 100%."
        )
    elif (total := max(np.nansum(index.value), 0)) < 1 - NOTABLE:
        yield (
            f"The shares add up to {percent(total)}. They leave out interactions and noise, so an "
            "input with a small one may still matter."
        )


ANALYSIS = Analysis(
    "correlation_ratio",
    "Correlation ratios",
    correlation_ratio,
    (Variable("first_order", "share"),),
    ranking=Ranking(
        "first_order", ("first_order",), 35, "correlation ratios of the runs", _what_is_left
    ),
    figures=(
        Figure("The share of the variance that an input explains alone, from the runs themselves."),
    ),
    first_order="first_order",
    summary="The share of the variance that an input explains alone, from the runs, with no "
    "surrogate.",
)
