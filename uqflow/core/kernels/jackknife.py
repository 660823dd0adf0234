"""The delete-a-group jackknife (Kott, 2001): intervals for any smooth function of mergeable sums.

Each run belongs to a fold, and the sums are kept by fold. The estimate is made again with each
fold left out, and the spread of those replicates gives its standard error.
"""

from functools import cache

import numpy as np
from scipy import sparse, special

FOLDS = 64
PERIOD_BITS = 16


def fold_of(ids: np.ndarray, folds: int = FOLDS) -> np.ndarray:
    """A fold that depends on the run id alone. `folds` is a power of two, at most 64.

    Each 64 consecutive ids are dealt out evenly, in an order that follows no design's pattern.
    """
    deal = _deal()
    within = deal[ids & (len(deal) - 1)]
    return (within + deal[(ids >> PERIOD_BITS) & (len(deal) - 1)]) & np.uint8(folds - 1)


@cache
def _deal() -> np.ndarray:
    # A bit generator's raw stream is the same in every version of NumPy.
    keys = np.random.PCG64(0).random_raw(2**PERIOD_BITS).reshape(-1, FOLDS)
    return keys.argsort(axis=1).astype(np.uint8).ravel()


def rows_by_fold(fold: np.ndarray, folds: int) -> tuple[np.ndarray, np.ndarray]:
    """Each fold's rows as (fold, longest), padded with row 0, and which of them are no padding."""
    counts = np.bincount(fold, minlength=folds)
    real = np.arange(counts.max()) < counts[:, None]
    rows = np.zeros(real.shape, np.intp)
    rows[real] = np.argsort(fold, kind="stable")
    return rows, real


def sum_by_fold(values: np.ndarray, fold: np.ndarray, folds: int) -> np.ndarray:
    """Turn (row, ...) into (fold, ...)."""
    rows = len(fold)
    members = sparse.csc_array((np.ones(rows), fold, np.arange(rows + 1)), shape=(folds, rows))
    return (members @ values.reshape(rows, -1)).reshape(folds, *values.shape[1:])


def replicate(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """From sums by fold: the total, then the total without each fold that holds a run."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - sums[counts > 0]])


def interval(replicates: np.ndarray, counts: np.ndarray, level: float) -> np.ndarray:
    """Lower and upper bounds, from an estimate and its replicates along the first axis."""
    sizes = counts[counts > 0]
    if len(sizes) < 2:
        return np.full((2, *replicates.shape[1:]), np.nan)
    estimate = replicates[0]
    changes = replicates[1:] - estimate
    # Weights for folds of unequal size (Busing, Meijer and van der Leeden, 1999).
    weights = (sizes.sum() / sizes - 1) / len(sizes)
    error = np.sqrt(np.einsum("f,f...,f...->...", weights, changes, changes))
    half_width = special.stdtrit(len(sizes) - 1, (1 + level) / 2) * error
    return np.array([estimate - half_width, estimate + half_width])
