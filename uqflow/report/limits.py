"""How likely an output is to cross each stated limit, and how well that is known."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from uqflow.analyses import analyses
from uqflow.core import digits
from uqflow.core.digits import Written
from uqflow.core.result import Result
from uqflow.core.status import ONLY_WHERE_IT_WORKS
from uqflow.core.text import counted, number
from uqflow.reliability.findings import is_island

ROUGH = 3  # the ratio of a probability's bounds, from which it is only rough
FEW_RUNS = 3  # with fewer to be expected in a tail, there may well be none to check it
DISAGREE = 2  # the ratio between two intervals, from which one of them must be wrong


@dataclass(frozen=True)
class Limit:
    threshold: str  # as in "above 250 MPa"
    side: str
    value: float
    where: str  # in a field
    estimate: tuple[float, float, float]
    source: str  # the analysis
    has_interval: bool
    note: str = ""
    proviso: str = ""  # what failed runs make of its meaning
    is_extrapolated: bool = False  # by a surrogate, to where no run has been
    is_island: bool = False  # a search has found one, and may have missed another
    is_disputed: bool = False  # by another analysis

    @property
    def event(self) -> str:
        return ", ".join(filter(None, [self.threshold, self.where]))

    @property
    def remark(self) -> str:
        return "; ".join(filter(None, [self.proviso, self.note]))

    def implies(self, other: "Limit") -> bool:
        """Whether a run that crosses this limit also crosses the other."""
        is_farther = self.value < other.value if self.side == "below" else self.value > other.value
        return self.side == other.side and is_farther

    @property
    def is_searched(self) -> bool:
        """By a method for rare events, and not counted in a sample."""
        return bool(analyses()[self.source].search)

    @property
    def is_rough(self) -> bool:
        _, low, high = self.estimate
        is_wide = high > ROUGH * low or 1 - low > ROUGH * (1 - high)
        return is_wide or self.is_extrapolated or self.is_island

    @property
    def chance(self) -> Written:
        """Where no run crosses the limit, or every run, only a bound is known."""
        value, low, high = self.estimate
        write = partial(digits.probability, low=low, high=high, percent=True)
        if 0 < value < 1 or (math.isnan(low) and not math.isnan(value)):
            return write(value) if self.has_interval else Written(write(value).value)
        if low == 0 and high < 1:
            return Written(f"at most {write(high).value}")
        if low > 0 and high == 1:
            return Written(f"at least {write(low).value}")
        return Written("not known")


def limits(shown: Mapping[str, Result], runs: int, failed: int = 0) -> list[Limit]:
    """A rare event takes the place of a rough count at the same limit."""
    having = [name for name, result in shown.items() if "probability" in result]
    searches = [name for name in having if analyses()[name].search]
    counts = [name for name in having if name not in searches]
    searched = {limit.event: limit for name in searches for limit in _limits(name, shown[name])}
    found = list(_counted(counts[0], shown, runs)) if counts else []
    for limit in _limits(counts[0], shown[counts[0]]) if counts else ():
        if (rival := searched.get(limit.event)) and _apart(limit, rival):
            searched[limit.event] = replace(rival, is_disputed=True)
    settled = [event for event, limit in searched.items() if not math.isnan(limit.estimate[0])]
    kept = [
        replace(limit, note="from the sample") if limit.event in searched else limit
        for limit in found
        if not (limit.event in settled and limit.is_rough)
    ] + list(searched.values())
    return [
        replace(_bounded(limit, kept), proviso=_proviso(limit, shown[limit.source], failed))
        for limit in kept
    ]


def _bounded(limit: Limit, others: Sequence[Limit]) -> Limit:
    """A limit that no run crosses is no likelier than a milder one, and the reverse for all."""
    value, low, high = limit.estimate
    sure = [
        each for each in others if each.has_interval and not (each.is_rough or each.is_disputed)
    ]
    if value == 0:
        high = min([high, *(each.estimate[2] for each in sure if limit.implies(each))])
    if value == 1:
        low = max([low, *(each.estimate[1] for each in sure if each.implies(limit))])
    return replace(limit, estimate=(value, low, high))


def _proviso(limit: Limit, result: Result, failed: int) -> str:
    """A formula with no value drops runs too, and only the result's warning tells of that."""
    is_partial = failed or any(ONLY_WHERE_IT_WORKS in text for text in result.notes("warning"))
    if limit.is_searched or not is_partial:
        return ""
    if result.of_chaos or analyses()[limit.source].twin:
        return "if the PCE also holds where runs failed"
    return "among the runs that gave a value"


def _apart(first: Limit, second: Limit) -> bool:
    lows, highs = zip(first.estimate[1:], second.estimate[1:], strict=True)
    return max(lows) > DISAGREE * min(highs)


def _counted(name: str, shown: Mapping[str, Result], runs: int) -> Iterator[Limit]:
    """A surrogate's interval holds only among its runs; beyond them, their own bound is safe."""
    twin = analyses()[name].twin
    own = {each.threshold: each for each in _limits(twin, shown[twin])} if twin in shown else {}
    is_unchecked = shown[name].of_chaos and not own and runs > 0
    for limit in _limits(name, shown[name]):
        value, of_runs = limit.estimate[0], own.get(limit.threshold)
        if of_runs and of_runs.estimate[0] in (0, 1):
            note = f"{'every' if of_runs.estimate[0] else 'no'} run crosses it"
            note += f"; the PCE extrapolates to {limit.chance.value}" if 0 < value < 1 else ""
            yield replace(of_runs, note=note)
        elif is_unchecked and min(value, 1 - value) * runs < FEW_RUNS:
            note = "extrapolated by the PCE, with few or no runs there"
            yield replace(limit, has_interval=False, note=note, is_extrapolated=True)
        else:
            yield limit


def _of_search(result: Result) -> str:
    note = f"from a search with {counted(int(result.data['runs']), 'run')}"
    if failed := int(result.data["failed_runs"]):
        note += f"; {failed:,} with no value count as crossing it"
    if is_island(result):
        note += "; crossed on an island of input values, and there may be others"
    return note


def _limits(name: str, result: Result) -> Iterator[Limit]:
    estimate, side = result.estimate("probability"), result.text("side") or "above"
    is_search = bool(analyses()[name].search)
    thresholds = np.atleast_1d(result.data["limit" if is_search else "threshold"])
    note = _of_search(result) if is_search else ""
    if (level := result.level("probability")) not in ("", "95%"):
        note = ", ".join(filter(None, [note, f"at {level} confidence"]))
    for row, (threshold, peak) in enumerate(zip(thresholds, estimate.peaks(), strict=True)):
        chance, where = estimate.at(row).one(peak), ""
        if result.field_dims("probability"):
            where = (
                f"at {result.place('probability', peak)}" if chance[0] else "at each single point"
            )
        text = f"{side} {number(threshold, digits=15)} {result.units}".strip()
        has_interval = result.has_interval("probability")
        said = text, side, float(threshold), where
        yield Limit(*said, chance, name, has_interval, note, is_island=is_island(result))
