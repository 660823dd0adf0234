"""A river in flood, beside a dyke."""

import numpy as np


def flood(Q, Ks, Zv, Zm, Hd, Cb, L, B):
    """The height of the water above the top of the dyke; below zero, the dyke holds."""
    depth = (Q / (B * Ks * np.sqrt((Zm - Zv) / L))) ** 0.6
    return Zv + depth - Hd - Cb
