"""Moments, quantiles and exceedance of a chaos, under correlation too."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uqflow as uq
from tests.hard import N, U, chaos_of, holds, inputs_of, runs_of, said, silent

pytestmark = pytest.mark.slow

LEVELS = np.array([1e-5, 0.05, 0.5, 0.999])


@pytest.mark.parametrize(
    ("model", "law"),
    [
        (lambda a, b: 1 + a + 2 * b, lambda rho: stats.norm(1, np.sqrt(5 + 4 * rho))),
        (
            lambda a, b: np.exp(0.6 * a + 0.3 * b),
            lambda rho: stats.lognorm(np.sqrt(0.45 + 0.36 * rho)),
        ),
        (lambda a, b: (a - b) ** 2, lambda rho: stats.chi2(1, scale=2 - 2 * rho)),
    ],
    ids=["normal", "lognormal", "chi-squared"],
)
@pytest.mark.parametrize("rho", [0, -0.7])
def test_an_exact_chaos_gives_its_distribution(model, law, rho):
    chaos, law = chaos_of(model, inputs_of(N, N, gaussian={("a", "b"): rho}), 40), law(rho)
    found = silent(uq.moments(chaos))
    mean, variance, skewness, excess = law.stats("mvsk")
    names = ["mean", "variance", "skewness", "kurtosis"]
    assert_allclose(
        [found[name] for name in names],
        [mean, variance, skewness, excess + 3],
        rtol=5e-3,
        atol=5e-3,
    )
    assert_allclose(
        silent(uq.quantiles(chaos, LEVELS))["value"], law.ppf(LEVELS), rtol=0.01, atol=2e-3
    )
    chances = silent(uq.exceedance(chaos, law.isf([0.3, 1e-3, 1e-6])))["probability"]
    assert_allclose(chances, [0.3, 1e-3, 1e-6], rtol=0.1)


@pytest.mark.filterwarnings("ignore:.*long tail")
def test_the_intervals_hold_the_error_of_the_fit():
    inputs, hits = inputs_of(N, N, gaussian={("a", "b"): 0.5}), []
    law = stats.lognorm(0.3 * np.sqrt(3))
    for seed in range(6):
        runs = runs_of(lambda a, b: np.exp(0.3 * (a + b)), inputs, 100, design="random", seed=seed)
        chaos = uq.fit_chaos(runs, inputs, degree=2).compute()
        found = uq.quantiles(chaos, [0.05, 0.5, 0.95]).compute()
        hits.append(holds(found, "value", law.ppf([0.05, 0.5, 0.95])))
        hits.append(holds(uq.exceedance(chaos, law.isf(0.1)).compute(), "probability", 0.1))
        hits.append(holds(uq.moments(chaos).compute(), "variance", law.var()))
        # The polynomial itself is off by far more than its sampling error.
        assert np.abs(found["value"].values - law.ppf([0.05, 0.5, 0.95])).max() > 5e-3
    assert np.mean(hits) > 0.85


@pytest.mark.parametrize(("size", "seed"), [(60, 0), (60, 1), (128, 2)])
def test_the_far_tail_of_a_log_chaos_is_known_to_be_extrapolated(size, seed):
    chaos = chaos_of(lambda a, b: N.cdf(0.5 * a + 0.3 * b - 3), inputs_of(N, N), size, seed=seed)
    limit = N.cdf(np.hypot(0.5, 0.3) * N.isf(1e-4) - 3)
    assert holds(silent(uq.exceedance(chaos, limit)), "probability", 1e-4)


def test_a_projection_allows_for_what_lies_beyond_its_degree():
    inputs = inputs_of(N)
    chaos = uq.fit_chaos(runs_of(lambda a: np.exp(a / 2), uq.quadrature(inputs, degree=3)), inputs)
    assert holds(
        silent(uq.quantiles(chaos, [0.01, 0.99])), "value", np.exp(N.ppf([0.01, 0.99]) / 2)
    )


def test_a_threshold_that_nothing_reaches_has_a_bound():
    found = silent(uq.exceedance(chaos_of(lambda a, b: a + b, inputs_of(U, U), 16), [-1, 3]))
    assert found["probability"].values.tolist() == [1, 0]
    assert 0 < found["probability_high"][1] < 1e-4 and 1 - 1e-4 < found["probability_low"][0] < 1


def test_laws_that_no_text_describes_travel_with_the_chaos():
    modes = [stats.Normal(mu=0, sigma=0.1), stats.Normal(mu=10, sigma=0.1)]
    data = np.random.default_rng(0).gamma(3, size=5000)
    inputs = inputs_of(
        stats.Mixture(modes, weights=[0.97, 0.03]), uq.distribution("empirical", values=data)
    )
    first, second = (chaos_of(lambda *x, i=i: x[i], inputs, 64) for i in range(2))
    assert_allclose(silent(uq.exceedance(first, 5))["probability"], 0.03, rtol=2e-3)
    assert_allclose(silent(uq.quantiles(second, 0.9))["value"], np.quantile(data, 0.9), rtol=5e-3)


def test_a_field_with_a_constant_cell():
    inputs, times = inputs_of(N, N, gaussian={("a", "b"): 0.5}), np.linspace(0, 1, 40)
    runs = runs_of(lambda a, b: a + b, inputs, 32)
    chaos = uq.fit_chaos(runs.assign(y=(("sample", "t"), np.outer(runs["y"], times))), inputs)
    assert_allclose(silent(uq.moments(chaos))["variance"], 3 * times**2, rtol=2e-3)
    found = silent(uq.quantiles(chaos, 0.9))["value"][0]
    assert_allclose(found, N.ppf(0.9) * np.sqrt(3) * times, rtol=2e-3)


def test_a_moment_that_no_sample_reaches_is_undefined():
    chaos = chaos_of(
        lambda a, b: np.exp(1.3 * (a + b)), inputs_of(N, N, gaussian={("a", "b"): 0.5}), 40
    )
    found = silent(uq.moments(chaos))
    assert_allclose(found["mean"], np.exp(1.3**2 * 3 / 2), rtol=1e-3)
    assert np.isnan(found["kurtosis"]) and "tail is so heavy" in found["reason"].item()


@pytest.mark.parametrize("count", [25, 200])
@pytest.mark.parametrize("of_chaos", [False, True])
def test_data_say_nothing_of_a_tail_beyond_them(count, of_chaos):
    inputs = inputs_of(uq.distribution("empirical", values=np.arange(count)), U)
    source = runs_of(lambda load, b: load + b, inputs, 4096)
    source = uq.fit_chaos(source, inputs, degree=1).compute() if of_chaos else source
    for step in (uq.exceedance(source, count), uq.quantiles(source, 0.999)):
        assert f"has {count} values, which say nothing" in said(step)
    assert_allclose(silent(uq.exceedance(source, 0.8 * count))["probability"], 0.2, atol=2e-3)
    assert_allclose(silent(uq.quantiles(source, 0.5))["value"], count / 2, rtol=5e-3)
