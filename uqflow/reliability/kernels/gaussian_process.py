"""A Gaussian process (Kriging) with a Matérn covariance and a linear trend, fitted by likelihood.

The covariance of two points is σ² (Matérn + trend · t·t' + 1 + nugget if they are one run), with a
length for each input. σ² has a closed form, so the parameters are the logarithms of the rest.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize

LENGTHS, TRENDS, NUGGETS = (0.1, 300.0), (1e-6, 1e3), (1e-10, 1e-1)
USUAL_LENGTH, LENGTH_SPREAD = 3.0, 1.5  # a weak log-normal prior, which steadies the first fits
BLOCK_CELLS = 2**16  # of a covariance matrix, so that it stays in the cache


class Features(NamedTuple):
    position: np.ndarray  # (point, input), for distances
    trend: np.ndarray  # (point, term), each of the order of 1

    def take(self, rows: slice | np.ndarray) -> "Features":
        return Features(self.position[rows], self.trend[rows])


@dataclass(frozen=True)
class GaussianProcess:
    known: Features
    parameters: np.ndarray
    rough: bool  # Matérn 3/2, which suits kinks, and not 5/2
    offset: float
    variance: float
    coefficients: np.ndarray
    whitening: np.ndarray  # the inverse of the covariance's Cholesky factor
    misfit: float  # the negative logarithm of the posterior

    @classmethod
    def fit(
        cls, known: Features, y: np.ndarray, rough: bool, start: np.ndarray | None = None
    ) -> Self:
        """`y` must vary. `start` holds the parameters of a fit to nearly the same runs."""
        width, offset, scale = known.position.shape[1], y.mean(), y.std()
        first = np.log([*[USUAL_LENGTH * math.sqrt(width)] * width, 0.1, 1e-7])
        found = optimize.minimize(
            _misfit,
            first if start is None else start,
            (known, (y - offset) / scale, rough),
            method="L-BFGS-B",
            jac=True,
            bounds=np.log([*[LENGTHS] * width, TRENDS, NUGGETS]),
            options={"maxfun": 40 if start is None else 12, "ftol": 1e-4},
        )
        covariance = _covariance(found.x, rough, known, known)
        whitening = _whitening(covariance, math.exp(found.x[-1]))
        white = whitening @ (y - offset)
        fitted = offset, white @ white / len(y), whitening.T @ white, whitening
        return cls(known, found.x, rough, *fitted, found.fun + len(y) * math.log(scale))

    @property
    def lengths(self) -> np.ndarray:
        return np.exp(self.parameters[:-2])

    def given(self, known: Features, y: np.ndarray) -> Self:
        """The same process, conditioned on other runs."""
        covariance = _covariance(self.parameters, self.rough, known, known)
        whitening = _whitening(covariance, math.exp(self.parameters[-1]))
        coefficients = whitening.T @ (whitening @ (y - self.offset))
        return replace(self, known=known, coefficients=coefficients, whitening=whitening)

    def mean(self, points: Features) -> np.ndarray:
        return (
            np.concatenate([self._cross(part) @ self.coefficients for part in self._blocks(points)])
            + self.offset
        )

    def predict(self, points: Features) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of a run at each point."""
        means, explained = [], []
        for part in self._blocks(points):
            cross = self._cross(part)
            means.append(cross @ self.coefficients)
            white = cross @ self.whitening.T
            explained.append(np.einsum("ij,ij->i", white, white))
        trend, nugget = np.exp(self.parameters[-2:])
        prior = 2 + trend * np.einsum("ij,ij->i", points.trend, points.trend)
        left = np.maximum(prior - np.concatenate(explained), 0) + nugget
        return np.concatenate(means) + self.offset, np.sqrt(self.variance * left)

    def covariance(self, points: Features) -> np.ndarray:
        """Of runs at these points, given those that are known."""
        white = self._cross(points) @ self.whitening.T
        left = _covariance(self.parameters, self.rough, points, points) - white @ white.T
        np.fill_diagonal(left, np.maximum(left.diagonal(), 0) + math.exp(self.parameters[-1]))
        return self.variance * left

    def leave_one_out(self) -> np.ndarray:
        """The error at each known run, were it left out, in standard deviations."""
        return self.coefficients / np.sqrt(self.variance * (self.whitening**2).sum(axis=0))

    def _cross(self, points: Features) -> np.ndarray:
        return _covariance(self.parameters, self.rough, points, self.known)

    def _blocks(self, points: Features) -> list[Features]:
        rows = max(1, BLOCK_CELLS // len(self.coefficients))
        return [points.take(slice(at, at + rows)) for at in range(0, len(points.trend), rows)]


def _distances(parameters: np.ndarray, rough: bool, a: Features, b: Features) -> np.ndarray:
    scale = math.sqrt(3 if rough else 5) * np.exp(-parameters[:-2])
    left, right = a.position * scale, b.position * scale
    squares = left @ (-2 * right.T)
    squares += np.einsum("ij,ij->i", left, left)[:, None]
    squares += np.einsum("ij,ij->i", right, right)
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def _covariance(parameters: np.ndarray, rough: bool, a: Features, b: Features) -> np.ndarray:
    r = _distances(parameters, rough, a, b)
    found = np.exp(-r)
    found *= 1 + (r if rough else r * (1 + r / 3))
    found += a.trend @ (math.exp(parameters[-2]) * b.trend.T)
    found += 1
    return found


def _whitening(covariance: np.ndarray, nugget: float) -> np.ndarray:
    while True:
        try:
            lower = linalg.cholesky(covariance + nugget * np.eye(len(covariance)), lower=True)
            return linalg.lapack.dtrtri(lower, lower=True)[0]
        except linalg.LinAlgError:  # by rounding, where runs nearly coincide
            nugget *= 10


def _misfit(
    parameters: np.ndarray, known: Features, y: np.ndarray, rough: bool
) -> tuple[float, np.ndarray]:
    """With its gradient, which is half the sum of (K⁻¹ − K⁻¹y yᵀK⁻¹ / σ²) · ∂K over all cells."""
    trend, nugget = np.exp(parameters[-2:])
    whitening = _whitening(_covariance(parameters, rough, known, known), nugget)
    white = whitening @ y
    variance, coefficients = white @ white / len(y), whitening.T @ white
    misfit = len(y) * math.log(variance) / 2 - np.log(whitening.diagonal()).sum()
    cells = (whitening.T @ whitening - np.outer(coefficients, coefficients) / variance) / 2

    r = _distances(parameters, rough, known, known)
    slopes = cells * np.exp(-r) * (3 if rough else 5 / 3 * (1 + r))
    scaled = known.position * np.exp(-parameters[:-2])
    by_length = 2 * (slopes.sum(axis=0) @ scaled**2 - (scaled * (slopes @ scaled)).sum(axis=0))
    by_trend = trend * np.sum(known.trend * (cells @ known.trend))
    unusual = (parameters[:-2] - math.log(USUAL_LENGTH * math.sqrt(len(by_length)))) / LENGTH_SPREAD
    gradient = np.array([*(by_length + unusual / LENGTH_SPREAD), by_trend, nugget * cells.trace()])
    return misfit + unusual @ unusual / 2, gradient
