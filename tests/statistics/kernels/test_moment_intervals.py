import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from uqflow.core.kernels.moments import Moments
from uqflow.statistics.kernels.moment_intervals import ORDER, intervals, point_estimates

Y = np.random.default_rng(0).exponential(size=(50, 1))


def bounds_of(y, level=0.95):
    return intervals(Moments.of(y, ORDER), level)


@pytest.mark.parametrize("unbiased", [False, True])
def test_the_estimates_equal_scipys(unbiased):
    found = point_estimates(Moments.of(Y), unbiased=unbiased)
    expected = {
        "mean": Y.mean(),
        "variance": Y.var(ddof=int(unbiased)),
        "std": Y.std(ddof=int(unbiased)),
        "skewness": stats.skew(Y),
        "kurtosis": stats.kurtosis(Y, fisher=False),
    }
    for name, value in expected.items():
        assert_allclose(found[name], value, rtol=1e-12, err_msg=name)


def test_the_interval_of_a_mean_is_students_with_johnsons_term_on_the_side_of_the_skew():
    t = stats.t.ppf(0.975, 49)
    skew_term = stats.skew(Y) * (2 * t**2 + 1) / (6 * np.sqrt(50))
    expected = Y.mean() + stats.sem(Y) * [[-t], t + skew_term]
    assert_allclose(bounds_of(Y)["mean"], expected, rtol=1e-10)


def test_the_intervals_follow_a_change_of_units_and_of_sign():
    plain, moved = bounds_of(Y), bounds_of(7 - 3 * Y)
    assert_allclose(moved["mean"], 7 - 3 * plain["mean"][::-1], rtol=1e-10)
    assert_allclose(moved["variance"], 9 * plain["variance"], rtol=1e-10)
    assert_allclose(moved["std"], 3 * plain["std"], rtol=1e-10)
    assert_allclose(moved["skewness"], -plain["skewness"][::-1], rtol=1e-10)
    assert_allclose(moved["kurtosis"], plain["kurtosis"], rtol=1e-10)


def test_a_large_normal_sample_gets_the_textbook_standard_errors():
    size = 200_000
    found = bounds_of(stats.norm.ppf((np.arange(size)[:, None] + 0.5) / size))
    # The allowances for skew and for an unseen tail fade slowly, and only ever widen.
    for name, variance, most in [
        ("mean", 1, 1.0001),
        ("variance", 2, 1.005),
        ("skewness", 6, 1.05),
        ("kurtosis", 24, 1.05),
    ]:
        assert 0.9999 < np.ptp(found[name]) / (2 * 1.96 * np.sqrt(variance / size)) < most, name
