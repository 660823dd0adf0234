"""Central moments of columns, in a form that merges without loss of accuracy."""

from dataclasses import dataclass, replace

import numpy as np

ROUNDING = 16 * np.finfo(float).eps


@dataclass(frozen=True)
class Moments:
    """Power sums of each column, about a centre and in a unit that keep them within range."""

    count: int
    mass: float  # the sum of |weight|; a sparse grid's weights may themselves sum to zero
    centre: np.ndarray  # (column,)
    smallest: np.ndarray
    largest: np.ndarray
    sums: np.ndarray  # (order + 1, column): row k sums weight × ((value − centre) / unit)^k

    @classmethod
    def of(cls, values: np.ndarray, order: int = 4, weights: np.ndarray | None = None) -> "Moments":
        count, width = values.shape
        sums = np.zeros((order + 1, width))
        mass = float(count if weights is None else np.abs(weights).sum())
        if not mass:
            return cls(count, mass, sums[0], sums[0], sums[0], sums)
        if count > width:
            values = np.asfortranarray(values)
        smallest, largest = values.min(axis=0), values.max(axis=0)
        # Measured from one of its values, a constant column has a variance of exactly zero.
        if weights is None:
            centre = values[0] + (values - values[0]).mean(axis=0)
        else:
            heaviest = values[np.argmax(np.abs(weights))]
            centre = heaviest + np.abs(weights) @ (values - heaviest) / mass
        centred = (values - centre) / _unit(smallest, largest)
        sums[0] = count if weights is None else weights.sum()
        power = centred.copy(order="K") if weights is None else centred * weights[:, None]
        for k in range(1, order + 1):
            sums[k] = power.sum(axis=0)
            if k < order:
                power *= centred
        return cls(count, mass, centre, smallest, largest, sums)

    @property
    def unit(self) -> np.ndarray:
        return _unit(self.smallest, self.largest)

    @property
    def mean(self) -> np.ndarray:
        return self.centre + self.unit * self.sums[1] / self.sums[0] if self.mass else self.centre

    def central(self, k: int) -> np.ndarray:
        return self.scaled_central()[k] * self.unit**k

    def scaled_central(self) -> np.ndarray:
        """The central moments of value / unit, of every order."""
        return recentre(self.sums / self.sums[0])

    def merge(self, other: "Moments") -> "Moments":
        if not self.mass or not other.mass:
            full = self if self.mass else other
            return replace(full, count=self.count + other.count)
        mass = self.mass + other.mass
        heavy, light = (self, other) if self.mass >= other.mass else (other, self)
        centre = heavy.centre + (light.centre - heavy.centre) * (light.mass / mass)
        smallest = np.minimum(self.smallest, other.smallest)
        largest = np.maximum(self.largest, other.largest)
        unit = _unit(smallest, largest)
        sums = self._sums_in(centre, unit) + other._sums_in(centre, unit)
        return Moments(self.count + other.count, mass, centre, smallest, largest, sums)

    def _sums_in(self, centre: np.ndarray, unit: np.ndarray) -> np.ndarray:
        factors = np.vander(self.unit / unit, len(self.sums), increasing=True).T
        return shifted(self.sums * factors, (self.centre - centre) / unit)


def beyond_rounding(variance: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Whether values of this size vary by more than a short chain of operations rounds them."""
    return np.sqrt(np.maximum(variance, 0)) > ROUNDING * np.abs(level)


def effective_count(values: np.ndarray) -> np.ndarray:
    """How many equal terms would carry each column's sum of squares as surely."""
    with np.errstate(invalid="ignore", divide="ignore"):
        squares = (values / np.abs(values).max(axis=0)) ** 2
        return np.nan_to_num(squares.sum(axis=0) ** 2 / (squares**2).sum(axis=0), nan=len(values))


def shifted(sums: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Turn power sums of v, by order along the first axis, into those of v + shift."""
    sums = sums.copy()
    for k in range(1, len(sums)):
        sums[k:] += shift * sums[k - 1 : -1]
    return sums


def recentre(moments: np.ndarray) -> np.ndarray:
    """Turn moments about any point into central ones."""
    return shifted(moments, -moments[1])


def _unit(smallest: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """A power of two near the range, so that scaling by it is exact."""
    return np.ldexp(0.5, np.frexp(np.maximum(largest - smallest, np.finfo(float).tiny))[1])
