"""Bases, and what they should equal by NumPy's own polynomials, for the tests of the kernels."""

import itertools
import math

import numpy as np
from numpy.polynomial import hermite_e

from uqflow.chaos.kernels.basis import Basis
from uqflow.inputs.kernels.polynomials import Polynomials, hermite


def hermite_basis(inputs, degree):
    """Of standard normal inputs, up to a total degree."""
    powers = itertools.product(range(degree + 1), repeat=inputs)
    multi_index = sorted((each for each in powers if sum(each) <= degree), key=sum)
    family = Polynomials("hermite", *hermite(32))
    return Basis((family,) * inputs, np.array(multi_index, np.int16))


def hermite_matrix(basis, x):
    """The terms of a `hermite_basis` at points, as (point, term)."""
    degree = basis.multi_index.max()
    table = hermite_e.hermevander(x, degree) / np.sqrt(list(map(math.factorial, range(degree + 1))))
    return table[:, np.arange(x.shape[1]), basis.multi_index].prod(axis=2)


def normal_grid(inputs, points):
    """A tensor Gauss-Hermite rule: nodes (point, input), and weights that sum to 1."""
    nodes, weights = hermite_e.hermegauss(points)
    places = np.array(list(itertools.product(range(points), repeat=inputs)))
    return nodes[places], (weights / weights.sum())[places].prod(axis=1)


def coefficients(basis, terms):
    """One column, as (1, term), from a dict by multi-index."""
    rows = list(map(tuple, basis.multi_index.tolist()))
    assert terms.keys() <= set(rows)
    return np.array([[terms.get(row, 0.0) for row in rows]], float)
