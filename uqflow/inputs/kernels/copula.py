"""Conditional draws from a Gaussian copula, one independent block of inputs at a time."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

MAX_SWEEPS = 100


def independent_blocks(correlation: np.ndarray) -> list[np.ndarray]:
    """The inputs of each group that is independent of all the others."""
    count, labels = connected_components(correlation != 0, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


class Copula:
    """Normal scores z, of which the inputs are rising functions.

    `borders` gives, for each discrete input, the scores at which it changes value. To know such an
    input is to know only the cell in which its score lies.
    """

    def __init__(self, correlation: np.ndarray, borders: Mapping[int, np.ndarray]) -> None:
        self.correlation = correlation
        self.cholesky = np.linalg.cholesky(correlation)
        self.blocks = independent_blocks(correlation)
        linked = {int(i) for block in self.blocks if len(block) > 1 for i in block}
        self.borders = {
            i: np.concatenate([[-np.inf], inner, [np.inf]])
            for i, inner in borders.items()
            if i in linked
        }

    def matrix(self, block: np.ndarray) -> np.ndarray:
        return self.correlation[np.ix_(block, block)]

    def sweeps_needed(self, block: np.ndarray) -> int:
        """Gibbs sweeps after which the scores of a block's discrete inputs forget their start."""
        discrete = sum(i in self.borders for i in block)
        return discrete if discrete < 2 else math.ceil(2 * np.linalg.cond(self.matrix(block)))

    def redraw(
        self, z: np.ndarray, other: np.ndarray, known: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Scores that share the `known` inputs with `z`, and are otherwise independent of it.

        `z` and `other` are independent samples of shape (group, input, point), and `known` is a
        mask of shape (group or 1, input). What is not known is taken from `other`, so the result
        changes little when an input of little effect becomes known.
        """
        drawn = np.where(known[:, :, None], z, other)
        for block in self.blocks:
            mask = known[:, block]
            if len(block) == 1 or mask.all() or not mask.any():
                continue
            both = mask[:, :, None] & mask[:, None, :]
            correlation = self.matrix(block)
            precision = np.linalg.inv(np.where(both, correlation, np.eye(len(block)))) * both
            given = self._redraw_in_cells(block, z[:, block], precision, rng)
            rest = other[:, block]
            drawn[:, block] = rest + (correlation @ precision) @ (given - rest)
        return drawn

    def _redraw_in_cells(
        self, block: np.ndarray, z: np.ndarray, precision: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Move the known discrete scores within their cells, given the other known scores."""
        cells = {}
        for position, i in enumerate(block):
            if i in self.borders and precision[:, position, position].any():
                upper = np.searchsorted(self.borders[i], z[:, position])
                cells[position] = self.borders[i][upper - 1], self.borders[i][upper]
        for _ in range(min(self.sweeps_needed(block), MAX_SWEEPS) if len(cells) > 1 else 1):
            for position, (low, high) in cells.items():
                # An input that is not known has a row of zeros, and its draw is never used.
                row = precision[:, position, None, :]
                variance = 1 / np.maximum(row[:, :, position], 1)
                mean = z[:, position] - variance * (row @ z)[:, 0]
                z[:, position] = _truncated_normal(mean, np.sqrt(variance), low, high, rng)
        return z


def _truncated_normal(
    mean: np.ndarray, std: np.ndarray, low: np.ndarray, high: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    # Mirrored into the lower tail, where probabilities keep their digits.
    step = np.where(low > mean, -std, std)
    start, end = special.ndtr((low - mean) / step), special.ndtr((high - mean) / step)
    return mean + step * special.ndtri(start + rng.random(mean.shape) * (end - start))
