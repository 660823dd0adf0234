"""Pick-freeze estimators of Sobol' indices, from sums that merge.

A block is the runs of one base point: f(A), f(B), and f(AB) for each group, where AB is A with
that group taken from B. With μ and V the mean and the variance of f(A) and f(B) together,

    first order = mean((f(B) − μ) (f(AB) − f(A))) / V      (Saltelli and others, 2010)
    total order = mean((f(AB) − f(A))²) / 2V               (Jansen, 1999)

For a stochastic model AB has the seed of A, so that the total order leaves out the noise. In some
*reseeded* blocks it has its own. There the same sum gives the total of the group and the seed
together, and what that adds is the noise.
"""

from dataclasses import dataclass

import numpy as np

from uqflow.core.kernels import jackknife
from uqflow.core.kernels.jackknife import FOLDS
from uqflow.core.kernels.moments import Moments, beyond_rounding

ROUNDING = 1e-12  # a replicate's share of the variance below which it has none


@dataclass(frozen=True)
class Variances:
    """The estimates, then their jackknife replicates, along the first axis."""

    counts: np.ndarray  # (fold,): blocks
    whole: np.ndarray  # (replicate, 1, column)
    first: np.ndarray  # (replicate, group, column)
    total: np.ndarray
    with_seed: np.ndarray  # the total of each group together with the seed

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

    def noise(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The share of the variance that the inputs leave, E[Var(y | x)] / V, by column.

        Each group shows all of it but what the noise does together with that group. So the weak
        ones show it best, and none shows too much; nor does what the totals leave.
        """
        whole = np.where(self.whole > ROUNDING * self.whole[0], self.whole, np.nan)
        joint, rest = self.with_seed / whole, self.whole - self.total.sum(axis=1, keepdims=True)
        added = np.concatenate([self.with_seed - self.total, rest], axis=1) / whole
        low, high = jackknife.interval(added, self.counts, level)
        best = np.nan_to_num(low, nan=-np.inf).argmax(axis=0)[None]
        value, low, high = (np.take_along_axis(each, best, 0)[0] for each in (added[0], low, high))
        # It is at most a group's total with the seed, and what the first-order indices leave.
        left = 1 - self.first.sum(axis=1, keepdims=True) / whole
        ceilings = np.concatenate([joint, left], axis=1)
        most = jackknife.interval(ceilings, self.counts, level)[1].min(axis=0)
        return value, np.array([low, np.fmax(high, most)])

    def select(self, groups: list[int]) -> "Variances":
        parts = (part[:, groups] for part in (self.first, self.total, self.with_seed))
        return Variances(self.counts, self.whole, *parts)

    def pooled(self, owner: np.ndarray, owners: int) -> "Variances":
        """Sum the columns that vary into their owners: the cells of a field into its output."""
        members = (owner[:, None] == np.arange(owners)) & (self.whole[0].T > 0)
        return Variances(
            self.counts,
            *(part @ members for part in (self.whole, self.first, self.total, self.with_seed)),
        )

    def add(self, other: "Variances") -> "Variances":
        return Variances(
            self.counts,
            self.whole + other.whole,
            self.first + other.first,
            self.total + other.total,
            self.with_seed + other.with_seed,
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
    dd: np.ndarray  # in the blocks that are not reseeded
    reseeded: np.ndarray  # (fold,): blocks
    reseeded_dd: np.ndarray  # a plain zero if there are none
    spread: Moments  # of all runs, since an event may lie in a mixed one alone

    @classmethod
    def of(
        cls, blocks: np.ndarray, fold: np.ndarray, reseeded: np.ndarray | None = None
    ) -> "BlockSums":
        """`blocks` is (block, 2 + group, column), and holds at least one block."""
        # Measured from one of its values, a constant column has a variance of exactly zero.
        origin = blocks[0, 0]
        centre = origin + (blocks[:, :2] - origin).mean(axis=(0, 1))
        a, b = blocks[:, :1] - centre, blocks[:, 1:2] - centre
        d = blocks[:, 2:] - blocks[:, :1]
        dd, own = d * d, np.zeros((1, 1, 1))
        apart = np.zeros(len(fold), bool) if reseeded is None else reseeded
        if apart.any():
            own, dd[apart] = jackknife.sum_by_fold(dd[apart], fold[apart], FOLDS), 0
        terms = (a + b) / 2, (a * a + b * b) / 2, d, b * d, dd
        mean, square, d, bd, dd = (jackknife.sum_by_fold(term, fold, FOLDS) for term in terms)
        counts = [np.bincount(each, minlength=FOLDS) for each in (fold, fold[apart])]
        spread = Moments.of(blocks.reshape(-1, blocks.shape[2]))
        return cls(counts[0], centre, mean, square, d, bd, dd, counts[1], own, spread)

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
            heavy.reseeded + light.reseeded,
            heavy.reseeded_dd + light.reseeded_dd,
            heavy.spread.merge(light.spread),
        )

    def variances(self) -> Variances:
        blocks = np.maximum(jackknife.replicate(self.counts, self.counts), 1)[:, None, None]
        mean, square, d, bd = (
            jackknife.replicate(sums, self.counts) / blocks
            for sums in (self.mean, self.square, self.d, self.bd)
        )
        total = with_seed = self._half_mean(self.dd, self.counts - self.reseeded)
        if self.reseeded.any():
            with_seed = self._half_mean(self.reseeded_dd, self.reseeded)
        whole = square - mean**2
        whole *= beyond_rounding(whole[0], self.centre)
        return Variances(self.counts, whole, bd - mean * d, total, with_seed)

    def effective_runs(self) -> np.ndarray:
        """How many of the runs A and B the variance rests on: about the events, for a rare one."""
        central = self.spread.scaled_central()
        with np.errstate(invalid="ignore", divide="ignore"):
            return 2 * self.counts.sum() * central[2] ** 2 / central[4]

    def _half_mean(self, sums: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        blocks = np.maximum(jackknife.replicate(blocks, self.counts), 1)
        return jackknife.replicate(sums, self.counts) / (2 * blocks[:, None, None])
