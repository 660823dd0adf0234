"""An estimate and its interval as text, with only the digits that the interval supports.

The last digit is the second of the interval's half-width, as is usual for a measurement.
"""

import math
from typing import NamedTuple

import numpy as np

from uqflow.core.result import Estimate
from uqflow.core.text import number

MOST_FIGURES, BRIEF_FIGURES = 5, 4


class Written(NamedTuple):
    """The ends are empty if there is no interval, or if it has no visible width."""

    value: str
    low: str = ""
    high: str = ""

    @property
    def brackets(self) -> str:
        return f"[{self.low}, {self.high}]" if self.low else ""


UNDEFINED = Written("undefined")


def quantity(
    value: float, low: float, high: float, spread: float = math.nan, figures: int = MOST_FIGURES
) -> Written:
    """At most `figures`, unless it takes more to show differences of the size of `spread`."""
    if not math.isfinite(value) or (math.isnan(low) and math.isnan(high)):
        return Written(number(value, spread, figures))
    size = abs(value)
    if low <= 0 <= high:
        size = max(abs(each) for each in (value, low, high) if math.isfinite(each))
        size = max(size, spread) if math.isfinite(spread) else size  # or 0 would show its noise
    if not size:
        return _written("0", number(low), number(high))
    finest = _exponent(size) - figures + 1
    if 0 < spread < size:
        finest = max(min(finest, _exponent(spread) - 1), _exponent(size) - 15)
    place = _place(value, low, high, finest)
    # Where one end is open, the other tells little.
    if 0 < spread < math.inf and not math.isfinite(high - low):
        place = max(place, _exponent(spread) - 1)
    scientific = size < 1e-4 or (size >= 1e5 and place > 0)

    def write(each: float) -> str:
        is_far = 10 * size < abs(each) < math.inf
        return _rounded(each, max(place, _exponent(each) - 2) if is_far else place, scientific)

    return _written(write(value), write(low), write(high))


def ends(estimate: Estimate, spread: float = math.nan) -> tuple[Written, Written]:
    """The least value of a field and its greatest, briefly."""
    value, low, high = (part.ravel() for part in estimate)
    if np.isnan(value).all():
        return UNDEFINED, UNDEFINED
    least, greatest = (
        quantity(value[at], low[at], high[at], spread, BRIEF_FIGURES)
        for at in (np.nanargmin(value), np.nanargmax(value))
    )
    return least, greatest


def span(estimate: Estimate, spread: float = math.nan) -> Written:
    """One value briefly, or those of a field as "least to greatest"."""
    least, greatest = ends(estimate, spread)
    return least if estimate.value.size == 1 else Written(from_to(least, greatest))


def from_to(low: Written, high: Written) -> str:
    return " to ".join(dict.fromkeys([low.value, high.value]))


def index(value: float, low: float, high: float, decimals: int = 4) -> Written:
    """A share, a correlation or another figure of the order of 1, with at most `decimals`."""
    if not abs(value) < 1e4:
        return quantity(value, low, high)
    if math.isnan(low) and math.isnan(high):
        return Written(_rounded(value, -decimals))
    place = min(0, _place(value, low, high, -decimals))
    return _written(*(_rounded(each, place) for each in (value, low, high)))


def probability(value: float, low: float, high: float, *, percent: bool = False) -> Written:
    """Each keeps two or three figures of its distance from 0 or 1, so none reads as certain."""
    size = value if value > 0 else high if high > 0 else 1
    scientific = size < (1e-3 if percent else 1e-2)
    half_width = (high - low) / 2

    def write(chance: float) -> str:
        distance = min(chance, 1 - chance)
        scale, unit = (100, "%") if percent and not scientific else (1, "")
        if not distance > 0:
            return "NaN" if math.isnan(chance) else number(scale * chance) + unit
        coarsest = _exponent(distance) - 1
        place = _exponent(half_width) - 1 if half_width > 0 else coarsest - 1
        place = min(max(place, coarsest - 1), coarsest)
        if scientific:
            digits = max(1, _exponent(chance) - place)
            return np.format_float_scientific(chance, digits, unique=False, exp_digits=1)
        return _rounded(scale * chance, place + _exponent(scale)) + unit

    if math.isnan(low) and math.isnan(high):
        return Written(write(value))
    return _written(write(value), write(low), write(high))


def _place(value: float, low: float, high: float, finest: int) -> int:
    """The power of ten of the last digit."""
    sides = [abs(end - value) for end in (low, high) if math.isfinite(end)]
    half_width = sum(sides) / len(sides) if sides else math.inf
    if not half_width:
        return finest
    place = _exponent(half_width) - 1 if sides else _exponent(value or 1) - 1
    # A lopsided interval, such as 2 [1.5, 3000], must not round the value away.
    if value and not low <= 0 <= high:
        place = min(place, _exponent(value) - 1)
    return max(place, finest)


def _exponent(value: float) -> int:
    return int(f"{value:e}".partition("e")[2])


def _rounded(value: float, place: int, scientific: bool = False) -> str:
    if not math.isfinite(value):
        return number(value)
    rounded = round(float(value), -place)
    if not scientific and abs(rounded) < 1e16:
        return f"{rounded:z.{max(0, -place)}f}"
    return f"{rounded:.{min(16, _exponent(rounded) - place)}e}" if rounded else "0"


def _written(value: str, low: str, high: str) -> Written:
    return Written(value) if low == high else Written(value, low, high)
