import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from uqflow.statistics.kernels.binomial import proportion_interval, quantile_ranks, runs_to_bound


@pytest.mark.parametrize("count", [10, 10**6])
def test_each_bound_of_a_proportion_leaves_a_mid_p_tail(count):
    hits = np.array([[3, 1], [count // 2, 3]])
    p = proportion_interval(hits, count, 0.9)
    mid_p = stats.binom.cdf(hits, count, p) - stats.binom.pmf(hits, count, p) / 2
    assert_allclose(mid_p, [np.full((2, 2), 0.95), np.full((2, 2), 0.05)], atol=1e-10)


def test_no_hits_and_all_hits_have_closed_forms():
    bound = 0.1 ** (1 / 20)
    found = proportion_interval(np.array([0, 20]), 20, 0.9)
    assert_allclose(found, [[0, bound], [1 - bound, 1]], atol=1e-14)


@pytest.mark.parametrize("count", [1, 20, 1000, 10**7])
def test_the_ranks_around_a_quantile_are_binomial_quantiles(count):
    q = np.array([0.01, 0.5, 0.9])
    expected = [stats.binom.ppf(0.025, count, q) - 1, stats.binom.ppf(0.975, count, q)]
    assert_allclose(quantile_ranks(q, count, 0.95), expected, rtol=0)


def test_the_runs_that_bound_a_quantile_are_wilks_numbers():
    assert [runs_to_bound(q, 0.9) for q in (0.95, 0.05, 0.99)] == [59, 59, 299]
