"""Active learning (Echard, Gayton and Lemaire, 2011; Moustapha, Marelli and Sudret, 2022).

A Gaussian process stands in for the model, and each batch of runs goes where it is least sure which
side of the limit a likely point is on. Some runs go where no other has been, to find other regions.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.stats import qmc
from threadpoolctl import ThreadpoolController

from uqflow.reliability.kernels.infill import Infill
from uqflow.reliability.kernels.learning import Survey
from uqflow.reliability.kernels.limit_state import (
    FLAT,
    LEAST_PROBABILITY,
    Estimate,
    LimitState,
    spread_directions,
    unseen_share,
)
from uqflow.reliability.kernels.probes import Sphere
from uqflow.reliability.kernels.surrogate import SIGMAS, Fitter
from uqflow.reliability.space import Space

FIRST_REACH = 3.0  # of the first runs, in standard deviations of each input
PROBE_SHARE = 4  # one run in so many, until the bounds are close
STEP_SHARE = 10  # a step is at least this part of the runs so far, since a fit costs more with each
CHECKS, CHECKED_SHARE = 4, 1.2  # runs that test the bounds; how far out, in tolerances
SAMPLING_ERROR = 0.01
UNSEEN_SIGMAS = 2 * SIGMAS
KEPT_RUNS = 128  # of a study's own
UNCHECKED = "the bounds are close already, but exploring and checking them is not done"
THIN = (
    "the rare event has not converged: its region is too thin to sample well, so go by the bounds"
)


class LearntState(LimitState, Protocol):
    at_zero: float  # g where the output is 0

    def stored(self) -> int:
        """How many runs of this search are in the store, and not yet asked for."""

    def learn(self, u: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The points and g of the next `count` runs: the stored ones, then those at `u`."""


@dataclass(frozen=True)
class Step:
    points: np.ndarray
    fails: np.ndarray | None = None  # in a step that checks the surrogate, its word on the first

    def is_confirmed_by(self, space: Space, u: np.ndarray, g: np.ndarray) -> bool:
        """Not if the runs are fewer, or are other ones from the store."""
        if self.fails is None or len(u) < len(self.points):
            return False
        is_right = (g[: len(self.fails)] < 0) == self.fails
        return bool(is_right.all()) and np.allclose(u, space.as_run(self.points), atol=1e-6)


def active_learning(
    g: LearntState,
    space: Space,
    known: tuple[np.ndarray, np.ndarray],
    batch: int,
    tolerance: float,
    seed: int,
) -> Estimate:
    """`known` holds the points and g of runs that were made before."""
    rng, blas = np.random.default_rng(seed), ThreadpoolController()
    directions = spread_directions(space.lower, min(2 * g.width + 4, 24), rng)
    fitter, survey, made = Fitter(space.features, g.at_zero), None, 0
    u, values = known
    count = _whole(max(12, 2 * g.width + 2) - len(u), batch)
    step = Step(_first_points(g.width, count, rng)[:count])
    infill = Infill.of(space.axes, rng)
    while True:
        is_confirmed = False
        if count := min(len(step.points), g.left):
            new, found = g.learn(step.points, count)
            u, values, made = np.vstack([u, new]), np.append(values, found), made + count
            is_confirmed = step.is_confirmed_by(space, new, found)
        rng = np.random.default_rng([seed, len(u)])
        # One thread is quicker on matrices so small, and rounds alike on any number of cores.
        with blas.limit(limits=1):
            surrogate = fitter.fit(u, values)
            survey = Survey.of(surrogate, g.width, survey, rng) if surrogate else None
            is_close = _is_close(survey, values, tolerance)
            count = batch * max(1, made // (STEP_SHARE * batch))
            probes = Sphere.of(u, survey, space.as_run).probes(directions)
            if not len(probes):
                probes = infill.probes(u, values, survey, count)
            is_settled = is_close and not len(probes)
            is_done = is_settled and is_confirmed
            if (is_done and not g.stored()) or not g.left:
                return _finish(space, survey, values, tolerance, is_close, is_done, rng)
            if is_settled:
                step = _checking_step(
                    survey, values, g.width, _whole(CHECKS, batch), tolerance, rng
                )
            else:
                step = Step(
                    _filled(survey, probes[: count if is_close else _due(made, count)], count, rng)
                )
        g.report(_estimate(survey, values))


def _finish(
    space: Space,
    survey: Survey | None,
    values: np.ndarray,
    tolerance: float,
    is_close: bool,
    is_done: bool,
    rng: np.random.Generator,
) -> Estimate:
    if survey is None:
        return replace(_estimate(None, values), caveat=FLAT if is_done else "")
    survey = survey.refined(min(SAMPLING_ERROR, tolerance / 5), rng)
    if math.isnan((estimate := _estimate(survey, values)).probability):
        return estimate
    point = survey.design_point(polish=not space.is_discrete.any())
    is_island = survey.sign > 0 and survey.is_island(point)
    estimate = replace(estimate, design_point=point, is_island=is_island)
    if not is_done:
        return replace(estimate, caveat=UNCHECKED if is_close else "")
    if survey.error() > max(tolerance / 2, 2 * SAMPLING_ERROR):
        return replace(estimate, caveat=THIN)
    return replace(estimate, converged=True)


def most_telling(u: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Of many runs: those nearest the limit on each side, the farthest out, and the first."""
    if len(g) <= KEPT_RUNS:
        return np.arange(len(g))
    by_size, share = np.argsort(np.abs(g), kind="stable"), KEPT_RUNS // 8
    sides = [by_size[side[by_size]][: 2 * share] for side in (g >= 0, (g < 0) & np.isfinite(g))]
    farthest = np.argsort(-np.linalg.norm(u, axis=1), kind="stable")[: 2 * share]
    first = np.concatenate([*sides, np.flatnonzero(np.isinf(g))[:share], farthest, range(len(g))])
    return np.array(list(dict.fromkeys(first[: 2 * KEPT_RUNS].tolist()))[:KEPT_RUNS])


def _first_points(width: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """The median, and a Latin hypercube that is even in the scores, to reach the tails."""
    cube = qmc.LatinHypercube(width, rng=rng).random(max(count - 1, 0))
    return np.vstack([np.zeros(width), FIRST_REACH * (2 * cube - 1)])


def _has_both_sides(values: np.ndarray) -> bool:
    return bool((values < 0).any() and (values >= 0).any())


def _estimate(survey: Survey | None, values: np.ndarray) -> Estimate:
    """Until runs lie on both sides of the limit, there is only a bound."""
    if survey is None:
        rarer, sign = Estimate(high=unseen_share(len(values))), -1 if values[0] < 0 else 1
    else:
        rarer, sign = survey.estimate(), survey.sign
        if not _has_both_sides(values):
            # It is all extrapolation, so twice the usual doubt applies.
            high = max(rarer.high, survey.probability(UNSEEN_SIGMAS))
            rarer = Estimate(high=max(high, LEAST_PROBABILITY))
    return rarer if sign > 0 else rarer.complement()


def _is_close(survey: Survey | None, values: np.ndarray, tolerance: float) -> bool:
    if survey is None:
        return True
    low, middle, high = (survey.probability(sigmas) for sigmas in (-SIGMAS, 0, SIGMAS))
    if not _has_both_sides(values):
        return high < LEAST_PROBABILITY
    return max(high - middle, middle - low) <= tolerance * middle


def _due(made: int, count: int) -> int:
    return (made + count) // PROBE_SHARE - made // PROBE_SHARE


def _whole(count: int, batch: int) -> int:
    return batch * math.ceil(max(count, 0) / batch)


def _checking_step(
    survey: Survey | None,
    values: np.ndarray,
    width: int,
    count: int,
    tolerance: float,
    rng: np.random.Generator,
) -> Step:
    points, fails = np.empty((0, width)), np.empty(0, bool)
    if survey and survey.probability() > 0 and _has_both_sides(values):
        points, fails = survey.checks(count, CHECKED_SHARE * tolerance, rng)
    return Step(_filled(survey, points, count, rng), fails)


def _filled(
    survey: Survey | None, first: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Those points, then the best by the survey, and then any."""
    best = survey.best_points(count - len(first), rng) if survey else first[:0]
    rest = rng.standard_normal((count - len(first) - len(best), first.shape[1]))
    return np.vstack([first, best, 2 * rest])
