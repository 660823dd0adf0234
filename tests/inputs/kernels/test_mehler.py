import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from uqflow.inputs.kernels.mehler import HermiteSeries, Pairs, normal_rule, step_coefficients

Z, WEIGHTS = normal_rule(12)
RHO = np.array([-0.9999, -0.6, 0, 0.3, 0.9999])
NORMAL = HermiteSeries.of_values(Z, WEIGHTS, Z)
UNIFORM = HermiteSeries.of_values(Z, WEIGHTS, np.sqrt(12) * (special.ndtr(Z) - 0.5))
LOGNORMAL = HermiteSeries.of_values(Z, WEIGHTS, (np.exp(Z - 0.5) - 1) / np.sqrt(np.e - 1))
STEP = np.array([0.0]), np.array([2.0])
SIGN = HermiteSeries(step_coefficients(*STEP), STEP)


def test_the_rule_integrates_across_a_kink():
    z, weights = normal_rule(12, [0.3])
    expected = np.exp(-(0.3**2) / 2) / np.sqrt(2 * np.pi) - 0.3 * special.ndtr(-0.3)
    assert weights @ np.maximum(z - 0.3, 0) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("series", "pearson"),
    [
        ([UNIFORM, UNIFORM], 6 / np.pi * np.arcsin(RHO / 2)),
        ([LOGNORMAL, LOGNORMAL], np.expm1(RHO) / (np.e - 1)),
        ([NORMAL, SIGN], RHO * np.sqrt(2 / np.pi)),
        ([SIGN, SIGN], 2 / np.pi * np.arcsin(RHO)),
    ],
    ids=["uniforms", "lognormals", "normal and sign", "signs"],
)
def test_the_distortion_and_its_inverse_equal_their_closed_forms(series, pearson):
    pairs = Pairs(series, np.zeros(len(RHO), int), np.ones(len(RHO), int))
    assert_allclose(pairs.pearson(RHO), pearson, atol=1e-12)
    assert_allclose(pairs.gaussian(pearson), RHO, atol=1e-12)
