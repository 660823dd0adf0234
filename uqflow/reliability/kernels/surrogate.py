"""A surrogate of g, which knows how unsure it is of each point's side of the limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial import distance

from uqflow.reliability.kernels.forms import FormChooser
from uqflow.reliability.kernels.gaussian_process import Features, GaussianProcess

SIGMAS = 2.0  # the bounds count the points where the mean ∓ so many deviations fails
FLATTER = 0.2  # a flat side's slope over the other's
NEAREST, FARTHEST = 0.25, 2.5  # the distances from the other side over which a slope is taken
LEAST_SLOPED, MORE_SLOPED = 4, 6  # runs on the other side: to fit; and beyond one for each input
MISJUDGED = 0.25
LARGEST_RATIO = 1e12  # of a value to the usual size; beyond it only the sign counts

Featuring = Callable[[np.ndarray], Features]


@dataclass(frozen=True)
class Surrogate:
    """A point fails if any of its processes is below 0: that of g, or that of failed runs."""

    featuring: Featuring
    processes: list[GaussianProcess]
    runs: np.ndarray  # the points of the first process
    scarce: np.ndarray  # those on the one side that has a slope, while they are too few to show it

    def mean(self, u: np.ndarray) -> np.ndarray:
        points = self.featuring(u)
        return np.min([each.mean(points) for each in self.processes], axis=0)

    def predict(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means and deviations, as (process, point)."""
        points = self.featuring(u)
        means, deviations = zip(*(each.predict(points) for each in self.processes), strict=True)
        return np.array(means), np.array(deviations)

    def in_lengths(self, u: np.ndarray) -> np.ndarray:
        """Positions whose unit, in each input, is the first process's correlation length."""
        return self.featuring(u).position / self.processes[0].lengths


class Fitter:
    """Makes the surrogate of one search, at each of its steps."""

    def __init__(self, featuring: Featuring, at_zero: float) -> None:
        """`at_zero` is g where the output is 0, so that the output's logarithm can be tried."""
        self._featuring, self._at_zero = featuring, at_zero
        self._whole, self._sloped = FormChooser(), FormChooser()

    def fit(self, u: np.ndarray, g: np.ndarray) -> Surrogate | None:
        """None while all runs are alike."""
        points, has_value, processes = self._featuring(u), np.isfinite(g), []
        runs, scarce = u, u[:0]
        if has_value.any() and np.ptp(g[has_value]) > 0:
            runs, known, values = u[has_value], points.take(has_value), _tamed(g[has_value])
            is_flat = _flat_side(known.position, values)
            at_zero = self._at_zero if self._at_zero and (values / self._at_zero < 1).all() else 0
            process, misjudged = self._by_one_side(known, values, is_flat, at_zero)
            processes.append(process or self._whole.fit(known, values, at_zero)[1])
            enough = (u.shape[1] + MORE_SLOPED) * (4 if misjudged > MISJUDGED else 1)
            scarce = runs[~is_flat] if is_flat.any() and (~is_flat).sum() < enough else scarce
        elif (g < 0).all():
            return None
        if has_value.any() and not has_value.all():
            # A signed distance is far smoother than the sign alone.
            heights = np.where(has_value, 1, -1) * _to_other_side(points.position, has_value)
            processes.append(GaussianProcess.fit(points, heights, rough=True))
        return Surrogate(self._featuring, processes, runs, scarce) if processes else None

    def _by_one_side(
        self, points: Features, g: np.ndarray, is_flat: np.ndarray, at_zero: float
    ) -> tuple[GaussianProcess | None, float]:
        """The flat side's runs count only by their sign, if the other side bears out that it is.

        With the share of them that the other side alone puts on the wrong side.
        """
        if not is_flat.any() or len(np.unique(g[~is_flat])) < LEAST_SLOPED:
            return None, 0.0
        side, flat = -1 if g[is_flat][0] < 0 else 1, points.take(is_flat)

        def wrong_signs(process: GaussianProcess) -> float:
            return -float(special.log_ndtr(side * np.divide(*process.predict(flat))).sum())

        form, process = self._sloped.fit(points.take(~is_flat), g[~is_flat], at_zero, wrong_signs)
        values, (mean, deviation) = form.apply(g)[0], process.predict(flat)
        score = side * mean / deviation
        shortfalls = (values[is_flat] / mean)[score > SIGMAS]
        if not (_is_clipped(g[is_flat]) or (shortfalls.size and np.median(shortfalls) < FLATTER)):
            return None, 0.0
        # The mean of the prediction, given its sign.
        hazard = math.sqrt(2 / math.pi) / special.erfcx(-score / math.sqrt(2))
        values[is_flat] = mean + side * deviation * hazard
        return process.given(points, values), float(np.mean(score < 0))


def _tamed(g: np.ndarray) -> np.ndarray:
    """An output that is rounded to the limit is safe, up to half a unit beyond it."""
    sizes = np.abs(g[g != 0])
    largest = LARGEST_RATIO * np.median(sizes)
    return np.where(g == 0, sizes.min() / 2, g).clip(-largest, largest)


def _to_other_side(position: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Each run's distance from the nearest one on the other side."""
    return np.where(side[:, None] != side, distance.cdist(position, position), np.inf).min(axis=1)


def _is_clipped(g: np.ndarray) -> bool:
    """Whether most of one side's runs have one value, which none passes."""
    return bool((np.abs(g) == np.abs(g).max()).sum() > max(2, len(g) / 2))


def _flat_side(position: np.ndarray, g: np.ndarray) -> np.ndarray:
    """The runs on one side of the limit, if g seems far flatter there, as past contact or yield."""
    fails = g < 0
    apart = _to_other_side(position, fails)
    slopes, is_apart = np.abs(g) / np.maximum(apart, 1e-9), apart > NEAREST
    for side in (~fails, fails) if np.isfinite(apart[0]) else ():
        own, other = slopes[side & is_apart], slopes[~side & is_apart & (apart < FARTHEST)]
        is_flatter = len(own) and len(other) and own.max() < FLATTER * np.quantile(other, 0.75)
        if _is_clipped(g[side]) or (is_flatter and side.sum() > 1):
            return side
    return np.zeros(len(g), bool)
