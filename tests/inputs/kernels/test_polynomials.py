import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from uqflow.inputs.kernels.polynomials import (
    Contrasts,
    NormalScore,
    Polynomials,
    family_from,
    hermite,
    jacobi,
    laguerre,
    lanczos,
)

CLASSICAL = {
    "hermite": (hermite(9), special.roots_hermitenorm),
    "laguerre": (laguerre(9, 2.5), lambda n: special.roots_genlaguerre(n, 1.5)),
    "legendre": (jacobi(9, 1, 1), special.roots_legendre),
    "chebyshev": (jacobi(9, 0.5, 0.5), special.roots_chebyt),
    "jacobi": (jacobi(9, 2, 5), lambda n: special.roots_jacobi(n, 4, 1)),
}


@pytest.mark.parametrize("name", CLASSICAL)
def test_a_classical_family_is_orthonormal_and_has_scipys_gauss_rule(name):
    recurrence, roots = CLASSICAL[name]
    family = Polynomials(name, *recurrence, shift=3, scale=2)
    nodes, weights = roots(9)
    weights = weights / weights.sum()
    assert_allclose(family.gauss(9), [nodes, weights], atol=1e-13)
    values = family.values(3 + 2 * nodes, 8)
    assert_allclose(values * weights @ values.T, np.eye(9), atol=1e-12)


def test_tiny_weights_keep_their_relative_accuracy():
    _, weights = Polynomials("hermite", *hermite(100)).gauss(100)
    assert_allclose(weights, special.roots_hermitenorm(100)[1] / np.sqrt(2 * np.pi), rtol=1e-10)


def test_lanczos_finds_krawtchouks_recurrence_and_stops_at_the_last_node():
    k = np.arange(7.0)
    a, b = lanczos(20, k, stats.binom.pmf(k, 6, 0.3))
    assert_allclose(a, 0.3 * (6 - k) + 0.7 * k, rtol=1e-13)
    assert_allclose(b**2, k[1:] * (7 - k[1:]) * 0.3 * 0.7, rtol=1e-13)


def test_contrasts_are_orthonormal_and_undefined_between_categories():
    weights = np.array([0.1, 0.4, 0.2, 0.3])
    family = Contrasts(np.arange(4.0), weights)
    values = family.values(np.arange(4.0), 3)
    assert_allclose(values * weights @ values.T, np.eye(4), atol=1e-14)
    assert np.isnan(family.values(np.array([0.5]), 3)[1:]).all()


LOGNORMAL_SCORE = NormalScore(1, 2.0, 3.0, [0.0, 0.5], [0.0, 1.0])


def test_the_score_of_a_lognormal_is_its_standardised_logarithm():
    z = np.linspace(-6, 6, 7)
    assert_allclose(LOGNORMAL_SCORE(2 + 3 * np.exp(0.5 * z)), z, atol=1e-13)


@pytest.mark.parametrize(
    "family",
    [
        Polynomials("jacobi", *jacobi(5, 2, 3), shift=4, scale=2),
        Polynomials("score", *hermite(5), score=LOGNORMAL_SCORE),
        Contrasts(np.array([3.0, 4, 5]), np.array([0.2, 0.3, 0.5])),
    ],
    ids=lambda family: family.name,
)
def test_a_family_survives_json(family):
    again, x = family_from(json.loads(json.dumps(family.describe()))), np.array([3.0, 4, 5])
    assert_array_equal(again.values(x, 2), family.values(x, 2))
