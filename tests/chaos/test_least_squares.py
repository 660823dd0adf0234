import dask
import numpy as np
import openturns as ot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from tests.sensitivity.helpers import UNIT_SQUARE, fitted, model_of, normals, one
from tests.support import nothing_computes, runs_of

MIXED = {
    "x1": (stats.uniform(-1, 3), ot.Uniform(-1, 2)),
    "x2": (stats.norm(10, 0.5), ot.Normal(10, 0.5)),
    "x3": (stats.gamma(3, scale=0.5), ot.Gamma(3, 2)),
    "x4": (stats.beta(2, 5), ot.Beta(2, 5, 0, 1)),
}


def mixed_runs(size=300, chunks=-1):
    inputs = uq.Inputs({name: laws[0] for name, laws in MIXED.items()})
    x = uq.sample(inputs, size, design="random")["input_x"].values
    y = np.sin(x[:, 0]) * x[:, 1] + np.sqrt(x[:, 2]) * np.exp(x[:, 3])
    return inputs, x, y, runs_of(x, chunks, y=y)


def test_coefficients_equal_openturns():
    inputs, x, y, runs = mixed_runs(chunks=70)
    ours = one(uq.fit_chaos(runs, inputs, degree=3))
    marginals = [laws[1] for laws in MIXED.values()]
    families = [ot.StandardDistributionPolynomialFactory(each) for each in marginals]
    basis = ot.OrthogonalProductPolynomialFactory(families)
    strategy = ot.FixedStrategy(basis, ours.sizes["term"])
    algorithm = ot.FunctionalChaosAlgorithm(
        x, y[:, None], ot.JointDistribution(marginals), strategy, ot.LeastSquaresStrategy()
    )
    algorithm.run()
    result, powers = algorithm.getResult(), basis.getEnumerateFunction()
    theirs = dict(zip(result.getIndices(), np.ravel(result.getCoefficients()), strict=True))
    expected = [theirs[powers.inverse(row)] for row in ours["multi_index"].values.tolist()]
    np.testing.assert_allclose(ours["coefficient"], expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*fits poorly")
def test_q2_equals_refitting_without_each_run():
    x = np.random.default_rng(0).random((25, 2))
    y = np.exp(2 * x[:, 0] * x[:, 1])
    terms = np.column_stack([np.ones(25), x, x**2, x.prod(axis=1)])
    misses = [
        y[i] - terms[i] @ np.linalg.lstsq(np.delete(terms, i, 0), np.delete(y, i))[0]
        for i in range(25)
    ]
    chaos = one(uq.fit_chaos(runs_of(x, y=y), uq.Inputs(UNIT_SQUARE), degree=2))
    assert chaos["q2"] == pytest.approx(1 - np.mean(np.square(misses)) / y.var(ddof=1), abs=1e-10)


def test_is_lazy_and_the_same_in_any_chunks_and_on_a_cluster(client):
    inputs, x, y, _ = mixed_runs(10_000)
    with nothing_computes():
        chaoses = [uq.fit_chaos(runs_of(x, rows, y=y), inputs, degree=3) for rows in (-1, 999)]
        lazy = [(each, uq.sobol(each, order=2), uq.predict(each, x[:5])) for each in chaoses]
    (whole,) = dask.compute(lazy[0], scheduler="threads")
    (split,) = dask.compute(lazy[1])
    for left, right, name in zip(
        whole, split, ["coefficient", "interaction_low", "y"], strict=True
    ):
        np.testing.assert_allclose(left[name], right[name], atol=1e-10)


@pytest.mark.parametrize(
    ("options", "terms"),
    [({}, 35), ({"basis": "tensor"}, 125), ({"basis": "hyperbolic", "q": 0.5}, 16)],
)
def test_each_basis_has_its_own_terms(options, terms):
    powers = fitted(
        lambda x: x[:, 0], uq.Inputs(UNIT_SQUARE | {"x3": stats.uniform()}), 4, 400, **options
    )["multi_index"].values
    assert len(np.unique(powers, axis=0)) == len(powers) == terms


@pytest.mark.parametrize(
    "law",
    [
        stats.norm(10, 0.1),
        stats.triang(0.3, 49, 2),
        stats.weibull_min(1.5),
        stats.gumbel_r(1013, 558),
        stats.truncnorm(-1, 3),
        stats.poisson(4),
    ],
    ids=lambda law: law.dist.name,
)
def test_the_terms_are_orthonormal_under_the_law(law):
    """Only then are the coefficients of x² its mean and its variance."""
    inputs, centre = uq.Inputs({"x": law}), law.mean()
    chaos = fitted(lambda x: (x[:, 0] - centre) ** 2, inputs, 6, 400)
    moments = one(uq.moments(chaos))
    assert moments["mean"] == pytest.approx(law.var(), rel=1e-7)
    assert moments["variance"] == pytest.approx(law.var() ** 2 * (law.stats("k") + 2), rel=1e-6)


def test_a_narrow_law_far_from_zero_keeps_its_digits():
    chaos = fitted(lambda x: x[:, 0], uq.Inputs({"x": stats.norm(10, 0.1)}), 6)
    assert one(uq.moments(chaos))["std"] == pytest.approx(0.1, rel=1e-10)


def test_an_integer_input_caps_its_degree():
    inputs = uq.Inputs({"k": uq.distribution("integer", low=0, high=2), "x": stats.uniform(-1, 2)})
    chaos = fitted(lambda x: x.sum(axis=1), inputs, 5)
    assert chaos["multi_index"].max("term").values.tolist() == [2, 5]
    np.testing.assert_allclose(one(uq.sobol(chaos))["first_order"], [2 / 3, 1 / 3])


def test_a_category_has_an_effect_for_each_label():
    effect = {"steel": 0.0, "brass": 5.0, "oak": 1.0}
    inputs = uq.Inputs({"kind": uq.distribution("choice", values=list(effect)), "x": stats.norm()})
    runs = uq.evaluate(uq.Model(lambda kind, x: effect[kind] + x), uq.sample(inputs, 64))
    share = 1 / (1 + 1 / np.var(list(effect.values())))
    found = one(uq.sobol(uq.fit_chaos(runs, inputs, degree=1)))["first_order"]
    np.testing.assert_allclose(found, [share, 1 - share])


def test_a_constant_is_not_an_input():
    inputs = uq.Inputs({"a": stats.norm(), "b": 1.5})
    runs = uq.evaluate(uq.Model(lambda a, b: a * b), uq.sample(inputs, 16))
    chaos = uq.fit_chaos(runs, inputs, degree=2)
    assert chaos["input"].values.tolist() == ["a"]
    assert one(uq.moments(chaos))["variance"] == pytest.approx(2.25)


def test_as_many_runs_as_terms_leave_no_q2_and_fewer_are_refused():
    with pytest.raises(uq.UQFlowError, match="20 terms needs at least 20 runs"):
        fitted(lambda x: x[:, 0], normals(3), 3, 19)
    with pytest.warns(uq.UQFlowWarning, match="no q2"):
        chaos = one(fitted(lambda x: x[:, 0], normals(3), 3, 20))
    assert np.isnan(chaos["q2"]) and "q2 is undefined" in chaos["reason"].item()


def test_failed_runs_are_refused_or_left_out():
    x = np.random.default_rng(0).random((40, 2))
    runs = runs_of(x, 7, y=np.where(np.arange(40) == 13, np.nan, x @ [1, 2]))
    with pytest.raises(uq.FailedRunsError, match="13"):
        uq.fit_chaos(runs, uq.Inputs(UNIT_SQUARE), degree=1).compute()
    chaos = uq.fit_chaos(runs, uq.Inputs(UNIT_SQUARE), degree=1, failed="drop")
    np.testing.assert_allclose(one(uq.sobol(chaos))["first_order"], [0.2, 0.8])


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_a_polynomial_is_predicted_exactly(seed, degree):
    rng = np.random.default_rng(seed)
    weights, fresh = rng.normal(size=3), rng.normal(size=(9, 3))

    def polynomial(x):
        return (1 + x @ weights) ** degree

    found = uq.predict(fitted(polynomial, normals(3), degree, 90, seed=seed), fresh).compute()
    np.testing.assert_allclose(found["y"], polynomial(fresh), rtol=1e-7, atol=1e-8)
    assert not found["run_status"].any()


def test_a_point_that_the_law_cannot_give_is_a_failed_prediction():
    chaos = fitted(lambda x: np.log(x[:, 0]), uq.Inputs({"x": stats.lognorm(1)}), 1)
    found = uq.predict(chaos, [[np.e], [-1.0]]).compute()
    assert found["y"][0] == pytest.approx(1)
    assert found["run_status"].values.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (3, {"degree": 0}, "degree"),
        (3, {"degree": 2, "basis": "totl"}, "did you mean 'total'"),
        (3, {"degree": 2, "q": 0.5}, "hyperbolic"),
        (3, {"degree": 2, "method": "quadrature"}, "needs the runs of uq.quadrature"),
        (30, {"degree": 5}, "324,632 terms, above the limit"),
    ],
)
def test_refusals(count, options, message):
    inputs = normals(count)
    runs = uq.evaluate(model_of(np.sum, inputs), uq.sample(inputs, 64))
    with nothing_computes(), pytest.raises(uq.UQFlowError, match=message):
        uq.fit_chaos(runs, inputs, **options)
