"""Exact order statistics of columns that lie in many chunks, in three passes.

1. A few values drawn from each chunk become pivots.
2. Counting the values below each pivot tells between which two each wanted rank lies.
3. Only the values strictly between those two are collected.

The pivots decide how much the last pass collects, never the result. A value repeated many times
is all but sure to be a pivot, so ties are counted and not collected. Arrays are (column, run),
sorted along the runs, with NaN at the end in place of a run that does not count.
"""

from dataclasses import dataclass

import numpy as np

MAX_PIVOTS = 2**17


def pivot_rate(size: int, ranks: int) -> float:
    """The share of values to draw, so that the pivots and the collected values are as many."""
    return min(np.sqrt(size * ranks), MAX_PIVOTS, size / 8) / size


def draw_pivots(rate: float, values: np.ndarray, seed: int) -> np.ndarray:
    # At random, because a regular stride would beat against the pattern of a Sobol' sequence.
    size = values.shape[1]
    return values[:, np.random.default_rng(seed).integers(size, size=int(np.ceil(rate * size)))]


def order_pivots(drawn: np.ndarray) -> np.ndarray:
    ends = np.tile([-np.inf, np.inf], (len(drawn), 1))
    return np.sort(np.hstack([drawn, ends]), axis=1)


def count_below(pivots: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    return np.array([row.searchsorted(own) for row, own in zip(ordered, pivots, strict=True)])


@dataclass(frozen=True)
class Brackets:
    """For each (column, rank), the neighbouring pivots with low ≤ wanted value < high."""

    low: np.ndarray
    high: np.ndarray
    depth: np.ndarray  # 1 if the wanted value is the last one below `high`, 2 for the one before

    @classmethod
    def around(cls, ranks: np.ndarray, pivots: np.ndarray, below: np.ndarray) -> "Brackets":
        after = np.array([row.searchsorted(ranks, side="right") for row in below])
        after = np.minimum(after, pivots.shape[1] - 1)  # for a sample with no run in it
        columns = np.arange(len(pivots))[:, None]
        depth = below[columns, after] - ranks
        return cls(pivots[columns, after - 1], pivots[columns, after], depth)

    def collect(self, ordered: np.ndarray) -> list[np.ndarray]:
        """For each column, the values that lie strictly inside one of its brackets."""
        inside = []
        for row, low, high in zip(ordered, self.low, self.high, strict=True):
            starts, stops = row.searchsorted(low, side="right"), row.searchsorted(high)
            spans = set(zip(starts.tolist(), stops.tolist(), strict=True))
            inside.append(np.concatenate([row[start:stop] for start, stop in spans]))
        return inside

    def pick(self, inside: list[np.ndarray]) -> np.ndarray:
        values = self.low.copy()  # a rank deeper than the collected values is a tie with the pivot
        for column, row in enumerate(map(np.sort, inside)):
            position = row.searchsorted(self.high[column]) - self.depth[column]
            found = position >= row.searchsorted(self.low[column], side="right")
            found &= position < len(row)
            values[column, found] = row[position[found]]
        return values


def join_collected(left: list[np.ndarray], right: list[np.ndarray]) -> list[np.ndarray]:
    return [np.concatenate(pair) for pair in zip(left, right, strict=True)]
