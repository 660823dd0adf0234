import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.kernels import hermite_basis, hermite_matrix, normal_grid
from uqflow.chaos.kernels.basis import Basis
from uqflow.statistics.kernels.chaos_moments import Grid, PartialMoments, Sample, rule_sizes
from uqflow.statistics.kernels.chaos_square import Square

BASIS = hermite_basis(3, 2)
SETS = np.array(list(itertools.product([False, True], repeat=3)))
COEFFICIENT = np.insert(np.random.default_rng(0).standard_normal((2, len(BASIS) - 1)), 0, 0, axis=1)


def integrated():
    """The third and fourth moments within each set, as (column, moment, set)."""
    x, weights = normal_grid(3, 5)
    within = np.array([~BASIS.multi_index[:, ~inputs].any(axis=1) for inputs in SETS])
    f = (COEFFICIENT[:, None] * within) @ hermite_matrix(BASIS, x).T
    return np.stack([f**3 @ weights, f**4 @ weights], axis=1)


@pytest.mark.parametrize("route", [Grid, Square])
def test_an_exact_route_equals_numpys_gauss_rule(route):
    found = route(BASIS, rule_sizes(BASIS, None), SETS)(COEFFICIENT)
    assert_allclose(found, integrated(), rtol=1e-11, atol=1e-12)


def test_the_sampled_route_is_within_its_own_error_of_the_gauss_rule():
    sample = Sample(BASIS, rule_sizes(BASIS, None), SETS)
    estimates = np.array([sample(COEFFICIENT, seed) for seed in range(16)])
    error = estimates.std(axis=0, ddof=1) / np.sqrt(16)
    assert (np.abs(estimates.mean(axis=0) - integrated()) <= 4 * error).all()
    assert (error[:, 1] <= 0.03 * integrated()[:, 1]).all()  # or noise would pass the line above


def test_a_chi_square_of_too_many_inputs_for_a_grid_has_its_exact_moments():
    basis = Basis(BASIS.families[:1] * 20, np.insert(2 * np.eye(20, dtype=np.int16), 0, 0, axis=0))
    freedom = np.array([20, 1, 2, 19])
    moments = PartialMoments(basis, np.arange(20) < freedom[:, None])
    expected = [8 * freedom, 12 * freedom * (freedom + 4)]
    assert_allclose(moments.replicates(np.full((1, 21), np.sqrt(2))), [[expected]], rtol=1e-12)
