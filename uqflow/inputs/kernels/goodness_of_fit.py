"""The Anderson–Darling test of a fitted distribution, by a parametric bootstrap.

Each simulated sample is fitted afresh, so the test allows for the estimated parameters.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

Map = Callable[[np.ndarray], np.ndarray]

# The fit is rejected if fewer than 2 of 199 simulated samples fit worse: a level of 1%.
SAMPLES, WORSE = 199, 2
# No real data follow a formula exactly, so a misfit counts only if this many values would show it.
MAX_SIZE = 1000


def is_rejected(x: np.ndarray, fitted_cdf: Map, quantile: Map, rng: np.random.Generator) -> bool:
    """`fitted_cdf` fits any values and gives their probabilities; `quantile` is of x's fit."""
    size, worse = min(len(x), MAX_SIZE), 0
    observed = anderson_darling(fitted_cdf(x)) * size / len(x)
    for _ in range(SAMPLES):
        worse += not anderson_darling(fitted_cdf(quantile(rng.random(size)))) < observed
        if worse == WORSE:
            return False
    return True


def anderson_darling(probabilities: np.ndarray) -> float:
    # A fitted end of a distribution lies on a value, whose probability is then 0 or 1.
    u, size = np.clip(np.sort(probabilities), 1e-12, 1 - 1e-12), len(probabilities)
    return -size - np.mean(np.arange(1, 2 * size, 2) * (np.log(u) + np.log1p(-u[::-1])))


def unrounded(
    x: np.ndarray, support: tuple[float, float], cdf: Map = np.positive, quantile: Map = np.positive
) -> np.ndarray:
    """Rising values, with equal ones spread from halfway to one neighbour to halfway to the other.

    They are spread as the distribution with this `cdf` would have them; by default, evenly.
    """
    values, first, counts = np.unique(x, return_index=True, return_counts=True)
    gaps = np.pad(np.diff(values), 1, "edge")
    # A step of rounding grows at most tenfold, at a power of ten. A wider gap is a real one.
    reach = np.minimum(gaps, 10 * ndimage.minimum_filter1d(gaps, 9)) / 2
    low, high = np.clip([values - reach[:-1], values + reach[1:]], *support)
    cells = np.repeat(np.arange(len(values)), counts)
    tied = np.flatnonzero(counts[cells] > 1)
    cell = cells[tied]
    share, start, end = (tied - first[cell] + 0.5) / counts[cell], cdf(low)[cell], cdf(high)[cell]
    spread = x.copy()
    spread[tied] = np.clip(quantile(start + share * (end - start)), low[cell], high[cell])
    return spread
