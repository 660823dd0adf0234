"""Continuous distributions, exact far into both tails, and their truncation."""

import math
from abc import abstractmethod
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from uqflow.errors import UQFlowError
from uqflow.inputs.kernels.mehler import normal_rule
from uqflow.inputs.kernels.quantile_table import QuantileTable
from uqflow.inputs.kernels.tails import Tail
from uqflow.inputs.marginal import Marginal, plain

LOWER, UPPER = 0, 1
DEEP = 2e-7  # a smaller tail probability has lost digits if it was ever a difference
PROBE = 1e-20
SMALLEST = 1e-300
MAX_TABLES = 2048

# By the key of the law, since each task on a cluster gets a copy of the law itself.
_tables: dict[str, QuantileTable] = {}


class Continuous(Marginal):
    """Every probability is that of the nearer tail, so that none is ever rounded to 1."""

    @abstractmethod
    def _rough_tail(self, x: np.ndarray, side: int) -> np.ndarray:
        """The probability beyond x, to an absolute error near rounding."""

    @abstractmethod
    def _rough_quantile(self, p: np.ndarray, side: int) -> np.ndarray:
        """The inverse of `_rough_tail`."""

    def from_normal(self, z: ArrayLike) -> np.ndarray:
        z = np.asarray(z, float)
        x = np.full(z.shape, np.nan)
        for side, chosen in ((LOWER, z <= 0), (UPPER, z > 0)):
            if chosen.any():
                p = np.maximum(special.ndtr(-np.abs(z[chosen])), SMALLEST)
                x[chosen] = np.where(
                    np.isinf(z[chosen]), self.support[side], self.quantile(p, side)
                )
        return np.clip(x, *self.support)

    def to_normal(self, x: ArrayLike) -> np.ndarray:
        x = np.asarray(x, float)
        z = np.full(x.shape, np.nan)
        inside = np.isfinite(x) & (self.support[LOWER] <= x) & (x <= self.support[UPPER])
        for side, chosen in ((LOWER, x <= self.median), (UPPER, x > self.median)):
            if (chosen := chosen & inside).any():
                z[chosen] = (1 - 2 * side) * special.ndtri(self.tail(x[chosen], side))
        return z

    def draw(self, z: np.ndarray) -> np.ndarray:
        if (table := _tables.get(self.key)) is None:
            if len(_tables) >= MAX_TABLES:
                _tables.clear()
            table = _tables[self.key] = QuantileTable(self.from_normal)
        x = table(z)
        if (left := np.flatnonzero(np.isnan(x))).size:
            x[left] = self.from_normal(z[left])
        return np.clip(x, *self.support, out=x)

    @cached_property
    def median(self) -> float:
        return float(self._rough_quantile(np.array([0.5]), LOWER)[0])

    def tail(self, x: np.ndarray, side: int) -> np.ndarray:
        """The probability beyond each x of a vector."""
        with np.errstate(all="ignore"):
            p = np.array(self._rough_tail(x, side), float)
            if (deep := ~(p >= DEEP)).any() and self._needs_integral(side):
                p[deep] = self._side(side).integrate(x[deep])
        return np.clip(p, 0, 1)

    def quantile(self, p: np.ndarray, side: int) -> np.ndarray:
        """The inverse of `tail`."""
        with np.errstate(all="ignore"):
            x = np.array(self._rough_quantile(np.maximum(p, DEEP), side), float)
            if (deep := p < DEEP).any():
                x[deep] = self._side(side).walk_out(partial(self.tail, side=side), x[deep], p[deep])
        return x

    def _side(self, side: int) -> Tail:
        return Tail(self.pdf, self.median, self.support[side])

    def _needs_integral(self, side: int) -> bool:
        """Whether the distribution's own formula fails far out, and its density can stand in."""
        if side not in self._verdicts:
            tail, formula = self._side(side), partial(self._rough_tail, side=side)
            start = self._rough_quantile(np.array([DEEP]), side)
            far = formula(tail.walk_out(formula, start, np.array([PROBE]), steps=12))
            self._verdicts[side] = not np.allclose(
                far / PROBE, 1, atol=0, rtol=1e-7
            ) and np.allclose(tail.integrate(start) / DEEP, 1, rtol=1e-2)
        return self._verdicts[side]

    @cached_property
    def _verdicts(self) -> dict[int, bool]:
        return {}


class Truncated(Continuous):
    """A distribution given that it lies between two bounds."""

    family = "truncated"

    def __init__(self, parent: Continuous, low: float, high: float) -> None:
        self.parent, self.parameters = parent, {}
        self.support = max(low, parent.support[LOWER]), min(high, parent.support[UPPER])
        self._suffix = f" truncated to {plain([low, high])}"
        self.text, self.key = parent.text + self._suffix, parent.key + self._suffix
        # The parent's probability beyond each bound, toward each side: [side][bound].
        self._beyond = [
            [self._parent_tail(bound, side) for bound in self.support] for side in (LOWER, UPPER)
        ]
        side = int(self.support[LOWER] > parent.median)
        self.mass = self._beyond[side][1 - side] - self._beyond[side][side]
        if not self.mass > max(1e-280, 1e-9 * self._beyond[side][side]):
            raise UQFlowError(
                f"truncate: {plain([low, high])} holds next to none of {parent.text}; "
                "widen it, and give it in the input's own units"
            )

    def describe(self) -> str:
        return self.parent.describe() + self._suffix

    def pdf(self, x: ArrayLike) -> np.ndarray:
        x = np.asarray(x, float)
        outside = (x < self.support[LOWER]) | (x > self.support[UPPER])
        return np.where(outside, 0, self.parent.pdf(x) / self.mass)

    @cached_property
    def moments(self) -> tuple[float, float]:
        z, weights = normal_rule(24, self.to_normal(self.kinks).tolist())
        offset, far = self.from_normal(z) - self.median, np.abs(z) > 23

        def integral(terms: np.ndarray) -> float:
            converges = np.abs(terms[far]).sum() < 1e-7 * np.abs(terms).sum()
            return float(terms.sum()) if converges else math.inf

        with np.errstate(all="ignore"):
            shift = integral(weights * offset)
            if math.isinf(shift):
                return math.nan, math.inf
            return self.median + shift, math.sqrt(integral(weights * (offset - shift) ** 2))

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(x for x in self.parent.kinks if self.support[LOWER] < x < self.support[UPPER])

    def _parent_tail(self, x: float, side: int) -> float:
        if x in self.parent.support:
            return float(x != self.parent.support[side])
        return float(self.parent.tail(np.array([x]), side)[0])

    def _counted_from(self, side: int) -> tuple[int, float, int]:
        """The parent's smaller tail at a bound: its side, its size, and its sign going inward."""
        nearer = int(self._beyond[UPPER][side] < self._beyond[LOWER][side])
        return nearer, self._beyond[nearer][side], 1 if nearer == side else -1

    def _rough_tail(self, x: np.ndarray, side: int) -> np.ndarray:
        nearer, start, sign = self._counted_from(side)
        return sign * (self.parent.tail(x, nearer) - start) / self.mass

    def _rough_quantile(self, p: np.ndarray, side: int) -> np.ndarray:
        nearer, start, sign = self._counted_from(side)
        return np.clip(self.parent.quantile(start + sign * p * self.mass, nearer), *self.support)
