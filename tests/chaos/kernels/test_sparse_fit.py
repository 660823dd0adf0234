import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.kernels import coefficients, hermite_basis, hermite_matrix
from uqflow.chaos.kernels.omp import StoppingRule
from uqflow.chaos.kernels.sparse_fit import Search
from uqflow.chaos.kernels.validation import Rows

BASIS = hermite_basis(3, 6)
TRUTH = np.vstack(
    [
        coefficients(BASIS, {(0, 0, 0): 5, (1, 0, 0): 2, (1, 0, 2): -1}),
        coefficients(BASIS, {(0, 0, 0): -1, (0, 2, 0): 1e-3}),
    ]
)


def sparse_fit(rows, shared=False):
    return Search(BASIS, rows.x, StoppingRule(100, 0)).fit(rows, shared=shared, replicates=False)


def rows_of(size, noise=0.0):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((size, 3))
    y = hermite_matrix(BASIS, x) @ TRUTH.T + noise * rng.standard_normal((size, 2))
    return Rows.of(np.arange(size), x, y)


@pytest.mark.parametrize("shared", [False, True])
def test_sparse_polynomials_are_recovered_from_fewer_runs_than_terms(shared):
    fit = sparse_fit(rows_of(50), shared)
    assert_allclose(fit.coefficient, TRUTH, atol=1e-12)
    assert_allclose(fit.unexplained, 0, atol=1e-24)
    assert len(fit.active) == 4


def test_the_choice_of_terms_does_not_flatter_the_error_of_pure_noise():
    rows = rows_of(20)
    y = np.random.default_rng(1).standard_normal((20, 1))
    fit = sparse_fit(rows.with_outputs(y))
    assert fit.unexplained[0] > y.var()


def test_many_runs_give_the_least_squares_fit_of_the_true_terms():
    rows = rows_of(9000, noise=1e-4)
    fit = sparse_fit(rows)
    matrix = hermite_matrix(BASIS, rows.x)
    for found, truth, y in zip(fit.coefficient, TRUTH, rows.y.T, strict=True):
        assert np.flatnonzero(found).tolist() == np.flatnonzero(truth).tolist()
        assert_allclose(found[truth != 0], np.linalg.lstsq(matrix[:, truth != 0], y)[0], atol=1e-12)
