"""Runs that explore: on a sphere just beyond where a region of failure could still matter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special
from scipy.spatial import distance

from uqflow.reliability.kernels.learning import Survey
from uqflow.reliability.kernels.limit_state import LEAST_PROBABILITY

BEYOND, SLACK = 1.5, 0.6  # the sphere's distance past the reliability index, and a run's leeway
NEAR = 0.96  # the cosine within which a run serves for a direction
ASIDE, AROUND = 0.5, 0.85  # the tangent from a dip to its neighbours; the cosine that holds them
TURNS = 0.4 * 0.88 ** np.arange(24)  # the angles of a descent's steps
DIFFERENCE = 0.01
SURPRISE = 2.0  # in standard deviations


@dataclass(frozen=True)
class Sphere:
    radius: float
    runs: np.ndarray
    survey: Survey | None
    as_run: Callable[[np.ndarray], np.ndarray]  # a discrete or bounded input moves a point

    @classmethod
    def of(
        cls, runs: np.ndarray, survey: Survey | None, as_run: Callable[[np.ndarray], np.ndarray]
    ) -> "Sphere":
        probability = np.clip(survey.probability(1) if survey else 0, LEAST_PROBABILITY, 0.1)
        return cls(BEYOND - special.ndtri(probability), runs, survey, as_run)

    def probes(self, directions: np.ndarray) -> np.ndarray:
        """The next that no run has made needless; none, once the sphere is explored."""
        for wanted in self._wanted(directions):
            points = self.radius * wanted[self._near(wanted, NEAR) == 0]
            if len(points):
                is_new = distance.cdist(self.as_run(points), self.runs).min(axis=1) > SLACK
                if is_new.any():
                    return points[is_new]
        return directions[:0]

    def _wanted(self, directions: np.ndarray) -> Iterator[np.ndarray]:
        """Another mode of failure first shows as a dip, which further runs then deepen."""
        yield directions
        if self.survey:
            yield (hollows := self._hollows(self.survey, directions))
            # One run makes a dip about itself. Its neighbours tell which way the output falls.
            dips = np.vstack([hollows, self._surprises(self.survey)])
            for dip in dips[self._near(dips, AROUND) < dips.shape[1]]:
                yield _unit(dip + ASIDE * linalg.null_space(dip[None]).T)

    def _near(self, directions: np.ndarray, cosine: float) -> np.ndarray:
        """How many runs lie about each direction, as far out as the sphere."""
        lengths = np.linalg.norm(self.runs, axis=1)
        is_near = directions @ self.runs.T >= cosine * lengths
        return (is_near & (lengths >= self.radius - SLACK)).sum(axis=1)

    def _hollows(self, survey: Survey, directions: np.ndarray) -> np.ndarray:
        """Where the surrogate has a local minimum on the sphere, but stays short of the limit."""
        width = directions.shape[1]
        stencil = DIFFERENCE * np.vstack([np.zeros(width), np.eye(width)])
        for turn in TURNS:
            points = (self.radius * directions[:, None] + stencil).reshape(-1, width)
            values = survey.sign * survey.surrogate.mean(points).reshape(len(directions), -1)
            slopes = values[:, 1:] - values[:, :1]
            slopes -= (slopes * directions).sum(axis=1, keepdims=True) * directions
            directions = _unit(directions - turn * _unit(slopes))
        found: list[np.ndarray] = []
        for at in np.argsort(values[:, 0], kind="stable"):
            if values[at, 0] > 0 and all(directions[at] @ each < NEAR for each in found):
                found.append(directions[at])
        return np.reshape(found, (-1, width))

    def _surprises(self, survey: Survey) -> np.ndarray:
        """Toward the far runs that stay short of the limit, but by less than the others imply."""
        u = survey.surrogate.runs
        errors = survey.sign * survey.surrogate.processes[0].leave_one_out()
        is_dip = (errors < -SURPRISE) & (survey.sign * survey.surrogate.mean(u) > 0)
        is_dip &= np.linalg.norm(u, axis=1) >= self.radius - SLACK
        return _unit(u[is_dip][np.argsort(errors[is_dip], kind="stable")])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
