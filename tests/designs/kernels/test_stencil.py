import numpy as np
from numpy.testing import assert_allclose

from uqflow.designs.kernels.stencil import Stencil, printed_resolution

CENTRE, STEPS = np.array([1.0, -2.0, 0.5]), np.array([0.1, 0.5, 0.25])


def test_a_quadratic_has_exact_derivatives_and_a_pair_with_no_runs_has_none():
    slope, hessian = np.array([1.0, 2, 3]), np.array([[2.0, 1, -3], [1, 4, 5], [-3, 5, 6]])
    stencil = Stencil(CENTRE, STEPS, np.array([[0, 1], [1, 2]]))
    x = stencil.points()
    assert len(x) == len(stencil) == 11
    y = np.outer(x @ slope + np.vecdot(x, x @ hessian) / 2, [1, -2])
    assert_allclose(stencil.gradient(y), np.outer([1, -2], slope + hessian @ CENTRE), atol=1e-12)
    hessian[0, 2] = hessian[2, 0] = np.nan
    assert_allclose(stencil.hessian(y), [hessian, -2 * hessian], atol=1e-11)


def test_the_errors_are_of_second_order_in_the_step():
    def errors(steps):
        stencil = Stencil(CENTRE, steps, np.transpose(np.triu_indices(3, 1)))
        y = np.exp(stencil.points().sum(axis=1, keepdims=True))
        return np.append(stencil.gradient(y), stencil.hessian(y)) - np.exp(CENTRE.sum())

    assert_allclose(errors(STEPS / 10) / errors(STEPS / 20), 4, rtol=1e-3)


def test_a_short_printout_or_a_float32_shows_its_resolution():
    y = 100 + 20 * np.random.default_rng(0).random(9)
    columns = np.column_stack([y.round(2), y.astype(np.float32), y, np.full(9, 2.5)])
    assert_allclose(printed_resolution(columns), [0.01, 2.0**-17, 0, 0], rtol=1e-12)
