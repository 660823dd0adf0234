"""The probability that an output exceeds a threshold."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from uqflow.chaos.expansion import open_chaos
from uqflow.core.analysis import Analysis, Variable
from uqflow.core.columns import notes
from uqflow.core.failures import Failed, check_failed
from uqflow.core.graph import Arrays
from uqflow.core.intervals import bounded
from uqflow.designs.runs import is_chaos, open_for
from uqflow.errors import check_level
from uqflow.statistics.chaos_sampling import SAMPLING, sampled
from uqflow.statistics.empirical import past_the_data
from uqflow.statistics.findings import is_below, risk
from uqflow.statistics.kernels import chaos_sample
from uqflow.statistics.kernels.binomial import proportion_interval
from uqflow.statistics.kernels.chaos_sample import ChaosSample
from uqflow.statistics.limits import Limits, options_by_output

Counts = tuple[int, np.ndarray]  # the runs, and the hits by (column, threshold)
_VARIABLES = {"probability": ["threshold"]}


def exceedance(
    runs: xr.Dataset | xr.DataTree,
    threshold: ArrayLike | Mapping[str, ArrayLike],
    *,
    below: bool | Sequence[str] | Mapping[str, bool] = False,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
    level: float = 0.95,
) -> xr.Dataset:
    """The Monte Carlo probability that an output is strictly above each threshold, or below it.

    It is the share of such runs. It makes no model run, and reads the runs once. The confidence
    interval (mid-p Clopper–Pearson) assumes independent runs; with no hit in n runs it reaches from
    0 to about 3 / n. A probability p takes about 100 / p runs to know within 20%, so for a small
    one use `rare_event`.

    For a polynomial chaos expansion (PCE) it comes from a large sample of the surrogate, under any
    correlation, and the interval allows for the error of its fit.

    Parameters
    ----------
    runs
        Runs from `evaluate`, `read_table` or a campaign; or a PCE, from `fit_chaos` or a campaign's
        `results`.
    threshold
        One value or several, or a dict of them by output. A threshold that an output lacks is then
        NaN for it.
    below
        True to count the runs strictly below the threshold, for all outputs; or the names of the
        outputs for which to do so, as a list or a dict of flags.
    outputs
        The outputs to analyse; by default all, or those that a dict of thresholds names.
    failed
        Whether to "refuse" failed runs, or "drop" them.
    level
        The level of the confidence intervals.

    Returns
    -------
    xarray.Dataset
        `probability`, `probability_low` and `probability_high` over `output`, `threshold` and a
        field's own dimensions. If any output is counted below, `side` over `output` says which is
        which.

    Raises
    ------
    FailedRunsError
        On computing, if runs failed and `failed` is "refuse".

    References
    ----------
    - Clopper, C. J. and Pearson, E. S. (1934). The use of confidence or fiducial limits illustrated
      in the case of the binomial. Biometrika 26(4), 404–413.
    - Lancaster, H. O. (1961). Significance tests in discrete distributions. Journal of the American
      Statistical Association 56(294), 223–234.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"x": uq.distribution("uniform", low=0, high=1)})
    >>> runs = uq.evaluate(uq.Model(lambda x: 8 * x, vectorized=True), uq.sample(inputs, 1024))
    >>> uq.exceedance(runs, [6, 9])["probability"].values.round(2)
    array([[0.25, 0.  ]])
    """
    level = check_level(level)
    if isinstance(threshold, Mapping) and outputs is None:
        outputs = list(threshold)
    if isinstance(runs, xr.DataTree) or is_chaos(runs):
        check_failed(failed)
        chaos = open_chaos(runs, outputs=outputs)
        limits = Limits.of(threshold, below, chaos.columns)
        found = sampled(chaos, partial(_of_chaos, limits, level))
        finished = limits.chosen(found).then(partial(past_the_data, chaos.inputs, None))
        result = chaos.result(finished, _VARIABLES, limits.coords, level=level, sampling=SAMPLING)
        return limits.labelled(result)
    opened = open_for(ANALYSIS, runs, outputs, failed)
    limits = Limits.of(threshold, below, opened.columns)
    found = opened.reduce(partial(_count, limits), _add).then(partial(_finish, level))
    result = opened.result(
        limits.chosen(found).then(partial(past_the_data, opened.inputs, None)),
        _VARIABLES,
        limits.coords,
        intervals={"probability": "mid-p Clopper-Pearson"},
        level=level,
    )
    return limits.labelled(result)


def _of_chaos(limits: Limits, level: float, sample: ChaosSample) -> Arrays:
    found = chaos_sample.exceedance(sample, limits.thresholds, level)
    if limits.below.any():  # what is not above the float before a threshold is below it
        rest = chaos_sample.exceedance(sample, np.nextafter(limits.thresholds, -np.inf), level)
        found = np.concatenate([found, 1 - rest[[0, 2, 1]]], axis=-1).clip(0, 1)
    return bounded("probability", found[0], list(found[1:]))


def _count(limits: Limits, y: np.ndarray) -> Counts:
    tests = (np.greater, np.less) if limits.below.any() else (np.greater,)
    hits = [np.count_nonzero(test(y, each), axis=0) for test in tests for each in limits.thresholds]
    return len(y), np.stack(hits, axis=1)


def _add(left: Counts, right: Counts) -> Counts:
    return left[0] + right[0], left[1] + right[1]


def _finish(level: float, counts: Counts) -> Arrays:
    count, hits = counts
    with np.errstate(invalid="ignore"):
        result = bounded("probability", hits / count, proportion_interval(hits, count, level))
    return result | {"reason": notes(len(hits), (not count, "no independent run is left"))}


ANALYSIS = Analysis(
    "exceedance",
    "Probability of exceeding a threshold",
    exceedance,
    (Variable("probability", "probability"),),
    findings=risk,
    takes_chaos=True,
    by_output=options_by_output,
    retitled=lambda result: "Probability of lying below a threshold" if is_below(result) else "",
    summary="The share of the runs, or of a large Monte Carlo sample of the PCE, that passes a "
    "limit.",
)
OF_CHAOS = ANALYSIS.of_chaos()
