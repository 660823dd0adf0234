"""Tests of whether some runs could be draws of the distributions that a chaos is told."""

import numpy as np
from scipy import special, stats

FALSE_ALARMS = 1e-3  # of each kind of test, over all inputs
# However many runs prove them, differences smaller than these do a smooth fit no harm.
LEAST_BEYOND, LEAST_GAP, LEAST_DISTANCE, LEAST_CORRELATION = 0.01, 0.05, 0.1, 0.15
NARROWER = 0.9
BULK = 1e-3  # a law's tails beyond this probability do not count as its range


def uncovered(below: np.ndarray, through: np.ndarray, tests: int) -> float:
    """The probability of a stretch of the law with no run, if chance cannot explain it; else 0.

    For each run, `below` is the law's probability below it, and `through` adds that of its value.
    """
    order = np.argsort(through, kind="stable")
    gaps = np.append(below[order], 1) - np.append(0, through[order])
    inside = np.count_nonzero((through > BULK) & (below < 1 - BULK))
    # Where the runs reach past a narrow law, only those within it are draws to count on.
    ends, inner = gaps[[0, -1]], gaps[1:-1].max(initial=0)
    beyond = ends[(ends > LEAST_BEYOND) & ((1 - ends) ** len(below) < FALSE_ALARMS / (2 * tests))]
    is_gap = inner > LEAST_GAP and (1 - inner) ** inside * inside < FALSE_ALARMS / (10 * tests)
    return float(beyond.sum() + inner * (is_gap and inside > 0))


def follows_another_law(below: np.ndarray, through: np.ndarray, tests: int) -> bool:
    """Kolmogorov and Smirnov's test, which is cautious for a discrete law."""
    steps = np.arange(len(below) + 1) / len(below)
    distance = max((np.sort(below) - steps[:-1]).max(), (steps[1:] - np.sort(through)).max())
    chance = special.kolmogorov(distance * np.sqrt(len(below)))
    return bool(distance > LEAST_DISTANCE and chance < FALSE_ALARMS / tests)


def is_narrower(x: np.ndarray, quantiles: np.ndarray) -> bool:
    """Whether a law, by its 10% and 90% points, spreads less than the runs do."""
    return bool(np.ptp(quantiles) < NARROWER * np.ptp(np.quantile(x, [0.1, 0.9])))


def dependence(
    x: np.ndarray, told: np.ndarray, unordered: np.ndarray
) -> tuple[list[tuple[int, int]], bool]:
    """The pairs that depend on each other in a way that `told` does not; and whether the runs
    have that correlation. Independent runs serve for any correlation.
    """
    runs, width = x.shape
    ranks = (stats.rankdata(x, axis=0) - 0.5) / runs
    scores, bends = (_standardised(each) for each in (special.ndtri(ranks), (ranks - 0.5) ** 2))
    observed, pairs = scores.T @ scores / runs, np.triu(np.ones((width, width), bool), 1)
    stated = pairs & (told != 0)
    correlated = bool(
        stated.any() and observed[stated] @ told[stated] > (told[stated] ** 2).sum() / 2
    )
    if width < 2 or runs < 8:
        return [], correlated
    limit = -special.ndtri(FALSE_ALARMS / (8 * pairs.sum())) / np.sqrt(runs - 3)
    excess = observed - np.clip(observed, np.minimum(told, 0), np.maximum(told, 0))
    fisher = np.abs(np.arctanh(0.999999 * observed) - np.arctanh(0.999999 * (observed - excess)))
    found = (fisher > limit) & (np.abs(excess) > LEAST_CORRELATION * (1 - told**2))
    # A ring, a funnel or a U has no correlation. Few runs give these products long tails.
    shapes = np.abs(bends.T @ np.hstack([_standardised(ranks), bends]) / runs)
    shaped = np.maximum(*np.hsplit(shapes, 2)) > max(1.1 * limit, LEAST_CORRELATION)
    found |= (shaped | shaped.T) & (told == 0)
    found &= pairs & ~(np.logical_or.outer(unordered, unordered) & (told != 0))
    order = np.argsort(-np.abs(excess)[found], kind="stable")
    return [(i, j) for i, j in np.argwhere(found)[order].tolist()], correlated


def collinearity(correlation: np.ndarray) -> np.ndarray:
    """Each input's multiple correlation with all the others."""
    return np.sqrt(np.maximum(1 - 1 / np.diag(np.linalg.inv(correlation)), 0))


def _standardised(values: np.ndarray) -> np.ndarray:
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 1e-12, spread, np.inf)
