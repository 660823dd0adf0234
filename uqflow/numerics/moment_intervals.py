"""The mean, variance, skewness and kurtosis of a random sample, each with its interval."""

import numpy as np
from scipy import special

from uqflow.numerics.moments import Moments

ORDER = 8  # the spread of a fourth moment depends on the eighth
METHODS = dict.fromkeys(("mean", "variance", "std", "skewness", "kurtosis"), "delta method")


def point_estimates(moments: Moments, *, unbiased: bool) -> dict[str, np.ndarray]:
    central = moments.scaled_central()
    count = np.float64(moments.count)
    variance = central[2] * (count / (count - 1) if unbiased else 1)
    return {
        "mean": moments.mean,
        "variance": variance * moments.unit**2,
        "std": np.sqrt(variance) * moments.unit,
        "skewness": central[3] / central[2] ** 1.5,
        "kurtosis": central[4] / central[2] ** 2,
    }


def intervals(moments: Moments, level: float) -> dict[str, np.ndarray]:
    central = moments.scaled_central()
    m = central / np.sqrt(central[2]) ** np.arange(ORDER + 1)[:, None]
    n = moments.count
    t = special.stdtrit(n - 1, (1 + level) / 2) * np.array([[-1], [1]]) / np.sqrt(n - 1)
    e = point_estimates(moments, unbiased=True)

    def spread(*c: np.ndarray) -> np.ndarray:
        return np.sqrt(sum(a * b * m[i + j] for i, a in enumerate(c) for j, b in enumerate(c)))

    variance = e["variance"] * np.exp(t * np.sqrt(m[4] - 1))
    return {
        "mean": e["mean"] + t * e["std"],
        "variance": variance,
        "std": np.sqrt(variance),
        "skewness": m[3] + t * spread(m[3] / 2, -3 * m[0], -1.5 * m[3], m[0]),
        "kurtosis": m[4] + t * spread(m[4], -4 * m[3], -2 * m[4], 0 * m[0], m[0]),
    }
