"""The few figures that sum up one output, each from the analysis that knows it best."""

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field

import numpy as np

from uqflow.analyses import analyses, by_trust
from uqflow.core import digits
from uqflow.core.digits import Written
from uqflow.core.result import MEANS, Result, extent
from uqflow.report.limits import FEW_RUNS, Limit, limits
from uqflow.report.ranking import RankedInputs, leading
from uqflow.report.results import as_shown, is_constant

BLANK = Written("")
ROUGH_INDEX = 0.1  # the half-width of an index, as a share of its scale
ROUGH_STD = 0.3  # and that of a standard deviation, as a share of it


@dataclass
class KeyFigures:
    first: Result  # any result of the output, for its name, units and description
    shown: Mapping[str, Result]  # its results, as the tables have them
    mean: Written = BLANK
    std: Written = BLANK
    range: str = ""
    levels: str = ""  # of the range, as in "5% to 95%"
    domain: str = ""  # of a field
    limits: list[Limit] = field(default_factory=list)
    ranking: RankedInputs | None = None
    at_limit: RankedInputs | None = None  # by their share in a rare event
    is_constant: bool = False
    sources: dict[str, Result] = field(default_factory=dict)  # that these figures rest on
    rough: list[str] = field(default_factory=list)  # the figures with a wide interval
    has_intervals: bool = True  # every one of them
    is_incomplete: bool = False  # a figure that was asked for is undefined

    @property
    def is_disputed(self) -> bool:
        return any(limit.is_disputed for limit in self.limits)

    def rests_on(self, places: Set[tuple[str, str]]) -> bool:
        """`places` are outputs, each with one of its analyses."""
        return any((self.first.output, name) in places for name in self.sources)


def key_figures(results: Mapping[str, Result], runs: int, failed: int) -> KeyFigures:
    """`runs` is the size of the sample behind a surrogate; 0 if that is not known."""
    shown = as_shown(results)
    found = KeyFigures(next(iter(results.values())), shown, is_constant=is_constant(results))
    _add_moments(found, shown)
    _add_range(found, shown, runs)
    _add_limits(found, shown, runs, failed)
    if not found.is_constant:
        _add_ranking(found, shown)
    return found


def by_concern(figures: Sequence[KeyFigures]) -> list[tuple[KeyFigures, Limit]]:
    """Each limit once: the rare event, which the user singled out, and then the likeliest."""
    pairs = {
        (each.first.output, limit.event): (each, limit) for each in figures for limit in each.limits
    }
    return sorted(
        pairs.values(),
        key=lambda pair: (not pair[1].is_searched, -np.nan_to_num(pair[1].estimate[0])),
    )


def _best(
    found: KeyFigures, shown: Mapping[str, Result], variable: str, dim: str | None
) -> Result | None:
    """The first result in which the variable is defined, which then counts as a source."""
    having = [
        name
        for name, result in shown.items()
        if variable in (each.name for each in analyses()[name].variables)
        and variable in result
        and result.label_dim(variable) == dim
    ]
    defined = [name for name in having if shown[name].data[variable].notnull().any()]
    if not having:
        return None
    name = (defined or having)[0]
    found.sources[name] = shown[name]
    found.is_incomplete |= not defined
    found.has_intervals &= shown[name].has_interval(variable)
    found.domain = found.domain or shown[name].domain(variable)
    return shown[name]


def _add_moments(found: KeyFigures, shown: Mapping[str, Result]) -> None:
    if (result := _best(found, shown, "std", None)) is None:
        return
    std = result.estimate("std")
    mean = result.mean(next(name for name in MEANS if name in result))
    found.mean, found.std = digits.span(mean, extent(std.value)[1]), digits.span(std)
    value, low, high = std.at_peak()
    if (high - low) / 2 > ROUGH_STD * value > 0:
        found.rough.append("standard deviation")


def _add_range(found: KeyFigures, shown: Mapping[str, Result], runs: int) -> None:
    if (result := _best(found, shown, "value", "quantile")) is None:
        return
    levels, values = result.data["quantile"].values, result.estimate("value")
    rows = list(dict.fromkeys([levels.argmin(), levels.argmax()]))
    found.levels = " to ".join(f"{100 * levels[row]:.10g}%" for row in rows)
    is_open = result.has_interval("value") and not np.isfinite(values.at(rows)).all()
    is_beyond = 0 < min(levels.min(), 1 - levels.max()) * runs < FEW_RUNS
    if (is_open or is_beyond) and not found.is_constant:
        found.rough.append("range")
    spread = float(np.ptp(extent(values.value)))
    if len(rows) == 1:
        found.range = digits.span(values.at(rows), spread).value
    else:  # of a field, the band's lowest point and its highest
        lower, upper = (digits.ends(values.at(row), spread) for row in rows)
        found.range = digits.from_to(lower[0], upper[1])


def _add_limits(found: KeyFigures, shown: Mapping[str, Result], runs: int, failed: int) -> None:
    found.limits = limits(shown, runs, failed)
    for limit in found.limits:
        found.sources[limit.source] = shown[limit.source]
        found.domain = found.domain or shown[limit.source].domain("probability")
        found.has_intervals &= limit.has_interval
        found.is_incomplete |= limit.chance.value == "not known"
        if limit.is_searched:
            found.at_limit = leading({limit.source: shown[limit.source]})
    if any(limit.is_rough for limit in found.limits):
        found.rough.append("probability")


def _add_ranking(found: KeyFigures, shown: Mapping[str, Result]) -> None:
    ranking = leading(shown)
    # Why a more trusted ranking does not lead bears on the one that does.
    for each in by_trust():
        if ranking and each == ranking.analysis:
            break
        if each.name in shown and each.ranking and each.ranking.method and not each.search:
            found.sources[each.name] = shown[each.name]
            found.is_incomplete |= ranking is None
    if ranking is None:
        return
    if ranking.analysis.search:
        found.ranking = found.at_limit
        return
    found.ranking = ranking
    found.sources[ranking.analysis.name] = ranking.result
    found.has_intervals &= not math.isnan(ranking.half_width)
    if ranking.is_useless or ranking.half_width > ROUGH_INDEX * ranking.scale:
        found.rough.append("ranking")
