"""Distributions with separate values: choices, data, and counts."""

import hashlib
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from uqflow.inputs.marginal import Marginal


def normal_scores(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Scores from the probabilities on either side, by the smaller one, which has more digits."""
    return np.where(below <= above, 1, -1) * special.ndtri(np.minimum(below, above))


def cell_borders(weights: np.ndarray) -> np.ndarray:
    """The scores at which a discrete distribution passes from each value to the next."""
    return normal_scores(np.cumsum(weights)[:-1], np.cumsum(weights[::-1])[-2::-1])


class Discrete(Marginal):
    """Each value owns a cell of scores. Its own score halves that cell's probability."""

    discrete = True

    def __init__(self, values: ArrayLike, weights: ArrayLike, family: str, text: str) -> None:
        weights = np.asarray(weights, float)
        # Adding zero turns −0 into 0.
        values, position = np.unique(
            np.asarray(values, float)[weights > 0] + 0, return_inverse=True
        )
        weights = np.bincount(position, weights[weights > 0])
        self._values, self._weights = values, weights / weights.sum()
        self._borders = cell_borders(self._weights)
        self.family, self.text, self.parameters = family, text, {}
        self.support = float(values[0]), float(values[-1])
        content = np.array([self._values, self._weights], "<f8").tobytes()
        self.key = f"{family} {hashlib.sha256(content).hexdigest()}"

    def describe(self) -> str:
        # Data are known by their content, so that their file may move.
        return f"{self.text} #{self.key[-12:]}" if self.family == "empirical" else self.text

    @property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        return self._values, self._weights

    def from_normal(self, z: ArrayLike) -> np.ndarray:
        return np.where(np.isnan(z), np.nan, self._values[np.searchsorted(self._borders, z)])

    def to_normal(self, x: ArrayLike) -> np.ndarray:
        x, half = np.asarray(x, float), self._weights / 2
        below, above = np.cumsum(self._weights), np.cumsum(self._weights[::-1])[::-1]
        z = np.interp(x, self._values, normal_scores(below - half, above - half), np.nan, np.nan)
        # Data stand for a quantity that could as well lie between them.
        return z if self.family == "empirical" else np.where(self.pdf(x) > 0, z, np.nan)

    def pdf(self, x: ArrayLike) -> np.ndarray:
        position = np.searchsorted(self._values[:-1], x)
        return np.where(self._values[position] == x, self._weights[position], 0)

    @cached_property
    def moments(self) -> tuple[float, float]:
        mean = np.sum(self._weights * self._values)
        return float(mean), float(np.sqrt(np.sum(self._weights * (self._values - mean) ** 2)))
