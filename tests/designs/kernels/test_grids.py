import itertools
import math

import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose, assert_array_equal

from uqflow.designs.kernels.grids import Axis, Smolyak, tensor_rows


def uniform_rule(points):
    nodes, weights = legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def smolyak(inputs, degree):
    axis = Axis.of([uniform_rule(level + 1) for level in range(degree + 1)])
    return Smolyak((axis,) * inputs, degree)


def test_rows_of_a_tensor_grid_are_those_of_the_cartesian_product():
    rules, ids = [uniform_rule(points) for points in (3, 1, 4)], np.array([11, 0, 5, 6])
    nodes, weights = (np.array(list(itertools.product(*each))) for each in zip(*rules, strict=True))
    points, found = tensor_rows(rules, ids)
    assert_array_equal(points, nodes[ids])
    assert_allclose(found, weights[ids].prod(axis=1), rtol=1e-15)


@pytest.mark.parametrize(("inputs", "degree"), [(1, 3), (2, 0), (2, 4), (4, 2)])
def test_a_sparse_grid_of_degree_p_integrates_total_degree_2p_plus_1(inputs, degree):
    grid = smolyak(inputs, degree)
    x, weights = grid.rows(np.arange(grid.size))
    assert len(np.unique(x, axis=0)) == len(x)
    powers = np.array(list(itertools.product(range(2 * degree + 2), repeat=inputs)))
    powers = powers[powers.sum(axis=1) <= 2 * degree + 1]
    integrals = (x ** powers[:, None]).prod(axis=2) @ weights
    assert_allclose(integrals, 1 / (powers + 1).prod(axis=1), rtol=1e-12)


def test_the_work_of_a_sparse_grid_is_known_without_listing_it():
    assert smolyak(100, 8).work() == math.comb(2 * 100 + 8, 8)
