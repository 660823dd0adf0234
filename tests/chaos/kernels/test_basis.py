import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.kernels import hermite_basis, hermite_matrix
from uqflow.chaos.kernels.basis import MAX_BLOCK_ROWS, Basis
from uqflow.inputs.kernels.polynomials import Contrasts

BASIS = hermite_basis(3, 4)


@given(st.integers(0, 999), st.integers(2, len(BASIS)))
def test_any_terms_in_any_order_equal_numpys_polynomials(seed, size):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((5, 3))
    for basis in BASIS.select(slice(size)), BASIS.select(rng.permutation(len(BASIS))[:size]):
        assert_allclose(basis.values(x).T, hermite_matrix(basis, x), atol=1e-12)


def test_a_sparse_expansion_is_evaluated_across_blocks():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((MAX_BLOCK_ROWS + 3, 3))
    coefficient = rng.standard_normal((2, len(BASIS))) * (rng.random((2, len(BASIS))) < 0.3)
    expected = hermite_matrix(BASIS, x) @ coefficient.T
    assert_allclose(BASIS.evaluate(coefficient, x), expected, atol=1e-12)


def test_the_rule_of_an_input_integrates_its_functions_exactly():
    values, weights = BASIS.rule(1, 5)
    assert_allclose(values * weights @ values.T, np.eye(5), atol=1e-13)


def test_a_contrast_has_degree_one_and_no_value_at_an_unknown_category():
    families = BASIS.families[0], Contrasts(np.arange(3.0), np.full(3, 1 / 3))
    basis = Basis(families, np.array([[0, 0], [0, 2], [3, 2]]))
    assert basis.grades.tolist() == [0, 1, 4]
    assert basis.first_undefined(np.array([[0.5, 2]])) is None
    assert basis.first_undefined(np.array([[0.5, 2], [0.5, 3], [np.nan, 0]])) == (1, 1)
    assert basis.first_undefined(np.array([[0.5, 2], [np.inf, 0]])) == (1, 0)
