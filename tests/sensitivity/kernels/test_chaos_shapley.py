import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.kernels import coefficients, hermite_basis
from uqflow.chaos.kernels.fit import Fit
from uqflow.inputs.kernels.copula import Copula
from uqflow.sensitivity.kernels.chaos_shapley import (
    CorrelatedChaos,
    Factors,
    independent_values,
    shares,
)

RHO = 0.6
LINEAR = hermite_basis(2, 1)
CHAOS = CorrelatedChaos(LINEAR, Copula(np.array([[1, RHO], [RHO, 1]]), {}), [np.positive] * 2)


def linear(a, b):
    return coefficients(LINEAR, {(0, 0): 7, (1, 0): a, (0, 1): b})


def linear_shares(a, b):
    """Of a z₀ + b z₁, as (kind, input)."""
    first, total = np.array([a + RHO * b, b + RHO * a]) ** 2, (1 - RHO**2) * np.array([a, b]) ** 2
    return np.array([(first + total) / 2, first, total]) / (a**2 + 2 * RHO * a * b + b**2)


def test_independent_inputs_split_each_terms_variance_evenly():
    basis = hermite_basis(3, 3)
    coefficient = coefficients(basis, {(0, 0, 0): 9, (2, 0, 0): 1, (1, 2, 0): 2, (1, 1, 1): 3})
    expected = np.array([[[1 + 2 + 3, 2 + 3, 3], [1, 0, 0], [14, 13, 9]]]) / 14
    assert_allclose(shares(independent_values(basis, coefficient)), expected, rtol=1e-14)


@pytest.mark.parametrize("columns", [2, 30], ids=["plain", "factorised"])
def test_linear_columns_have_their_closed_form(columns):
    slopes = np.random.default_rng(0).standard_normal((columns, 2))
    factors = Factors.of(np.vstack([linear(*each) for each in slopes]))
    assert len(factors.functions) == 2
    values = CHAOS.values(factors, 16, np.random.default_rng(0))
    assert_allclose(shares(values), [linear_shares(*each) for each in slopes], atol=1e-12)


def test_the_error_of_a_coefficient_moves_the_shares_by_their_derivative():
    rng, step = np.random.default_rng(0), linear(1, 0) - linear(0, 0)
    fit = Fit(linear(1, 2), np.zeros(1), None, 0.01 * np.stack([step, -step], axis=1))
    values = CHAOS.values(Factors.of(fit.coefficient), 16, rng)
    derivative = linear_shares(1 + 1e-20j, 2).imag / 1e-20
    assert_allclose(CHAOS.fit_error(fit, values, rng)[0], 0.01 * np.abs(derivative), atol=1e-13)
    # The noise alone has a variance of 1e-4, beside the output's 7.4.
    bias = 1e-4 / 7.4 * (linear_shares(1, 0) - linear_shares(1, 2))
    assert_allclose(CHAOS.fit_bias(fit, values, rng)[0], bias, atol=1e-15)
