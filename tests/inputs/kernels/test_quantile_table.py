import numpy as np
import pytest
from numpy.testing import assert_allclose

from uqflow.inputs.kernels.quantile_table import QuantileTable

Z = np.linspace(-4.999, 4.999, 5001)


@pytest.mark.parametrize(("exact", "inverse"), [(np.exp, np.log), (np.sinh, np.arcsinh)])
def test_a_smooth_function_is_right_to_1e_10_in_the_score(exact, inverse):
    assert_allclose(inverse(QuantileTable(exact)(Z)), Z, rtol=0, atol=1e-10)


def test_the_table_yields_at_a_kink_and_nowhere_else():
    def kinked(z):
        return z + np.maximum(z - 0.6, 0)

    x, panel = QuantileTable(kinked)(Z), (Z >= 0.5) & (Z < 0.75)
    assert_allclose(x, np.where(panel, np.nan, kinked(Z)), rtol=0, atol=1e-10)


def test_the_table_yields_beyond_its_range():
    assert np.isnan(QuantileTable(np.exp)(np.array([-40, -5.001, 5.001, 40]))).all()
