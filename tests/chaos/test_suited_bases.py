"""Inputs over decades, with far modes, or with a tail that the runs do not reach."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import uqflow as uq
from tests.hard import U, chaos_of, holds, inputs_of, runs_of, said, silent, unheard


def mixture(weights, means, std):
    return stats.Mixture([stats.Normal(mu=mean, sigma=std) for mean in means], weights=weights)


@pytest.mark.parametrize(
    ("law", "variance"),
    [
        (stats.loguniform(1e-6, 1), 3),
        (uq.distribution("loguniform", low=1e3, high=1e15), 12),
        (
            uq.distribution(stats.lognorm(np.log(100)), truncate=[1e-4, 1e4]),
            stats.truncnorm(-2, 2, scale=2).var(),
        ),
    ],
    ids=["six decades", "twelve", "truncated lognormal"],
)
@pytest.mark.parametrize("route", ["tensor", "sparse", "sample"])
def test_a_logarithm_over_decades_is_exact(law, variance, route):
    inputs = inputs_of(law, U)
    points = (
        uq.sample(inputs, 40) if route == "sample" else uq.quadrature(inputs, degree=4, rule=route)
    )
    chaos = uq.fit_chaos(runs_of(lambda k, u: np.log10(k) + 6 * u, points), inputs)
    assert_allclose(silent(uq.moments(chaos))["variance"], variance + 3, rtol=1e-8)
    shares = np.array([variance, 3]) / (variance + 3)
    assert_allclose(silent(uq.sobol(chaos))["first_order"], shares, atol=1e-8)


@pytest.mark.parametrize("degree", [None, 1])
def test_a_line_over_decades_is_exact_too(degree):
    law = stats.loguniform(1e-6, 1)
    inputs = inputs_of(law, U)
    chaos = uq.fit_chaos(runs_of(lambda k, u: k - u, inputs, 40), inputs, degree=degree)
    assert_allclose(silent(uq.moments(chaos))["variance"], law.var() + 1 / 12, rtol=1e-8)


@pytest.mark.parametrize("degree", [1, 2, 4, 6, 8, 10])
@pytest.mark.parametrize("low", [1e-6, 0.05])
def test_a_line_on_a_grid_over_decades_is_right_or_warned_of(degree, low):
    law = stats.loguniform(low, 1)
    inputs = inputs_of(law, U)
    runs = runs_of(lambda k, u: k + 0.3 * u, uq.quadrature(inputs, degree=degree))
    with unheard():
        found = uq.moments(uq.fit_chaos(runs, inputs)).compute()
    assert said(found) or found["variance"] == pytest.approx(law.var() + 0.0075, rel=0.01)
    assert degree < 8 or not said(found)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_power_of_a_wide_count_is_covered_or_warned_of(seed):
    inputs = inputs_of(uq.distribution("integer", low=1, high=1000), U)
    variance = np.var(np.arange(1, 1001) ** -0.5)
    with unheard():
        found = uq.sobol(chaos_of(lambda n, u: n**-0.5 + 0.2 * u, inputs, 64, seed=seed))
        found = found.compute()
    assert said(found) or holds(
        found.sel(input="a"), "first_order", variance / (variance + 0.04 / 12)
    )


def test_each_input_takes_the_variable_that_suits_it():
    law = stats.loguniform(1e-5, 1)
    chaos = chaos_of(lambda a, b: 10 * a + np.log10(b), inputs_of(law, law), 40)
    assert_allclose(silent(uq.moments(chaos))["variance"], 100 * law.var() + 25 / 12, rtol=1e-8)


def test_runs_with_no_logarithm_serve_for_a_law_over_decades():
    law = stats.loguniform(1e-3, 1)
    runs = runs_of(lambda a: a**2, inputs_of(stats.uniform(-0.5, 2)), 64)
    with pytest.warns(uq.UQFlowWarning, match="has no run"):  # its lower decades have none
        assert_allclose(uq.moments(uq.fit_chaos(runs, inputs_of(law)))["mean"], law.moment(2))


@pytest.mark.parametrize(
    "law",
    [
        mixture([0.97, 0.03], [0, 10], 0.1),
        mixture([0.2, 0.5, 0.3], [-50, 0, 7], 0.5),
        stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=8, b=9)], weights=[0.85, 0.15]),
    ],
    ids=["rare mode", "three modes", "a gap"],
)
@pytest.mark.slow
def test_far_modes_are_integrated_exactly(law):
    inputs = inputs_of(law)
    for points in (uq.sample(inputs, 64), uq.quadrature(inputs, degree=3)):
        found = silent(uq.moments(uq.fit_chaos(runs_of(lambda h: h, points), inputs)))
        assert_allclose([found["mean"], found["variance"]], [law.mean(), law.variance()], rtol=1e-8)


def shape_of_sum(*parts):
    """Skewness and kurtosis of a sum of functions of independent inputs, whose cumulants add."""
    second = third = fourth = 0
    for law, function in parts:
        mean = law.expect(function)
        m = [law.expect(lambda x, k=k, f=function, c=mean: (f(x) - c) ** k) for k in (2, 3, 4)]
        second, third, fourth = second + m[0], third + m[1], fourth + m[2] - 3 * m[0] ** 2
    return third / second**1.5, 3 + fourth / second**2


@pytest.mark.parametrize(
    ("law", "function"),
    [
        (stats.gumbel_r(10, 2), lambda c: np.sqrt(np.abs(c))),
        (stats.gamma(20), np.log),
        (stats.norm(10, 1), lambda c: 30 / (1 + np.abs(c))),
    ],
    ids=["gumbel", "gamma", "normal"],
)
@pytest.mark.filterwarnings("ignore", category=integrate.IntegrationWarning)
@pytest.mark.slow
def test_no_wild_power_spoils_the_higher_moments(law, function):
    found = silent(uq.moments(chaos_of(lambda u, c: u + function(c), inputs_of(U, law), 256)))
    skewness, kurtosis = shape_of_sum((U, lambda u: u), (law, function))
    assert_allclose([found["skewness"], found["kurtosis"]], [skewness, kurtosis], atol=0.05)
    assert holds(found, "skewness", skewness) and holds(found, "kurtosis", kurtosis)


def test_a_true_high_power_is_kept():
    found = silent(uq.moments(chaos_of(lambda z: z**5, inputs_of(stats.norm()), 64)))
    # E z¹⁰ and E z²⁰ are double factorials.
    assert_allclose([found["variance"], found["kurtosis"]], [945, 654_729_075 / 945**2], rtol=1e-6)


@pytest.mark.parametrize(("seed", "power"), [(0, 1.5), (1, 1.25), (2, 0.5)])
@pytest.mark.slow
def test_the_kurtosis_allows_for_a_tail_that_no_run_reaches(seed, power):
    laws = U, stats.beta(2, 5), stats.gamma(4, scale=0.3)

    def model(a, b, c):
        return np.exp(1.5 * a) * (1 + 0.5 * b) + c**power

    u = stats.qmc.Sobol(3, rng=0).random(2**17)
    y = model(*(law.ppf(column) for law, column in zip(laws, u.T, strict=True)))
    found = silent(uq.moments(chaos_of(model, inputs_of(*laws), 30, seed=seed)))
    assert holds(found, "kurtosis", stats.kurtosis(y, fisher=False))
    assert found["kurtosis_high"] - found["kurtosis_low"] < 1.5


@pytest.mark.parametrize(
    ("count", "degree", "rule"), [(30, 256, "sparse"), (500, 40, "sparse"), (200, 256, "tensor")]
)
def test_a_hopeless_grid_is_refused_before_any_node_is_sought(count, degree, rule, monkeypatch):
    monkeypatch.setattr("uqflow.designs.quadrature.family_of", None)
    with pytest.raises(uq.UQFlowError, match="above the limit"):
        uq.quadrature(inputs_of(*[stats.triang(0.3)] * count), degree=degree, rule=rule)
