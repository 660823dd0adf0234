"""Central moments of columns, in a form that merges without loss of accuracy."""

from dataclasses import dataclass
from math import comb

import numpy as np


@dataclass(frozen=True)
class Moments:
    count: int
    mean: np.ndarray  # (column,)
    sums: np.ndarray  # (order + 1, column): row k is the sum of (value − mean)^k

    @classmethod
    def of(cls, values: np.ndarray, order: int = 4) -> "Moments":
        count, width = values.shape
        sums = np.zeros((order + 1, width))
        if not count:
            return cls(0, np.zeros(width), sums)
        # Measured from the first row, a constant column has a variance of exactly zero.
        mean = values[0] + (values - values[0]).mean(axis=0)
        centred = values - mean
        power = np.ones_like(centred)
        for k in range(order + 1):
            sums[k] = power.sum(axis=0)
            power *= centred
        return cls(count, mean, sums)

    def central(self, k: int) -> np.ndarray:
        return self.sums[k] / self.count

    def merge(self, other: "Moments") -> "Moments":
        if not self.count or not other.count:
            return self if self.count else other
        count = self.count + other.count
        mean = self.mean + (other.mean - self.mean) * (other.count / count)
        return Moments(count, mean, self._sums_about(mean) + other._sums_about(mean))

    def _sums_about(self, centre: np.ndarray) -> np.ndarray:
        shift = self.mean - centre
        return np.array(
            [
                sum(comb(k, j) * self.sums[j] * shift ** (k - j) for j in range(k + 1))
                for k in range(len(self.sums))
            ]
        )
