"""A regression of one tile of columns: the chaos of y, and that of log |y| where it is better."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import special

from uqflow.chaos.kernels import adaptation
from uqflow.chaos.kernels.adaptation import CLEARLY_LESS
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.extrapolation import doubtful_share, extrapolated_share, with_doubt
from uqflow.chaos.kernels.fit import Fit
from uqflow.chaos.kernels.log_chaos import LogChaos
from uqflow.chaos.kernels.log_integrals import Integrals
from uqflow.chaos.kernels.omp import StoppingRule
from uqflow.chaos.kernels.sparse_fit import Search, column_groups
from uqflow.chaos.kernels.tails import with_unseen_bends
from uqflow.chaos.kernels.tsqr import TSQR, squares
from uqflow.chaos.kernels.validation import Rows, solve
from uqflow.core.kernels.moments import effective_count
from uqflow.inputs.kernels.polynomials import Family

VALID_LOG = 0.01  # the share of the variance of log |y| that its chaos may miss
EXACT_ENOUGH, GOOD_ENOUGH, FAR_LESS = 1e-9, 1e-3, 0.01
BY_CHANCE = 2  # how many times the variance of a skewed output may exceed that of its runs


@dataclass(frozen=True)
class Judged:
    """A fit whose error allows for what its residuals cannot show."""

    fit: Fit
    doubt: np.ndarray  # (column,): the share of its variance that nothing vouches for
    misses: np.ndarray  # (run, column)

    @classmethod
    def of(cls, fit: Fit, basis: Basis, x: np.ndarray) -> Self:
        assert fit.misses is not None
        # An error that rests on a few large residuals is itself uncertain, as in Student's t.
        freedom = np.maximum(effective_count(fit.misses), 3)
        inflated = fit.scaled_error(special.stdtrit(freedom, 0.975) / special.ndtri(0.975))
        run_range = np.column_stack([x.min(axis=0), x.max(axis=0)])
        widened = with_unseen_bends(basis, replace(inflated, run_range=run_range))
        return cls(*with_doubt(widened, extrapolated_share(basis, x)), fit.misses)


@dataclass(frozen=True)
class LogSolution:
    columns: np.ndarray
    fit: Fit
    doubt: np.ndarray
    lost: np.ndarray  # the share of the variance of y that it does not predict


@dataclass(frozen=True)
class Solution:
    basis: Basis
    taken: list[int]  # the inputs that have their other polynomials
    rows: Rows
    variance: np.ndarray
    plain: Judged
    refit: Callable[[Rows], Fit]
    may_gain: Callable[[np.ndarray, np.ndarray], bool] = lambda y, logs: True
    aliased: Mapping[int, tuple[int, int]] = field(default_factory=dict)

    @classmethod
    def dense(
        cls, basis: Basis, taken: list[int], tsqr: TSQR, rows: Rows, replicates: bool
    ) -> Self:
        def refit(own: Rows) -> Fit:
            return solve(basis, TSQR.of(basis, own.x, own.y), own, replicates=replicates)

        plain = Judged.of(solve(basis, tsqr, rows, replicates=replicates), basis, rows.x)
        return cls(basis, taken, rows, tsqr.scatter / (tsqr.count - 1), plain, refit)

    @classmethod
    def sparse(
        cls,
        basis: Basis,
        others: Mapping[int, Family],
        rows: Rows,
        has_log: np.ndarray,
        *,
        stopping: StoppingRule,
        grows: bool,
        shared: bool,
        replicates: bool,
    ) -> Self:
        groups = [
            [y, np.log(np.abs(y))] if has_log[columns].all() else [y]
            for columns in column_groups(len(has_log), shared)
            for y in [rows.y[:, columns]]
        ]
        # Runs of a wider law may hold a value that has no logarithm.
        forced = [i for i in others if not _is_defined(basis.families[i], rows.x[:, i])]
        free = {
            i: each
            for i, each in others.items()
            if i not in forced and _is_defined(each, rows.x[:, i])
        }
        basis = basis.with_families({i: others[i] for i in forced})
        chosen = adaptation.choose_variables(basis, free, rows.x, groups, stopping)
        basis = basis.with_families({i: others[i] for i in chosen})
        if grows:
            search = adaptation.grown_search(basis, rows.x, groups, stopping)
        else:
            search = Search(basis, rows.x, stopping)

        def may_gain(y: np.ndarray, logs: np.ndarray) -> bool:
            error = search.expected_error(logs)
            return error < min(5 * VALID_LOG, search.expected_error(y) / CLEARLY_LESS)

        refit = partial(search.fit, shared=shared, replicates=replicates)
        plain = Judged.of(refit(rows), search.basis, rows.x)
        aliased = {} if shared else adaptation.aliased_terms(search, plain.fit)
        variance = (rows.y - rows.y[0]).var(axis=0, ddof=1)
        return cls(search.basis, forced + chosen, rows, variance, plain, refit, may_gain, aliased)

    @property
    def lost(self) -> np.ndarray:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.plain.fit.unexplained / self.variance

    def in_logs(self, allowed: np.ndarray, *, forced: bool, shared: bool) -> LogSolution | None:
        """For the columns where it is `forced`, or where it validates and does clearly better."""
        tried = np.flatnonzero(allowed & (forced | ~(self.lost < EXACT_ENOUGH)))
        y = self.rows.y[:, tried]
        logs = np.log(np.abs(y))
        if len(tried) and not forced:
            hopeful = np.zeros(len(tried), bool)
            for columns in column_groups(len(tried), shared):
                hopeful[columns] = self.may_gain(y[:, columns], logs[:, columns])
            tried, y, logs = tried[hopeful], y[:, hopeful], logs[:, hopeful]
        if not len(tried):
            return None
        judged = Judged.of(self.refit(self.rows.with_outputs(logs)), self.basis, self.rows.x)
        with np.errstate(all="ignore"):
            # The few largest values may fit by luck, so each counts with the typical miss too.
            missed = squares(y * np.expm1(-judged.misses))
            missed = np.maximum(missed, judged.fit.unexplained * squares(y))
            lost = missed / (len(y) * self.variance[tried])
        valid = judged.fit.unexplained <= VALID_LOG * logs.var(axis=0, ddof=1)
        doubt, risk = judged.doubt.copy(), self.lost[tried] + self.plain.doubt[tried]
        for place in np.flatnonzero(forced | valid).tolist():
            own = judged.fit.columns(slice(place, place + 1))
            doubt[place] += self._unseen_share(own, self.variance[tried[place]])
        # An exponential errs worse than a polynomial past the runs, so a good one is not given up.
        needed = np.where(risk < GOOD_ENOUGH, FAR_LESS, CLEARLY_LESS) * risk
        used = np.flatnonzero(forced | valid & (lost + doubt < needed))
        return LogSolution(tried[used], judged.fit.columns(used), doubt[used], lost[used])

    def _unseen_share(self, fit: Fit, variance: float) -> float:
        """Of the variance of exp(chaos), what neither the runs nor its linear terms account for."""
        if not fit.varies[0]:
            return 0
        whole, linear = (
            _variance_of_exp(self.basis.select(terms), fit.select(terms))
            for terms in (fit.active, fit.active[self.basis.grades[fit.active] <= 1])
        )
        unseen = max(1 - BY_CHANCE * max(variance, linear) / whole, 0)
        return float(doubtful_share(np.array(unseen), fit.unexplained[0] / fit.variance[0]))


def _variance_of_exp(basis: Basis, fit: Fit) -> float:
    chaos = LogChaos(basis, replace(fit, error=None, noise=None), 1, 0)
    return float(Integrals.of(chaos).mean_and_variance().value[1] * chaos.scale**2)


def _is_defined(family: Family, x: np.ndarray) -> bool:
    return bool(np.isfinite(family.values(x, 1)).all())
