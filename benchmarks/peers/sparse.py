"""A sparse chaos of 1,000 runs, against OpenTURNS' matching pursuit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import comb

import numpy as np

from benchmarks.peers.race import Race, as_runs, names, openturns


@dataclass(frozen=True)
class Case:
    title: str
    inputs: int
    degree: int
    function: Callable[[np.ndarray], np.ndarray]

    def table(self, size, seed):
        x = np.random.default_rng(seed).uniform(-1, 1, (size, self.inputs))
        return x, self.function(x)

    def test_error(self, predict):
        x, y = self.table(20_000, 2)
        return {"error": np.mean((np.ravel(predict(x)) - y) ** 2) / y.var()}


def exponential(x):
    return np.exp(x @ (1 / np.arange(1, x.shape[1] + 1)))


def g_function(x):
    weights = np.arange(x.shape[1])
    return np.prod((np.abs(2 * x) + weights) / (1 + weights), axis=1)


CASES = {
    "sparse": Case("an exponential", 10, 4, exponential),
    "sparse-wide": Case("an exponential", 15, 3, exponential),
    "sparse-rough": Case("the G-function", 10, 4, g_function),
}


def by_uqflow(case, clock, quick):
    from scipy import stats

    from uqflow import Inputs, fit_chaos, predict

    runs = as_runs(*case.table(200 if quick else 1000, 1))
    marginals = dict.fromkeys(names(case.inputs), stats.uniform(-1, 2))
    with clock:
        chaos = fit_chaos(runs, Inputs(marginals), degree=case.degree, method="sparse").compute()
    return case.test_error(lambda x: predict(chaos, x)["y"].values)


def by_openturns(case, clock, quick):
    from openturns.experimental import SparseExpansion

    ot, (x, y) = openturns(), case.table(200 if quick else 1000, 1)
    x, y, marginals = ot.Sample(x), ot.Sample(y[:, None]), [ot.Uniform(-1, 1)] * case.inputs
    with clock:
        basis, inputs = (
            ot.OrthogonalProductPolynomialFactory(marginals),
            ot.JointDistribution(marginals),
        )
        terms = basis.getEnumerateFunction().getBasisSizeFromTotalDegree(case.degree)
        algorithm = SparseExpansion(
            x, y, inputs, basis, terms, "Cholesky", ot.CorrectedLeaveOneOut()
        )
        algorithm.run()
        chaos = algorithm.getResult()
    return case.test_error(chaos.getMetaModel())


def error_no_higher(ours, theirs):
    evidence = f"test error {ours['error']:.2e} against {theirs['error']:.2e}"
    return bool(ours["error"] <= theirs["error"]), evidence


RACES = [
    Race(
        name,
        f"Sparse chaos of {case.title}: 1,000 runs, {case.inputs} inputs, "
        f"{comb(case.inputs + case.degree, case.degree):,} candidate terms",
        "openturns",
        partial(by_uqflow, case),
        {"SparseExpansion": partial(by_openturns, case)},
        error_no_higher,
        target=8,
    )
    for name, case in CASES.items()
]
