import itertools
from math import factorial, prod

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.kernels import hermite_basis, hermite_matrix, normal_grid
from uqflow.statistics.kernels.chaos_square import Square, triple_products

BASIS = hermite_basis(3, 3)


def test_triple_products_of_hermite_polynomials_have_their_closed_form_and_exact_zeros():
    expected = np.zeros((4, 4, 7))
    for powers in itertools.product(range(4), range(4), range(7)):
        half, odd = divmod(sum(powers), 2)
        if not odd and half >= max(powers):
            below = prod(factorial(half - power) for power in powers)
            expected[powers] = np.sqrt(prod(map(factorial, powers))) / below
    assert_allclose(triple_products(BASIS, 0, 7), expected, rtol=1e-12)


@given(st.integers(0, 999))
def test_any_sparse_expansion_has_the_moments_of_a_gauss_rule(seed):
    rng = np.random.default_rng(seed)
    basis = BASIS.select(np.append(0, 1 + rng.permutation(len(BASIS) - 1)[:6]))
    coefficient = np.append(0, rng.standard_normal(6))
    x, weights = normal_grid(3, 7)
    f = hermite_matrix(basis, x) @ coefficient
    found = Square(basis, [7, 7, 7], np.ones((1, 3), bool))(coefficient[None])
    assert_allclose(found.ravel(), [weights @ f**3, weights @ f**4], rtol=1e-11, atol=1e-11)
