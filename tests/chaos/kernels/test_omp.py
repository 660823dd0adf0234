import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from uqflow.chaos.kernels.forward_selection import NormalEquations
from uqflow.chaos.kernels.omp import StoppingRule, omp

TERMS = 120
TRUTH = {7: 3.0, 50: -2.0, 119: 1.0}
PENALTY = np.full(TERMS, 12.0)


def problem(seed, noise, decoy=False):
    """Fewer runs than terms."""
    rng = np.random.default_rng(seed)
    matrix = np.insert(rng.standard_normal((80, TERMS - 1)), 0, 1, axis=1)
    y = matrix[:, list(TRUTH)] @ list(TRUTH.values()) + noise * rng.standard_normal(80)
    y = (y - y.mean())[:, None]
    if decoy:
        matrix[:, 1] = (y[:, 0] + matrix[:, 1]) / 4
    gram = matrix.T @ matrix
    return (
        NormalEquations(80, gram.__getitem__, np.diag(gram), matrix.T @ y, 80 * y.var()),
        matrix,
        y,
    )


@given(st.integers(0, 999), st.sampled_from([0, 0.1]))
def test_the_true_terms_are_found_and_fitted_by_least_squares(seed, noise):
    equations, matrix, y = problem(seed, noise)
    found = omp(equations, PENALTY, StoppingRule(100, 0))
    assert sorted(found.terms) == [0, *TRUTH]
    coefficient, residual, *_ = np.linalg.lstsq(matrix[:, found.terms], y)
    assert_allclose(found.coefficient, coefficient, atol=1e-12)
    assert_allclose(found.residual, residual / (y**2).sum(), atol=1e-12)


def test_a_limit_on_the_terms_keeps_the_strongest():
    assert omp(problem(0, 0.1)[0], PENALTY, StoppingRule(3, 0)).terms.tolist() == [0, 7, 50]


def test_a_term_of_infinite_penalty_is_never_taken():
    penalty = np.where(np.arange(TERMS) == 119, np.inf, PENALTY)
    assert omp(problem(0, 0.1)[0], penalty, StoppingRule(100, 0)).terms.tolist() == [0, 7, 50]


def test_noise_gets_only_the_constant():
    assert omp(problem(0, 1e6)[0], PENALTY, StoppingRule(100, 0)).terms.tolist() == [0]


def test_a_term_that_fits_best_alone_is_dropped_once_the_true_ones_are_in():
    equations, matrix, y = problem(0, 0.1, decoy=True)
    assert omp(equations, PENALTY, StoppingRule(2, 0)).terms.tolist() == [0, 1]
    found = omp(equations, PENALTY, StoppingRule(100, 0))
    assert sorted(found.terms) == [0, *TRUTH]
    coefficient, residual, *_ = np.linalg.lstsq(matrix[:, found.terms], y)
    assert_allclose(found.coefficient, coefficient, atol=1e-12)
    assert_allclose(found.residual, residual / (y**2).sum(), atol=1e-12)
