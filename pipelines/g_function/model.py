"""Sobol's G-function of four inputs, each less important than the one before."""

import numpy as np


def g_function(x0, x1, x2, x3):
    factors = [(np.abs(4 * x - 2) + i**2) / (1 + i**2) for i, x in enumerate([x0, x1, x2, x3])]
    return np.prod(factors, axis=0)
