"""A tall-skinny QR (TSQR): a least-squares problem reduced to its R factor, which merges."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from uqflow.chaos.kernels.basis import Basis

# A Gram matrix is several times quicker than reflections, but loses twice as many digits.
MAX_GRAM_CONDITION = 1e3
MAX_CONDITION = 1e12
PANEL = 32


@dataclass(frozen=True)
class TSQR:
    """With Ψ = QR the terms at the runs: R, Qᵀ(y − offset), and the residual sum of squares."""

    count: int
    r: np.ndarray  # (term, term), upper
    z: np.ndarray  # (term, column)
    leftover: np.ndarray  # (column,)
    offset: np.ndarray  # (column,): one of the values, so that a large mean costs no digits

    @classmethod
    def of(cls, basis: Basis, x: np.ndarray, y: np.ndarray) -> "TSQR":
        size, width = len(basis), y.shape[1]
        offset = y[0].copy() if len(y) else np.zeros(width)
        y = y - offset
        gram, cross = np.zeros((size, size)), np.zeros((size, width))
        if len(y) >= size:
            for rows, values in basis.blocks(x):
                gram += values @ values.T
                cross += values @ y[rows]
            r, singular = lapack.dpotrf(gram)
            if not singular and condition(r) < MAX_GRAM_CONDITION:
                z = linalg.solve_triangular(r, cross, trans="T", check_finite=False)
                return cls(len(y), r, z, np.maximum(squares(y) - squares(z), 0), offset)
        tsqr = cls(len(y), np.zeros_like(gram), np.zeros_like(cross), np.zeros(width), offset)
        for rows, values in basis.blocks(x):
            tsqr = tsqr._with_rows(values.T, y[rows])
        return tsqr

    def merge(self, other: "TSQR") -> "TSQR":
        if not self.count or not other.count:
            return self if self.count else other
        z = other.z.copy()
        z[0] += other.r[0, 0] * (other.offset - self.offset)
        merged = self._with_rows(other.r, z, triangular=True)
        return replace(
            merged, count=self.count + other.count, leftover=merged.leftover + other.leftover
        )

    def select(self, terms: np.ndarray) -> "TSQR":
        """The same problem with fewer terms, the constant still first."""
        q, r = np.linalg.qr(self.r[:, terms])
        z = q.T @ self.z
        return replace(self, r=r, z=z, leftover=self.leftover + squares(self.z - q @ z))

    def columns(self, which: slice) -> "TSQR":
        z, leftover, offset = self.z[:, which], self.leftover[which], self.offset[which]
        return replace(self, z=z, leftover=leftover, offset=offset)

    @property
    def scatter(self) -> np.ndarray:
        """Each column's sum of squares about its mean."""
        return squares(self.z[1:]) + self.leftover

    def undetermined_term(self) -> int | None:
        """A term that the runs cannot tell from earlier ones, if there is one."""
        if condition(self.r) < MAX_CONDITION:
            return None
        norms = np.maximum(np.sqrt(squares(self.r)), 1)
        own = np.abs(np.diag(self.r)) / norms
        return int(np.argmax(own <= max(own.min(), 1 / MAX_CONDITION)))

    def _with_rows(self, rows: np.ndarray, y: np.ndarray, triangular: bool = False) -> "TSQR":
        shape = len(rows) if triangular else 0
        r, reflectors, factors, _ = lapack.dtpqrt(shape, min(PANEL, len(self.r)), self.r, rows)
        z, rest, _ = lapack.dtpmqrt(shape, reflectors, factors, self.z, y, trans="T")
        return replace(self, r=r, z=z, leftover=self.leftover + squares(rest))


def squares(values: np.ndarray) -> np.ndarray:
    """The sum of squares of each column."""
    return np.einsum("nc,nc->c", values, values)


def condition(r: np.ndarray) -> float:
    """Roughly, a triangular matrix's condition number, once its columns have equal length."""
    norms = np.sqrt(squares(r))
    if not (norms > 0).all() or not np.diag(r).all():
        return np.inf
    # A few steps of inverse iteration find the smallest singular value; the largest is near 1.
    vector, growth = np.random.default_rng(0).standard_normal(len(r)), 1.0
    with np.errstate(all="ignore"):
        for trans in "NTNT":
            vector /= np.linalg.norm(vector)
            if trans == "N":
                vector = norms * linalg.solve_triangular(r, vector, check_finite=False)
            else:
                vector = linalg.solve_triangular(r, norms * vector, trans="T", check_finite=False)
            growth = float(np.linalg.norm(vector))
    return growth if np.isfinite(growth) else np.inf
