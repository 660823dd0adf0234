"""SciPy's discrete distributions, whose values lie one apart."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from uqflow.inputs.discrete import Discrete, normal_scores
from uqflow.inputs.marginal import Marginal
from uqflow.inputs.scipy_law import Law

MAX_LISTED = 2**16
NEGLIGIBLE = 1e-30
LARGEST = 2.0**53  # above it, floats skip whole numbers


def counts(law: Law, low: float = -math.inf, high: float = math.inf) -> Marginal | None:
    """The law between two bounds, as a list of values; None if the list would be too long."""
    first, last = law.support
    median = float(law.call("ppf", 0.5))
    first = max(first, median + np.ceil(low - median))
    last = min(last, median + np.floor(high - median))
    centre, half_width = min(max(median, first), last), 32
    while half_width <= MAX_LISTED:
        values = np.arange(max(first, centre - half_width), min(last, centre + half_width) + 1)
        weights = np.nan_to_num(law.call("pmf", values))
        kept = weights > NEGLIGIBLE * weights.max(initial=0)
        if not kept.any():
            return None
        if (values[0] == first or not kept[0]) and (values[-1] == last or not kept[-1]):
            listed = Discrete(values[kept], weights[kept], law.family, law.text)
            listed.parameters, listed.integer = law.parameters, median.is_integer()
            return listed
        half_width *= 2
    return None


class ManyCounts(Marginal):
    """A distribution with too many values to list, such as a solver's own random seed."""

    discrete = True

    def __init__(self, law: Law) -> None:
        self.law, self._median = law, float(law.call("ppf", 0.5))
        self.family, self.parameters, self.support = law.family, law.parameters, law.support
        self.text, self.key, self.integer = law.text, law.key, self._median.is_integer()

    def from_normal(self, z: ArrayLike) -> np.ndarray:
        z = np.asarray(z, float)
        low, high = max(self.support[0], -LARGEST), min(self.support[1], LARGEST)
        if self.family == "randint":
            return np.minimum(low + np.floor(special.ndtr(z) * (high - low + 1)), high)
        # SciPy's own search takes one point at a time, and need not end in a heavy tail.
        p, upper = special.ndtr(-np.abs(z)), z > 0

        def reached(x: np.ndarray) -> np.ndarray:
            return np.where(upper, self.law.call("sf", x) <= p, self.law.call("cdf", x) >= p)

        # `short` is too small and `enough` is not, once the doubling has ended.
        short = np.where(upper, self._median - 1, low - 1)
        enough, width = np.full(z.shape, self._median), 1.0
        while (more := upper & ~reached(enough) & (enough < high)).any():
            short = np.where(more, enough, short)
            enough, width = np.where(more, np.minimum(enough + width, high), enough), 2 * width
        while (enough - short > 1).any():
            middle = short + np.ceil((enough - short) / 2)
            hit = reached(middle) | (middle == enough)
            short, enough = np.where(hit, short, middle), np.where(hit, middle, enough)
        return np.where(np.isnan(z), np.nan, enough)

    def to_normal(self, x: ArrayLike) -> np.ndarray:
        x = np.asarray(x, float)
        half = np.where((mass := self.pdf(x)) > 0, mass / 2, np.nan)
        return normal_scores(self.law.call("cdf", x) - half, self.law.call("sf", x) + half)

    def pdf(self, x: ArrayLike) -> np.ndarray:
        return self.law.call("pmf", x)

    @cached_property
    def moments(self) -> tuple[float, float]:
        return self.law.moments()

    @cached_property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """Runs of neighbouring values are lumped, each at its middle."""
        ends = np.unique(self.from_normal(np.linspace(-8, 8, 4097)))
        below, above = self.law.call("cdf", ends), self.law.call("sf", ends)
        weights = np.where(below < 0.5, np.diff(below, prepend=0), -np.diff(above, prepend=1))
        values = ends - (np.diff(ends, prepend=ends[0] - 1) - 1) / 2
        return values[weights > 0], weights[weights > 0] / weights[weights > 0].sum()
