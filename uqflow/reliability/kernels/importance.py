"""Importance sampling about the design points.

A wide share of each draw looks for other regions. Two first rounds move the density toward the
failures that they meet, and are left out of the estimate, which they would bias.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from uqflow.reliability.kernels.design_points import Found
from uqflow.reliability.kernels.limit_state import (
    LEAST_PROBABILITY,
    WIDER,
    Estimate,
    LimitState,
    Z,
    is_within_reach,
    log_interval,
    unseen_share,
)
from uqflow.reliability.kernels.mixture import Mixture

PILOTS = 2
LEAST_EFFECTIVE = 100  # weighted points across the limit; fewer do not show the variance
POINTS_PER_INPUT = 4  # that a cluster needs, for its mean to be better than a design point


def importance_sampling(
    g: LimitState, found: Found, size: int, tolerance: float, rng: np.random.Generator
) -> Estimate:
    """In rounds of `size` runs, until the interval is within `tolerance` of the probability."""
    is_safe, first = found.at_origin >= 0, _first_mixture(g.width, found)
    mixture, estimate = first, Estimate()
    u, terms, seen = np.empty((0, g.width)), np.empty(0), 0
    rounds = 0
    guess = special.ndtr(-abs(found.points[0].beta)) if found.points else LEAST_PROBABILITY
    while g.left:
        drawn, ratios = mixture.draw(size, rng)
        is_run = is_within_reach(drawn, np.fmin(guess, estimate.probability))
        drawn, ratios, is_run = (
            part[np.cumsum(is_run) <= g.left] for part in (drawn, ratios, is_run)
        )
        is_across = is_run.copy()
        is_across[is_run] = (g(drawn[is_run]) < 0) == is_safe
        rounds, seen = rounds + 1, seen + len(drawn)
        u, terms = np.vstack([u, drawn[is_across]]), np.append(terms, ratios[is_across])
        if terms.any():
            estimate = _estimate(u, terms, seen, tolerance)
            estimate = replace(estimate, converged=estimate.converged and rounds > PILOTS)
        elif math.isnan(estimate.probability):
            estimate = Estimate(high=min(1.0, unseen_share(seen) / _plain_share(mixture)))
        if estimate.design_point is not None:
            points = [estimate.design_point, *(each.u for each in found.points)]
            estimate = replace(estimate, design_point=min(points, key=np.linalg.norm))
        g.report(estimate if is_safe else estimate.complement())
        if estimate.converged or (rounds >= 2 * PILOTS and math.isnan(estimate.probability)):
            break
        if rounds <= PILOTS and terms.any():
            mixture = _moved(first, u, terms, rng)
            if rounds == PILOTS and g.left >= size:
                u, terms, seen = u[:0], terms[:0], 0
    return estimate if is_safe else estimate.complement()


def _first_mixture(width: int, found: Found) -> Mixture:
    centres = [each.u for each in found.points]
    if found.across and (not centres or math.isfinite(found.unsettled)):
        centres.append(min(found.across, key=np.linalg.norm))
    distances = np.linalg.norm(centres, axis=1) if centres else np.array([5.0])
    # With this scale, the points lie about as far from the origin as the failures do.
    scale = math.sqrt(1 + distances.min() ** 2 / width)
    wide = Mixture.wide(width, [1.0, scale, scale, 1.3 * scale])
    if not centres:
        return wide
    near = Mixture.about(np.array(centres), np.exp((distances.min() ** 2 - distances**2) / 2))
    return Mixture.joined((2, near), (1, wide))


def _plain_share(mixture: Mixture) -> float:
    """That of the inputs' own density. No weight is above its inverse."""
    return float(mixture.shares[(mixture.scales == 1) & ~mixture.centres.any(axis=1)].sum())


def _moved(first: Mixture, u: np.ndarray, terms: np.ndarray, rng: np.random.Generator) -> Mixture:
    # A few heavy points would otherwise be all that is seen.
    terms = np.minimum(terms, terms.mean() * math.sqrt(len(terms)))
    clusters = int(np.clip(_effective(terms) / POINTS_PER_INPUT / u.shape[1], 1, 8))
    return Mixture.joined((1, first), (1, Mixture.fitted(u, terms, clusters, rng)))


def _effective(terms: np.ndarray) -> float:
    return float(1 / np.sum((terms / terms.sum()) ** 2))


def _estimate(u: np.ndarray, terms: np.ndarray, count: int, tolerance: float) -> Estimate:
    probability, effective = float(terms.sum() / count), _effective(terms)
    if probability >= 1:  # by chance, where the origin's own side is the rare one
        return Estimate()
    error = math.sqrt(max(1 / effective - 1 / count, 0))
    scale = min(1, (1 - probability) / probability)  # near 1, the complement is what counts
    return Estimate(
        probability,
        *log_interval(probability, error),
        converged=WIDER * Z * error <= tolerance * scale and effective >= LEAST_EFFECTIVE,
        design_point=u[np.linalg.norm(u, axis=1).argmin()],
        sample=u,
        weights=terms,
    )
