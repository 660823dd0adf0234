from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from uqflow.statistics.kernels import selection


def select(chunks, ranks, rate):
    """The values at these ranks, and those that the last pass collected."""
    drawn = [selection.draw_pivots(rate, chunk, seed) for seed, chunk in enumerate(chunks)]
    pivots, ordered = selection.order_pivots(np.hstack(drawn)), list(map(np.sort, chunks))
    below = sum(selection.count_below(pivots, chunk) for chunk in ordered)
    brackets = selection.Brackets.around(ranks, pivots, below)
    inside = reduce(selection.join_collected, map(brackets.collect, ordered))
    return brackets.pick(inside), inside


@pytest.mark.parametrize("rate", [0, 0.05, 1])
@given(st.integers(0, 999), st.integers(1, 7))
def test_order_statistics_equal_a_full_sort_whatever_the_pivots(rate, seed, chunks):
    rng = np.random.default_rng(seed)
    smooth, ranks = rng.standard_normal(200), np.array([0, 1, *rng.integers(200, size=3), 199])
    values = np.array([smooth, smooth.round(), np.maximum(smooth, 0), np.ones(200)])
    found, _ = select(np.array_split(values, chunks, axis=1), ranks, rate)
    assert_array_equal(found, np.sort(values)[:, ranks])


def test_few_values_are_collected_and_no_ties():
    smooth = np.random.default_rng(0).standard_normal(40_000)
    chunks = np.split(np.array([smooth, np.sign(smooth)]), 4, axis=1)
    _, inside = select(chunks, np.array([10_000]), selection.pivot_rate(40_000, 1))
    assert 0 < len(inside[0]) < 10 * np.sqrt(40_000)
    assert len(inside[1]) == 0
