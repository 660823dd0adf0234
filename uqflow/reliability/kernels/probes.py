"""Runs that explore: on a sphere just beyond where a region of failure could still matter."""

import numpy as np
from scipy import special

from uqflow.reliability.kernels.learning import Survey
from uqflow.reliability.kernels.limit_state import LEAST_PROBABILITY

BEYOND, SLACK = 1.5, 0.6  # the sphere's distance past the reliability index, and a run's leeway
NEAR = 0.96  # the cosine within which a run serves for a direction
TURNS = 0.4 * 0.88 ** np.arange(24)  # the angles of a descent's steps
DIFFERENCE = 0.01


def probes_left(directions: np.ndarray, runs: np.ndarray, survey: Survey | None) -> np.ndarray:
    """Those that no run has made needless: in `directions`, and then in the surrogate's hollows."""
    probability = survey.probability(1) if survey else 0
    radius = BEYOND - special.ndtri(np.clip(probability, LEAST_PROBABILITY, 0.1))
    left = _unmet(directions, runs, radius)
    if survey and not len(left):
        left = _unmet(_hollows(survey, directions, radius), runs, radius)
    return radius * left


def _unmet(directions: np.ndarray, runs: np.ndarray, radius: float) -> np.ndarray:
    lengths = np.linalg.norm(runs, axis=1)
    is_met = (directions @ runs.T >= NEAR * lengths) & (lengths >= radius - SLACK)
    return directions[~is_met.any(axis=1)]


def _hollows(survey: Survey, directions: np.ndarray, radius: float) -> np.ndarray:
    """Where the surrogate has a local minimum on the sphere, but stays short of the limit.

    Another mode of failure first shows as such a dip, which runs there then deepen.
    """
    width = directions.shape[1]
    stencil = DIFFERENCE * np.vstack([np.zeros(width), np.eye(width)])
    for turn in TURNS:
        points = (radius * directions[:, None] + stencil).reshape(-1, width)
        values = survey.sign * survey.surrogate.mean(points).reshape(len(directions), -1)
        slopes = values[:, 1:] - values[:, :1]
        slopes -= (slopes * directions).sum(axis=1, keepdims=True) * directions
        directions = _unit(directions - turn * _unit(slopes))
    found: list[np.ndarray] = []
    for at in np.argsort(values[:, 0], kind="stable"):
        if values[at, 0] > 0 and all(directions[at] @ each < NEAR for each in found):
            found.append(directions[at])
    return np.reshape(found, (-1, width))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
