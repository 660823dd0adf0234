import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from uqflow.chaos.kernels.fit import Fit, FitError

COEFFICIENT, ERROR = np.array([[5.0, 3, -4, 0]]), np.array([[0.1, 0.2, 0.3, 0]])
FIT = Fit(COEFFICIENT, np.array([25 / 3]), ERROR)


def test_the_variance_leaves_out_the_constant_and_rounding_is_no_variance():
    fit = Fit(np.array([[5, 3, -4], [1e9, 1e-8, 0], [0, 1e-8, 0]]), np.zeros(3))
    assert_allclose(fit.variance, [25, 1e-16, 1e-16], rtol=1e-14)
    assert fit.varies.tolist() == [True, False, True]


def test_a_term_is_active_if_it_is_the_constant_or_has_a_value_or_an_error():
    fit = Fit(np.array([[0.0, 1, 0, 0]]), np.zeros(1), np.array([[0.0, 0, 0, 1]]))
    assert fit.active.tolist() == [0, 1, 3]


def test_independent_errors_give_a_sum_of_squares_its_exact_bias_and_first_order_error():
    found = FIT.spread(lambda coefficient: (coefficient**2).sum(axis=1))
    expected = [50, (ERROR**2).sum(), 2 * np.linalg.norm(COEFFICIENT * ERROR)]
    assert_allclose(np.ravel([found.value, found.bias, found.error]), expected, rtol=1e-12)


def test_the_unexplained_variance_may_belong_wholly_to_a_share_or_not_at_all():
    below, above = FIT.share_bounds(np.array([9 / 25]))
    expected = np.array([[9], [9 + 25 / 3]]) / (25 + 25 / 3)
    assert_allclose([9 / 25 - below, 9 / 25 + above], expected, rtol=1e-14)


@pytest.mark.parametrize("gap", [0, 0.5, 1, 20])
def test_the_interval_has_the_quantile_of_imbens_and_manski(gap):
    quantile = optimize.brentq(lambda c: stats.norm.cdf(c + gap) - stats.norm.cdf(-c) - 0.95, 0, 3)
    low, high = FitError(np.array(10.0), np.array(0.5), np.array(1.0)).interval(0.95, 0, gap)
    # The kernel takes four damped steps toward the root, from the safe side.
    for margin in 9.5 - low, high - 9.5 - gap:
        assert -1e-10 < margin - quantile < (1.96 - 1.645) / 2**4 + 1e-3
