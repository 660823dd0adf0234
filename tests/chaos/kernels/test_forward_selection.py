"""Problems with so many terms and runs that a step takes several."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from uqflow.chaos.kernels.forward_selection import ForwardSelection, NormalEquations
from uqflow.chaos.kernels.gram import Gram
from uqflow.chaos.kernels.omp import Pursuit, StoppingRule, omp

RUNS, TERMS, TRUE_TERMS = 600, 400, 120
PENALTY, NO_LIMIT = np.full(TERMS, 12.0), StoppingRule(TERMS, 0)


def problem(seed, noise=0.005, twins=None, width=1):
    """The first terms are the true ones. With `twins`, the last hundred repeat some of them."""
    rng = np.random.default_rng(seed)
    matrix = np.insert(rng.standard_normal((RUNS, TERMS - 1)), 0, 1, axis=1)
    if twins is not None:
        matrix[:, -100:] = matrix[:, 1:101] + twins * matrix[:, -100:]
    y = matrix[:, 1 : TRUE_TERMS + 1] @ np.outer(0.96 ** np.arange(TRUE_TERMS), np.ones(width))
    y += noise * rng.standard_normal(y.shape)
    y -= y.mean(axis=0)
    gram = Gram.of(matrix.T)
    return NormalEquations(RUNS, gram.rows, gram.diagonal, matrix.T @ y, (y**2).sum()), matrix, y


def assert_least_squares(found, matrix, y):
    coefficient, residual, rank, _ = np.linalg.lstsq(matrix[:, found.terms], y)
    assert rank == len(found.terms)
    assert_allclose(found.coefficient, coefficient, atol=1e-9)
    assert_allclose(found.residual, residual.sum() / (y**2).sum(), atol=1e-11)


@given(st.integers(0, 999), st.sampled_from([0, 0.005]), st.sampled_from([1, 3]))
def test_many_true_terms_are_found_and_fitted_by_least_squares(seed, noise, width):
    equations, matrix, y = problem(seed, noise, width=width)
    found = omp(equations, PENALTY, NO_LIMIT)
    assert sorted(found.terms) == list(range(TRUE_TERMS + 1))
    assert_least_squares(found, matrix, y)


@given(st.integers(0, 999), st.sampled_from([0, 1e-7, 1e-3]))
def test_of_two_terms_that_the_runs_cannot_tell_apart_only_one_is_taken(seed, apart):
    equations, matrix, y = problem(seed, twins=apart)
    found = omp(equations, PENALTY, NO_LIMIT)
    originals = np.where(found.terms >= TERMS - 100, found.terms - (TERMS - 101), found.terms)
    assert sorted(originals) == list(range(TRUE_TERMS + 1))
    assert_least_squares(found, matrix, y)


@given(st.integers(0, 999))
def test_terms_that_pay_only_together_are_reached(seed):
    """Each of the first explains about 1/40 of the variance, which gains less than its penalty."""
    _, matrix, _ = problem(seed)
    y = matrix[:, 1:41].sum(axis=1, keepdims=True)
    y -= y.mean()
    gram = Gram.of(matrix.T)
    equations = NormalEquations(RUNS, gram.rows, gram.diagonal, matrix.T @ y, (y**2).sum())
    assert sorted(omp(equations, 2 * PENALTY, NO_LIMIT).terms) == list(range(41))


def test_steps_take_several_terms_and_each_reports_its_own_residual():
    equations, matrix, y = problem(0)
    path, blocks = ForwardSelection(equations, 100), []
    while path.state.size < 100:
        blocks.append(path.advance(PENALTY, 100 - path.state.size))
    assert len(blocks) < 50
    for step in (step for block in blocks for step in block):
        expected = np.linalg.lstsq(matrix[:, path.terms[: step.size]], y)[1].sum()
        assert step.residual == pytest.approx(expected, rel=1e-9)


def test_a_start_skips_the_terms_that_earlier_ones_make_up():
    equations, _, _ = problem(0, twins=0)
    path = ForwardSelection(equations, 90)
    path.take([1, 2, TERMS - 100, 2, *range(3, 200)])
    assert path.terms.tolist() == list(range(90))


@pytest.mark.parametrize("most", [37, 50, 83])
def test_a_limit_on_the_terms_holds_within_a_block(most):
    equations, matrix, y = problem(1)
    found = omp(equations, np.zeros(TERMS), StoppingRule(most, 0))
    assert (len(found.terms), found.stopped) == (most, True)
    assert_least_squares(found, matrix, y)


def test_a_pursuit_goes_on_to_the_terms_that_a_lower_penalty_admits():
    equations, matrix, y = problem(2)
    pursuit = Pursuit(equations, NO_LIMIT)
    first = pursuit.run(np.where(np.arange(TERMS) > 80, np.inf, PENALTY / 4))
    assert first.terms.max() <= 80
    second = pursuit.run(PENALTY)
    assert sorted(second.terms) == list(range(TRUE_TERMS + 1))
    assert_least_squares(first, matrix, y)
    assert_least_squares(second, matrix, y)


@pytest.mark.parametrize(("terms", "runs"), [(30, 400), (200, 20)])
def test_a_gram_matrix_without_some_runs_is_that_of_the_others(terms, runs):
    values = np.random.default_rng(0).standard_normal((terms, runs))
    held, others = np.hsplit(values, 2)
    gram, expected = Gram.of(values).without(held), others @ others.T
    for rows in (3, np.array([5, 3, 7]), 5):
        assert_allclose(gram.rows(rows), expected[rows], atol=1e-11)
    assert_allclose(gram.diagonal, np.diag(expected))
