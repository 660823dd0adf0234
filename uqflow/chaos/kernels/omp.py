"""Orthogonal matching pursuit on a Gram matrix, with a penalty on each term.

A set of terms scores its log-likelihood, less the terms' penalties, less a penalty for the noise
that it amplifies (the trace of the inverse Gram matrix, as in the corrected leave-one-out error).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

EXACT = 1e-13  # a share of the scatter that a Gram matrix cannot tell from none
DISTINCT = 1e-9  # the least share of a term that the chosen ones must leave
MAX_TERMS_PER_RUN = 0.75
MANY_TERMS = 100
TRACE_PENALTY = 0.08
PATIENCE = 25  # steps with no gain, since some terms help only together


@dataclass(frozen=True)
class StoppingRule:
    most: int  # terms
    enough: float  # a residual share at which a fit of many terms may stop

    def is_met(self, terms: int, residual: float) -> bool:
        return terms >= self.most or residual <= (self.enough if terms >= MANY_TERMS else EXACT)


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
    stopped: bool  # whether the search ended at a limit of the stopping rule

    @property
    def energy(self) -> np.ndarray:
        """The variance that each term carries."""
        return np.append(0, (self.coefficient[1:] ** 2).sum(axis=1))


def omp(
    equations: NormalEquations,
    penalty: np.ndarray,
    stopping: StoppingRule,
    start: Sequence[int] = (),
) -> ActiveSet:
    """From the constant and any `start`: forward selection while the score rises, then backward
    elimination.
    """
    limit = min(stopping.most, len(penalty), max(2, int(MAX_TERMS_PER_RUN * equations.count)))
    path = _ForwardSelection(equations, limit)
    path.add(0)
    for term in start:
        if (
            path.left[term] > path.least[term]
            and penalty[term] < np.inf
            and len(path.terms) < limit
        ):
            path.add(term)
    score, best = 0.0, (0.0, len(path.terms), path.residual)
    while len(path.terms) < min(limit, best[1] + PATIENCE):
        if path.residual <= path.exact or stopping.is_met(best[1], best[2] / equations.scatter):
            break
        gains = path.gains() - penalty
        term = int(np.argmax(gains))
        if gains[term] == -np.inf:
            break
        path.add(term)
        score += gains[term]
        if score >= best[0]:
            best = (score, len(path.terms), path.residual)
    _, size, residual = best
    stopped = residual <= path.exact or stopping.is_met(size, residual / equations.scatter)
    root, terms = path.inverse[:size, :size], np.array(path.terms[:size])
    coefficient, inverse = root @ path.z[:size], root @ root.T
    kept, residual = _prune(equations.count, penalty[terms], coefficient, inverse, residual)
    return ActiveSet(terms[kept], coefficient[kept], residual / (equations.scatter or 1), stopped)


class _ForwardSelection:
    """A Cholesky factor that grows by a term at a time, and what it leaves of every other term."""

    def __init__(self, equations: NormalEquations, limit: int) -> None:
        size, width = equations.cross.shape
        self.equations, self.terms = equations, list[int]()
        self.residual, self.exact = equations.scatter, EXACT * equations.scatter
        self.rows, self.z = np.empty((limit, size)), np.empty((limit, width))
        self.inverse = np.zeros((limit, limit))
        self.cross = equations.cross.copy()
        self.left = equations.norms.copy()  # of each term's square, over the runs
        self.length = np.ones(size)  # the same part's square, under the distribution
        self.least = DISTINCT * np.maximum(equations.norms, equations.count)

    def gains(self) -> np.ndarray:
        count, usable = self.equations.count, self.left > self.least
        left = np.where(usable, self.left, np.inf)
        after = self.residual - np.einsum("tc,tc->t", self.cross, self.cross) / left
        gains = np.log(self.residual / np.maximum(after, self.exact))
        gains *= (count - len(self.terms)) / 2
        gains -= TRACE_PENALTY * count * self.length / left
        return np.where(usable, gains, -np.inf)

    def add(self, term: int) -> None:
        step, pivot = len(self.terms), np.sqrt(self.left[term])
        above, inverse = self.rows[:step], self.inverse[:step, :step]
        column = above[:, term].copy()
        weights = inverse @ column  # the new term, regressed on the chosen ones
        self.rows[step] = row = (self.equations.gram_row(term) - column @ above) / pivot
        ratio = row / pivot
        self.length += ratio * (ratio * (1 + weights @ weights) - 2 * (weights @ inverse) @ above)
        np.maximum(self.length, 1, out=self.length)
        self.inverse[:step, step], self.inverse[step, step] = -weights / pivot, 1 / pivot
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
        diagonal = np.where(kept, np.diag(inverse), 1)
        loss = np.einsum("tc,tc->t", coefficient, coefficient) / diagonal
        score = np.log1p(loss / residual) * ((count - kept.sum() + 1) / 2) - penalty
        score -= TRACE_PENALTY * count * np.einsum("ts,ts->t", inverse, inverse) / diagonal
        score[~kept] = score[0] = np.inf
        term = np.argmin(score)
        if score[term] > 0:
            break
        column = inverse[term, :, None] / diagonal[term]
        coefficient -= column * coefficient[term]
        inverse -= column * inverse[term]
        residual += loss[term]
        kept[term] = False
    return kept, residual
