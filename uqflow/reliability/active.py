"""Active learning (Echard, Gayton and Lemaire, 2011; Moustapha, Marelli and Sudret, 2022).

A Gaussian process stands in for the model, and each batch of runs goes where it is least sure which
side of the limit a likely point is on. Some runs go where no other has been, to find other regions.
"""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.stats import qmc
from threadpoolctl import ThreadpoolController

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
SAMPLING_ERROR = 0.01
UNSEEN_SIGMAS = 2 * SIGMAS
KEPT_RUNS = 128  # of a study's own
THIN = (
    "the rare event has not converged: its region is too thin to sample well, so go by the bounds"
)


class LearntState(LimitState, Protocol):
    at_zero: float  # g where the output is 0

    def stored(self) -> int:
        """How many runs of this search are in the store, and not yet asked for."""

    def learn(self, u: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The points and g of the next `count` runs: the stored ones, then those at `u`."""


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
    fitter, survey, calm, made = Fitter(space.features, g.at_zero), None, 0, 0
    u, values = known
    count = batch * math.ceil(max(max(12, 2 * g.width + 2) - len(u), 0) / batch)
    points = _first_points(g.width, count, rng)
    while True:
        if count := min(count, g.left):
            new, found = g.learn(points, count)
            u, values, made = np.vstack([u, new]), np.append(values, found), made + count
        rng = np.random.default_rng([seed, len(u)])
        # One thread is quicker on matrices so small, and rounds alike on any number of cores.
        with blas.limit(limits=1):
            surrogate = fitter.fit(u, values)
            survey = Survey.of(surrogate, g.width, survey, rng) if surrogate else None
            is_close = _is_close(survey, values, tolerance)
            probes = Sphere.of(u, survey, space.as_run).probes(directions)
            calm = calm + 1 if is_close else 0
            is_done = calm >= 2 and not len(probes)
            if (is_done and not g.stored()) or not g.left:
                break
            count = batch * max(1, made // (STEP_SHARE * batch))
            probes = probes[: count if is_close else _due(made, count)]
            points = _next_points(survey, probes, count, rng)
        g.report(_estimate(survey, values))
    with blas.limit(limits=1):
        survey = survey and survey.refined(min(SAMPLING_ERROR, tolerance / 5), rng)
        g.report(estimate := _estimate(survey, values))
        if survey is None or math.isnan(estimate.probability):
            return replace(estimate, caveat="" if survey or not is_done else FLAT)
        point = survey.design_point(polish=not space.is_discrete.any())
        is_thin = survey.error() > max(tolerance / 2, 2 * SAMPLING_ERROR)
        caveat = THIN if is_thin and is_done else ""
        return replace(
            estimate, converged=is_done and not is_thin, design_point=point, caveat=caveat
        )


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


def _next_points(
    survey: Survey | None, probes: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    best = survey.best_points(count - len(probes), rng) if survey else probes[:0]
    rest = rng.standard_normal((count - len(probes) - len(best), probes.shape[1]))
    return np.vstack([best, probes, 2 * rest])
