"""Runs that explore among the likely inputs, for regions of failure that the sphere lies beyond.

Where the output rises and falls with an input, as with an angle or the sign of a load, a region has
twins along that input. A surrogate that has learnt one is too sure of what lies between its runs,
so what counts here is a point's distance from every run, and not the surrogate's doubt.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special
from scipy.spatial import distance
from scipy.stats import qmc

from uqflow.reliability.kernels.learning import Survey

GAP, ISLAND_GAP = 0.35, 0.2  # the most from a point to the nearest run, in correlation lengths
APART = 3  # the least distance between two starts of transects, in gaps
FARTHER = 0.75  # how much farther from the origin a transect reaches than its start
MOST_STARTS, TRANSECT_POINTS, SAMPLE_POINTS = 8, 33, 64


@dataclass(frozen=True)
class Infill:
    axes: np.ndarray  # the direction of each input
    sample: np.ndarray  # of the inputs

    @classmethod
    def of(cls, axes: np.ndarray, rng: np.random.Generator) -> Self:
        return cls(axes, special.ndtri(qmc.Sobol(len(axes), rng=rng).random(SAMPLE_POINTS)))

    def probes(
        self, runs: np.ndarray, g: np.ndarray, survey: Survey | None, count: int
    ) -> np.ndarray:
        """Up to `count` points, in the widest gaps between the runs."""
        if survey is None:
            return runs[:0]
        points, gap = self._wanted(runs[survey.sign * g < 0], survey)
        places, chosen = survey.surrogate.in_lengths(points), list[int]()
        gaps = distance.cdist(places, survey.surrogate.in_lengths(runs)).min(axis=1)
        while len(chosen) < count and gaps.max() > gap:
            chosen.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, np.linalg.norm(places - places[chosen[-1]], axis=1))
        return points[chosen]

    def _wanted(self, beyond: np.ndarray, survey: Survey) -> tuple[np.ndarray, float]:
        """Transects through the likeliest runs beyond the limit; with none such, the sample."""
        if not len(beyond):
            return self.sample, ISLAND_GAP
        radii = np.linalg.norm(beyond, axis=1)
        order = np.argsort(radii, kind="stable")
        likely = beyond[order[radii[order] <= radii.min() + FARTHER]]
        gap = ISLAND_GAP if survey.is_island(likely[0]) else GAP
        starts = likely[_spaced(survey.surrogate.in_lengths(likely), APART * gap)[:MOST_STARTS]]
        return np.vstack([self._transects(start) for start in starts]), gap

    def _transects(self, start: np.ndarray) -> np.ndarray:
        middles = start - (self.axes @ start)[:, None] * self.axes
        halves = np.sqrt((np.linalg.norm(start) + FARTHER) ** 2 - (middles**2).sum(axis=1))
        steps = np.linspace(-1, 1, TRANSECT_POINTS)[:, None, None] * (halves[:, None] * self.axes)
        return (middles + steps).reshape(-1, len(start))


def _spaced(places: np.ndarray, least: float) -> list[int]:
    """The first, and each next one that is so far from those before it."""
    kept = [0]
    for at in range(1, len(places)):
        if distance.cdist(places[[at]], places[kept]).min() > least:
            kept.append(at)
    return kept
