"""A mixture of normal densities, to draw from in importance sampling."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.cluster.vq import kmeans2

CLUSTERED = 400


@dataclass(frozen=True)
class Mixture:
    centres: np.ndarray  # (component, input)
    scales: np.ndarray  # the standard deviation of each, in every direction
    shares: np.ndarray

    @classmethod
    def about(cls, centres: np.ndarray, weights: np.ndarray) -> Self:
        """By the root of each weight, since a lesser region is also less well known."""
        return cls(centres, np.ones(len(centres)), np.sqrt(weights) / np.sqrt(weights).sum())

    @classmethod
    def wide(cls, width: int, scales: Sequence[float]) -> Self:
        """About the origin, to meet the regions that no other component knows of."""
        count = len(scales)
        return cls(np.zeros((count, width)), np.array(scales), np.full(count, 1 / count))

    @classmethod
    def fitted(
        cls, u: np.ndarray, weights: np.ndarray, most: int, rng: np.random.Generator
    ) -> Self:
        """About the means of up to `most` clusters of a weighted sample."""
        drawn = u[rng.choice(len(u), CLUSTERED, p=weights / weights.sum())]
        count = min(most, len(np.unique(drawn, axis=0)))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            centres, labels = kmeans2(drawn, count, iter=5, minit="++", rng=rng)
        sizes = np.bincount(labels, minlength=count)
        return cls.about(centres[sizes > 0], sizes[sizes > 0])

    @classmethod
    def joined(cls, *parts: tuple[float, "Mixture"]) -> Self:
        shares = np.concatenate([share * each.shares for share, each in parts])
        return cls(
            np.vstack([each.centres for _, each in parts]),
            np.concatenate([each.scales for _, each in parts]),
            shares / shares.sum(),
        )

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and at each the standard normal density over the mixture's."""
        width = self.centres.shape[1]
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        u = self.centres[chosen] + self.scales[chosen, None] * rng.standard_normal((count, width))
        squares = np.einsum("ij,ij->i", u, u)[:, None]
        apart = squares - 2 * u @ self.centres.T + (self.centres**2).sum(axis=1)
        logs = (squares - apart / self.scales**2) / 2 - width * np.log(self.scales)
        top = logs.max(axis=1)
        return u, np.exp(-top) / (np.exp(logs - top[:, None]) @ self.shares)
