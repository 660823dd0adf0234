"""Intervals that rest on the binomial distribution alone, and so hold for any output."""

from collections.abc import Callable

import numpy as np
from scipy import special

BISECTIONS = 64


def proportion_interval(hits: np.ndarray, count: int, level: float) -> np.ndarray:
    """The mid-p Clopper–Pearson interval (Lancaster, 1961), as (2, *hits.shape)."""
    distinct, position = np.unique(hits, return_inverse=True)
    tail = (1 - level) / 2

    def mid_cdf(p: np.ndarray) -> np.ndarray:
        return (_cdf(distinct - 1, count, p) + _cdf(distinct, count, p)) / 2

    share = distinct / count
    low = _bisect(lambda p: mid_cdf(p) > 1 - tail, np.zeros_like(share), share)
    high = _bisect(lambda p: mid_cdf(p) > tail, share, np.ones_like(share))
    return np.array([low, high])[:, position.reshape(hits.shape)]


def quantile_ranks(q: np.ndarray, count: int, level: float) -> np.ndarray:
    """The ranks, from 0, of the order statistics that enclose each quantile, as (2, q).

    A rank of −1 or `count` means that the sample is too small to bound that side.
    """
    tail = (1 - level) / 2

    def first_rank_past(limit: float) -> np.ndarray:
        def before(k: np.ndarray) -> np.ndarray:
            return _cdf(np.floor(k), count, q) <= limit

        return np.rint(_bisect(before, np.full(len(q), -1.0), np.full(len(q), count + 1.0)))

    return np.array([first_rank_past(tail) - 1, first_rank_past(1 - tail)], np.int64)


def runs_to_bound(q: float, level: float) -> int:
    """The smallest sample whose extremes enclose the quantile `q`, for 0 < q < 1."""
    return int(np.ceil(np.log((1 - level) / 2) / np.log1p(-min(q, 1 - q))))


def _cdf(k: np.ndarray, count: int, p: np.ndarray) -> np.ndarray:
    inside = special.betaincc(np.maximum(k + 1, 1), np.maximum(count - k, 1), p)
    return np.where(k < 0, 0.0, np.where(k >= count, 1.0, inside))


def _bisect(
    is_before: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        before = is_before(middle)
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return (low + high) / 2
