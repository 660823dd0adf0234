import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.kernels import hermite_basis, hermite_matrix
from uqflow.chaos.kernels.tsqr import TSQR
from uqflow.chaos.kernels.validation import Rows, solve

BASIS = hermite_basis(2, 2)


def fitted(size, replicates):
    x = np.random.default_rng(0).standard_normal((size, 2))
    y = np.column_stack([np.sin(x.sum(axis=1)), np.abs(x[:, 0])])
    fit = solve(BASIS, TSQR.of(BASIS, x, y), Rows.of(np.arange(size), x, y), replicates=replicates)
    return fit, hermite_matrix(BASIS, x), y


@pytest.mark.parametrize("replicates", [False, True])
def test_the_errors_equal_those_of_refitting_without_each_run(replicates):
    fit, matrix, y = fitted(40, replicates)
    whole = np.linalg.lstsq(matrix, y)[0]
    refits = np.array(
        [np.linalg.lstsq(matrix[kept], y[kept])[0] for kept in ~np.eye(40, dtype=bool)]
    )
    residuals = y - np.einsum("nt,ntc->nc", matrix, refits)
    assert_allclose(fit.coefficient, whole.T, atol=1e-13)
    assert_allclose(fit.unexplained, (residuals**2).mean(axis=0), rtol=1e-11)
    assert_allclose(fit.error, np.linalg.norm(refits - whole, axis=0).T, rtol=1e-11)


def test_a_fit_that_interpolates_has_no_leave_one_out_error():
    fit, matrix, y = fitted(len(BASIS), replicates=False)
    assert_allclose(matrix @ fit.coefficient.T, y, atol=1e-10)
    assert np.isnan(fit.unexplained).all()
