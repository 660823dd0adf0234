import numpy as np
import pytest
from numpy.testing import assert_allclose

from uqflow.chaos.kernels.fit import Fit
from uqflow.chaos.kernels.fit_effect import fit_effect, unexplained_share


@pytest.mark.parametrize(("columns", "draws"), [(1, None), (7, None), (200, 5)])
def test_stacked_draws_give_a_square_its_bias_and_error(columns, draws):
    rng = np.random.default_rng(0)
    coefficient, noise = rng.standard_normal((columns, 3)), rng.standard_normal((columns, 64, 3))
    found = fit_effect(Fit(coefficient, np.zeros(columns), None, noise), np.square, draws)
    variance = (noise[:, :draws] ** 2).mean(axis=1)
    assert_allclose(found.value, coefficient**2, rtol=0)
    assert_allclose(found.bias, variance, atol=1e-13)
    assert_allclose(found.error, 2 * np.abs(coefficient) * np.sqrt(variance), atol=1e-13)


def test_the_unexplained_share_is_of_the_outputs_variance_and_not_the_surrogates():
    assert unexplained_share(Fit(np.zeros((1, 2)), np.array([1.0])), np.array([3.0])) == 0.25
