import itertools

import numpy as np
from numpy.testing import assert_allclose

from uqflow.inputs.kernels.copula import Copula
from uqflow.sensitivity.kernels.shapley import Functions, sample_values

CORRELATION = np.array([[1, 0.5, 0], [0.5, 1, -0.4], [0, -0.4, 1]])
SLOPE = np.array([1.0, 2.0, -1.5])


def sampled(function, size, seed=0):
    functions = Functions(lambda z: function(z)[:, None], 1, lambda a, b: (a * b).sum(axis=0))
    rng = np.random.default_rng(seed)
    return sample_values(functions, Copula(CORRELATION, {}), size, rng)[:, 0]


def linear_value(known):
    """Var(E[slope · z | z_known])."""
    known = np.array(sorted(known), int)
    cross = (CORRELATION @ SLOPE)[known]
    return cross @ np.linalg.solve(CORRELATION[np.ix_(known, known)], cross)


def by_definition(value):
    everything, shapley = {0, 1, 2}, np.zeros(3)
    for order in itertools.permutations(everything):
        shapley[list(order)] += np.diff([value(order[:size]) for size in range(4)]) / 6
    totals = [value(everything) - value(everything - {i}) for i in range(3)]
    return np.array([*shapley, *(value({i}) for i in range(3)), *totals, value(everything)])


def test_a_linear_function_is_exact_from_the_fewest_points():
    assert_allclose(sampled(lambda z: 3 + z @ SLOPE, 16), by_definition(linear_value), atol=1e-12)


def test_a_quadratic_is_within_its_sampling_error_of_the_definition():
    # With s = slope · z and v = Var(E[s | known]), s + s² has the value v + 2 v².
    expected = by_definition(lambda known: linear_value(known) + 2 * linear_value(known) ** 2)
    estimates = [sampled(lambda z: z @ SLOPE + (z @ SLOPE) ** 2, 4096, seed) for seed in range(16)]
    error = np.std(estimates, axis=0, ddof=1) / np.sqrt(16)
    assert (np.abs(np.mean(estimates, axis=0) - expected) < 4 * error).all()
    assert error.max() < 0.01 * expected[-1]
