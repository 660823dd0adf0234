import numpy as np

from tests.kernels import hermite_basis, hermite_matrix
from uqflow.chaos.kernels.basis_selection import BasisSelector
from uqflow.chaos.kernels.forward_selection import NormalEquations
from uqflow.chaos.kernels.omp import StoppingRule

BASIS = hermite_basis(3, 5)
X, NOISE = np.split(np.random.default_rng(0).standard_normal((200, 4)), [3], axis=1)
MATRIX = hermite_matrix(BASIS, X)
LAST = len(BASIS) - 1


def selected(y, extrapolated=0.0, matrix=MATRIX):
    y, gram = y - y.mean(), matrix.T @ matrix
    equations = NormalEquations(200, gram.__getitem__, np.diag(gram), matrix.T @ y, (y**2).sum())
    share = np.where(np.arange(len(BASIS)) == LAST, extrapolated, 0)
    return BasisSelector(BASIS, share, StoppingRule(100, 0)).terms(equations).tolist()


def test_the_terms_of_a_sparse_polynomial_are_selected_in_rising_order():
    assert selected(MATRIX[:, [30, 2, 11]] @ [[3], [1], [2]]) == [0, 2, 11, 30]


def test_of_two_terms_that_fit_alike_the_simpler_is_selected():
    matrix = MATRIX.copy()
    matrix[:, LAST] = matrix[:, 1] + 1e-3 * NOISE[:, 0]  # a slightly better fit
    assert selected(matrix[:, [1]] + 0.1 * NOISE, matrix=matrix) == [0, 1]


def test_a_term_that_extrapolates_is_given_up_unless_the_fit_is_exact():
    y = MATRIX[:, [1]] + 0.3 * MATRIX[:, [LAST]]
    assert LAST in selected(y + 0.1 * NOISE)
    assert LAST not in selected(y + 0.1 * NOISE, extrapolated=0.9)
    assert LAST in selected(y, extrapolated=0.9)
