import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from uqflow.sensitivity.kernels.ranks import LONG_ROW, average_ranks

AWKWARD = [0.0, -0.0, 5e-324, -5e-324, 1.0, np.nextafter(1, 2), -1.0, np.nextafter(-1, -2), 1e308]


@given(st.integers(0, 999), st.sampled_from([1, 50, LONG_ROW, 2 * LONG_ROW - 1]))
def test_ranks_equal_scipy(seed, size):
    rng = np.random.default_rng(seed)
    smooth, awkward = rng.standard_normal(size), rng.choice(AWKWARD, size)
    mixed = np.where(rng.random(size) < 0.1, awkward, smooth)
    values = np.array([smooth, smooth.round(3), 1e9 + smooth * 1e-3, awkward, mixed])
    np.testing.assert_array_equal(average_ranks(values), stats.rankdata(values, axis=1))
