"""From a solved least-squares problem to its `q2` and the uncertainty of its coefficients."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import REPLICATES, Fit
from uqflow.chaos.kernels.tsqr import TSQR, squares
from uqflow.core.kernels.jackknife import fold_of

PANEL = 128
MANY_RUNS = 10_000
LEAST_FREEDOM = 1e-8  # of 1 − leverage; below it, a run alone fixes a term
CANCELLED = 1e-9


@dataclass(frozen=True)
class Rows:
    """The runs that a fit is checked on: all of them, or a fair sample of very many."""

    fold: np.ndarray  # rising
    x: np.ndarray
    y: np.ndarray

    @classmethod
    def of(cls, ids: np.ndarray, x: np.ndarray, y: np.ndarray) -> "Rows":
        fold = fold_of(ids, REPLICATES)
        order = np.lexsort((ids, fold))
        return cls(fold[order], x[order], y[order])

    def __len__(self) -> int:
        return len(self.fold)

    def with_outputs(self, y: np.ndarray) -> "Rows":
        return Rows(self.fold, self.x, y)


def solve(
    basis: Basis, tsqr: TSQR, rows: Rows, *, replicates: bool, misses: np.ndarray | None = None
) -> Fit:
    """The fit, with its mean squared leave-one-out error as the `unexplained` variance.

    `misses` (row, column) replace the leave-one-out residuals, which selection makes too small.
    The coefficients' error is the jackknife's, in closed form: leaving out a run moves them by
    (ΨᵀΨ)⁻¹ψ times its leave-one-out residual.
    """
    inverse = lapack.dtrtri(tsqr.r)[0]
    coefficient = inverse @ tsqr.z
    size, width = coefficient.shape
    influence = np.zeros((REPLICATES if replicates else 1, size, width))
    # Small leverages of a well-conditioned fit need few digits, and are half of all the work.
    low_leverage = (
        tsqr.count >= max(MANY_RUNS, 10 * size) and squares(inverse).sum() < 4 * size / tsqr.count
    )
    root = inverse.astype(np.float32) if low_leverage else inverse
    rss, held = np.zeros(width), np.empty_like(rows.y) if misses is None else misses
    for block, values in basis.blocks(rows.x):
        residual = rows.y[block] - tsqr.offset
        residual -= values.T @ coefficient
        rss += squares(residual)
        if misses is None:
            freedom = 1 - _leverages(root, values.astype(root.dtype, copy=False))
            held[block] = residual / np.where(freedom > LEAST_FREEDOM, freedom, np.nan)[:, None]
        held_out = held[block]
        if replicates:
            edges = np.searchsorted(rows.fold[block], np.arange(REPLICATES + 1))
            for fold, (start, stop) in enumerate(pairwise(edges)):
                if stop > start:
                    influence[fold] += values[:, start:stop] @ held_out[start:stop]
        else:
            influence[0] += (inverse @ (inverse.T @ values)) ** 2 @ held_out**2

    scale = tsqr.count / len(rows)
    unexplained = squares(held) / len(rows)
    if scale > 1:
        # The residuals of all runs are known as a sum; the sample only adds what leaving out costs.
        known = tsqr.leftover > CANCELLED * tsqr.scatter
        unexplained += np.where(known, tsqr.leftover / tsqr.count - rss / len(rows), 0)
    coefficient[0] += tsqr.offset
    if not replicates:
        return Fit(coefficient.T, unexplained, np.sqrt(scale * influence[0].T), None, held)
    noise = influence.transpose(2, 0, 1).reshape(-1, size) @ inverse @ inverse.T
    noise = noise.reshape(width, REPLICATES, size) * np.sqrt(scale * REPLICATES)
    return Fit(coefficient.T, unexplained, np.sqrt((noise**2).mean(axis=1)), noise, held)


def _leverages(inverse: np.ndarray, values: np.ndarray) -> np.ndarray:
    """|R⁻ᵀψ|² for each run, in panels that skip the zeros of R⁻¹."""
    total = np.zeros(values.shape[1])
    for start in range(0, len(inverse), PANEL):
        stop = start + PANEL
        total += squares(inverse[:stop, start:stop].T @ values[:stop])
    return total
