"""Orthogonal matching pursuit on a Gram matrix, with a penalty on each term.

A set of terms is worth its log-likelihood, less the terms' penalties, less a charge for the noise
that it amplifies (the trace of the inverse Gram matrix, as in the corrected leave-one-out error).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

EXACT = 1e-13  # a share of the scatter that a Gram matrix cannot tell from none
DISTINCT = 1e-9  # the least share of a term that the chosen ones must leave
MAX_TERMS_PER_RUN = 0.75
MANY = 100
NOISE_CHARGE = 0.08
PATIENCE = 25  # steps with no gain, since some terms pay only together


@dataclass(frozen=True)
class StoppingRule:
    most: int  # terms
    enough: float  # a residual share at which a fit of many terms may stop

    def is_spent(self, terms: int, residual: float) -> bool:
        return terms >= self.most or residual <= (self.enough if terms >= MANY else EXACT)


@dataclass(frozen=True)
class NormalEquations:
    """Sums over the runs of products of terms and centred outputs."""

    count: int
    gram_row: Callable[[int], np.ndarray]
    norms: np.ndarray  # (term,): the diagonal of the Gram matrix
    cross: np.ndarray  # (term, column)
    scatter: float  # of all columns together


@dataclass(frozen=True)
class ActiveSet:
    terms: np.ndarray  # the constant first
    coefficient: np.ndarray  # (term, column)
    residual: float  # as a share of the scatter
    spent: bool  # whether the search ended at a limit of the stopping rule

    @property
    def energy(self) -> np.ndarray:
        """The variance that each term carries."""
        return np.append(0, (self.coefficient[1:] ** 2).sum(axis=1))


def omp(equations: NormalEquations, penalty: np.ndarray, stopping: StoppingRule) -> ActiveSet:
    """Add the best term for as long as that pays, then drop those that no longer do."""
    most = min(stopping.most, len(penalty), max(2, int(MAX_TERMS_PER_RUN * equations.count)))
    path = _Path(equations, most)
    path.add(0)
    worth, best = 0.0, (0.0, 1, path.residual)
    while len(path.terms) < min(most, best[1] + PATIENCE):
        if path.residual <= path.exact or stopping.is_spent(best[1], best[2] / equations.scatter):
            break
        gains = path.gains() - penalty
        term = int(np.argmax(gains))
        if gains[term] == -np.inf:
            break
        path.add(term)
        worth += gains[term]
        if worth >= best[0]:
            best = (worth, len(path.terms), path.residual)
    _, size, residual = best
    spent = residual <= path.exact or stopping.is_spent(size, residual / equations.scatter)
    root, terms = path.inverse[:size, :size], np.array(path.terms[:size])
    coefficient, inverse = root @ path.z[:size], root @ root.T
    kept, residual = _prune(equations.count, penalty[terms], coefficient, inverse, residual)
    return ActiveSet(terms[kept], coefficient[kept], residual / (equations.scatter or 1), spent)


class _Path:
    """A Cholesky factor that grows by a term at a time, and what it leaves of every other term."""

    def __init__(self, equations: NormalEquations, most: int) -> None:
        size, width = equations.cross.shape
        self.equations, self.terms = equations, list[int]()
        self.residual, self.exact = equations.scatter, EXACT * equations.scatter
        self.rows, self.z = np.empty((most, size)), np.empty((most, width))
        self.inverse = np.zeros((most, most))
        self.cross = equations.cross.copy()
        self.left = equations.norms.copy()  # of each term's square, over the runs
        self.length = np.ones(size)  # the same part's square, under the inputs' laws
        self.least = DISTINCT * np.maximum(equations.norms, equations.count)

    def gains(self) -> np.ndarray:
        count, usable = self.equations.count, self.left > self.least
        left = np.where(usable, self.left, np.inf)
        after = self.residual - np.einsum("tc,tc->t", self.cross, self.cross) / left
        gains = np.log(self.residual / np.maximum(after, self.exact))
        gains *= (count - len(self.terms)) / 2
        gains -= NOISE_CHARGE * count * self.length / left
        return np.where(usable, gains, -np.inf)

    def add(self, term: int) -> None:
        step, pivot = len(self.terms), np.sqrt(self.left[term])
        above, inverse = self.rows[:step], self.inverse[:step, :step]
        column = above[:, term].copy()
        blend = inverse @ column  # of the chosen terms, that comes nearest to the new one
        self.rows[step] = row = (self.equations.gram_row(term) - column @ above) / pivot
        ratio = row / pivot
        self.length += ratio * (ratio * (1 + blend @ blend) - 2 * (blend @ inverse) @ above)
        np.maximum(self.length, 1, out=self.length)
        self.inverse[:step, step], self.inverse[step, step] = -blend / pivot, 1 / pivot
        self.z[step] = z = self.cross[term] / pivot
        self.cross -= row[:, None] * z
        self.left -= row * row
        self.left[term] = 0
        self.residual = max(self.residual - z @ z, self.exact)
        self.terms.append(term)


def _prune(
    count: int, penalty: np.ndarray, coefficient: np.ndarray, inverse: np.ndarray, residual: float
) -> tuple[np.ndarray, float]:
    """Which terms to keep, and their residual. It updates `coefficient` and the Gram `inverse`."""
    kept = np.ones(len(inverse), bool)
    while kept.sum() > 1:
        own = np.where(kept, np.diag(inverse), 1)
        loss = np.einsum("tc,tc->t", coefficient, coefficient) / own
        worth = np.log1p(loss / residual) * ((count - kept.sum() + 1) / 2) - penalty
        worth -= NOISE_CHARGE * count * np.einsum("ts,ts->t", inverse, inverse) / own
        worth[~kept] = worth[0] = np.inf
        term = np.argmin(worth)
        if worth[term] > 0:
            break
        column = inverse[term, :, None] / own[term]
        coefficient -= column * coefficient[term]
        inverse -= column * inverse[term]
        residual += loss[term]
        kept[term] = False
    return kept, residual
