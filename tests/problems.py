"""Reference problems: their inputs, vectorized functions, and known answers."""

import numpy as np
from scipy import stats

import uqflow as uq

FLOOD_NAMES = ["Q", "Ks", "Zv", "Zm", "Hd", "Cb", "L", "B"]
FLOOD_CORRELATION = {("Q", "Ks"): 0.5, ("Zv", "Zm"): 0.3, ("L", "B"): 0.3}

# From 2²⁰ scrambled Sobol' points on the true model; lists follow FLOOD_NAMES.
FLOOD = {
    "mean": -10.9445,
    "std": 1.0837,
    "first_order": [0.3448, 0.1338, 0.1896, 0.0035, 0.2838, 0.0355, 0, 0.0001],
    "total_order": [0.3536, 0.1423, 0.1899, 0.0038, 0.2838, 0.0355, 0, 0.0001],
}
FLOOD_CORRELATED = {
    "mean": -10.9940,
    "std": 0.9415,
    "ancova": [0.3137, 0.0318, 0.2405, -0.0056, 0.3761, 0.0470, 0, 0.0001],
    "uncorrelated": [0.4569, 0.1773, 0.2512, 0.0046, 0.3761, 0.0470, 0, 0.0001],
    "pcc": [0.9755, -0.9354, 0.9659, -0.4418, -0.9789, -0.8613, 0.0049, -0.0809],
}
ISHIGAMI = {
    "mean": 3.5,
    "variance": 49 / 8 + 0.1 * np.pi**4 / 5 + 0.01 * np.pi**8 / 18 + 0.5,
    "first_order": [0.313905, 0.442411, 0],
    "total_order": [0.557589, 0.442411, 0.243684],
}
# Of the degree-5 tensor chaos on 6⁴ Gauss points.
G_CHAOS = {
    "mean": 1.0361946889,
    "variance": 0.4230012914,
    "first_order": [0.715352, 0.182378, 0.029528, 0.007411],
}
# Skewness, its indices of x0 and of (x0, x1); then the same for kurtosis.
G_MOMENT_INDICES = {
    "exact": [0.870518, 0.166306, 0.619126, 3.123672, 0.266212, 0.504136],
    "six_points": [0.874199, 0.168323, 0.617426, 3.037754, 0.256718, 0.510309],
    "function": [0.686658, 0, 0.756709, 2.919002, 0.312049, 0.458972],
}


def flood_inputs(correlated=False):
    def triangle(low, high):
        return uq.distribution("triangular", low=low, mode=(low + high) / 2, high=high)

    marginals = {
        "Q": uq.distribution("gumbel_r", loc=1013, scale=558, truncate=[500, 3000], units="m3/s"),
        "Ks": uq.distribution("normal", mean=30, std=8, truncate=[15, np.inf]),
        "Zv": triangle(49, 51),
        "Zm": triangle(54, 56),
        "Hd": uq.distribution("uniform", low=7, high=9),
        "Cb": triangle(55, 56),
        "L": triangle(4990, 5010),
        "B": triangle(295, 305),
    }
    return uq.Inputs(marginals, gaussian=FLOOD_CORRELATION if correlated else None)


def flood(Q, Ks, Zv, Zm, Hd, Cb, L, B):
    return Zv + (Q / (B * Ks * np.sqrt((Zm - Zv) / L))) ** 0.6 - Hd - Cb


def ishigami_inputs():
    return uq.Inputs(dict.fromkeys(["x1", "x2", "x3"], stats.uniform(-np.pi, 2 * np.pi)))


def ishigami(x1, x2, x3):
    return np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1)


def g_inputs():
    return uq.Inputs(dict.fromkeys(["x0", "x1", "x2", "x3"], stats.uniform()))


def g_function(x0, x1, x2, x3):
    factors = [(np.abs(4 * x - 2) + i**2) / (1 + i**2) for i, x in enumerate([x0, x1, x2, x3])]
    return np.prod(factors, axis=0)
