"""Ishigami's function, in which x3 acts only together with x1."""

import numpy as np


def ishigami(x1, x2, x3, a, b):
    return np.sin(x1) + a * np.sin(x2) ** 2 + b * x3**4 * np.sin(x1)
