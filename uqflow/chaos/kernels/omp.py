"""Orthogonal matching pursuit on a Gram matrix, with a penalty on each term.

A set of terms scores its log-likelihood, less the terms' penalties, less a penalty for the noise
that it amplifies (the trace of the inverse Gram matrix, as in the corrected leave-one-out error).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from uqflow.chaos.kernels.forward_selection import (
    EXACT,
    TRACE_PENALTY,
    ForwardSelection,
    NormalEquations,
    Step,
)

MAX_TERMS_PER_RUN = 0.75
MANY_TERMS = 100
POOR = 0.02  # a residual share
PATIENCE = 25  # steps with no gain, since some terms help only together


@dataclass(frozen=True)
class StoppingRule:
    most: int  # terms
    enough: float  # a residual share at which a fit of many terms may stop

    def is_met(self, terms: int, residual: float) -> bool:
        return terms >= self.most or residual <= (self.enough if terms >= MANY_TERMS else EXACT)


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
    return Pursuit(equations, stopping, [t for t in start if penalty[t] < np.inf]).run(penalty)


class Pursuit:
    """An `omp` that can go on from where it ended, under other penalties."""

    def __init__(
        self, equations: NormalEquations, stopping: StoppingRule, start: Sequence[int] = ()
    ) -> None:
        self.equations, self.stopping = equations, stopping
        most = max(2, int(MAX_TERMS_PER_RUN * equations.count))
        self._limit = min(stopping.most, len(equations.norms), most)
        self._path = ForwardSelection(equations, self._limit)
        self._path.take(start)

    def run(self, penalty: np.ndarray) -> ActiveSet:
        path, count = self._path, self.equations.count
        best = self._forward(penalty)
        stopped = best.residual <= path.exact or self._is_enough(best)
        root, terms = path.inverse[: best.size, : best.size], path.terms[: best.size]
        coefficient, inverse = root @ path.z[: best.size], root @ root.T
        kept, residual = _prune(count, penalty[terms], coefficient, inverse, best.residual)
        share = residual / (self.equations.scatter or 1)
        return ActiveSet(terms[kept], coefficient[kept], share, stopped)

    def _forward(self, penalty: np.ndarray) -> Step:
        """The step with the highest score. The path is left at the start of its block."""
        path, score = self._path, 0.0
        best, resumed = Step(score, path.state.size, path.state.residual), path.state
        while (room := min(self._limit, self._horizon(best)) - path.state.size) > 0:
            before = path.state
            if before.residual <= path.exact or self._is_enough(best):
                break
            if not (steps := path.advance(penalty, room)):
                break
            for step in steps:
                score += step.gain
                if score >= best.gain and not self._is_enough(best):
                    best, resumed = step._replace(gain=score), before
        path.state = resumed
        return best

    def _horizon(self, best: Step) -> int:
        """Blocks are slower than single terms to find the many that help only together."""
        is_poor = best.residual > POOR * self.equations.scatter
        return best.size + PATIENCE * (2 if is_poor and self._path.has_room_for_blocks else 1)

    def _is_enough(self, step: Step) -> bool:
        return self.stopping.is_met(step.size, step.residual / self.equations.scatter)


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
        blas.dger(-1, inverse[term].copy(), column[:, 0], a=inverse.T, overwrite_a=True)
        residual += loss[term]
        kept[term] = False
    return kept, residual
