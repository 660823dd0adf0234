"""The mean, variance, skewness and kurtosis of each output."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from uqflow.core.analysis import Analysis, Variable
from uqflow.core.columns import notes
from uqflow.core.failures import Failed, check_failed
from uqflow.core.graph import Arrays
from uqflow.core.intervals import bounded
from uqflow.core.kernels.moments import Moments
from uqflow.designs.catalogue import design_of
from uqflow.designs.quadrature import TensorGrid
from uqflow.designs.runs import is_chaos, open_for, open_runs
from uqflow.errors import FailedRunsError, UQFlowError, check_level
from uqflow.statistics.chaos_moments import chaos_moments
from uqflow.statistics.findings import mean_and_spread
from uqflow.statistics.kernels import moment_intervals

FEWEST_RUNS = {"mean": 1, "variance": 2, "std": 2, "skewness": 3, "kurtosis": 4}
VARIABLES: dict[str, Sequence[str]] = dict.fromkeys(FEWEST_RUNS, ())
CONSTANT = "the output does not vary, so it has no skewness or kurtosis"


def moments(
    runs: xr.Dataset | xr.DataTree,
    *,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
    level: float = 0.95,
) -> xr.Dataset:
    """The mean, variance, skewness and kurtosis of each output, from runs or from a PCE.

    It makes no model run, and reads the runs once. On a Monte Carlo sample the confidence intervals
    assume independent runs and a finite eighth moment. The variance divides by n − 1; skewness and
    kurtosis are the plain ratios of central moments. Of a pick-freeze design only the independent
    rows, A and B, count. A quadrature grid gives weighted sums with no interval, and must be
    complete. For a polynomial chaos expansion (PCE), under any correlation, the intervals allow for
    the error of its fit.

    Parameters
    ----------
    runs
        Runs from `evaluate`, `read_table` or a campaign; or a PCE, from `fit_chaos` or a campaign's
        `results`.
    outputs
        The outputs to analyse; all by default. It is needed where they differ in shape.
    failed
        Whether to "refuse" failed runs, or "drop" them.
    level
        The level of the confidence intervals.

    Returns
    -------
    xarray.Dataset
        `mean`, `variance`, `std`, `skewness` and `kurtosis` (3 for a normal distribution), over
        `output` and a field's own dimensions. The confidence interval of `mean` is `mean_low` to
        `mean_high`, and so on.

    Raises
    ------
    FailedRunsError
        On computing, if runs failed and `failed` is "refuse".

    References
    ----------
    - Johnson, N. J. (1978). Modified t tests and confidence intervals for asymmetrical populations.
      Journal of the American Statistical Association 73(363), 536–544.

    Examples
    --------
    A uniform output from 0 to 6 has the mean 3, the variance 36 / 12 and the kurtosis 9 / 5:

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"x": uq.distribution("uniform", low=0, high=1)})
    >>> runs = uq.evaluate(uq.Model(lambda x: 6 * x, vectorized=True), uq.sample(inputs, 1024))
    >>> result = uq.moments(runs).sel(output="y").compute()
    >>> [round(result[name].item(), 1) for name in ("mean", "variance", "kurtosis")]
    [3.0, 3.0, 1.8]
    """
    level = check_level(level)
    check_failed(failed)
    if isinstance(runs, xr.DataTree) or is_chaos(runs):
        return chaos_moments(runs, outputs=outputs, level=level)
    if isinstance(runs, xr.Dataset) and isinstance(grid := design_of(runs), TensorGrid):
        return _on_grid(grid, runs, outputs)
    opened = open_for(ANALYSIS, runs, outputs, failed)
    merged = opened.reduce(partial(Moments.of, order=moment_intervals.ORDER), Moments.merge)
    finished = merged.then(partial(_finish_sample, level))
    return opened.result(finished, VARIABLES, intervals=moment_intervals.METHODS, level=level)


def _finish_sample(level: float, merged: Moments) -> Arrays:
    with np.errstate(all="ignore"):
        estimates = moment_intervals.point_estimates(merged, unbiased=True)
        intervals = moment_intervals.intervals(merged, level)
    result: Arrays = {}
    for name, fewest in FEWEST_RUNS.items():
        estimate = np.where(merged.count >= fewest, estimates[name], np.nan)
        result |= bounded(name, estimate, np.where(merged.count > fewest, intervals[name], np.nan))
    result["reason"] = notes(
        len(merged.centre),
        (merged.count > 1 and merged.smallest == merged.largest, CONSTANT),
        (merged.count < 5, f"all four moments and their intervals need 5 runs, not {merged.count}"),
    )
    return result


def _on_grid(grid: TensorGrid, runs: xr.Dataset, outputs: Sequence[str] | None) -> xr.Dataset:
    # Failures are judged at the finish, whose message does not offer to drop them.
    opened = open_runs(runs, outputs, "drop")
    size = runs.sizes["sample"]
    whole = runs.attrs.get("design_size", size)
    if size != whole or ("sample" in runs.indexes and not runs.indexes["sample"].is_unique):
        raise UQFlowError(
            f"runs: a quadrature rule needs each of its {whole:,} points once, and these "
            f"{size:,} runs are a selection; pass the whole grid"
        )
    weights = grid.weights(runs, opened.y.chunks[0])
    merged = opened.reduce(_weighted, Moments.merge, rows=[weights])
    finished = merged.then(partial(_finish_grid, size))
    result = opened.columns.dataset(finished, VARIABLES)
    return result.assign_attrs(design=runs.attrs.get("design", "given"))


def _weighted(weights: np.ndarray, y: np.ndarray) -> Moments:
    return Moments.of(y, weights=weights)


def _finish_grid(size: int, merged: Moments) -> Arrays:
    if merged.count < size:
        raise FailedRunsError(
            f"{size - merged.count:,} of the grid's {size:,} runs failed or are unfinished, and a "
            "quadrature rule cannot drop a point. Repeat them, or use a sampled design."
        )
    with np.errstate(all="ignore"):
        result = moment_intervals.point_estimates(merged, unbiased=False)
    # With negative weights, a rule that is too coarse gives moments that no law can have.
    constant = merged.smallest == merged.largest
    no_variance = ~constant & ~(result["std"] > 0)
    no_shape = no_variance | (result["kurtosis"] < (1 + result["skewness"] ** 2) * (1 - 1e-9))
    for name in ("variance", "std"):
        result[name][no_variance] = np.nan
    for name in ("skewness", "kurtosis"):
        result[name][no_shape] = np.nan
    remedy = "raise its degree, or take the moments of a PCE fitted on it"
    result["reason"] = notes(
        len(constant),
        (constant, CONSTANT),
        (no_variance, f"the grid gives no positive variance; {remedy}"),
        (no_shape & ~no_variance, f"the grid gives an impossible kurtosis; {remedy}"),
    )
    return result


ANALYSIS = Analysis(
    "moments",
    "Moments",
    moments,
    (
        Variable("mean", "level"),
        Variable("std", "spread"),
        Variable("variance", "variance"),
        Variable("skewness"),
        Variable("kurtosis"),
    ),
    designs=("sample", "grid"),
    findings=mean_and_spread,
    takes_chaos=True,
    summary="The mean, the spread and the shape of an output's distribution, from the runs or the "
    "PCE.",
)
OF_CHAOS = ANALYSIS.of_chaos()
