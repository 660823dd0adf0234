"""Moments, quantiles and exceedance of a surrogate, from a weighted sample under any correlation.

The normal scores are turned so that the first points the way in which the output rises, and that
one is drawn wider. So a tail is reached, and a long one does not spoil the moments.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

import numpy as np
from scipy import special, stats

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit, FitError
from uqflow.chaos.kernels.log_chaos import LogChaos
from uqflow.chaos.kernels.tails import tail_margins
from uqflow.statistics.kernels.moment_shares import shape_interval, shape_margins

REPLICATES = 8
MOST_POINTS, LEAST_POINTS, PILOT_POINTS = 2**15, 2**9, 2**10  # of one replicate
MAX_INPUT_CELLS, MAX_OUTPUT_CELLS, BATCH_CELLS = 2**19, 2**21, 2**18  # likewise
DRAWS, DRAW_POINTS = 32, 2**12
SEPARATE_COLUMNS = 16
MAX_BENT_INPUTS, ENOUGH_HITS = 50, 100
WIDENING, LARGEST_SCORE = 2.2, 7.9
STIFF_SAFETY = 2
FAR_SCORE, FAR_SHARE = 7.0, 0.1


@dataclass(frozen=True)
class Columns:
    """Some columns of a surrogate, of either kind."""

    fit: Fit
    basis: Basis
    # Points, and how many draws of the error to add and subtract, to (1 + 2 draws, column, point).
    evaluate: Callable[[np.ndarray, int], np.ndarray]
    lost: float | None = None  # of a chaos of log |y|
    stiff: Callable[[np.ndarray], np.ndarray] | None = None  # the same, with no bend past the runs

    @classmethod
    def plain(cls, basis: Basis, fit: Fit) -> Self:
        terms = basis.with_parents(fit.active)
        basis, fit = basis.select(terms), fit.select(terms)

        def evaluate(x: np.ndarray, draws: int) -> np.ndarray:
            moves = np.reshape(list(islice(fit.deviations(), draws)), (-1, *fit.coefficient.shape))
            every = fit.coefficient + np.vstack([0 * fit.coefficient[None], moves, -moves])
            values = np.empty((*every.shape[:2], len(x)))
            for rows, terms in basis.blocks(x):
                values[..., rows] = every @ terms
            return values

        return cls(fit, basis, evaluate)

    @classmethod
    def log(cls, chaos: LogChaos) -> Self:
        def evaluate(x: np.ndarray, draws: int) -> np.ndarray:
            return chaos.scale * chaos.at(x, chaos.draws if draws else chaos.draws[:1])[:, None]

        stiff = replace(chaos, reach=0).predict
        return cls(chaos.fit, chaos.basis, evaluate, chaos.lost, lambda x: stiff(x)[None])

    def miss_at(self, values: np.ndarray) -> np.ndarray:
        """The size of a typical residual, where the output has these values (column, ...)."""
        size = np.sqrt(self.fit.unexplained)[:, None]
        return size * (np.ones_like(values) if self.lost is None else np.abs(values))


@dataclass(frozen=True)
class ChaosSample:
    columns: Columns
    values: np.ndarray  # (replicate, column, point)
    weights: np.ndarray  # (replicate, point)
    moved: np.ndarray  # (1 + 2 draws, column, point): the first few points, under the fit's error
    stiff: np.ndarray  # (column, point): at the same points
    # From 0 to 1, how far the inputs lie from those of the runs, where the residual has mean zero.
    shift: float

    def estimate(self, statistic: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> FitError:
        """`statistic` maps values (row, point) and weights (point,) to (row, ...)."""
        value = statistic(np.hstack(list(self.values)), self.weights.ravel())
        each = list(map(statistic, self.values, self.weights))
        widening = special.stdtrit(REPLICATES - 1, 0.975) / special.ndtri(0.975)
        error = widening * np.std(each, axis=0, ddof=1) / np.sqrt(REPLICATES)
        if len(self.moved) == 1:
            return FitError(value, 0 * value, error)
        points = self.moved.shape[-1]
        moved = statistic(self.moved.reshape(-1, points), self.weights[0, :points])
        moved = moved.reshape(-1, *value.shape)
        up, down = np.split(moved[1:], 2)
        effect = np.sqrt(np.mean((up - down) ** 2, axis=0)) / 2
        return FitError(value, np.mean(up + down, axis=0) / 2 - moved[0], np.hypot(error, effect))


@dataclass(frozen=True)
class Sampler:
    from_normal: Sequence[Callable[[np.ndarray], np.ndarray]]
    correlation: np.ndarray
    columns: int  # of all tiles

    @property
    def points(self) -> int:
        most = min(MAX_INPUT_CELLS / len(self.from_normal), MAX_OUTPUT_CELLS / self.columns)
        return int(2 ** np.floor(np.log2(np.clip(most, LEAST_POINTS, MOST_POINTS))))

    def batches(self, fit: Fit) -> list[slice]:
        step = 1 if self.columns <= SEPARATE_COLUMNS else max(1, BATCH_CELLS // self.points // 4)
        return [slice(start, start + step) for start in range(0, len(fit.coefficient), step)]

    def sample(self, columns: Columns, saw_correlation: bool) -> ChaosSample:
        used = np.flatnonzero(columns.basis.degrees) if len(columns.basis) > 1 else np.zeros(1, int)
        correlation = self.correlation[np.ix_(used, used)]
        mix = np.linalg.cholesky(correlation)
        u = _scores(len(used), PILOT_POINTS, REPLICATES)
        ranks = stats.rankdata(columns.evaluate(self._physical(used, u @ mix.T), 0)[0], axis=1)
        mix = mix @ _directions(ranks - ranks.mean(axis=1, keepdims=True), u).T
        values, weights = [], []
        for seed in range(REPLICATES):
            u = _scores(len(used), self.points, seed)
            weights.append(np.exp((1 - WIDENING**2) * u[:, 0] ** 2 / 2))
            u[:, 0] *= WIDENING
            x = self._physical(used, u @ mix.T)
            values.append(columns.evaluate(x, 0)[0])
            if not seed:
                draws = DRAWS if self.columns <= SEPARATE_COLUMNS else DRAWS // 4
                moved = columns.evaluate(x[:DRAW_POINTS], draws)
                stiff = columns.stiff(x[:DRAW_POINTS]) if columns.stiff else moved[0]
        shift = 0.0 if saw_correlation else np.abs(correlation - np.eye(len(used))).max()
        return ChaosSample(columns, np.array(values), np.array(weights), moved, stiff, shift)

    def _physical(self, used: np.ndarray, z: np.ndarray) -> np.ndarray:
        x = np.zeros((len(self.from_normal), len(z)))
        for position, scores in zip(used, np.clip(z.T, -LARGEST_SCORE, LARGEST_SCORE), strict=True):
            x[position] = self.from_normal[position](np.ascontiguousarray(scores))
        return x.T


def moments(sample: ChaosSample, level: float) -> np.ndarray:
    """(estimate or bound, column, moment): the mean, variance, skewness and kurtosis."""
    found, columns = sample.estimate(_moments), sample.columns
    mean, variance, skewness, kurtosis = found.value.T
    lost = columns.fit.unexplained / variance if columns.lost is None else columns.lost + 0 * mean
    lost = np.nan_to_num(lost, posinf=0)
    # The residual is uncorrelated with a chaos of y, but only under the law of the runs.
    crossed = np.sqrt(lost) * (sample.shift if columns.lost is None else max(sample.shift, 0.5))
    below = np.column_stack(
        [
            crossed * np.sqrt(variance) * (sample.shift > 0),
            2 * crossed * variance,
            shape_margins(lost, skewness, kurtosis),
        ]
    )
    if columns.lost is None:
        # They are for independent inputs; a correlation that adds up their effects adds tail too.
        gain = np.fmax(variance / columns.fit.variance, 1)[:, None]
        below += tail_margins(columns.basis, columns.fit) * gain ** [1, 1.5, 1, 1.5]
    above = below + np.outer(lost * variance, [0, 1, 0, 0])
    low, high = shape_interval(found, level, below, above)
    return np.array([found.value, np.maximum(low, [-np.inf, 0, -np.inf, 1]), high])


def beyond_reach(sample: ChaosSample) -> np.ndarray:
    """(column, moment): whether a moment hangs on scores so far out that they are cut off."""
    values, weights = np.hstack(list(sample.values)), sample.weights.ravel()
    far = weights < np.exp((1 - WIDENING**2) * (FAR_SCORE / WIDENING) ** 2 / 2)
    sizes = np.abs(values - np.median(values, axis=1, keepdims=True))
    sizes /= sizes.max(axis=1, keepdims=True)
    powers = (sizes**k for k in range(1, 5))
    return np.transpose([each @ (weights * far) > FAR_SHARE * (each @ weights) for each in powers])


def quantiles(sample: ChaosSample, q: np.ndarray, level: float) -> np.ndarray:
    """(estimate or bound, column, quantile), for levels (quantile,) or (column, quantile)."""
    found = sample.estimate(lambda values, weights: _quantiles(q, values, weights))
    # Unlike a mean, a quantile feels the residual at one place, and that grows toward the tails.
    scores = special.ndtri(np.clip(q, 1e-12, 1 - 1e-12))
    margin = sample.columns.miss_at(found.value) * (1 + sample.shift) * (1 + scores**2) / 4
    weights = sample.weights[0, : sample.stiff.shape[1]]
    bend = _quantiles(q, sample.stiff, weights) - _quantiles(q, sample.moved[0], weights)
    margin += STIFF_SAFETY * np.abs(bend)
    return np.array([found.value, *found.interval(level, margin, margin)])


def exceedance(sample: ChaosSample, thresholds: np.ndarray, level: float) -> np.ndarray:
    """(estimate or bound, column, threshold). The bounds are those of the matching quantile."""
    values, weights = np.hstack(list(sample.values)), sample.weights.ravel()
    ordered, _, above = _ordered(values, weights)

    def chance(limits: np.ndarray) -> np.ndarray:
        places = [np.searchsorted(*each, "right") for each in zip(ordered, limits, strict=True)]
        return np.take_along_axis(above, np.array(places), axis=1)

    limits = np.broadcast_to(thresholds, (len(values), len(thresholds)))
    value = chance(limits)
    middle, low, high = quantiles(sample, 1 - value, level)
    bounds = chance(limits + middle - low), chance(limits - (high - middle))
    each = [
        [(v > t) @ w / w.sum() for t in thresholds]
        for v, w in zip(sample.values, sample.weights, strict=True)
    ]
    error = (
        special.stdtrit(REPLICATES - 1, (1 + level) / 2)
        * np.std(each, axis=0, ddof=1).T
        / np.sqrt(REPLICATES)
    )
    # With few points on one side, a region there may have been missed.
    unseen = -np.log1p(-level) * weights.max() / weights.sum()
    low = np.minimum(bounds[0], value - error) - unseen * np.transpose(
        [_are_few(values <= t, weights) for t in thresholds]
    )
    high = np.maximum(bounds[1], value + error) + unseen * np.transpose(
        [_are_few(values > t, weights) for t in thresholds]
    )
    return np.array([value, np.maximum(low, 0), np.minimum(high, 1)])


def _are_few(hits: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (hits @ weights) ** 2 <= ENOUGH_HITS * (hits @ weights**2)


def _directions(ranks: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Orthonormal rows, the first along the steepest slope of the columns, or else their bend."""
    slopes, bends = ranks @ u, (u.T * ranks.sum(axis=0)) @ u / np.sqrt(2 * len(ranks))
    # In many inputs, the noise of a pilot's bends would outweigh a slope.
    return np.linalg.svd(np.vstack([slopes, bends * (u.shape[1] <= MAX_BENT_INPUTS)]))[2]


def _scores(width: int, size: int, seed: int) -> np.ndarray:
    # Half a step off the grid of the sequence, no point lies at 0.
    return special.ndtri(stats.qmc.Sobol(width, bits=30, rng=seed).random(size) + 2.0**-31)


def _moments(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weights = weights / weights.sum()
    mean = values[:, 0] + (values - values[:, :1]) @ weights
    centred = values - mean[:, None]
    variance = (square := centred * centred) @ weights
    square /= variance[:, None]
    third = (square * centred) @ weights / np.sqrt(variance)
    return np.column_stack([mean, variance, third, (square * square) @ weights])


def _ordered(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row rising; the probability below the middle of each point; and that from it up."""
    order = np.argsort(values, axis=1)
    mass = weights[order] / weights.sum()
    above = np.pad(np.cumsum(mass[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    below = np.cumsum(mass, axis=1) - mass / 2
    return np.take_along_axis(values, order, axis=1), below, above / above[:, :1]


def _quantiles(q: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    ordered, below, _ = _ordered(values, weights)
    levels = np.resize(q, (len(values), q.shape[-1]))
    return np.array(list(map(np.interp, levels, below, ordered)))
