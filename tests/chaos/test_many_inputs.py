"""More runs, idle inputs and a design that aliases do not hide a term."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uqflow as uq
from tests import problems
from tests.hard import ANGLE, chaos_of, inputs_of, ishigami, runs_of, said, silent

pytestmark = pytest.mark.slow

SIGNED = stats.uniform(-1, 2)


@pytest.mark.parametrize(
    ("count", "size"),
    [
        (20, 600),
        (9, 8000),
        (9, 8192),
        (14, 40_000),
        (80, 2000),
    ],
)
def test_ishigami_among_idle_inputs(count, size):
    chaos = chaos_of(ishigami, inputs_of(*[ANGLE] * count), size, design="random")
    truth = np.pad(problems.ISHIGAMI["total_order"], (0, count - 3))
    assert chaos["q2"] > 0.999
    assert_allclose(silent(uq.sobol(chaos))["total_order"], truth, atol=1e-3)


@pytest.mark.parametrize(
    ("count", "size", "i", "j"), [(300, 1024, 260, 94), (120, 256, 17, 101), (70, 128, 5, 66)]
)
def test_an_interaction_is_not_credited_to_the_column_that_aliases_it(count, size, i, j):
    chaos = chaos_of(
        lambda *r: r[0] + 2 * r[1] + 1.6 * r[i] * r[j], inputs_of(*[SIGNED] * count), size
    )
    truth = np.zeros(count)
    truth[[0, 1, i, j]] = np.array([3, 12, 2.56, 2.56]) / 17.56
    assert_allclose(silent(uq.sobol(chaos))["total_order"], truth, atol=1e-9)


@pytest.mark.parametrize(
    ("count", "size", "triple"),
    [
        (30, 256, [3, 17, 26]),
        (50, 512, [7, 30, 41]),
        (300, 2048, [7, 30, 41]),
    ],
)
def test_nor_is_a_product_of_three(count, size, triple):
    weights = 1 / np.arange(1, count + 1)

    def model(*r):
        return weights @ np.array(r) + 1.2 * np.prod([r[i] for i in triple], axis=0)

    found = silent(uq.sobol(chaos_of(model, inputs_of(*[SIGNED] * count), size)))
    joint = np.isin(np.arange(count), triple) * 0.16
    assert_allclose(
        found["total_order"], (weights**2 + joint) / (weights @ weights + 0.16), atol=1e-4
    )


def test_terms_that_no_run_tells_apart_are_reported():
    inputs = inputs_of(*[uq.distribution("choice", values=[-1, 1])] * 4)
    x = np.random.default_rng(0).choice([-1.0, 1.0], size=(64, 4))
    x[:, 3] = x[:, 0] * x[:, 1] * x[:, 2]  # half a factorial, in which a b is c d
    runs = runs_of(lambda a, b, c, d: a + a * b, uq.nataf(inputs, x))
    assert "the design aliases them" in said(uq.sobol(uq.fit_chaos(runs, inputs)))


def test_more_inputs_than_a_fit_usually_has_terms():
    weights = 1 + np.arange(600) / 600
    chaos = chaos_of(
        lambda *r: weights @ np.array(r), inputs_of(*[SIGNED] * 600), 2400, design="random"
    )
    assert_allclose(
        silent(uq.sobol(chaos))["first_order"], weights**2 / (weights @ weights), atol=1e-5
    )
