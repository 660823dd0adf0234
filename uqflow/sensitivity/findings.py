"""What the variance-based indices say beyond their ranking, in plain sentences."""

from collections.abc import Iterator

import numpy as np

from uqflow.core.result import Result
from uqflow.core.text import listed, percent

NEGLIGIBLE = 0.01
NOTABLE = 0.05


def negligible_inputs(variable: str, result: Result) -> Iterator[str]:
    index, names = result.estimate(result.overall(variable)).at_peak(), result.labels("input")
    small = np.fmax(np.abs(index.value), index.high) < NEGLIGIBLE
    if found := [names[row] for row in result.ranking(variable) if small[row]]:
        verb = "accounts" if len(found) == 1 else "each account"
        yield f"{listed(found, 6)} {verb} for less than {NEGLIGIBLE:.0%}."


def interactions(result: Result) -> Iterator[str]:
    first, total = (
        result.estimate(result.overall(name)) for name in ("first_order", "total_order")
    )
    # Only what is left once every first-order index is taken at its upper end is certain.
    left = 1 - np.fmax(first.value, first.high).sum()
    unshared = 1 - first.value.sum()
    if "noise" in result:
        noise = result.estimate("noise").at_peak()
        left -= np.nan_to_num(noise.high[0])
        unshared -= np.nan_to_num(noise.value[0])
        if noise.low[0] > 0:
            where = ", where it holds most" if result.field_dims("noise") else ""
            yield f"The model's own noise holds {percent(noise.value[0])} of the variance{where}."
    # An interaction counts twice in the totals; an input that is in no group, not at all.
    if NOTABLE < left <= np.fmax(total.value, total.high).sum() - 1 + NEGLIGIBLE:
        yield (
            f"Interactions hold {percent(unshared)} of the variance. They count "
            "for each input that takes part, so the shares add up to more than 100%."
        )
    yield from negligible_inputs("total_order", result)


def effect_of_correlation(result: Result) -> Iterator[str]:
    if result.field_dims(result.overall("correlated")):
        return
    row = result.ranking("correlated")[0]
    whole, alone = (
        result.estimate(result.overall(name)).value[row, 0] for name in ("ancova", "uncorrelated")
    )
    if abs(whole - alone) > NOTABLE:
        yield (
            f"Correlation matters most for {result.labels('subset')[row]}. Its own effect has "
            f"{percent(alone)} of the output's variance; correlated inputs "
            f"{'add to' if whole > alone else 'offset'} that, so its ANCOVA index is "
            f"{percent(whole)}."
        )
