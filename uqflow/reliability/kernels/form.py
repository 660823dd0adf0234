"""FORM, with the second-order correction (SORM) of Breitung (1984), over all design points."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import integrate, linalg, special

from uqflow.reliability.kernels.design_points import CLOSE, DesignPoint, Found
from uqflow.reliability.kernels.limit_state import Estimate, LimitState, OutOfRuns

MOST_CROSSED = 20  # with more inputs, the curvatures leave out the cross terms, which cost d² runs
CURVATURE_STEP, CHORD, DEPTH = 0.3, 1.0, 1.0  # in standard deviations
SMALLEST_SHARE = 1e-3  # of the probability, for a design point to count
FLATTEST = 0.05  # 1 + β κ, below which the limit nearly follows the sphere and SORM means nothing
UNSETTLED_SHARE = 0.1  # and for a start that did not settle to be worth a warning
DOUBTFUL = 2.0  # between FORM and SORM
OTHER_METHODS = 'use method "active", or "subset" with many inputs'
NO_POINT = f"FORM found no design point: the output may be flat, kinked or noisy; {OTHER_METHODS}"
NO_SORM = f"the limit is too curved for FORM or SORM, so either may be far off; {OTHER_METHODS}"
UNSETTLED = (
    f"FORM met the limit somewhere without settling on a design point, so a region may be missing; "
    f"{OTHER_METHODS}"
)


def second_order(g: LimitState, found: Found) -> Estimate:
    """The bounds span FORM and SORM. They show the curvature's effect, and prove nothing."""
    if not found.points:
        return Estimate(caveat=NO_POINT if found.is_whole else "")
    least = SMALLEST_SHARE * special.ndtr(-abs(found.points[0].beta))
    points = [each for each in found.points if special.ndtr(-abs(each.beta)) >= least]
    g.report(rough := _oriented(_of_planes(points), points))
    try:
        factors = [_factors(g, each) for each in points]
    except OutOfRuns:
        return rough
    # A saddle of the distance lies between two design points, which account for it.
    kept = [at for at, each in enumerate(factors) if not (each[0] < -FLATTEST).any()]
    if 0 not in kept or not all((factors[at][0] > FLATTEST).all() for at in kept):
        return replace(rough, caveat=NO_SORM)
    points = [points[at] for at in kept]
    products = [np.maximum(factors[at], FLATTEST).prod(axis=1) for at in kept]
    shares, by_chords = _beyond(points) / np.sqrt(np.transpose(products))
    if not (np.maximum(shares, by_chords) < 1).all():
        return replace(rough, caveat=NO_SORM)
    curved = _union(points, shares)
    planes = _of_planes(points)
    low, _, high = sorted([planes.probability, curved, _union(points, by_chords)])
    is_settled = special.ndtr(-found.unsettled) <= UNSETTLED_SHARE * high
    caveat = "" if is_settled else UNSETTLED
    if high > DOUBTFUL * low:
        caveat = (
            f"the limit's curvature changes the probability by a factor of {high / low:.2g}, so "
            f"SORM may be far off too; {OTHER_METHODS}"
        )
    leeway = math.exp(CLOSE * (abs(points[0].beta) + 1))  # the search's own
    low, high = low / leeway, min(1.0, high * leeway)
    rarer = replace(planes, probability=curved, low=low, high=high, weights=shares)
    return _oriented(replace(rarer, converged=found.is_whole and is_settled, caveat=caveat), points)


def _beyond(points: Sequence[DesignPoint]) -> np.ndarray:
    return special.ndtr([-abs(each.beta) for each in points])


def _of_planes(points: Sequence[DesignPoint]) -> Estimate:
    """FORM, for the side that the origin is not on. It has no bounds."""
    return Estimate(
        _union(points, _beyond(points)),
        design_point=points[0].u,
        sample=np.array([each.normal for each in points]),
        weights=_beyond(points),
        beta=points[0].beta,
    )


def _oriented(rarer: Estimate, points: Sequence[DesignPoint]) -> Estimate:
    return rarer.complement() if points[0].beta < 0 else rarer


def _factors(g: LimitState, point: DesignPoint) -> np.ndarray:
    """1 + β κ for each principal curvature κ: at the point, and by a chord across its region.

    NaN if a run has no value, or if the region ends just beyond the point.
    """
    along, side = linalg.null_space(point.normal[None]).T, math.copysign(1, point.beta)
    count = len(along)
    centre, beyond = g(point.u + np.outer([0, side * DEPTH], point.normal))
    if not (np.isfinite(centre) and side * beyond < 0):
        return np.full((2, max(count, 1)), np.nan)

    def bends(directions: np.ndarray, step: float) -> np.ndarray:
        values = g(point.u + step * np.vstack([directions, -directions]))
        values = np.where(np.isfinite(values), values, np.nan).reshape(2, -1)
        return point.beta * (values.sum(axis=0) - 2 * centre) / step**2 / point.slope

    if not count:
        return np.ones((2, 1))
    first, second = np.triu_indices(count if count < MOST_CROSSED else 0, 1)
    found = bends(np.vstack([along, along[first] + along[second]]), CURVATURE_STEP)
    if np.isnan(found).any():
        return np.full((2, count), np.nan)
    hessian = np.diag(found[:count])
    hessian[second, first] = (found[count:] - found[first] - found[second]) / 2
    principal, directions = np.linalg.eigh(hessian)
    return 1 + np.array([principal, bends(directions.T @ along, CHORD)])


def _union(points: Sequence[DesignPoint], probabilities: np.ndarray) -> float:
    """Each region adds what it does not share with the one before that it overlaps most."""
    betas, total = -special.ndtri(probabilities), 0.0
    for k, point in enumerate(points):
        shared = [_both(betas[k], betas[j], point.normal @ points[j].normal) for j in range(k)]
        total += probabilities[k] - max(shared, default=0)
    return min(1.0, total)


def _both(first: float, second: float, cosine: float) -> float:
    """The probability beyond two planes."""
    sine = math.sqrt(max(1 - cosine**2, 1e-12))

    def density(t: float) -> float:
        return math.exp(-t * t / 2) * special.ndtr((cosine * t - second) / sine)

    return integrate.quad(density, first, first + 10, epsabs=0, epsrel=1e-4)[0] / math.sqrt(
        2 * math.pi
    )
