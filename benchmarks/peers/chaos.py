"""Fitting a polynomial chaos, and drawing indices from one."""

from functools import partial
from itertools import combinations, combinations_with_replacement

import numpy as np

from benchmarks.peers.race import Race, as_runs, chain_correlation, names, openturns, within
from benchmarks.peers.sparse import exponential

INPUTS = 10


def degree(quick):
    return 2 if quick else 4


def table(size, seed):
    x = np.random.default_rng(seed).uniform(-1, 1, (size, INPUTS))
    return x, exponential(x)


def correlated_points(quick):
    from scipy.special import ndtr

    u = np.random.default_rng(3).standard_normal((10**4 if quick else 10**5, INPUTS))
    return 2 * ndtr(u @ np.linalg.cholesky(chain_correlation(INPUTS)).T) - 1


def fit_by_uqflow(clock, quick, size):
    from scipy import stats

    from uqflow import Inputs, fit_chaos

    runs, marginals = as_runs(*table(size, 1)), dict.fromkeys(names(INPUTS), stats.uniform(-1, 2))
    with clock:
        return fit_chaos(runs, Inputs(marginals), degree=degree(quick)).compute()


def fit_by_openturns(clock, quick, size, way="LeastSquaresExpansion"):
    """Both ways solve the normal equations, and neither gives `q2`."""
    ot = openturns()
    x, y = table(size, 1)
    x, y, marginals = ot.Sample(x), ot.Sample(y[:, None]), [ot.Uniform(-1, 1)] * INPUTS
    with clock:
        basis, inputs = (
            ot.OrthogonalProductPolynomialFactory(marginals),
            ot.JointDistribution(marginals),
        )
        terms = basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree(quick))
        if way == "LeastSquaresExpansion":
            algorithm = ot.LeastSquaresExpansion(x, y, inputs, basis, terms, "Cholesky")
        else:
            solver = ot.LeastSquaresStrategy(ot.PenalizedLeastSquaresAlgorithmFactory(True))
            algorithm = ot.FunctionalChaosAlgorithm(
                x, y, inputs, ot.FixedStrategy(basis, terms), solver
            )
        algorithm.run()
        return algorithm.getResult()


def run_count(quick):
    return 5_000 if quick else 50_000


def dense_by_uqflow(clock, quick):
    from uqflow import predict

    chaos = fit_by_uqflow(clock, quick, run_count(quick))
    return {"y": predict(chaos, table(1000, 2)[0])["y"].values}


def dense_by_openturns(way, clock, quick):
    chaos = fit_by_openturns(clock, quick, run_count(quick), way)
    return {"y": np.array(chaos.getMetaModel()(table(1000, 2)[0]))}


def dense_by_numpy(clock, quick):
    def monomials(x):
        columns, rows = x.T.copy(), {(): np.ones(len(x))}
        for order in range(1, degree(quick) + 1):
            for term in combinations_with_replacement(range(INPUTS), order):
                rows[term] = rows[term[:-1]] * columns[term[-1]]
        return np.array(list(rows.values()))

    x, y = table(run_count(quick), 1)
    with clock:
        values = monomials(x)
        coefficient = np.linalg.solve(values @ values.T, values @ y)
    return {"y": coefficient @ monomials(table(1000, 2)[0])}


# The cost of ANCOVA depends on the terms alone, so its chaos is fitted on fewer runs. The fit
# uses the clock too, but only the last use counts.
def ancova_by_uqflow(clock, quick):
    from uqflow import ancova

    chaos, points = fit_by_uqflow(clock, quick, 4000), correlated_points(quick)
    with clock:
        result = ancova(chaos, points).compute()
    return {name: result[name].values for name in ("ancova", "uncorrelated")}


def ancova_by_openturns(clock, quick):
    ot = openturns()
    chaos = fit_by_openturns(clock, quick, 4000)
    points = ot.Sample(correlated_points(quick))
    with clock:
        result = ot.ANCOVA(chaos, points)
        indices, uncorrelated = result.getIndices(), result.getUncorrelatedIndices()
    return {"ancova": np.array(indices), "uncorrelated": np.array(uncorrelated)}


def g_function(*x):
    return np.prod([(np.abs(4 * x[i] - 2) + i**2) / (1 + i**2) for i in range(4)], axis=0)


def skewness_by_uqflow(clock, quick):
    from scipy import stats

    from uqflow import Inputs, Model, evaluate, fit_chaos, moment_indices, quadrature

    order = 3 if quick else 5
    inputs = Inputs(dict.fromkeys(names(4), stats.uniform()))
    model = Model(lambda x1, x2, x3, x4: g_function(x1, x2, x3, x4), vectorized=True)
    runs = evaluate(model, quadrature(inputs, degree=order))
    chaos = fit_chaos(runs, inputs, degree=order, basis="tensor").compute()
    with clock:
        # equadratures integrates on the grid of the fit, which `points` reproduces.
        result = moment_indices(chaos, order=2, points=order + 1).compute()
    pairs = [",".join(pair) for pair in combinations(names(4), 2)]
    return {"index": result["skewness_index"].sel(subset=pairs).values}


def skewness_by_equadratures(clock, quick):
    import equadratures as eq

    order = 3 if quick else 5
    parameters = [eq.Parameter(distribution="uniform", lower=0, upper=1, order=order)] * 4
    chaos = eq.Poly(parameters, eq.Basis("tensor-grid"), method="numerical-integration")
    chaos.set_model(lambda x: g_function(*x))
    with clock:
        indices = chaos.get_conditional_skewness_indices(2)
    return {"index": [float(indices[pair]) for pair in combinations(range(4), 2)]}


RACES = [
    Race(
        "least-squares",
        "Least-squares chaos: 50,000 runs, 10 inputs, degree 4",
        "openturns",
        dense_by_uqflow,
        {
            way: partial(dense_by_openturns, way)
            for way in ("LeastSquaresExpansion", "FunctionalChaosAlgorithm")
        },
        within(1e-8),
        dense_by_numpy,
    ),
    Race(
        "ancova",
        "ANCOVA of a 1,001-term chaos on 10⁵ points",
        "openturns",
        ancova_by_uqflow,
        {"ANCOVA": ancova_by_openturns},
        within(1e-8),
    ),
    Race(
        "skewness",
        "Second-order skewness indices, G-function, degree 5",
        "equadratures",
        skewness_by_uqflow,
        {"get_conditional_skewness_indices": skewness_by_equadratures},
        within(1e-6),
    ),
]
