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
    """The share of runs in which an output is strictly above each threshold, or `below` it.

    Returns `probability`, `probability_low` and `probability_high` over `output`, `threshold` and
    a field's own dimensions. It makes no model run, and reads the runs once. The interval assumes
    independent runs; with no hit in n runs it reaches from 0 to about 3 / n. A probability p takes
    about 100 / p runs to know within 20%.

    `threshold` may be a dict by output; one that an output lacks is then NaN for it. `below` is
    true for all outputs, or names some, and the result's `side` then says which is which.

    Of a chaos it comes from a large sample of that, under any correlation, and the interval allows
    for the error of its fit.

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"x": uq.distribution("uniform", low=0, high=1)})
    >>> runs = uq.evaluate(uq.Model(lambda x: 8 * x, vectorized=True), uq.sample(inputs, 1024))
    >>> uq.exceedance(runs, [6, 9])["probability"].values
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
)
OF_CHAOS = ANALYSIS.of_chaos()
