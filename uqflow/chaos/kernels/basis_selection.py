"""Which terms of a large basis the runs support.

A term's penalty grows with the logarithm of its rank, as in minimum description length. At first
the simplest terms rank highest; then also those whose factors the last fit found strong (heredity).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.extrapolation import (
    DECISIVE,
    SAFE_EXTRAPOLATION,
    doubtful_share,
    fourth_moments,
)
from uqflow.chaos.kernels.forward_selection import EXACT, NormalEquations
from uqflow.chaos.kernels.omp import POOR, ActiveSet, Pursuit, StoppingRule, omp

ROUNDS = 3
# With more terms and runs than these, a later round amends the choice, and does not start afresh.
SETTLED_TERMS, MANY_RUNS = 30, 200
PENALTY = 3.0
DENSE_SHARE = 0.7  # terms for each run
# What a power is expected to carry at least: of the residual, and of the two powers below it.
DECAY, OF_PREVIOUS, OF_SAME_PARITY = 0.5, 0.01, 0.003

# Ever stricter limits on a term's share beyond the runs.
EXTRAPOLATION_LIMITS = (0.7, 0.55, 0.4, SAFE_EXTRAPOLATION)
# The kurtosis that a term beyond the runs may bring by itself, and the share of the variance that
# is given up to be rid of a wilder one.
WILD, AFFORDABLE = 3e-4, 1e-4


@dataclass(frozen=True, eq=False)
class BasisSelector:
    basis: Basis
    extrapolated_share: np.ndarray  # (term,)
    stopping: StoppingRule

    def terms(self, equations: NormalEquations) -> np.ndarray:
        """The positions of the selected terms, in rising order, so the constant is first."""
        return np.sort(self.select(equations).terms)

    def select(self, equations: NormalEquations) -> ActiveSet:
        penalty = PENALTY * np.log1p(self._complexity_rank / 3)
        active = (pursuit := Pursuit(equations, self.stopping)).run(penalty)
        if start := self._dense_start(equations, active):
            active = omp(equations, penalty, self.stopping, start)
        for _ in range(ROUNDS - 1):
            if active.stopped or len(active.terms) == 1:
                break
            rank = 2 / (1 / self._complexity_rank + 1 / _ranks(self.heredity(active)))
            penalty = PENALTY * np.log1p(rank / (2 * len(active.terms) + 1))
            is_large = len(active.terms) > SETTLED_TERMS and equations.count >= MANY_RUNS
            if start or not is_large:
                pursuit = Pursuit(equations, self.stopping, start and active.terms[1:].tolist())
            active = pursuit.run(penalty)
        active, penalty = self._limit_extrapolation(active, equations, penalty, start)
        return self._tame_tails(active, equations, penalty)

    def expected_error(self, active: ActiveSet, runs: int, everywhere: bool = True) -> float:
        """Roughly, at other runs, or `everywhere`. A term picked from many counts as two."""
        error = self._risk(active) if everywhere else active.residual
        return max(error, EXACT) / (1 - min(2 * len(active.terms) / runs, 0.9)) ** 2

    def _dense_start(self, equations: NormalEquations, active: ActiveSet) -> list[int]:
        """All terms up to some degree, if they do far better than `active`.

        Among many terms of equal weight, none gains enough alone for a pursuit to begin.
        """
        count, grades = equations.count, self.basis.grades
        best, least = list[int](), self.expected_error(active, count) / 2
        for grade in range(1, grades.max() + 1) if active.residual > POOR else ():
            terms = np.flatnonzero(grades <= grade)
            if len(terms) > min(DENSE_SHARE * count, self.stopping.most):
                break
            gram = equations.gram_rows(terms)[:, terms]
            root, singular = lapack.dpotrf(gram)
            if singular:
                break
            z = linalg.solve_triangular(root, equations.cross[terms], trans="T")
            error = (1 - (z**2).sum() / equations.scatter) / (1 - len(terms) / count) ** 2
            if error < least:
                best, least = terms[1:].tolist(), error / 2
        return best

    def _limit_extrapolation(
        self, active: ActiveSet, equations: NormalEquations, penalty: np.ndarray, start: list[int]
    ) -> tuple[ActiveSet, np.ndarray]:
        """Give up terms that lie beyond the runs, unless they gain more than they put at risk."""
        best, least_risk = (active, penalty), self._risk(active)
        for limit in EXTRAPOLATION_LIMITS:
            if least_risk <= active.residual:
                break
            if self.extrapolated_share[active.terms].max() > limit:
                barred = np.where(self.extrapolated_share > limit, np.inf, penalty)
                active = omp(equations, barred, self.stopping, start)
                if (risk := self._risk(active)) < least_risk:
                    best, least_risk = (active, barred), risk
        return best

    def _tame_tails(
        self, active: ActiveSet, equations: NormalEquations, penalty: np.ndarray
    ) -> ActiveSet:
        """Give up high powers that polish the last digits at the runs, and are wild past them."""
        powers = self.basis.multi_index
        limit = max(AFFORDABLE, 2 * active.residual)
        while self.extrapolated_share[active.terms].any():
            shares = active.energy / active.energy.sum()
            wildness = shares**2 * self._tail_weight[active.terms]
            if wildness.max() < WILD:
                break
            wildest = powers[active.terms[np.argmax(wildness)]]
            # No new term: it would only be another that lives on the farthest run.
            kept = np.isin(np.arange(len(powers)), active.terms) & (powers < wildest).any(axis=1)
            penalty = np.where(kept, penalty, np.inf)
            tamer = omp(equations, penalty, self.stopping, active.terms[1:].tolist())
            if tamer.residual > min(limit, DECISIVE * max(active.residual, EXACT)):
                break
            active = tamer
        return active

    @cached_property
    def _tail_weight(self) -> np.ndarray:
        return np.where(self.extrapolated_share > 0, fourth_moments(self.basis), 0)

    def _risk(self, active: ActiveSet) -> float:
        """The likely error over the whole distribution, as a share of the variance."""
        variances = active.energy
        extrapolated = variances @ self.extrapolated_share[active.terms] / (variances.sum() or 1)
        return active.residual + float(doubtful_share(extrapolated, active.residual)) / 2

    @cached_property
    def _complexity_rank(self) -> np.ndarray:
        """Each term's rank by its degree plus its number of inputs."""
        return _ranks(-self.basis.grades - np.count_nonzero(self.basis.multi_index, axis=1))

    def heredity(self, active: ActiveSet) -> np.ndarray:
        """For each term, the log of the product of the shares of variance that its factors hold."""
        factors, degrees = self.basis.factors, self.basis.degrees
        shares = np.repeat(active.energy / active.energy.sum(), factors.shape[1])
        carried = np.bincount(factors[active.terms].ravel(), shares, degrees.sum() + 1)
        power = np.concatenate([[0], *(np.arange(1, degree + 1) for degree in degrees)])
        carried += active.residual / len(degrees) * DECAY ** (power - 1.0)
        for k in range(2, degrees.max() + 1):
            rows = np.flatnonzero(power == k)
            below = OF_SAME_PARITY * carried[rows - 2] if k > 2 else 0
            inherited = np.maximum(OF_PREVIOUS * carried[rows - 1], below)
            carried[rows] = np.maximum(carried[rows], inherited)
        carried[0] = 1
        return np.log(np.maximum(carried, np.finfo(float).tiny))[factors].sum(axis=1)


def _ranks(score: np.ndarray) -> np.ndarray:
    """For each term, how many are at least as good."""
    return np.searchsorted(np.sort(-score), -score, side="right").astype(float)
