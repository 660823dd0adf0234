"""Subset simulation (Au and Beck, 2001), with the move of Papaioannou and others (2015)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from uqflow.reliability.kernels.limit_state import (
    FLAT,
    LEAST_PROBABILITY,
    LEVEL,
    Estimate,
    Function,
    LimitState,
    is_within_reach,
    log_interval,
    unseen_share,
)
from uqflow.reliability.kernels.mixture import Mixture

LENGTH = 10  # of a chain, and so a level keeps a tenth of the one before
ACCEPTED = 0.44
WIDEST = 30.0  # the ratio of the bounds, for the estimate to be of use
CHECKED_BELOW, CHECKED_INPUTS = 0.05, 30  # wide draws add nothing to likelier levels or more inputs
TOO_RARE = (
    "subset simulation stops near 1e-12, so this smaller probability is rough; "
    'use method "form" or "importance"'
)
MISSED = (
    "subset simulation has missed a region of failure: wide draws give a probability of {:.1g} or "
    'more; use method "active" or "importance"'
)
FEW_CHAINS = (
    "few chains reached the limit, so the estimate is rough; raise batch, which is their number, "
    "to 1,000 or so, or try another method"
)


@dataclass(frozen=True)
class Level:
    """A sample of a region that holds the failure domain, as (step, chain)."""

    u: np.ndarray
    g: np.ndarray
    ancestors: np.ndarray  # for each point, the first level's draw that it descends from
    probability: float = 1.0  # of the region
    variance: float = 0.0  # relative, of that probability, were the levels independent

    def narrowed(self, kept: np.ndarray) -> tuple[float, float]:
        """The probability of a part, and its variance. Chains are independent; steps are not."""
        by_chain = kept.mean(axis=0)
        error = by_chain.var(ddof=1) / len(by_chain) / kept.mean() ** 2
        return self.probability * kept.mean(), self.variance + error

    def interval(self, kept: np.ndarray) -> tuple[float, float]:
        """Levels err together where few draws have many descendants (Chan and Lai, 2013)."""
        probability, variance = self.narrowed(kept)
        shares = np.bincount(self.ancestors[kept], minlength=kept.size) / kept.sum()
        by_descent = np.sum((shares - 1 / kept.size) ** 2)
        quantile = special.stdtrit(max(2, 1 / np.sum(shares**2)), (1 + LEVEL) / 2)
        return log_interval(probability, math.sqrt(max(variance, by_descent)), quantile)


def levels(g: Function, width: int, chains: int, rng: np.random.Generator) -> Iterator[Level]:
    """Up to the level of which a tenth fails, or to one that leads no further."""
    u, move = rng.standard_normal((LENGTH, chains, width)), 0.6
    values = g(u.reshape(-1, width)).reshape(LENGTH, chains)
    level = Level(u, values, np.arange(values.size).reshape(values.shape))
    while True:
        yield level
        bound = np.partition(level.g.ravel(), chains - 1)[chains - 1]
        if bound == level.g.max():  # a plateau
            bound = np.nextafter(bound, -np.inf)
        kept = level.g <= bound
        if (level.g[kept] < 0).all() or level.probability < LEAST_PROBABILITY:
            return
        seeds = np.resize(rng.permutation(np.flatnonzero(kept)), chains)
        points, found = [level.u.reshape(-1, width)[seeds]], [level.g.ravel()[seeds]]
        for step in range(1, LENGTH):
            tried = math.sqrt(1 - move**2) * points[-1] + move * rng.standard_normal(u.shape[1:])
            accepted = (values := g(tried)) <= bound
            points.append(np.where(accepted[:, None], tried, points[-1]))
            found.append(np.where(accepted, values, found[-1]))
            move = min(1.0, move * math.exp((accepted.mean() - ACCEPTED) / math.sqrt(step)))
        ancestors = np.tile(level.ancestors.ravel()[seeds], (LENGTH, 1))
        level = Level(np.array(points), np.array(found), ancestors, *level.narrowed(kept))


def subset_simulation(g: LimitState, chains: int, rng: np.random.Generator) -> Estimate:
    if g.left < LENGTH * chains:  # the first of the same draws, as plain Monte Carlo
        u = rng.standard_normal((1, g.left, g.width))
        return _estimate(Level(u, g(u[0])[None], np.arange(u.shape[1])[None]))
    for level in levels(g, g.width, chains, rng):
        g.report(estimate := _estimate(level))
    if level.probability < CHECKED_BELOW and g.width <= CHECKED_INPUTS:
        missed = _wide_estimate(g, estimate.high, chains * LENGTH // 2, rng)
        if missed > 2 * estimate.high:
            return replace(estimate, high=1.0, caveat=MISSED.format(missed))
    if (level.g < 0).sum() >= chains:
        caveat = FEW_CHAINS if estimate.high > WIDEST * estimate.low else ""
        return replace(estimate, converged=not math.isnan(estimate.probability), caveat=caveat)
    too_rare = "" if math.isnan(estimate.probability) else TOO_RARE
    return replace(estimate, caveat=FLAT if level.probability >= LEAST_PROBABILITY else too_rare)


def _wide_estimate(
    g: LimitState, probability: float, count: int, rng: np.random.Generator
) -> float:
    """By draws that reach as far as such a probability lies, in every direction, led by no slope.

    It leaves out its heaviest point, so that chance alone does not raise it.
    """
    scale = math.sqrt(1 + special.ndtri(min(probability, 0.5)) ** 2 / g.width / 2)
    u, ratios = Mixture.wide(g.width, [scale]).draw(count, rng)
    is_run = is_within_reach(u, probability)
    return float(np.sort(ratios[is_run][g(u[is_run]) < 0])[:-1].sum() / count)


def _estimate(level: Level) -> Estimate:
    fails, (_, chains) = level.g < 0, level.g.shape
    is_first = level.probability == 1
    if fails.all() and is_first:
        return Estimate(low=1 - unseen_share(fails.size))
    if not fails.any():
        region = 1.0 if is_first else level.interval(~fails)[1]
        high = region * unseen_share(fails.size if is_first else chains)
        return Estimate(high=max(high, LEAST_PROBABILITY))
    rarer = level.u[~fails if is_first and fails.mean() > 0.5 else fails]
    return Estimate(
        level.narrowed(fails)[0],
        *level.interval(fails),
        design_point=rarer[np.linalg.norm(rarer, axis=1).argmin()],
        sample=rarer,
        weights=np.ones(len(rarer)),
    )
