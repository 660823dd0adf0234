import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from tests.kernels import hermite_basis, hermite_matrix
from uqflow.chaos.kernels.extrapolation import SAFE_EXTRAPOLATION, extrapolated_share, with_doubt
from uqflow.chaos.kernels.fit import Fit


def test_the_share_beyond_the_runs_is_its_integral_to_within_a_gap_between_nodes():
    basis = hermite_basis(1, 6)

    def beyond(low, high):
        z = np.linspace(low, high, 1001)[:, None]
        inside = integrate.simpson(hermite_matrix(basis, z) ** 2 * stats.norm.pdf(z), x=z, axis=0)
        return np.where(1 - inside > SAFE_EXTRAPOLATION, 1 - inside, 0)

    # It is summed over Gauss nodes 0.56 apart, and a node at the last run counts as inside.
    found = extrapolated_share(basis, np.array([[-2], [0], [2.5]]))
    assert (beyond(-2 - 0.56, 2.5 + 0.56) <= found).all()
    assert (found <= beyond(-2, 2.5)).all()


def test_runs_that_span_the_distribution_leave_nothing_beyond():
    assert not extrapolated_share(hermite_basis(2, 4), np.array([[-7.0, -7], [7, 7]])).any()


def test_an_extrapolated_term_widens_the_error_unless_the_fit_is_exact():
    fit = Fit(np.array([[1.0, 3, 4]] * 2), np.array([1.0, 0.0]), np.zeros((2, 3)))
    widened, doubt = with_doubt(fit, np.array([0, 0, 0.5]))
    assert_allclose(doubt, [0.5 * 16 / 25 - 0.01, 0], rtol=1e-14)
    assert_array_equal(widened.coefficient, fit.coefficient)
    # To first order, one standard error moves the variance by the doubtful share of it.
    assert_allclose(2 * np.vecdot(fit.coefficient, widened.error), 25 * doubt, rtol=1e-14)
