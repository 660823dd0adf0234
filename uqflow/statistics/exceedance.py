"""The probability that an output exceeds a threshold."""

from collections.abc import Sequence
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
from uqflow.statistics.findings import risk
from uqflow.statistics.kernels import chaos_sample
from uqflow.statistics.kernels.binomial import proportion_interval
from uqflow.statistics.kernels.chaos_sample import ChaosSample
from uqflow.statistics.levels import as_levels

Counts = tuple[int, np.ndarray]  # the runs, and the hits by (column, threshold)


def exceedance(
    runs: xr.Dataset | xr.DataTree,
    threshold: ArrayLike,
    *,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
    level: float = 0.95,
) -> xr.Dataset:
    """The share of runs in which an output is strictly above each threshold.

    Returns `probability`, `probability_low` and `probability_high` over `output`, `threshold` and
    a field's own dimensions. It makes no model run, and reads the runs once. The interval assumes
    independent runs; with no hit in n runs it reaches from 0 to about 3 / n. A probability p takes
    about 100 / p runs to know within 20%.

    Of a chaos it comes from a large sample of that, under any correlation, and the interval allows
    for the error of its fit.

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"x": uq.distribution("uniform", low=0, high=1)})
    >>> runs = uq.evaluate(uq.Model(lambda x: 8 * x, vectorized=True), uq.sample(inputs, 1024))
    >>> uq.exceedance(runs, [6, 9])["probability"].values
    array([[0.25, 0.  ]])
    """
    level = check_level(level)
    thresholds = as_levels("threshold", threshold)
    labelled = {"probability": ["threshold"]}, {"threshold": thresholds}
    if isinstance(runs, xr.DataTree) or is_chaos(runs):
        check_failed(failed)
        chaos = open_chaos(runs, outputs=outputs)
        finished = sampled(chaos, partial(_of_chaos, thresholds, level))
        finished = finished.then(partial(past_the_data, chaos.inputs, None))
        return chaos.result(finished, *labelled, level=level, sampling=SAMPLING)
    opened = open_for(ANALYSIS, runs, outputs, failed)
    counts = opened.reduce(partial(_count, thresholds), _add)
    return opened.result(
        counts.then(partial(_finish, level)).then(partial(past_the_data, opened.inputs, None)),
        *labelled,
        intervals={"probability": "mid-p Clopper-Pearson"},
        level=level,
    )


def _of_chaos(thresholds: np.ndarray, level: float, sample: ChaosSample) -> Arrays:
    value, *bounds = chaos_sample.exceedance(sample, thresholds, level)
    return bounded("probability", value, bounds)


def _count(thresholds: np.ndarray, y: np.ndarray) -> Counts:
    return len(y), np.stack([np.count_nonzero(y > each, axis=0) for each in thresholds], axis=1)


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
)
OF_CHAOS = ANALYSIS.of_chaos()
