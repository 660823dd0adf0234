import itertools

import numpy as np
import pytest

from uqflow.inputs.kernels.dependence import find_dependence, redundant_columns


def correlated(rows, rho, width=2, seed=0):
    matrix = np.where(np.eye(width), 1, rho)
    return np.random.default_rng(seed).multivariate_normal(np.zeros(width), matrix, rows)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.random((25, 8)),
        lambda rng: rng.standard_cauchy((300, 4)),
        lambda rng: rng.permuted(np.tile(np.arange(100.0)[:, None] < 3, 8), axis=0) * 1.0,
        lambda rng: np.repeat(rng.random((40, 4)), 6, axis=0),
    ],
    ids=["few rows", "heavy tails", "rare events", "replicates"],
)
def test_chance_seldom_passes_for_dependence(draw):
    rng = np.random.default_rng(0)
    alarms = sum(find_dependence(draw(rng)).gaussian is not None for _ in range(150))
    assert alarms <= 5  # at a rate of 1%, more would happen once in 250 tries


def test_a_factorial_design_is_independent():
    x = np.array(list(itertools.product([0, 1], [1, 2, 5], [3, 4, 8, 9])), float)
    assert find_dependence(x, unordered=[2]).gaussian is None


@pytest.mark.parametrize(
    "bend",
    [np.exp, np.round, lambda z: 1.0 * (z > 0.5), lambda z: np.maximum(z, 0)],
    ids=["lognormal", "rounded", "binary", "half zeros"],
)
def test_the_copula_is_recovered_through_any_marginal(bend):
    other = np.random.default_rng(1).random((20_000, 1))
    found = find_dependence(np.hstack([bend(correlated(20_000, -0.6)), other]))
    assert found.gaussian[0, 1] == pytest.approx(-0.6, abs=0.025)
    assert found.gaussian[2].tolist() == [0, 0, 1]
    assert not found.misfits


def test_many_weak_correlations_add_up():
    found = find_dependence(correlated(300, 0.08, width=20))
    assert (found.gaussian != 0).all()


def test_dependence_without_correlation_is_found_and_named():
    rng = np.random.default_rng(0)
    a, b, noise = rng.uniform(-1, 1, (3, 500))
    assert find_dependence(np.column_stack([a, b, a**2 + noise / 4])).misfits == [(0, 2)]
    level = rng.integers(4, size=500)
    assert find_dependence(np.column_stack([level, a + level % 2]), [0]).misfits == [(0, 1)]


def test_redundant_columns():
    a, b = correlated(200, 0.99).T
    c = np.random.default_rng(1).random(200)
    x = np.column_stack([a, b, np.exp(-a), c, np.round(1 - b - c, 5), c * 1e200])
    assert redundant_columns(x) == {2: [0], 4: [1, 3], 5: [3]}


def test_one_wild_row_makes_no_duplicate():
    assert redundant_columns(np.vstack([correlated(50, 0), [1e9, 1e9]])) == {}
