"""Distributions by the field's names: their own parameters, moments and percentiles."""

import warnings

import numpy as np
import openturns as ot
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import uqflow as uq
from uqflow import distribution
from uqflow.inputs.parsing import parse_law

LEVELS = np.array([0.001, 0.3, 0.5, 0.99])
SCIPY_NAMES = {
    "normal": "norm",
    "lognormal": "lognorm",
    "uniform": "uniform",
    "loguniform": "loguniform",
    "gumbel": "gumbel_r",
    "gumbel_min": "gumbel_l",
    "weibull": "weibull_min",
    "frechet": "invweibull",
    "gamma": "gamma",
    "logistic": "logistic",
    "laplace": "laplace",
    "loglogistic": "fisk",
    "pareto": "pareto",
    "beta": "beta",
    "shifted_exponential": "expon",
    "shifted_rayleigh": "rayleigh",
}

pytestmark = pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")


def quantiles(law):
    return law.from_normal(special.ndtri(LEVELS))


def assert_is_rebuilt(law):
    assert (quantiles(parse_law(law.describe())) == quantiles(law)).all()


@pytest.mark.parametrize(
    ("name", "given", "same"),
    [
        ("Gaussian", {"mean": -5, "cov": "10 %"}, stats.norm(-5, 0.5)),
        ("Gumbel", {"loc": 3, "scale": 2}, stats.gumbel_r(3, 2)),
        ("gumbel-min", {"loc": 3, "scale": 2}, stats.gumbel_l(3, 2)),
        ("WEIBULL", {"shape": 2, "scale": 3, "loc": -1}, stats.weibull_min(2, -1, 3)),
        ("Fréchet", {"shape": 4, "scale": 3}, stats.invweibull(4, scale=3)),
        ("exponential", {"mean": 4}, stats.expon(scale=4)),
        ("exponential", {"rate": 4}, stats.expon(scale=0.25)),
        ("exponential", {"percentiles": {50: np.log(2)}}, stats.expon()),
        ("rayleigh", {"mean": np.sqrt(2 * np.pi)}, stats.rayleigh(scale=2)),
        ("gamma", {"shape": 2, "scale": 4}, stats.gamma(2, scale=4)),
        ("gamma", {"shape": 2, "rate": 4}, stats.gamma(2, scale=0.25)),
        ("gamma", {"a": 2, "rate": 4}, stats.gamma(2, scale=0.25)),
        ("PERT", {"low": 1, "mode": 2, "high": 5}, stats.beta(2, 4, 1, 4)),
        ("beta", {"a": 2, "b": 3, "low": 5, "high": 7}, stats.beta(2, 3, 5, 2)),
        ("beta", {"mean": 5.8, "std": 0.4, "low": 5, "high": 7}, stats.beta(2, 3, 5, 2)),
        ("Log Uniform", {"low": 1, "high": 9}, stats.loguniform(1, 9)),
        ("Student's t", {"df": 4, "mean": 1, "std": 2**0.5}, stats.t(4, 1)),
        ("chi-squared", {"df": 4}, stats.chi2(4)),
        ("truncated normal", {"mean": 2, "std": 2, "low": 0}, stats.truncnorm(-1, np.inf, 2, 2)),
        ("truncnorm", {"mean": 2, "cov": 0.5, "low": 0, "high": 3}, stats.truncnorm(-2, 1, 2)),
        *(
            ("Log-Normal", {"median": 3, key: value}, stats.lognorm(0.5, scale=3))
            for key, value in {
                "sigma_log": 0.5,
                "gsd": np.exp(0.5),
                "cov": np.sqrt(np.expm1(0.25)),
                "std": stats.lognorm(0.5, scale=3).std(),
                "error_factor": stats.lognorm(0.5).ppf(0.95),
            }.items()
        ),
    ],
)
def test_a_form_is_the_law_that_scipy_has(name, given, same):
    law = distribution(name, **given)
    assert_allclose(quantiles(law), same.ppf(LEVELS), rtol=1e-10, atol=1e-14)
    assert_is_rebuilt(law)


@pytest.mark.parametrize(("name", "family"), SCIPY_NAMES.items())
def test_moments_and_percentiles_are_met_at_any_scale(name, family):
    rng = np.random.default_rng(0)
    for _ in range(4):
        mean, cov = 10 ** rng.uniform(-10, 12), 10 ** rng.uniform(-2, -0.05)
        ends = {"low": -mean, "high": 4 * mean} if name == "beta" else {}
        for spread in ({"cov": cov}, {"std": cov * mean}):
            law = distribution(name, mean=mean, **spread, **ends)
            same = getattr(stats, family)(**law.parameters)
            assert_allclose([same.mean(), same.std()], [mean, cov * mean], rtol=1e-8)
        assert_is_rebuilt(law)
        levels, values = rng.uniform([1, 51], [49, 99]), mean * np.array([1, 1 + 2 * cov])
        law = distribution(name, percentiles=dict(zip(levels, values, strict=True)), **ends)
        assert_allclose(getattr(stats, family).cdf(values, **law.parameters), levels / 100, 1e-8)
        assert_is_rebuilt(law)


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("gumbel", ot.GumbelMuSigma(300, 30)),
        ("weibull", ot.WeibullMinMuSigma(300, 30, 0)),
        ("gamma", ot.GammaMuSigma(300, 30, 0)),
        ("lognormal", ot.LogNormalMuSigma(300, 30, 0)),
    ],
)
def test_moments_give_the_law_that_openturns_has(name, theirs):
    expected = [theirs.getDistribution().computeQuantile(p)[0] for p in LEVELS]
    assert_allclose(quantiles(distribution(name, mean=300, cov=0.1)), expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("names", "given", "text"),
    [
        # The first name of each of these is in released stores, which this text identifies.
        ("normal NORM Gauss", {"std": 8.0, "mean": 30}, "normal(mean=30, std=8)"),
        ("lognormal Log_Normal lognorm", {"mean": 3, "std": 1}, "lognormal(mean=3, std=1)"),
        ("lognormal", {"sigma_log": 1, "mu_log": 0}, "lognormal(mu_log=0, sigma_log=1)"),
        ("gamma Gamma", {"a": 2, "scale": 3}, "gamma(a=2, scale=3)"),
        ("beta BETA", {"a": 2, "b": 3}, "beta(a=2, b=3)"),
        ("uniform", {"loc": 7, "scale": 2}, "uniform(loc=7, scale=2)"),
        ("uniform", {"low": 0, "high": 1}, "uniform(low=0, high=1)"),
        ("loguniform", {"a": 1, "b": 2}, "loguniform(a=1, b=2)"),
        ("logistic", {"loc": 0, "scale": 2}, "logistic(scale=2)"),
        ("laplace", {}, "laplace()"),
        ("gumbel_r gumbel", {"loc": 3, "scale": 2}, "gumbel_r(loc=3, scale=2)"),
        ("expon exponential", {"scale": 2}, "expon(scale=2)"),
        ("randint", {"low": 0, "high": 3}, "randint(low=0, high=3)"),
        ("choice Choice", {"values": [1, 2]}, "choice(values=[1, 2])"),
        ("weibull_min Weibull", {"cov": "7%", "mean": 3}, "weibull(mean=3, cov=0.07)"),
    ],
)
def test_the_description_is_as_released_and_in_any_spelling(names, given, text):
    assert {distribution(name, **given).describe() for name in names.split()} == {text}


@pytest.mark.parametrize(
    ("percentiles", "levels"),
    [
        ({"95": 2, "5": 1}, [5, 95]),
        ({"5 %": 1, "P95": 2}, [5, 95]),
        ({"2": {"5": 1}, "97,5%": 2}, [2.5, 97.5]),
        ({0.1: 1, 99.9: 2}, [0.1, 99.9]),
        ({"0.00005%": 1, "0.95%": 2}, [0.00005, 0.95]),
    ],
)
def test_levels_are_read_as_people_write_them(percentiles, levels):
    law = distribution("normal", percentiles=percentiles)
    assert_allclose(100 * stats.norm.cdf([1, 2], law.mean, law.std), levels)
    assert_is_rebuilt(law)


def test_a_frechet_with_no_mean_has_none():
    assert distribution("frechet", shape=0.4, scale=1).mean == np.inf


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("beta", {"mean": 0.5, "std": 0.6}, "must be below 0.5"),
        ("beta", {"mean": 5, "std": 1}, r"between low \(0\) and high \(1\)"),
        ("weibull", {"mean": 1, "cov": 1e-9}, "must lie between 1.28.*e-05 and 429"),
        ("weibull", {"percentiles": {5: -1, 95: 2}}, "must be above 0"),
        ("gamma", {"mean": 1, "std": 1e-200}, "range of floats"),
        ("exponential", {"mean": 5, "std": 2}, "can only be 5.*shifted_exponential"),
        ("student", {"df": 2, "mean": 0, "std": 1}, "must be above 2"),
        ("lognormal", {"median": 1, "gsd": 0.3}, "must be above 1"),
        ("normal", {"mean": 0, "cov": 0.1}, "give std"),
        ("normal", {"mean": 1, "std": 1, "cov": 0.1}, "cannot be mixed"),
        ("normal", {"mean": 1, "cov": "0.1"}, "no quotes"),
        ("normal", {"percentiles": {0.05: 1, 0.95: 2}}, "fraction.*write 5,"),
        ("normal", {"percentiles": {"0": {"5": 1, "95": 2}}}, "fraction.*write 50,"),
        ("normal", {"percentiles": {5: 2, 95: 1}}, "must rise"),
        ("normal", {"percentiles": {5: 1, "5%": 2}}, "given twice"),
        ("normal", {"percentiles": {5: 1, 50: 2, 95: 3}}, "exactly two"),
        ("normal", {"percentiles": {0: 1, 100: 2}}, "between 0 and 100"),
        ("gumbel", {"loc": 300}, "scale must be given"),
        ("exponential", {}, "mean must be given"),
        ("uniform", {}, "must be given"),
        ("truncated normal", {"mean": 1, "std": 1}, "low, high or both"),
        ("truncnorm", {"a": 0, "b": 9, "mean": 1, "std": 1}, "low, high or both"),
        ("weibul", {}, "did you mean 'weibull'"),
        ("exp", {}, "did you mean 'exponential'"),
        ("rnorm", {}, "did you mean 'normal'"),
        ("lognormal_uncertain", {}, "did you mean 'lognormal'"),
        ("dirichlet", {}, "gamma.*divide by their sum"),
        ("multivariate_normal", {}, "join them by a correlation"),
        ("Extreme value type I", {}, "gumbel .type I, of maxima"),
        ("constant", {}, "the number alone"),
        ("normal", {"mu": 0, "std": 1}, r"did you mean 'mean'\?"),
        ("normal", {"mean": 0, "sd": 1}, r"did you mean 'std'\?"),
        ("normal", {"mean": 0, "variance": 1}, "its square root"),
        ("normal", {"mean": 0, "std": 1, "min": 0}, "give truncate"),
        ("gumbel", {"median": 1, "std": 1}, "give percentiles, as in"),
        ("gumbel", {"mu": 1, "scale": 1}, "'mean' or 'loc'"),
        ("lognormal", {"median": 1, "sigma": 1}, "'std' or 'sigma_log'"),
        ("lognorm", {"s": 1, "scal": 1}, "did you mean 'scale'"),
        ("uniform", {"min": 0, "max": 1}, "did you mean 'low'"),
        ("exponential", {"lambda": 1}, "did you mean 'rate'"),
        ("poisson", {"lambda": 1}, "did you mean 'mu'"),
        ("erlang", {"a": 2, "rate": 1}, "1 / rate"),
    ],
)
def test_a_refusal_leads_to_the_right_form(name, given, message):
    with pytest.raises(uq.UQFlowError, match=message):
        distribution(name, **given)


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("truncnorm", {"a": 0, "b": 20, "loc": 10, "scale": 2}, r"mean 11.6.*truncate = \[0, 20\]"),
        (stats.truncnorm(0, np.inf, 10, 2), {}, "from 10 to inf"),
        (stats.truncnorm(-0.1, 0.1, 0, 0.05), {}, "from -0.005 to 0.005"),
        (stats.truncnorm(-10, 10, 0, 5), {"truncate": [0, 9]}, "from -50 to 50"),
        (stats.uniform(-1, 1), {}, "from -1 to 0"),
        (stats.uniform(49, 51), {}, "from 49 to 100"),
        (stats.weibull_min(2, 10), {}, "starts at 10"),
        (stats.lognorm(20, scale=200), {}, "of its logarithm"),
        ("lognormal", {"mu_log": 200, "sigma_log": 0.1}, r"10\^87"),
        ("gumbel", {"mean": 300, "cov": 10}, "for 10%, write 0.1"),
        ("choice", {"values": ["1.5", "2"]}, "remove the quotes"),
        ("empirical", {"values": [1, "2"]}, "in quotes"),
    ],
)
def test_a_likely_mistake_is_warned_of_once(name, given, message):
    with pytest.warns(uq.UQFlowWarning, match=message) as heard:
        law = distribution(name, **given)
        uq.Inputs({"x": distribution(law, units="m")})
        parse_law(law.describe())
    assert len(heard) == 1


def test_a_frozen_mistake_is_warned_of_by_its_name():
    with pytest.warns(uq.UQFlowWarning, match="inputs.x: truncnorm"):
        uq.Inputs({"x": stats.truncnorm(0, 20, 10, 2)})


def test_true_uses_get_no_warning():
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        for ends in ((-2, 2, 1, 0.5), (-2, 2, 10, 2), (-5, 45, 10, 2), (0, np.inf, 0, 3), (1, 3)):
            distribution(stats.truncnorm(*ends))
        for law in (stats.uniform(-1, 2), stats.uniform(7, 2), stats.weibull_min(2, 10, 1)):
            distribution(law)
        distribution("uniform", low=-1, high=0)
        distribution("lognormal", mean=1, cov=1.5)
        distribution("lognormal", mean=1, cov="300%")
        distribution("choice", values=["S235", "007", 3])
    assert not heard
