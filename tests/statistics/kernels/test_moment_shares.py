import itertools

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from tests.kernels import coefficients, hermite_basis, hermite_matrix, normal_grid
from uqflow.chaos.kernels.fit import Fit
from uqflow.statistics.kernels.moment_shares import shape_of

BASIS = hermite_basis(3, 2)
TERMS = {(0, 0, 0): 9, (1, 0, 0): 1, (2, 0, 0): 0.5, (1, 1, 0): -2, (0, 1, 0): 1, (0, 0, 2): 0.7}
COEFFICIENT = coefficients(BASIS, TERMS)
SUBSETS = [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)]


def summed_over_products(k):
    """The standardised moment, each subset's index and each input's total, by their definition."""
    x, weights = normal_grid(3, 5)
    values = hermite_matrix(BASIS, x) * COEFFICIENT / np.linalg.norm(COEFFICIENT[0, 1:])
    parts = dict.fromkeys(SUBSETS, 0.0)
    for terms in map(list, itertools.product(np.flatnonzero(COEFFICIENT)[1:], repeat=k)):
        subset = tuple(np.flatnonzero(BASIS.multi_index[terms].any(axis=0)))
        parts[subset] += weights @ values[:, terms].prod(axis=1)
    whole = sum(parts.values())
    totals = [sum(part for subset, part in parts.items() if i in subset) for i in range(3)]
    return [whole, *np.divide([*parts.values(), *totals], whole)]


def test_the_indices_equal_their_sums_over_products_of_terms():
    shape = shape_of(BASIS, Fit(COEFFICIENT, np.zeros(1)), SUBSETS, None, 0.95)
    assert_allclose(shape.value[0], list(map(summed_over_products, (3, 4))), atol=1e-12)
    assert not shape.sampled
    assert_array_equal([shape.low, shape.high], [shape.value] * 2)


def test_the_interval_of_a_truncated_expansion_holds_the_whole_ones_moments():
    # y = z + 0.05 (z² − 1), of which the fit has only z.
    basis, missing = hermite_basis(1, 1), 2 * 0.05**2
    fit = Fit(np.array([[0.0, 1.0]]), np.array([missing]), np.zeros((1, 2)))
    z, weights = normal_grid(1, 5)
    y = (z + 0.05 * (z**2 - 1)).ravel() / np.sqrt(1 + missing)
    shape, truth = shape_of(basis, fit, [], None, 0.95), [weights @ y**3, weights @ y**4]
    assert (shape.low.ravel() < truth).all()
    assert (shape.high.ravel() > truth).all()
    # The missing part is the worst one for the skewness, so that bound is nearly met.
    assert_allclose(shape.high[0, 0, 0], truth[0], rtol=0.01)
