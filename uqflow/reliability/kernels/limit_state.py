"""What the methods share. They work on independent normal scores u, and failure is g(u) < 0."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy import special

LEVEL = 0.95
Z = float(special.ndtri((1 + LEVEL) / 2))
WIDER = 1.1  # an error that few heavy points decide is more often too small than too large
NEGLIGIBLE = 1e-4
LEAST_PROBABILITY = 1e-12  # where a search that has met no failure gives up
FLAT = (
    "the output is flat where the runs lie, so nothing leads toward the limit; "
    "give an output that varies on the way there, such as a margin, unclipped"
)

Function = Callable[[np.ndarray], np.ndarray]  # from (point, input) to (point,)


class OutOfRuns(Exception):
    """The points that a method asks for are more than its runs allow."""


@dataclass(frozen=True)
class Estimate:
    """A probability with its bounds. Where it is NaN, the bounds are all that is known."""

    probability: float = math.nan
    low: float = 0.0
    high: float = 1.0
    converged: bool = False
    design_point: np.ndarray | None = None
    # Weighted points on the rarer side of the limit; for FORM, the limit's unit normals.
    sample: np.ndarray | None = None
    weights: np.ndarray | None = None
    is_island: bool = False  # the likeliest region of failure is closed, so there may be others
    beta: float | None = None  # where it is not that of the probability
    caveat: str = ""

    def complement(self) -> Self:
        return replace(self, probability=1 - self.probability, low=1 - self.high, high=1 - self.low)


class LimitState(Protocol):
    """The model, as a method sees it. A run that has no value, and counts as failing, is -inf."""

    width: int

    @property
    def left(self) -> int:
        """How many more runs may be made."""

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """g at some points, run as one batch. Raises `OutOfRuns` if they are too many."""

    def report(self, estimate: Estimate) -> None:
        """Tell what the runs so far give."""


def log_interval(probability: float, error: float, quantile: float = Z) -> tuple[float, float]:
    """From the relative error; normal in the log odds, so that it stays within 0 and 1."""
    if not 0 < probability < 1:
        return 0.0, 1.0
    half_width = WIDER * quantile * error / (1 - probability)
    low, high = special.expit(special.logit(probability) + np.array([-half_width, half_width]))
    return float(low), float(high)


def unseen_share(count: int) -> float:
    """The upper bound of a probability, if none of so many independent draws shows it."""
    return 1 - (1 - LEVEL) ** (1 / count)


def is_within_reach(u: np.ndarray, probability: float) -> np.ndarray:
    """Points farther out are negligible beside `probability`, and may break a solver."""
    return (u**2).sum(axis=1) < special.chdtri(u.shape[1], NEGLIGIBLE * probability)


def spread_directions(axes: np.ndarray, more: int, rng: np.random.Generator) -> np.ndarray:
    """Unit vectors: each of `axes` in both senses, then `more` that lie farthest from those."""
    found = list(np.vstack([axes, -axes]))
    pool = rng.standard_normal((64 * more, axes.shape[1]))
    pool /= np.linalg.norm(pool, axis=1, keepdims=True)
    nearness = (pool @ np.transpose(found)).max(axis=1)
    for _ in range(more if axes.shape[1] > 1 else 0):
        found.append(pool[nearness.argmin()])
        nearness = np.maximum(nearness, pool @ found[-1])
    return np.array(found)
