"""The mean, variance, skewness and kurtosis of a random sample, each with its interval."""

import numpy as np
from scipy import special

from uqflow.core.kernels.moments import Moments, recentre

SIDES = np.array([[-1], [1]])
ORDER = 8  # the spread of a fourth moment depends on the eighth
TAIL_STRETCH = 1.5  # the imagined run lies this many parts in √n beyond the farthest real one
METHODS = {
    "mean": "Student's t, widened on the side of the skew",
    "variance": "delta method on the log scale, widened on the side of the skew",
    "std": "delta method on the log scale, widened on the side of the skew",
    "skewness": "delta method, widened by an imagined run in either tail",
    "kurtosis": "delta method on the log scale, widened by an imagined run in either tail",
}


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
    """Bounds over (2, column). Below, m holds the standardised moments, by order."""
    n, estimates = np.float64(moments.count), point_estimates(moments, unbiased=True)
    central = moments.scaled_central()
    m, constant = _standardised(central), moments.smallest == moments.largest
    # Each estimate is a mean: of z for the mean itself, of z² − 1 for the log of the variance.
    mean_width = _half_widths(n, n - 1, m[2], m[3], level) * np.sqrt(central[2]) * moments.unit
    second, third = m[4] - 1, m[6] - 3 * m[4] + 2
    fourth = m[8] - 4 * m[6] + 6 * m[4] - 3
    # An even split between two values has no first-order error; 4 / n stands for the second.
    second = np.maximum(second, 4 / n)
    freedom = np.minimum(n - 1, 2 * n / np.maximum(fourth / second**2 - 1, 1))  # Satterthwaite's
    ratio = np.where(constant, 1, np.exp(_half_widths(n, freedom, second, third, level)))

    # A sample seldom holds the tail that decides these two, and its standard errors cannot know.
    edges = (np.array([moments.smallest, moments.largest]) - moments.mean) / moments.unit
    imagined = edges * (1 + TAIL_STRETCH / np.sqrt(n))
    powers = (np.vander(edge, ORDER + 1, increasing=True).T for edge in imagined)
    wider = [_standardised(recentre((n * central + each) / (n + 1))) for each in powers]
    skewness, kurtosis = np.stack([_shape_bounds(each, n, level) for each in (m, *wider)], axis=2)
    return {
        "mean": estimates["mean"] + np.where(constant, 0, mean_width),
        "variance": estimates["variance"] * ratio,
        "std": estimates["std"] * np.sqrt(ratio),
        "skewness": np.array([skewness[0].min(axis=0), skewness[1].max(axis=0)]),
        "kurtosis": np.array([kurtosis[0, 0], kurtosis[1].max(axis=0)]),
    }


def _standardised(central: np.ndarray) -> np.ndarray:
    return central / np.vander(np.sqrt(central[2]), len(central), increasing=True).T


def _half_widths(
    n: float, freedom: np.ndarray | float, second: np.ndarray, third: np.ndarray, level: float
) -> np.ndarray:
    """From a mean to its bounds, given its terms' moments, with Johnson's (1978) skew term."""
    t = special.stdtrit(freedom, (1 + level) / 2)
    skew_term = third / second**1.5 * (2 * t**2 + 1) / (6 * np.sqrt(n))
    return SIDES * (t + np.maximum(SIDES * skew_term, 0)) * np.sqrt(second / (n - 1))


def _shape_bounds(m: np.ndarray, n: float, level: float) -> np.ndarray:
    """Of the skewness and of the kurtosis, as (2, 2, column)."""
    t = SIDES * special.stdtrit(n - 1, (1 + level) / 2) / np.sqrt(n - 1)

    def spread(*c: np.ndarray | float) -> np.ndarray:
        """The standard deviation of an influence function, a polynomial in z."""
        terms = (a * b * m[i + j] for i, a in enumerate(c) for j, b in enumerate(c))
        return np.sqrt(np.maximum(sum(terms), 0))

    skewness = m[3] + t * spread(m[3] / 2, -3, -1.5 * m[3], 1)
    kurtosis = m[4] * np.exp(t * spread(m[4], -4 * m[3], -2 * m[4], 0, 1) / m[4])
    return np.array([skewness, np.maximum(kurtosis, np.minimum(m[4], 1))])
