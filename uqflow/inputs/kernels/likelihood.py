"""Maximum likelihood estimates that hold at any scale of the data.

Each is a closed form, or is solved on standardised values: an optimiser's steps and tolerances
suit numbers near 1. A positive distribution starts at 0, and most are fitted through log x.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize, special, stats

Estimate = tuple[float, ...]


def normal(x: np.ndarray) -> Estimate:
    return x.mean(), x.std()


def uniform(x: np.ndarray) -> Estimate:
    return x.min(), x.max()


def laplace(x: np.ndarray) -> Estimate:
    median = float(np.median(x))
    return median, np.abs(x - median).mean()


def gumbel(x: np.ndarray) -> Estimate:
    return _location_and_scale(stats.gumbel_r, x)


def gumbel_min(x: np.ndarray) -> Estimate:
    loc, scale = gumbel(-x)
    return -loc, scale


def logistic(x: np.ndarray) -> Estimate:
    return _location_and_scale(stats.logistic, x)


def exponential(x: np.ndarray) -> Estimate:
    return (x.mean(),)


def rayleigh(x: np.ndarray) -> Estimate:
    return (math.sqrt(np.mean(x**2) / 2),)


def lognormal(x: np.ndarray) -> Estimate:
    mu, sigma = normal(np.log(x))
    return math.exp(mu), sigma


def weibull(x: np.ndarray) -> Estimate:
    return _shape_and_scale(gumbel_min, x)


def frechet(x: np.ndarray) -> Estimate:
    return _shape_and_scale(gumbel, x)


def loglogistic(x: np.ndarray) -> Estimate:
    return _shape_and_scale(logistic, x)


def pareto(x: np.ndarray) -> Estimate:
    return 1 / np.log(x / x.min()).mean(), x.min()


def gamma(x: np.ndarray) -> Estimate:
    """The shape solves log a − ψ(a) = gap, whose left side lies between 1 / 2a and 1 / a."""
    ratio = x / x.mean()
    gap = np.mean(ratio - 1 - np.log(ratio))
    if gap < 1e-5:  # the difference has lost its digits, and its series is exact enough
        shape = 1 / (2 * gap) + 1 / 6
    else:
        shape = optimize.brentq(
            lambda a: math.log(a) - special.digamma(a) - gap, 0.4 / gap, 1 / gap, xtol=1e-15
        )
    return shape, x.mean() / shape


def beta(x: np.ndarray, low: float = 0, high: float = 1) -> Estimate:
    return stats.beta.fit((x - low) / (high - low), floc=0, fscale=1)[:2]


def student(x: np.ndarray) -> Estimate:
    """With 1 to 1,000 degrees of freedom: below, a single value can draw all the likelihood."""

    def log_density(z: np.ndarray, inverse_df: float) -> np.ndarray:
        df = 1 / inverse_df
        constant = special.betaln(df / 2, 0.5) + math.log(df) / 2
        return -(df + 1) / 2 * np.log1p(z**2 / df) - constant

    quartiles = np.percentile(x, [25, 50, 75])
    start = 0.2, quartiles[1], np.ptp(quartiles) / 1.4 or x.std()
    inverse_df, loc, scale = _search(log_density, x, start, (1e-3, 1))
    return 1 / inverse_df, loc, scale


def gev(x: np.ndarray) -> Estimate:
    """With SciPy's c between −1 and 1: above, the likelihood has no maximum."""

    def log_density(z: np.ndarray, c: float) -> np.ndarray:
        log_t = np.log1p(-c * z) / c if c else -z
        return (1 - c) * log_t - np.exp(log_t)

    return _search(log_density, x, (0, *gumbel(x)), (-1, 0.99))


def _location_and_scale(family: stats.rv_continuous, x: np.ndarray) -> Estimate:
    mean, std = normal(x)
    loc, scale = family.fit((x - mean) / std)
    return mean + std * loc, std * scale


def _shape_and_scale(of_logarithm: Callable[[np.ndarray], Estimate], x: np.ndarray) -> Estimate:
    loc, scale = of_logarithm(np.log(x))
    return 1 / scale, math.exp(loc)


def _search(
    log_density: Callable[[np.ndarray, float], np.ndarray],
    x: np.ndarray,
    start: Sequence[float],
    shapes: tuple[float, float],
) -> Estimate:
    """A shape, a location and a scale. The shape is a sine of the unknown, to keep its bounds."""
    z, middle, half = (x - start[1]) / start[2], sum(shapes) / 2, (shapes[1] - shapes[0]) / 2

    def cost(point: np.ndarray) -> float:
        shape = middle + half * math.sin(point[0])
        value = point[2] - log_density((z - point[1]) / math.exp(point[2]), shape).mean()
        return value if math.isfinite(value) else math.inf

    first = np.array([math.asin((start[0] - middle) / half), 0, 0])
    simplex = first + 0.1 * np.eye(4, 3, -1)
    options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-12, "maxiter": 2000}
    found = optimize.minimize(cost, first, method="Nelder-Mead", options=options)
    angle, loc, log_scale = found.x
    if not found.success or log_scale < -20:
        raise ArithmeticError("the likelihood has no maximum")
    shape = middle + half * math.sin(angle)
    return shape, start[1] + start[2] * loc, start[2] * math.exp(log_scale)
