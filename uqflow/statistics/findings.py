"""How much an output varies, and how likely it is to pass a threshold, in plain sentences."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from uqflow.core.result import Result, extent
from uqflow.core.text import number, printable

MAX_THRESHOLDS = 5


def mean_and_spread(result: Result) -> Iterator[str]:
    name = next(
        name for name in ("mean", "mean_second_order", "mean_first_order") if name in result
    )
    mean = extent(result.estimate(name).value)
    std = np.sqrt(np.abs(extent(result.estimate("variance").value)))
    dims = result.domain(name)
    start = f"Over {dims}, the" if dims else "The"
    yield (
        f"{start} mean of {printable(result.output)} is {_span(mean, result, std[1])} and its "
        f"standard deviation {_span(std, result)}"
        f"{'' if name == 'mean' else ', by Taylor expansion'}."
    )


def likely_range(result: Result) -> Iterator[str]:
    if result.field_dims("value"):
        return
    levels, values = result.data["quantile"].values, result.estimate("value").value[:, 0]
    low, high = values[levels.argmin()], values[levels.argmax()]
    if low < high:
        yield (
            f"It lies between {_span([low], result, high - low)} and "
            f"{_span([high], result, high - low)} with a probability of {100 * np.ptp(levels):g}%."
        )


def risk(result: Result) -> Iterator[str]:
    estimate, thresholds = result.estimate("probability"), result.data["threshold"].values
    point = "prediction" if result.of_chaos else "run"
    level = result.level("probability") or "confidence"
    passes = "is below" if is_below(result) else "exceeds"
    rows = zip(thresholds[:MAX_THRESHOLDS], estimate.peaks(), *estimate.at_peak(), strict=False)
    for threshold, peak, *chance in rows:
        value, low, high = (_percent(each) for each in chance)
        limit, where = f"{passes} {threshold:.15g} {result.units}".strip(), ""
        if result.field_dims("probability"):
            place = result.place("probability", peak)
            where = (
                f", first at {place}" if chance[0] == 1 else f" where that is likeliest, at {place}"
            )
        interval = f" ({level} interval: {low} to {high})" if math.isfinite(chance[2]) else ""
        if chance[0] == 0 and interval:
            yield f"No {point} {limit}, but the probability may be up to {high}."
        elif chance[0] == 1 and interval:
            yield f"Every {point} {limit}{where}, but the probability may be as low as {low}."
        elif math.isfinite(chance[0]):
            yield f"It {limit} with a probability of {value}{where}{interval}."


def is_below(result: Result) -> bool:
    return result.text("side") == "below"


def _percent(chance: float) -> str:
    """With enough figures that a probability near 1 does not read as certain."""
    return f"{number(100 * chance, 100 * (1 - chance), digits=3)}%"


def _span(ends: Iterable[float], result: Result, spread: float = math.nan) -> str:
    texts = dict.fromkeys(number(end, spread, digits=4) for end in ends)
    return f"{' to '.join(texts)} {result.units}".strip()
