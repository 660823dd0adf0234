"""Exact quantiles of each output."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from uqflow.chaos.expansion import open_chaos
from uqflow.core.analysis import Analysis, Variable
from uqflow.core.columns import notes
from uqflow.core.failures import Failed, check_failed
from uqflow.core.graph import Arrays, Summaries, reduce_rows
from uqflow.core.intervals import bounded
from uqflow.core.runs import Runs
from uqflow.core.status import Status
from uqflow.designs.runs import is_chaos, open_for
from uqflow.errors import UQFlowError, check_level
from uqflow.statistics.chaos_sampling import SAMPLING, sampled
from uqflow.statistics.empirical import past_the_data
from uqflow.statistics.findings import likely_range
from uqflow.statistics.kernels import chaos_sample, selection
from uqflow.statistics.kernels.binomial import quantile_ranks, runs_to_bound
from uqflow.statistics.kernels.chaos_sample import ChaosSample
from uqflow.statistics.kernels.selection import Brackets
from uqflow.statistics.levels import as_levels


def quantiles(
    runs: xr.Dataset | xr.DataTree,
    q: ArrayLike = (0.05, 0.5, 0.95),
    *,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
    level: float = 0.95,
) -> xr.Dataset:
    """The quantiles of each output, with distribution-free confidence intervals.

    They equal those of `numpy.quantile`, but the sample is not gathered, and no model run is made.
    The bounds are order statistics: they assume independent runs and nothing of the output's
    distribution. A bound that needs more runs than there are (72 for the 0.95 quantile, 368 for
    0.99) is NaN, with the reason.

    For a polynomial chaos expansion (PCE) they come from a large sample of the surrogate, under any
    correlation, and the bounds allow for the error of its fit.

    Parameters
    ----------
    runs
        Runs from `evaluate`, `read_table` or a campaign; or a PCE, from `fit_chaos` or a campaign's
        `results`.
    q
        One probability or several, from 0 to 1.
    outputs
        The outputs to analyse; all by default. It is needed where they differ in shape.
    failed
        Whether to "refuse" failed runs, or "drop" them.
    level
        The level of the confidence intervals.

    Returns
    -------
    xarray.Dataset
        `value`, `value_low` and `value_high` over `output`, `quantile` and a field's own
        dimensions.

    Raises
    ------
    FailedRunsError
        On computing, if runs failed and `failed` is "refuse".

    References
    ----------
    - Hyndman, R. J. and Fan, Y. (1996). Sample quantiles in statistical packages. The American
      Statistician 50(4), 361–365.
    - Thompson, W. R. (1936). On confidence ranges for the median and other expectation
      distributions for populations of unknown distribution form. The Annals of Mathematical
      Statistics 7(3), 122–128.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"x": uq.distribution("uniform", low=0, high=1)})
    >>> runs = uq.evaluate(uq.Model(lambda x: 8 * x, vectorized=True), uq.sample(inputs, 1024))
    >>> uq.quantiles(runs, [0.25, 0.5])["value"].values.round(1)
    array([[2., 4.]])
    """
    wanted = _Wanted(as_levels("q", q), check_level(level))
    if outside := [each for each in wanted.q.tolist() if not 0 <= each <= 1]:
        raise UQFlowError(f"q: must lie between 0 and 1, such as 0.95, not {outside[0]:g}")
    if isinstance(runs, xr.DataTree) or is_chaos(runs):
        check_failed(failed)
        chaos = open_chaos(runs, outputs=outputs)
        finished = sampled(chaos, partial(_of_chaos, wanted))
        finished = finished.then(partial(past_the_data, chaos.inputs, wanted.q))
        labelled = {"value": ["quantile"]}, {"quantile": wanted.q}
        return chaos.result(finished, *labelled, level=wanted.level, sampling=SAMPLING)
    opened = open_for(ANALYSIS, runs, outputs, failed)
    opened = opened.in_tall_blocks(summary_rows=4 * len(wanted.q))
    if opened.y.numblocks[0] == 1:
        finished = opened.reduce(partial(_sort_and_finish, wanted), _join)
    else:
        finished = _select(opened, wanted)
    return opened.result(
        finished.then(partial(past_the_data, opened.inputs, wanted.q)),
        {"value": ["quantile"]},
        {"quantile": wanted.q},
        intervals={"value": "binomial order statistics"},
        level=wanted.level,
    )


@dataclass(frozen=True)
class _Wanted:
    q: np.ndarray
    level: float

    def ranks(self, count: int) -> np.ndarray:
        """Each quantile's two neighbours and two bounds, in one list."""
        before = np.floor((count - 1) * self.q).astype(np.int64)
        ranks = np.vstack([before, before + 1, quantile_ranks(self.q, count, self.level)])
        return ranks.clip(0, max(count - 1, 0)).ravel()

    def finish(self, count: int, picked: np.ndarray) -> Arrays:
        before, after, low, high = np.split(picked if count else picked * np.nan, 4, axis=1)
        part = (count - 1) * self.q % 1
        gap = after - before
        value = np.where(part < 0.5, before + gap * part, after - gap * (1 - part))
        first, last = quantile_ranks(self.q, count, self.level)
        low = np.where(first < 0, np.nan, np.minimum(low, value))
        high = np.where(last >= count, np.nan, np.maximum(high, value))
        unbounded = self.q[(first < 0) | (last >= count)]
        reasons = [(True, text) for text in self._why_unbounded(unbounded, count)]
        return bounded("value", value, (low, high)) | {"reason": notes(len(picked), *reasons)}

    def _why_unbounded(self, q: np.ndarray, count: int) -> list[str]:
        inner = q[(q > 0) & (q < 1)]
        texts = ["no sample can bound the quantiles 0 and 1"] if len(inner) < len(q) else []
        if len(inner):
            farthest = inner[np.argmax(np.abs(inner - 0.5))]
            texts.append(
                f"{count:,} runs are too few to bound every quantile on both sides; the "
                f"{farthest:g} quantile needs {runs_to_bound(farthest, self.level):,}"
            )
        return texts


def _of_chaos(wanted: _Wanted, sample: ChaosSample) -> Arrays:
    value, *bounds = chaos_sample.quantiles(sample, wanted.q, wanted.level)
    ends = (wanted.q == 0) | (wanted.q == 1)
    reason = notes(len(value), (ends.any(), "a PCE does not know the quantiles 0 and 1"))
    found = bounded("value", value, bounds)
    return {key: np.where(ends, np.nan, each) for key, each in found.items()} | {"reason": reason}


def _sort_and_finish(wanted: _Wanted, y: np.ndarray) -> Arrays:
    ordered = np.array(y.T if len(y) else np.zeros((y.shape[1], 1)), order="C")
    ordered.sort(axis=1)
    return wanted.finish(len(y), ordered[:, wanted.ranks(len(y))])


def _select(runs: Runs, wanted: _Wanted) -> Summaries:
    rate = selection.pivot_rate(len(runs.y), 3 * len(wanted.q))
    pivots = runs.reduce(partial(_draw, rate), _join, rows=[runs.ids]).then(selection.order_pivots)
    ordered = da.blockwise(
        _sort, "ij", runs.status, "i", runs.y, "ij", align_arrays=False, meta=np.empty((0, 0))
    )
    below = reduce_rows(_count_below, np.add, given=[pivots], tiled=[ordered])
    brackets = below.then(partial(_bracket, wanted), pivots)
    inside = reduce_rows(_collect, selection.join_collected, given=[brackets], tiled=[ordered])
    return inside.then(partial(_pick_and_finish, wanted), brackets, below)


def _draw(rate: float, ids: np.ndarray, y: np.ndarray) -> np.ndarray:
    return selection.draw_pivots(rate, y.T, seed=abs(int(ids[0]))) if len(y) else y.T


def _join(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.hstack([left, right])


def _sort(status: np.ndarray, y: np.ndarray) -> np.ndarray:
    ordered = np.array(y.T, order="C")
    ordered[:, status != Status.DONE] = np.nan
    ordered.sort(axis=1)
    return ordered.T


def _count_below(pivots: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    return selection.count_below(pivots, ordered.T)


def _bracket(wanted: _Wanted, below: np.ndarray, pivots: np.ndarray) -> Brackets:
    return Brackets.around(wanted.ranks(int(below[0, -1])), pivots, below)


def _collect(brackets: Brackets, ordered: np.ndarray) -> list[np.ndarray]:
    return brackets.collect(ordered.T)


def _pick_and_finish(
    wanted: _Wanted, inside: list[np.ndarray], brackets: Brackets, below: np.ndarray
) -> Arrays:
    return wanted.finish(int(below[0, -1]), brackets.pick(inside))


ANALYSIS = Analysis(
    "quantiles",
    "Quantiles",
    quantiles,
    (Variable("value", "level"),),
    findings=likely_range,
    takes_chaos=True,
    summary="The values that an output stays below with given probabilities, from the runs or the "
    "PCE.",
)
OF_CHAOS = ANALYSIS.of_chaos()
