"""The error of the ranks themselves, without which a strong PRCC gets far too narrow an interval.

When a jackknife fold is left out, a run's rank falls by the number of left-out runs below it. That
is counted here by bins, so that the sums still merge. Ranks come scaled to (−½, ½).
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

BINS = 15  # odd, so that a column and its mirror image fall into mirrored bins


@dataclass(frozen=True)
class RankBins:
    x_runs: np.ndarray  # (input, bin, fold)
    y_runs: np.ndarray  # (column, bin, fold)
    x_by_x: np.ndarray  # (input, bin, input): sums of the second input, in the bins of the first
    y_by_x: np.ndarray  # (input, bin, column)
    x_by_y: np.ndarray  # (column, bin, input)
    y_by_y: np.ndarray  # (column, bin)

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, fold: np.ndarray, folds: int) -> "RankBins":
        x_slots, y_slots = _slots(x), _slots(y)
        own = np.bincount(y_slots.ravel(), y.ravel(), BINS * y.shape[1])
        return cls(
            _count(x_slots, fold, folds),
            _count(y_slots, fold, folds),
            _sum(x_slots, x),
            _sum(x_slots, y),
            _sum(y_slots, x),
            own.reshape(-1, BINS),
        )

    def merge(self, other: "RankBins") -> "RankBins":
        return RankBins(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def changes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The change, to first order, in the sums of xx, xy and yy, by the fold left out."""
        x_drop, y_drop = _rank_drop(self.x_runs), _rank_drop(self.y_runs)
        xx = (x_drop @ self.x_by_x).swapaxes(0, 1)
        xy = (x_drop @ self.y_by_x).swapaxes(0, 1) + (y_drop @ self.x_by_y).transpose(1, 2, 0)
        yy = np.einsum("cfb,cb->fc", y_drop, self.y_by_y)
        return -xx - xx.swapaxes(1, 2), -xy, -2 * yy


def rank_noise(corr: np.ndarray, plain: np.ndarray, slope: np.ndarray, runs: float) -> np.ndarray:
    """The share of each column's variance that a fit leaves only because ranks are a sample's.

    A sample's Spearman correlation ρ is off by 3 (τ − ρ) / (n + 1) on average. Kendall's τ is
    taken to be that of a Gaussian copula.
    """

    def bias(rho: np.ndarray) -> np.ndarray:
        tau = 2 / np.pi * np.arcsin(np.clip(2 * np.sin(np.pi / 6 * rho), -1, 1))
        return 3 * (tau - rho) / (runs + 1)

    return np.einsum("ij,ij->j", slope, bias(corr) @ slope - 2 * bias(plain))


def _slots(ranks: np.ndarray) -> np.ndarray:
    """Each value's position along (column, bin)."""
    bins = np.rint(BINS * ranks).astype(np.int32, order="C")
    bins += np.arange(BINS // 2, BINS * ranks.shape[1], BINS, dtype=np.int32)
    return bins


def _count(slots: np.ndarray, fold: np.ndarray, folds: int) -> np.ndarray:
    cells = slots * np.intp(folds) + fold[:, None]
    return np.bincount(cells.ravel(), minlength=slots.shape[1] * BINS * folds).reshape(
        -1, BINS, folds
    )


def _sum(slots: np.ndarray, values: np.ndarray) -> np.ndarray:
    rows, width = slots.shape
    starts = np.arange(0, slots.size + 1, width, dtype=np.int32)
    members = sparse.csc_array((np.ones(slots.size), slots.ravel(), starts), (width * BINS, rows))
    return (members @ values).reshape(width, BINS, values.shape[1])


def _rank_drop(runs: np.ndarray) -> np.ndarray:
    """(column, fold, bin): how far the ranks fall, apart from a change of scale or origin."""
    by_bin = runs.sum(axis=2, keepdims=True)
    size = max(by_bin[0].sum(), 1)
    excess = (runs - by_bin * runs[0].sum(axis=0) / size) / size
    drop = excess.cumsum(axis=1) - excess / 2
    return (drop - (drop * by_bin).sum(axis=1, keepdims=True) / size).swapaxes(1, 2)
