from functools import reduce

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import hermite_e
from numpy.testing import assert_allclose
from scipy import stats

from uqflow.core.kernels.moments import Moments, recentre


@given(st.integers(0, 999), st.lists(st.integers(0, 60), max_size=4))
def test_chunks_of_any_size_merge_to_scipys_moments(seed, cuts):
    y = np.random.default_rng(seed).exponential([1e-30, 1, 1e30], (60, 3))
    moments = reduce(Moments.merge, map(Moments.of, np.split(y, sorted(cuts))))
    assert moments.count == 60
    assert_allclose([moments.smallest, moments.largest], [y.min(axis=0), y.max(axis=0)], rtol=0)
    assert_allclose(moments.mean, y.mean(axis=0), rtol=1e-13)
    for k in (2, 3, 4):
        assert_allclose(moments.central(k), stats.moment(y, k), rtol=1e-12)


def test_a_large_mean_costs_no_digits_and_a_constant_has_no_variance():
    small = np.random.default_rng(0).integers(100, size=50)
    y = np.column_stack([1e12 + small, np.full(50, 0.1)])
    moments = Moments.of(y[:7]).merge(Moments.of(y[7:]))
    assert_allclose(moments.central(2), [small.var(), 0], rtol=1e-13)


def test_a_weighted_rule_gives_the_moments_of_its_distribution():
    nodes, weights = hermite_e.hermegauss(5)
    y = 3 + 2 * nodes[:, None]
    moments = Moments.of(y[:2], 4, weights[:2]).merge(Moments.of(y[2:], 4, weights[2:]))
    found = [moments.mean, *map(moments.central, (2, 3, 4))]
    assert_allclose(np.ravel(found), [3, 4, 0, 48], atol=1e-12)


def test_a_chunk_whose_weights_cancel_still_counts():
    y, weights = np.array([[1.0], [3.0], [4.0]]), np.array([-1.0, 1.0, 1.0])
    moments = Moments.of(y[:2], 2, weights[:2]).merge(Moments.of(y[2:], 2, weights[2:]))
    assert_allclose([moments.mean, moments.central(2)], [[6], [24 - 36]], rtol=1e-13)


def test_the_raw_moments_of_an_exponential_recentre_to_the_subfactorials():
    assert_allclose(recentre(np.array([1.0, 1, 2, 6, 24, 120])), [1, 0, 1, 2, 9, 44], rtol=0)
