"""Failure in several separate regions, against quadrature and closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import uqflow as uq
from tests.reliability.helpers import N, holds, rare, said

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:.*has not converged"),
]
ANGLE, UNIT = stats.uniform(-np.pi, 2 * np.pi), stats.uniform()
MIDPOINTS = (np.arange(2000) + 0.5) / 2000


def share_of_sine_above(level):
    return np.arccos(np.clip(level, -1, 1)) / np.pi


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 4])
def test_the_four_regions_of_the_ishigami_function_are_found(seed):
    b, c = np.meshgrid(*[ANGLE.ppf(MIDPOINTS)] * 2)
    truth = share_of_sine_above((15 - 7 * np.sin(b) ** 2) / (1 + 0.1 * c**4)).mean()
    found = rare(
        lambda a, b, c: np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2,
        uq.Inputs(dict.fromkeys("abc", ANGLE)),
        above=15,
        seed=seed,
    )
    assert found["probability"] == pytest.approx(truth, rel=0.1)
    assert holds(found, truth)
    # Both a and b must be near a quarter turn, but b on either side.
    of_a, of_b, _ = found["importance"].values
    assert of_b == pytest.approx(of_a, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 16))
def test_four_islands_among_the_likely_inputs_are_found(seed):
    truth = 2 * share_of_sine_above(np.sqrt(0.93) / np.abs(np.sin(2 * np.pi * MIDPOINTS))).mean()
    found = rare(
        lambda a, b: (np.sin(2 * np.pi * a) * np.sin(2 * np.pi * b)) ** 2,
        uq.Inputs({"a": UNIT, "b": UNIT}),
        above=0.93,
        seed=seed,
    )
    assert found["probability"] == pytest.approx(truth, rel=0.1)
    np.testing.assert_allclose(found["importance"], 0.5, atol=0.05)
    assert "on an island of input values" in said(found)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_four_wells_of_himmelblaus_function_are_found(seed):
    def wells(a, b):
        return (a**2 + b - 11) ** 2 + (a + b**2 - 7) ** 2

    side = stats.uniform(-5, 10)
    truth = (wells(*np.meshgrid(*[side.ppf(MIDPOINTS)] * 2)) < 5).mean()
    found = rare(wells, uq.Inputs({"a": side, "b": side}), below=5, seed=seed)
    assert found["probability"] == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("method", ["active", "importance", "subset"])
def test_regions_on_both_sides_of_an_input_do_not_cancel_its_importance(method):
    """Failure needs a above 2.5, and |b| within 0.8 to 1.2."""

    def mean_within(low, high):
        return integrate.quad(lambda x: x * N.pdf(x), low, high)[0] / (N.cdf(high) - N.cdf(low))

    moved = np.array([mean_within(2.5, 12), mean_within(0.8, 1.2)]) ** 2
    found = rare(lambda a, b: np.minimum(a - 2.5, 0.2 - abs(abs(b) - 1)), above=0, method=method)
    np.testing.assert_allclose(found["importance"], moved / moved.sum(), atol=0.03)


@pytest.mark.parametrize("function", [lambda a, b: a + b, lambda a, b: a * b])
def test_an_open_region_is_not_called_an_island(function):
    assert "island" not in said(rare(function, above=4))
