import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import uqflow as uq
from uqflow.inputs.kernels.families import family_of, highest_degree


@pytest.mark.parametrize(
    ("law", "name"),
    [
        (stats.norm(3, 2), "hermite"),
        (stats.uniform(1, 4), "legendre"),
        (stats.beta(2, 5, 1, 3), "jacobi"),
        (stats.gamma(3, 1, 2), "laguerre"),
        (stats.triang(0.5, 1, 2), "numerical"),
        (stats.gumbel_r(3, 2), "numerical"),
    ],
    ids=lambda each: each if isinstance(each, str) else each.dist.name,
)
def test_a_light_tail_gets_polynomials_orthonormal_under_its_density(law, name):
    family = family_of(uq.distribution(law), 4)
    assert family.name == name
    # Two Gauss-Legendre panels, which meet at the triangle's kink.
    edges = np.array([law.ppf(1e-30), law.median(), law.isf(1e-30)])[:, None]
    (nodes, weights), half = special.roots_legendre(100), np.diff(edges, axis=0) / 2
    x = (edges[:-1] + half * (nodes + 1)).ravel()
    values = family.values(x, 4)
    gram = values * (half * weights).ravel() * law.pdf(x) @ values.T
    assert_allclose(gram, np.eye(5), atol=1e-10)


@pytest.mark.parametrize(
    "law",
    [stats.lognorm(0.7, 1, 2), stats.cauchy(), stats.pareto(3)],
    ids=lambda law: law.dist.name,
)
def test_a_heavy_tail_gets_hermite_polynomials_of_the_normal_score(law):
    z = np.linspace(-4, 4, 30)
    values = family_of(uq.distribution(law), 2).values(law.isf(special.ndtr(-z)), 2)
    assert_allclose(values[1:], [z, (z**2 - 1) / np.sqrt(2)], atol=1e-7)


def test_a_discrete_distribution_has_as_many_functions_as_values():
    law, k = uq.distribution(stats.binom(4, 0.3)), np.arange(5.0)
    assert [highest_degree(law, limit) for limit in (2, 9)] == [2, 4]
    values = family_of(law, 4).values(k, 4)
    assert_allclose(values * stats.binom.pmf(k, 4, 0.3) @ values.T, np.eye(5), atol=1e-12)


def test_labels_keep_all_their_contrasts_at_any_degree():
    assert highest_degree(uq.distribution("choice", values=list("abcd")), 1) == 3
