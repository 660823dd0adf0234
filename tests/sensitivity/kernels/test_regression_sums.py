from functools import reduce

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from uqflow.sensitivity.kernels.regression_sums import RegressionSums


def merged(x, y, fold, cuts):
    chunks = np.split(np.arange(len(x)), sorted(cuts))
    parts = [RegressionSums.of(x[rows], y[rows], fold[rows], 4) for rows in chunks]
    return reduce(RegressionSums.merge, parts)


@given(st.integers(0, 999), st.lists(st.integers(0, 50), max_size=4))
def test_chunks_of_any_size_merge_to_the_sums_of_numpys_regression(seed, cuts):
    rng = np.random.default_rng(seed)
    x, y, fold = rng.random((50, 3)), rng.random((50, 2)), rng.integers(4, size=50)
    sums = merged(x, y, fold, cuts)
    v = np.insert(x - sums.origin, 0, 1, axis=1)
    plane = np.linalg.lstsq(v, y - sums.offset)[0]
    assert_allclose(sums.plane, plane, atol=1e-11)
    for each in range(4):
        own, e = v[fold == each], (y - sums.offset - v @ plane)[fold == each]
        assert_allclose(sums.vv[each], own.T @ own, atol=1e-11)
        assert_allclose(sums.ve[each], own.T @ e, atol=1e-11)
        assert_allclose(sums.ee[each], (e**2).sum(axis=0), atol=1e-11)


def test_the_residual_of_a_nearly_linear_model_is_not_lost_to_rounding():
    rng = np.random.default_rng(0)
    x, noise = rng.random((50, 2)), 1e-10 * rng.standard_normal((50, 1))
    sums = merged(x, x @ [[2], [3]] + noise, np.arange(50) % 4, [20])
    expected = np.linalg.lstsq(np.insert(x, 0, 1, axis=1), noise)[1]
    # The outputs themselves hold only six digits of the noise.
    assert_allclose(sums.ee.sum(axis=0), expected, rtol=1e-5)
