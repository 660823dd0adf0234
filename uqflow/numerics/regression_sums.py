"""The sums of a linear regression of many outputs on the same inputs, by jackknife fold."""

from dataclasses import dataclass

import numpy as np

from uqflow.numerics.jackknife import rows_by_fold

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
        terms, width = 1 + x.shape[1], y.shape[1]
        # Measured from one of its values, a constant column has sums of exactly zero.
        origin, offset = (x[0].copy(), y[0].copy()) if len(x) else (x.sum(axis=0), y.sum(axis=0))
        v = np.empty((len(x), terms))
        v[:, 0] = 1
        np.subtract(x, origin, out=v[:, 1:])
        e = y - offset
        plane = _fit(v.T @ v, v.T @ e)
        e -= v @ plane
        vv, ve = np.empty((folds, terms, terms)), np.empty((folds, terms, width))
        ee = np.empty((folds, width))
        for k, rows in enumerate(rows_by_fold(fold, folds)):
            own_v, own_e = v.take(rows, axis=0), e.take(rows, axis=0)
            vv[k], ve[k] = own_v.T @ own_v, own_v.T @ own_e
            ee[k] = np.einsum("ij,ij->j", own_e, own_e)
        return cls(origin, offset, plane, vv, ve, ee)

    @property
    def counts(self) -> np.ndarray:
        return self.vv[:, 0, 0]

    def merge(self, other: "RegressionSums") -> "RegressionSums":
        if not self.counts.any() or not other.counts.any():
            return self if self.counts.any() else other
        other = other._moved_to(self.origin, self.offset)
        own, others = self.vv.sum(axis=0), other.vv.sum(axis=0)
        pull = self.ve.sum(axis=0) + other.ve.sum(axis=0) + others @ (other.plane - self.plane)
        plane = self.plane + _fit(own + others, pull)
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
        tilt = self.plane - plane
        ve = self.ve + self.vv @ tilt
        return ve, self.ee + np.einsum("ij,fij->fj", tilt, self.ve + ve)


def _fit(vv: np.ndarray, vy: np.ndarray) -> np.ndarray:
    norms = np.sqrt(vv.diagonal())[:, None]
    norms[norms == 0] = np.inf
    inverse = np.linalg.pinv(vv / norms / norms.T, rcond=PLANE_CUTOFF, hermitian=True)
    return inverse @ (vy / norms) / norms
