from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.kernels import hermite_basis, hermite_matrix
from uqflow.chaos.kernels.tsqr import TSQR, condition

BASIS = hermite_basis(2, 3)


def runs(seed):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((60, 2)), 5 + rng.standard_normal((60, 2))


def solution(tsqr):
    coefficient = np.linalg.solve(tsqr.r, tsqr.z)
    coefficient[0] += tsqr.offset
    return coefficient


def assert_least_squares(tsqr, basis, x, y):
    coefficient, leftover, *_ = np.linalg.lstsq(hermite_matrix(basis, x), y)
    assert tsqr.count == len(y)
    assert_allclose(solution(tsqr), coefficient, atol=1e-11)
    assert_allclose([tsqr.leftover, tsqr.scatter], [leftover, len(y) * y.var(axis=0)], rtol=1e-10)


@given(st.integers(0, 999), st.lists(st.integers(0, 60), max_size=4))
def test_chunks_of_any_size_merge_to_numpys_least_squares(seed, cuts):
    x, y = runs(seed)
    parts = [TSQR.of(BASIS, x[rows], y[rows]) for rows in np.split(np.arange(60), sorted(cuts))]
    assert_least_squares(reduce(TSQR.merge, parts), BASIS, x, y)


def test_fewer_terms_and_columns_need_no_second_pass():
    (x, y), terms = runs(0), np.array([0, 2, 3, 7])
    tsqr = TSQR.of(BASIS, x, y).select(terms).columns(slice(1, 2))
    assert_least_squares(tsqr, BASIS.select(terms), x, y[:, 1:])


def test_an_ill_conditioned_problem_loses_no_more_digits_than_a_qr():
    x = 1 + runs(0)[0] / 50
    matrix = hermite_matrix(BASIS, x)
    assert np.linalg.cond(matrix) > 1e5  # so the normal equations would keep five digits
    found = solution(TSQR.of(BASIS, x, matrix.sum(axis=1, keepdims=True)))
    assert_allclose(found, 1, rtol=1e-9)


def test_an_input_with_three_values_leaves_its_cube_undetermined():
    x, y = runs(0)
    assert TSQR.of(BASIS, x, y).undetermined_term() is None
    x[:, 0] = np.arange(60) % 3
    assert BASIS.multi_index[TSQR.of(BASIS, x, y).undetermined_term()].tolist() == [3, 0]


def test_the_condition_estimate_ignores_the_scale_of_the_columns():
    r = np.array([[1, np.cos(1e-4)], [0, np.sin(1e-4)]])
    smallest = np.linalg.svd(r, compute_uv=False)[-1]
    assert condition(r * [1e-8, 1e8]) == pytest.approx(1 / smallest, rel=1e-9)
    assert condition(np.array([[1.0, 1], [0, 0]])) == np.inf
