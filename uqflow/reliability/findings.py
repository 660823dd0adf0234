"""How likely a rare event is, and how it comes about, in plain sentences."""

import math
from collections.abc import Iterator

import numpy as np

from uqflow.core import digits
from uqflow.core.inputs_record import InputsRecord
from uqflow.core.result import Result
from uqflow.core.text import counted, listed, number, percent, printable, with_index
from uqflow.reliability.kernels.limit_state import Estimate

METHODS = {
    "active": "active learning",
    "form": "FORM with the SORM correction",
    "importance": "importance sampling",
    "subset": "subset simulation",
}
NAMED_INPUTS, NAMED_SHARE = 4, 0.05


def chance(probability: float, figures: int = 3) -> str:
    """With enough figures that one near 1 does not read as certain."""
    if 0 < probability < 0.01:
        return np.format_float_scientific(probability, figures - 1, unique=False, exp_digits=1)
    return number(probability, 1 - probability, figures)


def in_brief(estimate: Estimate) -> str:
    low, high = chance(estimate.low, 2), chance(estimate.high, 2)
    if math.isnan(estimate.probability):
        return "" if (low, high) == ("0", "1") else f"probability from {low} to {high}"
    bounds = "" if (low, high) == ("0", "1") or low == high else f" [{low}, {high}]"
    return f"probability {chance(estimate.probability, 2)}{bounds}"


def input_values(inputs: InputsRecord, x: np.ndarray) -> dict[str, str]:
    """Each input as the model got it."""
    named = inputs["labels"]
    return {
        name: printable(named[name][round(value)]) if name in named else number(value, digits=6)
        for name, value in zip(inputs["names"], x, strict=True)
    }


def limit_of(result: Result) -> str:
    """As in "above 250 MPa"."""
    return f"{result.text('side')} {float(result.data['limit']):.15g} {result.units}".strip()


def is_island(result: Result) -> bool:
    return bool(result.data["probability"].attrs.get("is_island"))


def verdict(result: Result) -> str:
    value, low, high = (float(each[0, 0]) for each in result.estimate("probability"))
    made, reused = (int(result.data[name]) for name in ("runs", "earlier_runs"))
    output, limit = result.named, limit_of(result)
    source = f"{METHODS[result.text('method')]}, from {counted(made, 'run')}"
    source += f" and {reused:,} picked from earlier ones" if reused else ""
    start, is_bounded = f"The probability that {output} is {limit} is", (low, high) != (0, 1)
    if math.isnan(value) and not is_bounded:
        return f"{start} not known ({source})."
    if math.isnan(value) and low == 0:
        return f"{start} at most {chance(high, 2)}: no run is {limit} ({source})."
    if math.isnan(value):
        return f"{start} at least {chance(low, 2)}: every run is {limit} ({source})."
    odds = f", or 1 in {float(f'{1 / value:.2g}'):,.0f}" if 1e-12 < value < 0.1 else ""
    kind = f"{level} interval" if (level := result.level("probability")) else "FORM and SORM"
    written = digits.probability(value, low, high)
    bounds = f" ({kind}: {written.low} to {written.high})" if is_bounded and written.low else ""
    doubt = "" if result.data["converged"] else " It has not converged."
    if is_island(result):
        doubt += " The limit is crossed on an island of input values, and there may be others."
    return f"{start} {written.value}{odds}{bounds}, by {source}.{doubt}"


def likeliest_failure(result: Result) -> Iterator[str]:
    shares, names = result.estimate("importance").value[:, 0], result.labels("input")
    rows = [row for row in result.ranking("importance")[:NAMED_INPUTS] if shares[row] > NAMED_SHARE]
    if rows:
        values = result.input_values("design_point")
        place = listed([f"{names[row]} = {values[row]}" for row in rows])
        yield f"The limit is likeliest to be reached at {place} (the design point)."
        known = result.descriptions()
        ranked = listed(
            [
                with_index(names[row], known.get(names[row], ""), percent(shares[row]))
                for row in rows
            ]
        )
        yield f"For reaching it, {ranked} {'matter' if len(rows) > 1 else 'matters'} most."
    if failed := int(result.data["failed_runs"]):
        yield f"Runs that gave no value count as {limit_of(result)}; there were {failed:,}."


def settings(result: Result) -> dict[str, object]:
    counts = {name: int(result.data[name]) for name in ("runs", "earlier_runs", "failed_runs")}
    shown = {name.replace("_", " "): f"{count:,}" for name, count in counts.items() if count}
    return shown | {"converged": "yes" if result.data["converged"] else "no"}
