"""Runs that explore: on a sphere just beyond where a region of failure could still matter."""

import numpy as np
from scipy import linalg, special

from uqflow.reliability.kernels.learning import Survey
from uqflow.reliability.kernels.limit_state import LEAST_PROBABILITY

BEYOND, SLACK = 1.5, 0.6  # the sphere's distance past the reliability index, and a run's leeway
NEAR = 0.96  # the cosine within which a run serves for a direction
TURNS = 0.4 * 0.88 ** np.arange(24)  # the angles of a descent's steps
DIFFERENCE = 0.01
SURPRISE = 2.0
ASIDE, AROUND = 0.5, 0.85  # the tangent from a hollow to its neighbours; the cosine that holds them


def probes_left(directions: np.ndarray, runs: np.ndarray, survey: Survey | None) -> np.ndarray:
    """Those that no run has made needless: in `directions`, and then in the surrogate's hollows."""
    probability = survey.probability(1) if survey else 0
    radius = BEYOND - special.ndtri(np.clip(probability, LEAST_PROBABILITY, 0.1))
    left = _unmet(directions, runs, radius)
    if survey is None or len(left):
        return radius * left
    hollows = _hollows(survey, directions, radius)
    if len(left := _unmet(hollows, runs, radius)):
        return radius * left
    hollows = np.vstack([hollows, _dips(survey, radius)])
    # One run alone makes a hollow about itself. Its neighbours tell which way the output falls.
    for hollow, count in zip(hollows, _near(hollows, runs, radius, AROUND), strict=True):
        neighbours = _unit(hollow + ASIDE * linalg.null_space(hollow[None]).T)
        if count < len(hollow) and len(left := _unmet(neighbours, runs, radius)):
            break
    return radius * left


def _unmet(directions: np.ndarray, runs: np.ndarray, radius: float) -> np.ndarray:
    return directions[_near(directions, runs, radius, NEAR) == 0]


def _near(directions: np.ndarray, runs: np.ndarray, radius: float, cosine: float) -> np.ndarray:
    """How many runs lie about each direction, as far out as the sphere."""
    lengths = np.linalg.norm(runs, axis=1)
    return ((directions @ runs.T >= cosine * lengths) & (lengths >= radius - SLACK)).sum(axis=1)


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


def _dips(survey: Survey, radius: float) -> np.ndarray:
    """The directions of far runs that stay short of the limit, but by less than the others imply."""
    u, process = survey.surrogate.runs, survey.surrogate.processes[0]
    surprises = survey.sign * process.surprises()
    is_dip = (surprises < -SURPRISE) & (survey.sign * survey.surrogate.mean(u) > 0)
    is_dip &= np.linalg.norm(u, axis=1) >= radius - SLACK
    return _unit(u[is_dip][np.argsort(surprises[is_dip], kind="stable")])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
