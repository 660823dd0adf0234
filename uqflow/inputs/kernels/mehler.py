"""The Pearson correlation of two functions of correlated normal scores, by Mehler's formula.

With a[k] and b[k] the functions' standardised coefficients in orthonormal Hermite polynomials,
scores of correlation ρ give them the correlation Σ a[k] b[k] ρᵏ, over k ≥ 1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import optimize, special

TERMS = 400
PANEL = 0.5
PANEL_NODES = 16
LARGEST_STEPS = 128
BATCH = 2**12


def normal_density(z: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)


def normal_rule(half_width: float, kinks: Sequence[float] = ()) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for E f(z) over |z| < half_width, for an f smooth between kinks."""
    inner = np.array([kink for kink in kinks if abs(kink) < half_width])
    # Panels shrink toward a lone kink, where f may go as a root.
    offsets = PANEL * 4.0 ** -np.arange(1, 7) if len(inner) <= 4 else np.empty(0)
    graded = inner[:, None] + np.concatenate([-offsets, [0], offsets])
    edges = np.union1d(np.arange(-half_width, half_width + PANEL / 2, PANEL), graded)
    nodes, weights = legendre.leggauss(PANEL_NODES)
    half = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + half * (nodes + 1)).ravel()
    return z, (half * weights).ravel() * normal_density(z)


@dataclass(frozen=True)
class HermiteSeries:
    """A standardised function of z. A staircase also keeps its steps: places, then heights."""

    coefficients: np.ndarray  # for k = 1 to TERMS
    steps: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of_values(cls, z: np.ndarray, weights: np.ndarray, values: np.ndarray) -> "HermiteSeries":
        return cls(np.fromiter(_hermite_sums(z, weights * values), float, TERMS + 1)[1:])


def step_coefficients(places: np.ndarray, heights: np.ndarray, terms: int = TERMS) -> np.ndarray:
    """The Hermite coefficients of a staircase, from degree 1."""
    sums = np.fromiter(_hermite_sums(places, heights * normal_density(places)), float, terms)
    return sums / np.sqrt(np.arange(1, terms + 1))


class Pairs:
    """The map from Gaussian to Pearson correlation, for many pairs of functions at once."""

    def __init__(
        self, series: Sequence[HermiteSeries], first: np.ndarray, second: np.ndarray
    ) -> None:
        table = np.array([each.coefficients for each in series]).reshape(-1, TERMS).T
        needed = np.flatnonzero((np.abs(table) > 1e-7).any(axis=1))
        self._table = table[: needed.max(initial=0) + 1]
        self._series, self._first, self._second = series, first, second
        stepped = np.array([each.steps is not None for each in series], bool)
        self._stepped = stepped[first] & stepped[second]

    def pearson(self, gaussian: np.ndarray) -> np.ndarray:
        reached = np.empty(len(gaussian))
        for rows, terms in self._batches():
            reached[rows] = polynomial.polyval(gaussian[rows], terms, tensor=False)
        for pair in self._slow_to_converge(gaussian):
            reached[pair] = self._staircases(pair)(gaussian[pair])
        return reached

    def gaussian(self, pearson: np.ndarray) -> np.ndarray:
        """The inverse of `pearson`, for targets within reach."""
        found = np.empty(len(pearson))
        for rows, terms in self._batches():
            found[rows] = _invert(terms, pearson[rows])
        for pair in self._slow_to_converge(found):
            exact = self._staircases(pair)
            target = np.clip(pearson[pair], exact(-1.0), exact(1.0))
            found[pair] = optimize.brentq(lambda r, f=exact, t=target: f(r) - t, -1, 1, xtol=1e-14)
        return found

    def _batches(self) -> Iterator[tuple[slice, np.ndarray]]:
        for start in range(0, len(self._first), BATCH):
            rows = slice(start, start + BATCH)
            products = self._table[:, self._first[rows]] * self._table[:, self._second[rows]]
            yield rows, np.pad(products, ((1, 0), (0, 0)))

    def _slow_to_converge(self, gaussian: np.ndarray) -> np.ndarray:
        return np.flatnonzero(self._stepped & (np.abs(gaussian) ** TERMS > 1e-8))

    def _staircases(self, pair: int) -> "_Staircases":
        return _Staircases(self._series[self._first[pair]], self._series[self._second[pair]])


class _Staircases:
    """Near ρ = ±1 the series of two staircases needs millions of terms.

    So their largest steps are paired in closed form, and the series serves for the small ones.
    """

    def __init__(self, first: HermiteSeries, second: HermiteSeries) -> None:
        self._first, self._second = _largest_steps(first), _largest_steps(second)
        a, b = (step_coefficients(*steps) for steps in (self._first, self._second))
        self._rest = np.append(0, first.coefficients * second.coefficients - a * b)

    def __call__(self, rho: float) -> float:
        (s, left), (t, right) = self._first, self._second
        covariance = _both_below(s[:, None], t, rho) - np.outer(special.ndtr(s), special.ndtr(t))
        return float(left @ covariance @ right + polynomial.polyval(rho, self._rest))


def _largest_steps(series: HermiteSeries) -> tuple[np.ndarray, np.ndarray]:
    assert series.steps is not None
    places, heights = series.steps
    kept = np.argsort(heights**2 * normal_density(places))[-LARGEST_STEPS:]
    return places[kept], heights[kept]


def _both_below(s: np.ndarray, t: np.ndarray, rho: float) -> np.ndarray:
    """The bivariate normal distribution function, by Owen's T."""
    if abs(rho) == 1:
        low, high = special.ndtr(s), special.ndtr(t)
        return np.minimum(low, high) if rho > 0 else np.maximum(low + high - 1, 0)
    s, t = np.where(s == 0, 1e-100, s), np.where(t == 0, 1e-100, t)
    root = np.sqrt(1 - rho**2)
    owen = special.owens_t(s, (t / s - rho) / root) + special.owens_t(t, (s / t - rho) / root)
    return (special.ndtr(s) + special.ndtr(t) - (s * t < 0)) / 2 - owen


def _hermite_sums(z: np.ndarray, weights: np.ndarray) -> Iterator[float]:
    """Σ weights × h[k](z), for k = 0, 1, ..."""
    before, current = np.zeros_like(weights), weights
    for k in range(TERMS + 1):
        yield current.sum()
        before, current = current, (z * current - k**0.5 * before) / (k + 1) ** 0.5


def _invert(terms: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Newton's method on rising polynomials, with bisection whenever a step leaves the bracket."""
    slopes = polynomial.polyder(terms)
    low, high, rho = -np.ones_like(target), np.ones_like(target), target.copy()
    for _ in range(60):
        miss = polynomial.polyval(rho, terms, tensor=False) - target
        settled = np.abs(miss) < 1e-14
        if settled.all():
            break
        low, high = np.where(miss < 0, rho, low), np.where(miss > 0, rho, high)
        with np.errstate(divide="ignore", invalid="ignore"):
            step = rho - miss / polynomial.polyval(rho, slopes, tensor=False)
        step = np.where((low < step) & (step < high), step, (low + high) / 2)
        rho = np.where(settled, rho, step)
    return rho
