"""Skewness and kurtosis of a chaos, and the shares of them that subsets of the inputs hold.

The indices are those of Geraci, Congedo and Iaccarino (2014), found by inclusion and
exclusion from the moments of parts of the chaos. Arrays are (column, moment, entry): the entries
are the standardised moment itself, then any subsets' indices, then each input's total index.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy import sparse, special

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.extrapolation import DECISIVE
from uqflow.chaos.kernels.fit import Fit, FitError
from uqflow.chaos.kernels.fit_effect import fit_effect, unexplained_share
from uqflow.chaos.kernels.log_chaos import LogChaos
from uqflow.chaos.kernels.log_integrals import Integrals
from uqflow.chaos.kernels.tails import tail_margins
from uqflow.statistics.kernels.chaos_moments import PartialMoments

Subsets = Sequence[tuple[int, ...]]

DRAW_BUDGET = 1e8  # in cells of a grid
MIN_DRAWS = 16
STIFF_REACH = -0.1
CANCELLING = 1 / 3  # a rule of thumb: most of what moves a moment cancels in a share of it


@dataclass(frozen=True)
class Shape:
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    sampled: bool  # whether the chaos was too large to integrate exactly

    def __post_init__(self) -> None:
        self.low[:, 1, 0] = np.maximum(self.low[:, 1, 0], 1)  # no kurtosis is less


@np.errstate(invalid="ignore", divide="ignore")
def shape_of(basis: Basis, fit: Fit, subsets: Subsets, points: int | None, level: float) -> Shape:
    """`subsets` must hold every non-empty subset of each of its members; it may be empty."""
    basis, fit = basis.select(fit.active), fit.select(fit.active)
    sets, owners = _sets(len(basis.families), subsets)
    moments = PartialMoments(basis, sets, points)
    entries = partial(_entries, inclusion_exclusion(subsets))

    replicates = moments.replicates(_standardised(fit.coefficient))
    value = entries(replicates.mean(axis=0))
    bias, error = np.zeros((2, *value.shape))
    if (count := len(replicates)) > 1:
        left_out = [entries((replicates.sum(axis=0) - each) / (count - 1)) for each in replicates]
        widening = special.stdtrit(count - 1, (1 + level) / 2) / special.ndtri((1 + level) / 2)
        error = np.std(left_out, axis=0) * np.sqrt(count - 1) * widening
    if fit.error is not None:
        draws = max(MIN_DRAWS, int(DRAW_BUDGET / (2 * len(value) * moments.cost)))
        effect = fit_effect(fit, lambda each: entries(moments(_standardised(each))), draws)
        bias, error = effect.bias, np.hypot(error, effect.error)
    if fit.error is None and count == 1:
        return Shape(value, value.copy(), value, sampled=False)
    half_width = _truncation_error(
        basis,
        fit,
        unexplained_share(fit, fit.variance),
        tail_margins(basis, fit)[:, 2:],
        value,
        owners,
    )
    low, high = shape_interval(FitError(value, bias, error), level, half_width, half_width)
    return Shape(value, low, high, sampled=count > 1)


@np.errstate(invalid="ignore", divide="ignore")
def shape_of_log(chaos: LogChaos, subsets: Subsets, level: float) -> Shape:
    """The same for an output whose logarithm is a chaos."""
    sets, owners = _sets(len(chaos.basis.families), subsets)
    exactly = inclusion_exclusion(subsets)

    def entries(_mean: np.ndarray, moments: np.ndarray) -> np.ndarray:
        spread = chaos.sign * np.sqrt(moments[:, :1, :1])
        return _entries(exactly, moments[:, 1:] / spread ** np.array([[3], [4]]))[:, None]

    found = Integrals.of(chaos).estimate(entries, [2, 3, 4], sets)
    lost = np.array([chaos.lost])
    # The fit itself, had it stopped bending a little short of the last runs.
    stiff = replace(chaos, fit=replace(chaos.fit, error=None, noise=None), reach=STIFF_REACH)
    tails = np.abs(Integrals.of(stiff).estimate(entries, [2, 3, 4], sets).value - found.value)
    tails *= np.minimum(DECISIVE * chaos.lost, 1)
    half_width = _truncation_error(chaos.basis, chaos.fit, lost, tails[..., 0], found.value, owners)
    return Shape(found.value, *shape_interval(found, level, half_width, half_width), sampled=False)


def shape_interval(
    found: FitError, level: float, below: np.ndarray, above: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bias of a higher moment is too rough a figure to shift its interval, so it widens it."""
    unshifted = replace(found, bias=0 * found.bias)
    return unshifted.interval(level, below + np.fmax(found.bias, 0), above - np.fmin(found.bias, 0))


def shape_margins(missing: np.ndarray, skewness: np.ndarray, kurtosis: np.ndarray) -> np.ndarray:
    """About how far the part r of the output that the chaos f misses may move these two.

    To first order it adds k E[f^(k−1) r] to the k-th moment. As r is orthogonal to 1 and to f,
    only the rest of f^(k−1) counts. That of f² follows from the moments; that of f³ needs the
    sixth, and is extrapolated from the kurtosis by a rule that is right for a normal distribution.
    """
    square = np.sqrt(np.maximum(kurtosis - 1 - skewness**2, 0))
    cube = kurtosis * np.sqrt(np.maximum(kurtosis - 1, 0) / 3)
    return (np.sqrt(missing) * np.array([3 * square, 4 * cube])).T


def _sets(inputs: int, subsets: Subsets) -> tuple[np.ndarray, np.ndarray]:
    """As masks: those whose moments are needed, and those that the entries belong to."""
    members = np.zeros((len(subsets), inputs), bool)
    for row, subset in zip(members, subsets, strict=True):
        row[list(subset)] = True
    alone = np.eye(inputs, dtype=bool)[: inputs if subsets else 0]
    return np.vstack([np.ones((1, inputs), bool), members, ~alone]), np.vstack([members, alone])


def _standardised(coefficient: np.ndarray) -> np.ndarray:
    spread = np.linalg.norm(coefficient[:, 1:], axis=1, keepdims=True)
    return coefficient / np.where(spread > 0, spread, np.inf)


def inclusion_exclusion(subsets: Subsets) -> sparse.csr_array:
    """The matrix from the moments within subsets to those of exactly each subset."""
    place = {subset: position for position, subset in enumerate(subsets)}
    signs, columns, starts = [], [], [0]
    for subset in subsets:
        for size in range(1, len(subset) + 1):
            inner = [place[each] for each in combinations(subset, size)]
            columns += inner
            signs += [(-1.0) ** (len(subset) - size)] * len(inner)
        starts.append(len(columns))
    return sparse.csr_array((signs, np.array(columns, int), starts), shape=(len(subsets),) * 2)


def _entries(exactly: sparse.csr_array, moments: np.ndarray) -> np.ndarray:
    whole, within, without = np.split(moments, [1, 1 + exactly.shape[0]], axis=2)
    own = (exactly @ within.reshape(2 * len(moments), -1).T).T.reshape(within.shape)
    return np.concatenate([whole, own / whole, 1 - without / whole], axis=2)


def _truncation_error(
    basis: Basis,
    fit: Fit,
    missing: np.ndarray,
    tails: np.ndarray,
    value: np.ndarray,
    members: np.ndarray,
) -> np.ndarray:
    """About how far the share of the variance that the chaos is `missing`, and its `tails`,
    may move each entry.
    """
    half_width = (shape_margins(missing, *value[:, :, 0].T) + tails)[:, :, None]
    # A subset's products all contain its least important input.
    totals = _standardised(fit.coefficient) ** 2 @ (basis.multi_index > 0) + missing[:, None]
    least = np.array([totals[:, row].min(axis=1) for row in members]).reshape(-1, len(value))
    share = np.sqrt(least.T[:, None] + value[:, :, 1:] ** 2) / np.abs(value[:, :, :1])
    return np.concatenate([half_width, CANCELLING * half_width * share], axis=2)
