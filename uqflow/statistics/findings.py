"""How much an output varies, and how likely it is to pass a threshold, in plain sentences."""

import math
from collections.abc import Iterator

import numpy as np

from uqflow.core import digits
from uqflow.core.result import MEANS, Result, extent

MAX_THRESHOLDS = 5


def mean_and_spread(result: Result) -> Iterator[str]:
    name = next(name for name in MEANS if name in result)
    std = result.estimate("std")
    mean = digits.span(result.mean(name), extent(std.value)[1])
    dims = result.domain(name)
    start = f"Over {dims}, the" if dims else "The"
    yield (
        f"{start} mean of {result.named} is {_in_units(mean, result)} and its standard deviation "
        f"{_in_units(digits.span(std), result)}{'' if name == 'mean' else ', by Taylor expansion'}."
    )


def likely_range(result: Result) -> Iterator[str]:
    if result.field_dims("value"):
        return
    levels, values = result.data["quantile"].values, result.estimate("value")
    ends = [values.at(row) for row in (levels.argmin(), levels.argmax())]
    if (width := ends[1].value[0] - ends[0].value[0]) > 0:
        low, high = (_in_units(digits.span(end, width), result) for end in ends)
        yield f"It lies between {low} and {high} with a probability of {100 * np.ptp(levels):g}%."


def risk(result: Result) -> Iterator[str]:
    estimate, thresholds = result.estimate("probability"), result.data["threshold"].values
    point = "prediction" if result.of_chaos else "run"
    level = result.level("probability") or "confidence"
    passes = "is below" if is_below(result) else "exceeds"
    doubt = " (see the warning)" if result.notes("warning") else ""
    rows = zip(thresholds[:MAX_THRESHOLDS], estimate.peaks(), *estimate.at_peak(), strict=False)
    for threshold, peak, *chance in rows:
        value, low, high = digits.probability(*chance, percent=True)
        limit, where = f"{passes} {threshold:.15g} {result.units}".strip(), ""
        if result.field_dims("probability"):
            place = result.place("probability", peak)
            where = (
                f", first at {place}" if chance[0] == 1 else f" where that is likeliest, at {place}"
            )
        interval = f" ({level} interval: {low} to {high})" if low else ""
        if chance[0] == 0 and interval:
            yield f"No {point} {limit}, but the probability may be up to {high}{doubt}."
        elif chance[0] == 1 and interval:
            start = f"Every {point} {limit}{where}"
            yield f"{start}, but the probability may be as low as {low}{doubt}."
        elif math.isfinite(chance[0]):
            yield f"It {limit} with a probability of {value}{where}{interval}{doubt}."


def is_below(result: Result) -> bool:
    return result.text("side") == "below"


def _in_units(written: digits.Written, result: Result) -> str:
    return (
        written.value if written == digits.UNDEFINED else f"{written.value} {result.units}".strip()
    )
