"""What the runs decide about the basis of a sparse fit: each input's variable, and the terms."""

from collections.abc import Mapping
from functools import partial
from itertools import compress

import numpy as np

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.enrichment import promising_terms, replace_least_likely
from uqflow.chaos.kernels.fit import Fit
from uqflow.chaos.kernels.omp import StoppingRule
from uqflow.chaos.kernels.sparse_fit import MAX_CROSS_VALIDATED_RUNS, Search
from uqflow.chaos.kernels.threads import in_threads
from uqflow.inputs.kernels.polynomials import Family

Choices = list[np.ndarray]  # (run, column) each: some columns, then their logarithms if any

TRIAL_RUNS = 1024
MAX_SINGLE_TRIALS = 8
CLEARLY_LESS = 0.5  # of an error
GROWTH_ROUNDS = 8
ALIASED, WORTH_TELLING = 0.5, 0.02  # a squared correlation, and a share of the variance


def choose_variables(
    basis: Basis,
    others: Mapping[int, Family],
    x: np.ndarray,
    groups: list[Choices],
    stopping: StoppingRule,
) -> list[int]:
    """The inputs for which the `others` polynomials fit clearly better: all, or one at a time."""
    x, groups = x[:TRIAL_RUNS], [[y[:TRIAL_RUNS] for y in each] for each in groups]

    def error(taken: set[int]) -> float:
        trial = basis.with_families({position: others[position] for position in taken})
        search = Search(trial, x, stopping)
        # Only at the runs: a stretch that one variable counts as far, the other merely squeezes.
        at_runs = partial(search.expected_error, everywhere=False)
        least = in_threads(lambda each: min(map(at_runs, each)), groups, at_once=search.is_threaded)
        return sum(least)

    singles = [{position} for position in others] if 1 < len(others) <= MAX_SINGLE_TRIALS else []
    best, least = set[int](), error(set()) if others else 0
    for change in [set(others), *singles]:
        if change and (found := error(best ^ change)) < CLEARLY_LESS * least:
            best, least = best ^ change, found
    return sorted(best)


def grown_search(
    basis: Basis, x: np.ndarray, groups: list[Choices], stopping: StoppingRule
) -> Search:
    """A search among as many candidates as `basis` has, changed for as long as that helps.

    A group that wants no more candidates keeps its choice while the others go on.
    """
    some = x[:MAX_CROSS_VALIDATED_RUNS]
    groups = [[y[: len(some)] for y in each] for each in groups]
    search, unsettled = Search(basis, some, stopping), groups
    for _ in range(GROWTH_ROUNDS):
        proposals = in_threads(partial(_proposal, search), unsettled, at_once=search.is_threaded)
        if not (unsettled := list(compress(unsettled, map(len, proposals)))):
            break
        likelihood = -1e3 * search.basis.grades
        for active in (search.select(y) for each in groups for y in each):
            if len(active.terms) > 1:
                likelihood = np.maximum(likelihood, search.selector.heredity(active))
            likelihood[active.terms] = np.inf
        grown = replace_least_likely(search.basis, likelihood, proposals)
        search = search.among(grown, afresh=[y for each in unsettled for y in each])
    return search if len(x) == len(some) else Search(search.basis, x, stopping)


def _proposal(search: Search, choices: Choices) -> np.ndarray:
    y = min(choices, key=search.expected_error)
    return promising_terms(search.basis, search.select(y), search.x, y)


def aliased_terms(search: Search, fit: Fit) -> dict[int, tuple[int, int]]:
    """By column: a strong term, and one as simple in other inputs that would fit as well."""
    has, found = search.basis.multi_index > 0, {}
    complexity = search.basis.grades + has.sum(axis=1)
    least = WORTH_TELLING * (fit.variance + fit.unexplained)
    for column in np.flatnonzero(fit.varies).tolist():
        coefficient = fit.coefficient[column]
        for term in 1 + np.flatnonzero(coefficient[1:] ** 2 > least[column]):
            alike = search.correlations(int(term)) ** 2
            loss = (1 - alike - 1e-9) * coefficient[term] ** 2 * len(search.x)
            rivals = np.flatnonzero((alike > ALIASED) & (loss < 9 * fit.unexplained[column]))
            differs = (has[rivals] != has[term]).any(axis=1) & (coefficient[rivals] == 0)
            if (rivals := rivals[differs & (complexity[rivals] <= complexity[term])]).size:
                found[column] = int(term), int(rivals[np.argmax(alike[rivals])])
    return found
