import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import qmc

from uqflow.designs.kernels.sobol_sequence import BITS, direction_numbers, sobol_integers


def test_the_direction_numbers_give_scipys_points():
    numbers, index = direction_numbers(40), np.arange(2**12)
    gray, points = index ^ index >> 1, np.zeros((len(index), 40), np.uint64)
    for bit in range(12):
        points[gray >> bit & 1 == 1] ^= numbers[:, bit]
    assert_array_equal(points / 2**BITS, qmc.Sobol(40, scramble=False).random(len(index)))


@pytest.mark.parametrize("start", [0, 2**10, 2**36])
def test_a_scrambled_stretch_has_one_point_in_each_elementary_box(start):
    first, second = sobol_integers(3, 2, start, start + 2**10)
    for bits in range(11):
        boxes = first >> (BITS - bits) << (10 - bits) | second >> (BITS - 10 + bits)
        assert_array_equal(np.sort(boxes), np.arange(2**10))
