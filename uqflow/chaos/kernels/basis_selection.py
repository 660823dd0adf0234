"""Which terms of a large basis the runs support.

A term's penalty grows with the logarithm of its rank, as a description's length would. At first
the simplest terms rank highest; then also those made of factors that the last fit found strong.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.extrapolation import SAFE_EXTRAPOLATION, doubtful_share
from uqflow.chaos.kernels.omp import ActiveSet, NormalEquations, StoppingRule, omp

ROUNDS = 3
PENALTY = 3.0
# What a power is expected to carry at least: of the residual, and of the two powers below it.
DECAY, OF_PREVIOUS, OF_SAME_PARITY = 0.5, 0.01, 0.003

EXTRAPOLATION_LIMITS = (
    0.7,
    0.55,
    0.4,
    SAFE_EXTRAPOLATION,
)  # ever stricter limits on a term's share beyond the runs


@dataclass(frozen=True, eq=False)
class BasisSelector:
    basis: Basis
    extrapolated_share: np.ndarray  # (term,)
    stopping: StoppingRule

    def terms(self, equations: NormalEquations) -> np.ndarray:
        """Rising, the constant first."""
        penalty = PENALTY * np.log1p(self._simple / 3)
        choice = omp(equations, penalty, self.stopping)
        for _ in range(ROUNDS - 1):
            if choice.spent or len(choice.terms) == 1:
                break
            rank = 2 / (1 / self._simple + 1 / _ranks(self._promise(choice)))
            penalty = PENALTY * np.log1p(rank / (2 * len(choice.terms) + 1))
            choice = omp(equations, penalty, self.stopping)
        return np.sort(self._tamed(choice, equations, penalty).terms)

    def _tamed(
        self, choice: ActiveSet, equations: NormalEquations, penalty: np.ndarray
    ) -> ActiveSet:
        """Give up terms that lie beyond the runs, unless they gain more than they put at risk."""
        best, least = choice, self._risk(choice)
        for limit in EXTRAPOLATION_LIMITS:
            if least <= choice.residual:
                break
            if self.extrapolated_share[choice.terms].max() > limit:
                choice = omp(
                    equations,
                    np.where(self.extrapolated_share > limit, np.inf, penalty),
                    self.stopping,
                )
                if (risk := self._risk(choice)) < least:
                    best, least = choice, risk
        return best

    def _risk(self, choice: ActiveSet) -> float:
        """The likely error under the whole law, as a share of the variance."""
        exposed = choice.energy @ self.extrapolated_share[choice.terms] / (choice.energy.sum() or 1)
        return choice.residual + float(doubtful_share(exposed, choice.residual)) / 2

    @cached_property
    def _simple(self) -> np.ndarray:
        return _ranks(-self.basis.grades - np.count_nonzero(self.basis.multi_index, axis=1))

    def _promise(self, choice: ActiveSet) -> np.ndarray:
        """For each term, the log of the product of the shares of variance that its factors hold."""
        factors, degrees = self.basis.factors, self.basis.degrees
        shares = np.repeat(choice.energy / choice.energy.sum(), factors.shape[1])
        held = np.bincount(factors[choice.terms].ravel(), shares, degrees.sum() + 1)
        power = np.concatenate([[0], *(np.arange(1, degree + 1) for degree in degrees)])
        held += choice.residual / len(degrees) * DECAY ** (power - 1.0)
        for k in range(2, degrees.max() + 1):
            rows = np.flatnonzero(power == k)
            below = OF_SAME_PARITY * held[rows - 2] * (k > 2)
            held[rows] = np.maximum(held[rows], np.maximum(OF_PREVIOUS * held[rows - 1], below))
        held[0] = 1
        return np.log(np.maximum(held, np.finfo(float).tiny))[factors].sum(axis=1)


def _ranks(merit: np.ndarray) -> np.ndarray:
    """For each term, how many are at least as good."""
    return np.searchsorted(np.sort(-merit), -merit, side="right").astype(float)
