"""Far tails of a continuous distribution, where 1 − cdf has no digits left."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Tail:
    """One side of a distribution, from its median to an end that may be infinite."""

    pdf: Function
    median: float
    end: float

    def integrate(self, x: np.ndarray) -> np.ndarray:
        """The probability beyond x, by a double-exponential rule, which suits any kind of end."""
        step = 1 / 16
        t = np.arange(-4, 4, step)
        growth, rate = np.exp(np.pi / 2 * np.sinh(t)), step * np.pi / 2 * np.cosh(t)
        if math.isfinite(self.end):
            span, nodes = self.end - x, growth / (1 + growth)
            weights = rate * nodes / (1 + growth)
        else:
            span, nodes, weights = (x - self.median) / 16, growth, rate * growth
        density = self.pdf(x[:, None] + span[:, None] * nodes)
        return np.abs(span) * (np.nan_to_num(density, posinf=0) * weights).sum(axis=1)

    def walk_out(
        self, beyond: Function, x: np.ndarray, p: np.ndarray, steps: int = 80
    ) -> np.ndarray:
        """From x, where the probability `beyond` is above p, to where it equals p.

        This is Newton's method within a bracket, on log p against the log of the distance from the
        end, or from the median if there is no end. A power law is then a straight line.
        """
        bounded, x = math.isfinite(self.end), x.copy()
        origin, outward = (self.end, -1) if bounded else (self.median, 1)
        direction, depth = np.sign(x - origin), outward * np.log(np.abs(x - origin))
        deepest = min(740, 2 - math.log(math.ulp(origin))) if bounded else 700
        inner, outer = depth.copy(), np.full(len(x), float(deepest))
        rows = np.flatnonzero(x != origin)
        for _ in range(steps):
            if not rows.size:
                break
            at, tail = depth[rows], beyond(x[rows])
            excess = np.log(tail / p[rows])
            inner[rows] = np.where(excess > 0, at, inner[rows])
            outer[rows] = np.where(excess > 0, outer[rows], at)
            step = excess * tail / (self.pdf(x[rows]) * np.abs(x[rows] - origin))
            # A light tail falls ever faster, and a full step would land where it underflows.
            step = step if bounded else np.where(step > 0, np.log1p(step), step)
            fits = (inner[rows] <= at + step) & (at + step <= outer[rows])
            middle = np.minimum((inner[rows] + outer[rows]) / 2, inner[rows] + 20)
            depth[rows] = np.where(fits, at + step, middle)
            before, x[rows] = x[rows], origin + direction[rows] * np.exp(outward * depth[rows])
            rows = rows[(np.abs(depth[rows] - at) > 1e-9) & (x[rows] != before)]
        return x
