"""The sums of a linear regression of many outputs on the same inputs, by jackknife fold."""

from dataclasses import dataclass

import numpy as np

from uqflow.core.kernels.jackknife import rows_by_fold

# A reference plane leaves out the directions that its own runs barely explore.
PLANE_CUTOFF = 1e-10


@dataclass(frozen=True)
class RegressionSums:
    """Sums of products of v = (1, x − origin) and e = y − offset − v @ plane.

    The plane follows the least-squares fit, so the residual is summed as it is. Taken as the
    difference of two large sums, that of a nearly linear model would be lost to rounding.
    """

    origin: np.ndarray  # (input,)
    offset: np.ndarray  # (column,)
    plane: np.ndarray  # (1 + input, column)
    vv: np.ndarray  # (fold, 1 + input, 1 + input)
    ve: np.ndarray  # (fold, 1 + input, column)
    ee: np.ndarray  # (fold, column)

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, fold: np.ndarray, folds: int) -> "RegressionSums":
        terms = 1 + x.shape[1]
        # Measured from one of its values, a constant column has sums of exactly zero.
        origin, offset = (x[0].copy(), y[0].copy()) if len(x) else (x.sum(axis=0), y.sum(axis=0))
        # Short folds are padded with the first run, which is zero once it is the origin.
        rows, real = rows_by_fold(fold, folds)
        v, e, ones = _take(x, rows), _take(y, rows), real[:, None].astype(float)
        v -= origin
        e -= offset

        def products(values: np.ndarray) -> np.ndarray:
            return np.concatenate([ones @ values, v.swapaxes(1, 2) @ values], axis=1)

        vv = np.empty((folds, terms, terms))
        vv[:, :, 1:] = products(v)
        vv[:, 0, 0], vv[:, 1:, 0] = real.sum(axis=1), vv[:, 0, 1:]
        plane = _fit(vv.sum(axis=0), products(e).sum(axis=0))
        e -= v @ plane[1:] + plane[0]
        e[~real] = 0
        return cls(origin, offset, plane, vv, products(e), np.einsum("fij,fij->fj", e, e))

    @property
    def counts(self) -> np.ndarray:
        return self.vv[:, 0, 0]

    def merge(self, other: "RegressionSums") -> "RegressionSums":
        if not self.counts.any() or not other.counts.any():
            return self if self.counts.any() else other
        other = other._moved_to(self.origin, self.offset)
        own, others = self.vv.sum(axis=0), other.vv.sum(axis=0)
        rhs = self.ve.sum(axis=0) + other.ve.sum(axis=0) + others @ (other.plane - self.plane)
        plane = self.plane + _fit(own + others, rhs)
        (left_ve, left_ee), (right_ve, right_ee) = self._about(plane), other._about(plane)
        sums = self.vv + other.vv, left_ve + right_ve, left_ee + right_ee
        return RegressionSums(self.origin, self.offset, plane, *sums)

    def _moved_to(self, origin: np.ndarray, offset: np.ndarray) -> "RegressionSums":
        move = np.eye(len(self.plane))
        move[1:, 0] = self.origin - origin
        plane = self.plane.copy()
        plane[0] += (self.offset - offset) - move[1:, 0] @ plane[1:]
        vv, ve = move @ self.vv @ move.T, move @ self.ve
        return RegressionSums(origin, offset, plane, vv, ve, self.ee)

    def _about(self, plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        change = self.plane - plane
        ve = self.ve + self.vv @ change
        return ve, self.ee + np.einsum("ij,fij->fj", change, self.ve + ve)


def _take(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`values[rows]`, without first copying a column-major array."""
    if values.flags.f_contiguous:
        return np.moveaxis(values.T.take(rows, axis=1), 0, -1)
    return values.take(rows, axis=0)


def _fit(vv: np.ndarray, vy: np.ndarray) -> np.ndarray:
    norms = np.sqrt(vv.diagonal())[:, None]
    norms[norms == 0] = np.inf
    inverse = np.linalg.pinv(vv / norms / norms.T, rcond=PLANE_CUTOFF, hermitian=True)
    return inverse @ (vy / norms) / norms
