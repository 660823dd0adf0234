"""Distributions fitted to data: the estimates, the choice among them, and the warnings."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import uqflow as uq
from uqflow import distribution
from uqflow.inputs.kernels.goodness_of_fit import anderson_darling
from uqflow.inputs.parsing import parse_law

LEVELS = np.array([0.01, 0.5, 0.99])
FROM_ZERO = {"floc": 0}
GUMBEL = stats.gumbel_r(300, 30).rvs(300, random_state=0)


def is_poor(name, values):
    return distribution(name, values=values).fit.is_poor


@pytest.mark.parametrize(
    ("name", "true", "fixed"),
    [
        ("normal", stats.norm(1, 0.03), {}),
        ("lognormal", stats.lognorm(0.03), FROM_ZERO),
        ("uniform", stats.uniform(1, 0.1), {}),
        ("gumbel", stats.gumbel_r(1, 0.03), {}),
        ("gumbel_min", stats.gumbel_l(1, 0.03), {}),
        ("weibull", stats.weibull_min(40), FROM_ZERO),
        ("weibull", stats.weibull_min(0.7), FROM_ZERO),
        ("frechet", stats.invweibull(6), FROM_ZERO),
        ("gamma", stats.gamma(1000, scale=1e-3), FROM_ZERO),
        ("gamma", stats.gamma(0.4), FROM_ZERO),
        ("exponential", stats.expon(), FROM_ZERO),
        ("rayleigh", stats.rayleigh(), FROM_ZERO),
        ("logistic", stats.logistic(1, 0.03), {}),
        ("laplace", stats.laplace(1, 0.03), {}),
        ("loglogistic", stats.fisk(5), FROM_ZERO),
        ("pareto", stats.pareto(3), FROM_ZERO),
        ("beta", stats.beta(2, 5), {"floc": 0, "fscale": 1}),
        ("student", stats.t(4, 1), {}),
        ("gev", stats.genextreme(-0.1, 5), {}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*poor fit")  # which one sample in a hundred is
def test_a_fit_at_any_scale_is_scipys_fit_near_one(name, true, fixed):
    tight = partial(optimize.fmin, xtol=1e-9, ftol=1e-13, maxiter=5000, maxfun=5000)
    x = true.rvs(101, random_state=1)
    best = true.dist(*true.dist.fit(x, **fixed, optimizer=tight))
    free = len(best.args) - len(fixed)
    for unit in (2e11, 1e-9):
        law = distribution(name, values=unit * x, **{"high": unit} if name == "beta" else {})
        assert_allclose(law.from_normal(special.ndtri(LEVELS)), unit * best.ppf(LEVELS), rtol=1e-6)
        bic = free * np.log(len(x)) - 2 * (best.logpdf(x) - np.log(unit)).sum()
        assert_allclose(law.fit.best.bic, bic, rtol=1e-9)
        assert parse_law(law.describe()).parameters == law.parameters


def test_a_narrow_spread_far_from_zero_keeps_its_digits():
    law = distribution("gumbel", values=1e12 + GUMBEL)
    loc, scale = stats.gumbel_r.fit(GUMBEL)
    assert_allclose([law.parameters["loc"] - 1e12, law.parameters["scale"]], [loc, scale], 1e-5)


def test_the_lowest_bic_is_chosen_and_a_parameter_must_earn_its_place():
    law = distribution(["Normal", "weibull", "gev", "gumbel"], values=GUMBEL)
    assert [each.name for each in law.fit.candidates] == ["gumbel", "gev", "normal", "weibull"]


def test_a_candidate_that_cannot_hold_the_data_is_named():
    with pytest.warns(uq.UQFlowWarning, match="lognormal cannot hold the data.*positive"):
        assert distribution(["lognormal", "gumbel"], values=GUMBEL - 300).family == "gumbel_r"


def test_a_fit_is_known_by_its_data(tmp_path):
    (tmp_path / "a.csv").write_text("load\n" + "\n".join(map(str, GUMBEL[::-1])))
    text = distribution("gumbel", values=GUMBEL).describe()
    assert distribution(["gumbel_r", "normal"], file=tmp_path / "a.csv").describe() == text
    nudged = np.r_[GUMBEL[1:], GUMBEL[0] + 1e-12]
    assert distribution("gumbel", values=nudged).describe() != text


def test_the_statistic_is_scipys():
    u = stats.norm.cdf(GUMBEL, 300, 40)
    given = {"known_params": {"loc": 300, "scale": 40}, "n_mc_samples": 1}
    expected = stats.goodness_of_fit(stats.norm, GUMBEL, **given).statistic
    assert_allclose(anderson_darling(u), expected)


@pytest.mark.filterwarnings("ignore:.*poor fit")
def test_false_alarms_are_rare_and_a_misfit_is_found():
    rng = np.random.default_rng(0)
    # At 1%, more than 6 of 200 has a chance of 0.4%.
    assert sum(is_poor("normal", rng.normal(size=30)) for _ in range(200)) <= 6
    # A test that took the parameters as known would find few of these.
    assert sum(is_poor("normal", rng.gumbel(size=200)) for _ in range(10)) >= 8


@pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")
def test_rounding_and_a_slight_misfit_of_very_many_values_get_no_warning():
    rng = np.random.default_rng(0)
    assert not is_poor("gumbel", np.round(rng.gumbel(10, 0.8, 2000)))
    assert not is_poor("exponential", np.round(rng.exponential(2, 2000)))
    assert not is_poor("lognormal", [float(f"{x:.2g}") for x in rng.lognormal(2.3, 0.15, 2000)])
    assert not is_poor("normal", rng.standard_t(30, 100_000))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (GUMBEL[:8], "only 8 values"),
        (np.r_[GUMBEL, -999], "poor fit"),
        (np.maximum(GUMBEL, 300), "poor fit"),
        (np.round(600 - GUMBEL, -1), "poor fit"),
        (np.r_[np.zeros(15), GUMBEL[:30]], "Anderson"),
        (np.r_[np.zeros(40), GUMBEL[:5]], "40 of them are 0"),
        ([1, 2] * 20, "only 2 of them differ"),
    ],
)
def test_doubtful_data_get_a_warning(values, message):
    with pytest.warns(uq.UQFlowWarning, match=message):
        distribution("gumbel", values=values)


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("normal", {"values": [1, 1, 1 + 2e-16]}, "not all equal"),
        ("normal", {"values": [1, 2]}, "at least 3"),
        ("normal", {"values": np.ma.masked_equal([1, 2, -9, 4], -9)}, "value number 3"),
        ("normal", {"values": [1, 2, 4], "mean": 2}, "mean cannot be mixed"),
        ("normal", {"values": [1, 2, 4], "low": 0}, "give truncate"),
        ("weibull", {"values": [0, 2, 4]}, "cannot hold the data.*such as 0"),
        ("beta", {"values": [1, 2, 4]}, "low and high"),
        ("student", {"values": [1] * 30 + [2, 3]}, "no maximum"),
        ("pert", {"values": [1, 2, 4]}, "pert cannot be fitted"),
        (["normal", "empirical"], {"values": [1, 2, 4]}, "empirical on its own"),
        (["normal", "gumbel"], {}, "file and column, or values"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(name, given, message):
    with pytest.raises(uq.UQFlowError, match=message):
        distribution(name, **given)


@pytest.mark.parametrize("unit", [1, 2e11])
def test_data_within_a_cut_get_the_likelihood_of_the_cut_law(unit):
    x = stats.truncnorm(-1.5, 1.5, 10, 1).rvs(300, random_state=1)
    law = distribution("truncated normal", values=x * unit, low=8.5 * unit, high=11.5 * unit)
    # In an exponential family, maximum likelihood matches the sample's moments.
    assert_allclose([law.mean, law.std], [x.mean() * unit, x.std() * unit], rtol=1e-5)
    assert (law.cautions, parse_law(law.describe()).std) == ((), law.std)
    lives = stats.truncexpon(2, scale=50).rvs(300, random_state=2) * unit
    law = distribution("exponential", values=lives, truncate=[0, 100 * unit])
    assert law.mean == pytest.approx(lives.mean(), rel=1e-5)
    with pytest.raises(uq.UQFlowError, match="no maximum for these values within its bounds"):
        distribution("normal", values=stats.arcsine().rvs(99, random_state=3), truncate=[0, 1])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"values": GUMBEL, "truncate": [310, 900]}, "values lie outside truncate"),
        ({"values": np.minimum(GUMBEL, 400)}, "equal the largest, 400"),
        ({"mean": 200, "std": 100, "truncate": [-3, 3]}, "truncate keeps only"),
        ({"file": "t.csv", "column": "F", "units": "N"}, "in kN, and they are used as they stand"),
        ({"file": "t.csv", "column": "F"}, "'censored' seems to mark rows"),
    ],
)
@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")
def test_data_that_are_not_what_they_are_taken_for(tmp_path, monkeypatch, keywords, message):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{x},{int(x > 350)}\n" for x in GUMBEL)
    (tmp_path / "t.csv").write_text("F [kN],censored\n" + rows)
    with pytest.warns(uq.UQFlowWarning, match=message):
        distribution("gumbel", **keywords)


def test_a_file_takes_the_options_that_its_messages_name(tmp_path):
    (tmp_path / "t.csv").write_text('cycles [1]\n"12,500"\n"13,000"\n')
    law = distribution("empirical", file=tmp_path / "t.csv", decimal=".")
    assert (law.mean, law.units) == (12750, "1")
    with pytest.raises(uq.UQFlowError, match="dates or durations"):
        distribution("empirical", values=np.array([10, 20], "timedelta64[h]"))


def test_a_lognormal_by_its_mean_and_error_factor():
    law = distribution("lognormal", mean=3e-5, error_factor=10)
    median, high = law.from_normal(special.ndtri([0.5, 0.95]))
    assert_allclose([law.mean, high / median], [3e-5, 10])
