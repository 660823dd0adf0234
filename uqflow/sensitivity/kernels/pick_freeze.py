"""Pick-freeze estimators of Sobol' indices, from sums that merge.

A block is the runs of one base point: f(A), f(B), and f(AB) for each group, where AB is A with
that group taken from B. With μ and V the mean and the variance of f(A) and f(B) together,

    first order = mean((f(B) − μ) (f(AB) − f(A))) / V      (Saltelli and others, 2010)
    total order = mean((f(AB) − f(A))²) / 2V               (Jansen, 1999)
"""

from dataclasses import dataclass

import numpy as np

from uqflow.core.kernels import jackknife
from uqflow.core.kernels.jackknife import FOLDS

ROUNDING = 1e-12  # a replicate's share of the variance below which it has none


@dataclass(frozen=True)
class Variances:
    """The estimates, then their jackknife replicates, along the first axis."""

    counts: np.ndarray  # (fold,): blocks
    whole: np.ndarray  # (replicate, 1, column)
    first: np.ndarray  # (replicate, group, column)
    total: np.ndarray

    def indices(self, level: float) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Each index over (group, column), and its bounds over (2, group, column)."""
        whole = np.where(self.whole > ROUNDING * self.whole[0], self.whole, np.nan)
        first, total = self.first / whole, self.total / whole
        # A mean of squares is skewed, and its cube root is close to normal.
        bounds = np.maximum(jackknife.interval(np.cbrt(total), self.counts, level), 0) ** 3
        return {
            "first_order": (first[0].copy(), jackknife.interval(first, self.counts, level)),
            "total_order": (total[0].copy(), bounds),
        }

    def pooled(self, owner: np.ndarray, owners: int) -> "Variances":
        """Sum the columns that vary into their owners: the cells of a field into its output."""
        members = (owner[:, None] == np.arange(owners)) & (self.whole[0].T > 0)
        return Variances(
            self.counts, *(part @ members for part in (self.whole, self.first, self.total))
        )

    def add(self, other: "Variances") -> "Variances":
        return Variances(
            self.counts,
            self.whole + other.whole,
            self.first + other.first,
            self.total + other.total,
        )


@dataclass(frozen=True)
class BlockSums:
    """Sums by fold, with a = f(A) − centre, b = f(B) − centre and d = f(AB) − f(A)."""

    counts: np.ndarray  # (fold,)
    centre: np.ndarray  # (column,)
    mean: np.ndarray  # (fold, 1, column): of (a + b) / 2
    square: np.ndarray  # of (a² + b²) / 2
    d: np.ndarray  # (fold, group, column)
    bd: np.ndarray
    dd: np.ndarray

    @classmethod
    def of(cls, blocks: np.ndarray, fold: np.ndarray) -> "BlockSums":
        """`blocks` is (block, 2 + group, column), and holds at least one block."""
        # Measured from one of its values, a constant column has a variance of exactly zero.
        origin = blocks[0, 0]
        centre = origin + (blocks[:, :2] - origin).mean(axis=(0, 1))
        a, b = blocks[:, :1] - centre, blocks[:, 1:2] - centre
        d = blocks[:, 2:] - blocks[:, :1]
        terms = (a + b) / 2, (a * a + b * b) / 2, d, b * d, d * d
        sums = (jackknife.sum_by_fold(term, fold, FOLDS) for term in terms)
        return cls(np.bincount(fold, minlength=FOLDS), centre, *sums)

    def merge(self, other: "BlockSums") -> "BlockSums":
        heavy, light = (self, other) if self.counts.sum() >= other.counts.sum() else (other, self)
        shift = light.centre - heavy.centre
        mean = light.mean + light.counts[:, None, None] * shift
        return BlockSums(
            heavy.counts + light.counts,
            heavy.centre,
            heavy.mean + mean,
            heavy.square + light.square + shift * (light.mean + mean),
            heavy.d + light.d,
            heavy.bd + light.bd + shift * light.d,
            heavy.dd + light.dd,
        )

    def variances(self) -> Variances:
        blocks = np.maximum(jackknife.replicate(self.counts, self.counts), 1)[:, None, None]
        mean, square, d, bd, dd = (
            jackknife.replicate(sums, self.counts) / blocks
            for sums in (self.mean, self.square, self.d, self.bd, self.dd)
        )
        return Variances(self.counts, square - mean**2, bd - mean * d, dd / 2)
