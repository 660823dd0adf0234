import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import special, stats

from uqflow.designs.kernels import point_sets

EACH = pytest.mark.parametrize(
    "points",
    [point_sets.sobol, point_sets.halton, point_sets.random, point_sets.lhs],
    ids=lambda points: points.__name__,
)


@EACH
@given(st.integers(0, 4999), st.integers(1, 3000))
def test_any_stretch_equals_that_part_of_the_whole(points, start, length):
    stop = min(start + length, 5000)
    assert_array_equal(points(1, 2, start, stop, 5000), points(1, 2, 0, 5000, 5000)[:, start:stop])


@EACH
def test_the_scores_are_independent_normals_that_change_with_the_seed(points):
    z = points(1, 3, 0, 5000, 5000)
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(z) - np.eye(3)).max() < 4 / np.sqrt(5000)
    assert (z != points(2, 3, 0, 5000, 5000)).all()


@pytest.mark.parametrize("size", [1, 37, point_sets.MAX_SHUFFLED + 1, 2**13])
def test_a_latin_hypercube_has_one_point_in_each_stratum(size):
    for row in special.ndtr(point_sets.lhs(5, 3, 0, size, size)):
        assert_array_equal(np.sort(np.floor(row * size)), np.arange(size))


def test_halton_points_fill_the_boxes_of_their_primes():
    u = special.ndtr(point_sets.halton(5, 3, 1000, 1360, 2000))
    boxes = np.floor(u.T * [8, 9, 5])
    assert len(np.unique(boxes, axis=0)) == 8 * 9 * 5
