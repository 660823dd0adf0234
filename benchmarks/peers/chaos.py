"""Fitting a polynomial chaos, and drawing indices from one."""

from itertools import combinations

import numpy as np

from benchmarks.peers.race import Race, as_runs, chain_correlation, names, within

INPUTS = 10


def degree(quick):
    return 2 if quick else 4


def table(size, seed):
    x = np.random.default_rng(seed).uniform(-1, 1, (size, INPUTS))
    return x, np.exp(x @ (1 / np.arange(1, INPUTS + 1)))


def correlated_points(quick):
    from scipy.special import ndtr

    u = np.random.default_rng(3).standard_normal((10**4 if quick else 10**5, INPUTS))
    return 2 * ndtr(u @ np.linalg.cholesky(chain_correlation(INPUTS)).T) - 1


def fit_by_uqflow(clock, quick, size, method):
    from scipy import stats

    from uqflow import Inputs, fit_chaos

    runs, marginals = as_runs(*table(size, 1)), dict.fromkeys(names(INPUTS), stats.uniform(-1, 2))
    with clock:
        return fit_chaos(runs, Inputs(marginals), degree=degree(quick), method=method).compute()


def fit_by_openturns(clock, quick, size, method):
    import openturns as ot

    x, y = table(size, 1)
    x, y, marginals = ot.Sample(x), ot.Sample(y[:, None]), [ot.Uniform(-1, 1)] * INPUTS
    with clock:
        basis = ot.OrthogonalProductPolynomialFactory(marginals)
        terms = basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree(quick))
        if method == "sparse":
            selection = ot.LeastSquaresMetaModelSelectionFactory(
                ot.LARS(), ot.CorrectedLeaveOneOut()
            )
            projection = ot.LeastSquaresStrategy(selection)
        else:
            projection = ot.LeastSquaresStrategy()
        algorithm = ot.FunctionalChaosAlgorithm(
            x, y, ot.JointDistribution(marginals), ot.FixedStrategy(basis, terms), projection
        )
        algorithm.run()
        chaos = algorithm.getResult()
        if method == "sparse":
            return chaos, None
        validation = ot.FunctionalChaosValidation(chaos, ot.LeaveOneOutSplitter(size))
        return chaos, validation.computeR2Score()[0]


def dense_by_uqflow(clock, quick):
    from uqflow import predict

    chaos = fit_by_uqflow(clock, quick, 5_000 if quick else 50_000, "least_squares")
    return {"q2": chaos["q2"].values, "y": predict(chaos, table(1000, 2)[0])["y"].values}


def dense_by_openturns(clock, quick):
    chaos, q2 = fit_by_openturns(clock, quick, 5_000 if quick else 50_000, "least_squares")
    return {"q2": q2, "y": np.array(chaos.getMetaModel()(table(1000, 2)[0]))}


def same_fit(ours, theirs):
    """Of many runs, uqflow leaves out only a sample one at a time, so its `q2` is an estimate."""
    agree, evidence = within(1e-8)(ours, {"y": theirs["y"]})
    gap = abs((1 - np.ravel(ours["q2"])[0]) / (1 - theirs["q2"]) - 1)
    return agree and gap <= 0.05, f"predictions {evidence}; 1 − q2 by {gap:.1%} (limit 5%)"


def sparse_by_uqflow(clock, quick):
    from uqflow import predict

    chaos = fit_by_uqflow(clock, quick, 200 if quick else 1000, "sparse")
    x, y = table(20_000, 2)
    return {"error": np.mean((predict(chaos, x)["y"].values - y) ** 2) / y.var()}


def sparse_by_openturns(clock, quick):
    chaos, _ = fit_by_openturns(clock, quick, 200 if quick else 1000, "sparse")
    x, y = table(20_000, 2)
    return {"error": np.mean((np.ravel(chaos.getMetaModel()(x)) - y) ** 2) / y.var()}


def error_no_higher(ours, theirs):
    evidence = f"test error {ours['error']:.2e} against {theirs['error']:.2e}"
    return bool(ours["error"] <= theirs["error"]), evidence


# The cost of ANCOVA depends on the terms alone, so its chaos is fitted on fewer runs. The fit
# uses the clock too, but only the last use counts.
def ancova_by_uqflow(clock, quick):
    from uqflow import ancova

    chaos, points = fit_by_uqflow(clock, quick, 4000, "least_squares"), correlated_points(quick)
    with clock:
        result = ancova(chaos, points).compute()
    return {name: result[name].values for name in ("ancova", "uncorrelated")}


def ancova_by_openturns(clock, quick):
    import openturns as ot

    chaos, _ = fit_by_openturns(clock, quick, 4000, "least_squares")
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
        "Least-squares chaos with `q2`: 50,000 runs, 10 inputs, degree 4",
        "openturns",
        10,
        dense_by_uqflow,
        dense_by_openturns,
        same_fit,
    ),
    Race(
        "sparse",
        "Sparse chaos: 1,000 runs, 1,001 candidate terms",
        "openturns",
        50,
        sparse_by_uqflow,
        sparse_by_openturns,
        error_no_higher,
    ),
    Race(
        "ancova",
        "ANCOVA of a 1,001-term chaos on 10⁵ points",
        "openturns",
        20,
        ancova_by_uqflow,
        ancova_by_openturns,
        within(1e-8),
    ),
    Race(
        "skewness",
        "Second-order skewness indices, G-function, degree 5",
        "equadratures",
        200,
        skewness_by_uqflow,
        skewness_by_equadratures,
        within(1e-6),
    ),
]
