"""One step of active learning: the probability by a surrogate, and the runs that sharpen it."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize, special

from uqflow.reliability.kernels.limit_state import LEAST_PROBABILITY, Estimate, Function
from uqflow.reliability.kernels.mixture import Mixture
from uqflow.reliability.kernels.subset import levels
from uqflow.reliability.kernels.surrogate import SIGMAS, Surrogate

CHAINS, CLUSTERS = 40, 8
SCOUTS, DRAWS, MOST_DRAWS = 4_000, 8_000, 240_000
WIDE = (1.0, 1.5, 2.2, 3.2)
CANDIDATES = 400
NEARBY = 1.0  # the distance of a run from one whose surroundings it is to show
BEHIND = 1.0  # an island ends within this distance of its near side
ERRORS = 3.0  # standard ones of sampling, in the bounds; more draws cost no run


@dataclass(frozen=True)
class Survey:
    """A weighted sample of where a surrogate may be on the rarer side of the limit."""

    surrogate: Surrogate
    sign: int  # -1 if that side is the safe one
    mixture: Mixture
    u: np.ndarray
    weights: np.ndarray
    means: np.ndarray  # (process, point)
    deviations: np.ndarray

    @classmethod
    def of(
        cls, surrogate: Surrogate, width: int, before: "Survey | None", rng: np.random.Generator
    ) -> Self:
        """Subset simulation finds the regions, and importance sampling then measures them."""
        sign = -1 if np.median(surrogate.mean(rng.standard_normal((500, width)))) < 0 else 1

        def hopeful(u: np.ndarray) -> np.ndarray:
            means, deviations = surrogate.predict(u)
            return sign * (means - sign * SIGMAS * deviations).min(axis=0)

        wide = Mixture.wide(width, WIDE)
        found = [_nearest(f, width, rng) for f in (hopeful, lambda u: sign * surrogate.mean(u))]
        found += [before.mixture] if before else []
        mixture = Mixture.joined((2, wide), *((1, each) for each in found))
        scouted = cls._drawn(surrogate, sign, mixture, SCOUTS, rng)
        parts: list[tuple[float, Mixture]] = [
            (share, Mixture.fitted(scouted.u, weights, CLUSTERS, rng))
            for share, sigmas in ((3, SIGMAS), (4, 0))
            if (weights := scouted.weights * scouted.inside(sigmas)).any()
        ]
        parts += [(1, wide), *((0.5, each) for each in found[:2])]
        return cls._drawn(surrogate, sign, Mixture.joined(*parts), DRAWS, rng)

    @classmethod
    def _drawn(
        cls, surrogate: Surrogate, sign: int, mixture: Mixture, count: int, rng: np.random.Generator
    ) -> Self:
        u, ratios = mixture.draw(count, rng)
        return cls(surrogate, sign, mixture, u, ratios / count, *surrogate.predict(u))

    def refined(self, error: float, rng: np.random.Generator) -> Self:
        """With enough points for this relative error of sampling, within a limit."""
        count = min(len(self.u) * (self.error() / error) ** 2, MOST_DRAWS)
        if count <= len(self.u):
            return self
        return self._drawn(self.surrogate, self.sign, self.mixture, int(count), rng)

    def inside(self, sigmas: float) -> np.ndarray:
        """Whether each point is on the rarer side, given the benefit of so many deviations."""
        fails = (self.means < self.sign * sigmas * self.deviations).any(axis=0)
        return fails if self.sign > 0 else ~fails

    def probability(self, sigmas: float = 0) -> float:
        """Of the rarer side."""
        return min(1.0, float(self.weights @ self.inside(sigmas)))

    def estimate(self) -> Estimate:
        """Of the rarer side. The bounds hold the surrogate's doubt and the error of sampling."""
        low = self.probability(-SIGMAS) * math.exp(-ERRORS * self.error(-SIGMAS))
        high = self.probability(SIGMAS) * math.exp(ERRORS * self.error(SIGMAS))
        if not (inside := self.inside(0)).any():
            return Estimate(high=min(1.0, max(high, LEAST_PROBABILITY)))
        found = self.probability(), low, min(1.0, high)
        return Estimate(*found, sample=self.u[inside], weights=self.weights[inside])

    def design_point(self, *, polish: bool) -> np.ndarray:
        """The rarer side's point nearest the origin: the sample's, or a search's from there."""
        inside = self.u[self.inside(0)]
        nearest = inside[np.linalg.norm(inside, axis=1).argmin()]
        if not polish:
            return nearest
        limit = {"type": "ineq", "fun": lambda u: -self.sign * self.surrogate.mean(u[None])}
        found = optimize.minimize(
            lambda u: (u @ u / 2, u), nearest, jac=True, constraints=limit, options={"eps": 1e-4}
        )
        return found.x if found.success and found.x @ found.x <= nearest @ nearest else nearest

    def is_island(self, near_side: np.ndarray) -> bool:
        """Whether the rarer side's region at this point ends again, farther from the origin."""
        behind = near_side * (1 + BEHIND / max(float(np.linalg.norm(near_side)), 1e-9))
        return bool(self.sign * self.surrogate.mean(behind[None])[0] > 0)

    def best_points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Up to `count` points whose runs would most reduce the probability of a wrong side."""
        if len(scarce := self.surrogate.scarce):
            return rng.choice(scarce, count) + NEARBY * rng.standard_normal(
                (count, scarce.shape[1])
            ) / math.sqrt(scarce.shape[1])
        chances = special.ndtr(self.means / self.deviations)  # of being safe, by each process
        others = np.array([np.delete(chances, k, 0).prod(axis=0) for k in range(len(chances))])
        doubts = self.weights * special.ndtr(-np.abs(self.means) / self.deviations) * others
        if not doubts.sum() > 0:
            return self.u[:0]
        drawn = rng.choice(doubts.size, CANDIDATES + count, p=doubts.ravel() / doubts.sum())
        ranked = []
        for k, process in enumerate(self.surrogate.processes):
            rows, times = np.unique(
                drawn[drawn // len(self.u) == k] % len(self.u), return_counts=True
            )
            if rows.size:
                covariance = process.covariance(self.surrogate.featuring(self.u[rows]))
                ranked += [(-gain, rows[at]) for gain, at in _greedy(covariance, times, count)]
        return self.u[list(dict.fromkeys(row for _, row in sorted(ranked)))[:count]]

    def checks(
        self, count: int, share: float, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Points on either side of the limit, and whether the surrogate is sure that each fails.

        Between them and the limit lies `share` of the probability, or up to twice that. Runs at the
        limit cannot show that it is misplaced, if the output flattens there.
        """
        heights, found = self.sign * self.means.min(axis=0), []
        for side, is_sure in ((1, ~self.inside(SIGMAS)), (-1, self.inside(-SIGMAS))):
            rows = np.flatnonzero(side * heights > 0)
            rows = rows[np.argsort(side * heights[rows], kind="stable")]
            passed = np.cumsum(self.weights[rows]) / self.probability()
            rows = rows[
                (passed > share)
                & (passed - self.weights[rows] / self.probability() < 2 * share)
                & is_sure[rows]
            ]
            # The largest of these keys are a draw by weight, without replacement.
            keys = self.weights[rows] / rng.exponential(size=len(rows))
            found.append(rows[np.argsort(-keys)[: (count + (side > 0)) // 2]])
        rows = np.concatenate(found)
        return self.u[rows], self.means.min(axis=0)[rows] < 0

    def error(self, sigmas: float = 0) -> float:
        """The relative standard error of `probability`."""
        terms = self.weights * self.inside(sigmas)
        return float((terms / terms.sum()).std() * math.sqrt(len(terms))) if terms.any() else 0.0


def _nearest(g: Function, width: int, rng: np.random.Generator) -> Mixture:
    """About the failures that subset simulation reaches, or else about its least values."""
    (last,) = deque(levels(g, width, CHAINS, rng), maxlen=1)
    kept = (last.g < 0) | (last.g <= np.quantile(last.g, 0.1))
    return Mixture.fitted(last.u[kept], np.ones(kept.sum()), CLUSTERS // 2, rng)


def _greedy(covariance: np.ndarray, doubts: np.ndarray, count: int) -> list[tuple[float, int]]:
    """Candidates with their gains. A run takes a point's doubt as it shrinks its deviation."""
    doubts, chosen = doubts.astype(float), list[tuple[float, int]]()
    floor = 1e-9 * covariance.diagonal()
    for _ in range(min(count, len(doubts))):
        variances = np.maximum(covariance.diagonal(), floor)
        kept = np.sqrt(np.maximum(1 - covariance**2 / np.outer(variances, variances), 0))
        gains = (1 - kept) @ doubts
        gains[[at for _, at in chosen]] = -1
        best = int(gains.argmax())
        chosen.append((gains[best], best))
        doubts *= kept[best]
        covariance = covariance - np.outer(covariance[best], covariance[best]) / variances[best]
    return chosen
