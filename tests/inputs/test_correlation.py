import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import uqflow as uq

LOGNORMAL, UNIFORM, NORMAL = stats.lognorm(1), stats.uniform(), stats.norm()
ABC = dict.fromkeys("abc", NORMAL)
MATRIX = [[1, 0, 0.5], [0, 1, -0.2], [0.5, -0.2, 1]]
ALL_NEGATIVE = np.full((3, 3), -0.49) + 1.49 * np.eye(3)


def pair(first, second, **correlation):
    ((kind, value),) = correlation.items()
    return uq.Inputs({"a": first, "b": second}, **{kind: {("a", "b"): value}})


def check_both_ways(first, second, gaussian, pearson, tolerance):
    assert_allclose(pair(first, second, gaussian=gaussian).corr_x[0, 1], pearson, 0, tolerance)
    assert_allclose(pair(first, second, pearson=pearson).corr_z[0, 1], gaussian, 0, tolerance)


@pytest.mark.parametrize(
    ("first", "second", "gaussian", "pearson"),
    [
        (UNIFORM, UNIFORM, 0.5, 0.4825837395),
        (UNIFORM, NORMAL, 0.5, 0.4886025119),
        (LOGNORMAL, LOGNORMAL, 0.6201145070, 0.5),
        (LOGNORMAL, LOGNORMAL, 0.9993676796, 0.999),
        (UNIFORM, UNIFORM, -0.999, 6 / np.pi * np.arcsin(-0.999 / 2)),
    ],
)
def test_known_distortions(first, second, gaussian, pearson):
    check_both_ways(first, second, gaussian, pearson, 2e-10)


@given(st.floats(0.01, 2.5), st.floats(0.01, 2.5), st.floats(-0.9, 0.999))
def test_lognormals_follow_their_closed_form(s, t, rho):
    pearson = np.expm1(rho * s * t) / np.sqrt(np.expm1(s**2) * np.expm1(t**2))
    check_both_ways(stats.lognorm(s), stats.lognorm(t, scale=1e9), rho, pearson, 1e-8)


def by_double_integral(first, second, rho):
    """Simpson's rule on a fine grid of both scores, with SciPy's own quantiles."""
    z = np.linspace(-8, 8, 1201)
    p = special.ndtr(-np.abs(z))
    x, y = (np.where(z < 0, law.ppf(p), law.isf(p)) - law.mean() for law in (first, second))
    density = stats.norm.pdf(z)[:, None] * stats.norm.pdf(z, rho * z[:, None], np.sqrt(1 - rho**2))
    covariance = integrate.simpson(x * integrate.simpson(density * y, x=z), x=z)
    return covariance / first.std() / second.std()


@pytest.mark.parametrize(
    ("first", "second", "rho", "tolerance"),
    [
        (stats.gamma(0.5), stats.beta(2, 5), 0.7, 1e-8),
        (stats.gumbel_r(), stats.weibull_min(1.5), -0.9, 1e-8),
        (stats.t(8), stats.expon(), 0.95, 1e-8),
        (stats.triang(0.3), stats.triang(0.9), 0.99, 1e-6),
        (stats.laplace(), stats.truncnorm(-0.5, 3), -0.8, 1e-6),
    ],
)
def test_equals_the_double_integral(first, second, rho, tolerance):
    check_both_ways(first, second, rho, by_double_integral(first, second, rho), tolerance)


@pytest.mark.parametrize("rho", [-0.9, 0.4, 0.97, 0.999])
@pytest.mark.parametrize("second", [stats.bernoulli(0.3), stats.binom(4, 0.5)])
def test_two_discrete_laws_equal_a_sum_of_normal_orthants(second, rho):
    first, joint = stats.bernoulli(0.3), stats.multivariate_normal(cov=[[1, rho], [rho, 1]])
    below = second.cdf(np.arange(second.support()[1]))
    orthants = [joint.cdf(special.ndtri([0.7, p])) - 0.7 * p for p in below]
    pearson = sum(orthants) / first.std() / second.std()
    assert_allclose(pair(first, second, gaussian=rho).corr_x[0, 1], pearson, atol=1e-7)
    if abs(rho) < 0.99 or second.dist.name == "bernoulli":  # beyond, the map is flat
        assert_allclose(pair(first, second, pearson=pearson).corr_z[0, 1], rho, atol=1e-6)


def test_a_discrete_law_with_a_normal_one():
    factor = stats.norm.pdf(special.ndtri(0.7)) / np.sqrt(0.21)
    check_both_ways(stats.bernoulli(0.3), NORMAL, 0.99, 0.99 * factor, 1e-10)


def test_samples_have_the_correlation_that_was_stated():
    data = uq.distribution("empirical", values=np.random.default_rng(0).gamma(2, size=20_000))
    laws = {"a": stats.poisson(0.7), "b": data, "c": stats.bernoulli(0.4), "d": stats.triang(0.2)}
    target = np.full((4, 4), 0.45) + 0.55 * np.eye(4)
    for kind in ("pearson", "spearman"):
        x = uq.sample(uq.Inputs(laws, **{kind: target}), 2**16)["input_x"].values
        assert_allclose(pd.DataFrame(x).corr(kind), target, atol=2e-3)


@pytest.mark.parametrize(
    "form",
    [
        {("a", "c"): 0.5, ("c", "b"): -0.2},
        [["a", "c", 0.5], ["b", "c", -0.2], ["c", "a", 0.5]],
        MATRIX,
        np.array(MATRIX),
        [[1], [0, 1], [0.5, -0.2, 1]],
        pd.DataFrame(MATRIX, list("abc"), list("abc")).loc[list("cab"), list("bca")],
        uq.Inputs(ABC, gaussian=MATRIX).corr_z[::-1, ::-1],
    ],
)
def test_every_form_gives_the_same_matrix(form):
    inputs = uq.Inputs({"g": 1} | ABC, gaussian=form)
    assert_array_equal(inputs.corr_z, MATRIX)
    assert inputs.corr_z.dims == ("input", "input2") and list(inputs.corr_z["input2"]) == list(
        "abc"
    )
    assert_allclose(inputs.cholesky.values @ inputs.cholesky.values.T, MATRIX, atol=1e-15)
    assert inputs.dependent and not inputs.independent().dependent
    assert inputs.independent().constants == {"g": 1}


def test_zeros_leave_the_inputs_independent():
    inputs = uq.Inputs({"a": stats.cauchy(), "b": NORMAL}, pearson=np.eye(2))
    assert not inputs.dependent and inputs.describe()["correlation"] is None


def test_cauchy_has_a_rank_correlation_and_no_pearson_one():
    inputs = pair(stats.cauchy(), NORMAL, spearman=0.3)
    assert_allclose(inputs.corr_z[0, 1], 0.312869, atol=1e-6)
    assert np.isnan(inputs.corr_x[0, 1])
    with pytest.raises(uq.UQFlowError, match=r"a has no finite variance.*spearman"):
        pair(stats.cauchy(), NORMAL, pearson=0.3)


def test_an_unreachable_pair_is_refused_with_its_limit():
    with pytest.raises(uq.UQFlowError, match=r"a and b .* limit is -0\.36788"):
        pair(LOGNORMAL, LOGNORMAL, pearson=-0.5)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [
        ({"spearman": ALL_NEGATIVE}, "valid as given, but not .* once converted.*repair"),
        ({"gaussian": 2 * np.eye(3) - 1 + 0.1 * (1 - np.eye(3))}, "not positive definite.*a, b, c"),
        ({"pearson": {("a", "b"): 1}}, "makes b a function of a"),
        ({"pearson": {("a", "b"): 1.2}}, "1.2 for a and b must be a number from -1 to 1"),
        ({"pearson": {("a", "b"): np.nan}}, "nan for a and b"),
        ({"pearson": {("a", "bb"): 0.2}}, "'bb' is not an input; did you mean 'b'"),
        ({"pearson": {("a", "g"): 0.2}}, "g is a constant"),
        ({"pearson": {("a", "a"): 0.2}}, "with itself"),
        ({"pearson": {("a", "b"): 0.2, ("b", "a"): 0.3}}, "both 0.2 and 0.3"),
        ({"pearson": {"a": 0.2}}, "is not a pair"),
        ({"pearson": 0.2}, "has shape"),
        ({"pearson": np.eye(2)}, r"3 uncertain inputs \(a, b, c\)"),
        ({"pearson": 4 * np.eye(3)}, "not covariances"),
        ({"pearson": [[1, 0.1, 0], [0.2, 1, 0], [0, 0, 1]]}, "not symmetric"),
        ({"pearson": MATRIX, "spearman": MATRIX}, "give one kind"),
    ],
)
def test_a_wrong_correlation_is_refused(correlation, message):
    with pytest.raises(uq.UQFlowError, match=message):
        uq.Inputs(ABC | {"g": 1}, **correlation)


def test_repair_gives_the_nearest_valid_model_and_says_so():
    target = np.eye(5)
    target[:3, :3], target[3, 4], target[4, 3] = ALL_NEGATIVE, 0.3, 0.3
    with pytest.warns(uq.UQFlowWarning, match=r"repaired.*from -0\.49 to -0\.4825"):
        inputs = uq.Inputs(dict.fromkeys("abcde", NORMAL), spearman=target, repair=True)
    assert_allclose(inputs.corr_z[0], [1, -0.5, -0.5, 0, 0], atol=1e-5)
    assert_allclose(inputs.corr_z[3, 4], 2 * np.sin(np.pi * 0.05), rtol=1e-14)
    assert np.isfinite(uq.sample(inputs, 8)["input_x"]).all()


def test_repair_of_a_gaussian_matrix_is_highams_example():
    with pytest.warns(uq.UQFlowWarning, match="repaired"):
        inputs = uq.Inputs(ABC, gaussian=[[1, 1, 0], [1, 1, 1], [0, 1, 1]], repair=True)
    assert_allclose(inputs.corr_z[0], [1, 0.7607, 0.1573], atol=1e-4)


@pytest.mark.filterwarnings("error")
def test_repair_leaves_a_valid_model_alone():
    inputs = uq.Inputs(dict.fromkeys("ab", LOGNORMAL), pearson={("a", "b"): 0.5}, repair=True)
    assert_allclose(inputs.corr_z[0, 1], 0.6201145070, atol=1e-10)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("beta", [1, 0.5])
def test_itam_finds_the_exact_matrix_where_there_is_one(beta):
    found = uq.itam([LOGNORMAL] * 3, MATRIX, beta=beta)
    assert_allclose(found["corr_z"], np.log1p(np.array(MATRIX) * (np.e - 1)), atol=1e-8)
    assert found["corr_z"][0, 1] == 0
    assert found["error1"][-1] < 1e-3 and found["error2"][-1] < 1e-2


def test_itam_takes_the_stated_steps_and_records_both_errors():
    def pearson(rho):
        return np.expm1(rho) / (np.e - 1)

    second = 0.5 * (0.5 / pearson(0.5)) ** 0.7
    error1 = np.sqrt(2) * np.abs(pearson(np.array([0.5, second])) - 0.5)
    with pytest.warns(uq.UQFlowWarning, match=r"max_iter \(2\)"):
        found = uq.itam(dict.fromkeys("ab", LOGNORMAL), {("a", "b"): 0.5}, beta=0.7, max_iter=2)
    assert_allclose(found["corr_z"][0, 1], second)
    assert_allclose(found["error1"], error1)
    assert_allclose(found["error2"], [1, error1[0] / error1[1] - 1])


def test_itam_stops_only_when_both_errors_are_small():
    def iterations(**thresholds):
        return uq.itam([LOGNORMAL] * 3, MATRIX, **thresholds).sizes["iteration"]

    loose = iterations(threshold1=0.1, threshold2=100)
    assert loose < iterations(threshold1=1e-6, threshold2=100) < iterations(threshold1=0.1)


def test_itam_gives_a_valid_matrix_for_an_impossible_target():
    with pytest.warns(uq.UQFlowWarning, match="out of reach"):
        found = uq.itam([UNIFORM] * 3, ALL_NEGATIVE)
    assert np.linalg.eigvalsh(found["corr_z"])[0] > 0
    assert_allclose(found["corr_x"][0, 1], -0.4825837, atol=1e-5)


@pytest.mark.parametrize("option", ["beta", "threshold1", "threshold2", "max_iter"])
def test_itam_refuses_a_wrong_option(option):
    with pytest.raises(uq.UQFlowError, match=option):
        uq.itam(ABC, MATRIX, **{option: 0})
