import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqflow.core.kernels.multi_index import Truncation, union


def listed(degree, q, caps, categorical):
    """By trying every multi-index."""

    def grades(powers):
        return [min(p, 1) if flag else p for p, flag in zip(powers, categorical, strict=True)]

    def norm(powers):
        return max(grades(powers)) if q is None else sum(p**q for p in grades(powers)) ** (1 / q)

    every = itertools.product(*(range(cap + 1) for cap in caps))
    kept = [list(each) for each in every if norm(each) <= degree + 1e-12]
    return sorted(kept, key=lambda each: (sum(grades(each)), [-p for p in each]))


@pytest.mark.parametrize("q", [None, 1.0, 0.75, 0.5])
@given(
    st.integers(0, 5), st.lists(st.tuples(st.integers(0, 5), st.booleans()), min_size=1, max_size=4)
)
def test_a_truncation_lists_and_counts_the_terms_of_its_definition(q, degree, inputs):
    arguments = degree, q, *zip(*inputs, strict=True)
    truncation, expected = Truncation(*arguments), listed(*arguments)
    assert truncation.indices().tolist() == expected
    assert truncation.count() == len(expected)


def test_a_basis_too_large_to_list_is_counted():
    assert Truncation(10, 1.0, (10,) * 100, (False,) * 100).count() == math.comb(110, 10)


def test_a_union_holds_each_term_once_by_rising_degree():
    parts = [Truncation(degree, q, (9, 9), (False, False)) for degree, q in [(3, 0.5), (1, None)]]
    expected = [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2], [3, 0], [0, 3]]
    assert union(parts).tolist() == expected
