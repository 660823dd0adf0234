"""What comes first in the report, the terminal and a notebook: all outputs at a glance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from uqflow.analyses import analyses
from uqflow.core.result import Result, extent
from uqflow.core.text import listed
from uqflow.report.advice import next_steps, steps_to_results
from uqflow.report.background import PLAIN, Background
from uqflow.report.cautions import Caution, cautions, of_runs, pointer
from uqflow.report.drivers import Drivers, drivers
from uqflow.report.key_figures import KeyFigures, by_concern, key_figures

if TYPE_CHECKING:
    from uqflow.store.summary import RunSummary

MAX_DRIVERS = MAX_ANSWERS = 3


@dataclass(frozen=True)
class Trust:
    grade: Literal["good", "rough", "unchecked", "take care"]
    why: str


CONSTANT = Trust("unchecked", "no run differs")


@dataclass(frozen=True)
class Row:
    figures: KeyFigures
    drivers: list[str]  # each with its index; or else why there is none
    trust: Trust


@dataclass(frozen=True)
class Overview:
    answer: str  # how likely the stated limits are crossed, in a sentence
    standing: str  # how far to trust all of it
    rows: list[Row]
    drivers: Drivers | None
    cautions: list[Caution]
    steps: list[str]

    @classmethod
    def of(
        cls,
        outputs: Mapping[str, Mapping[str, Result]],
        summary: "RunSummary | None" = None,
        background: Background = PLAIN,
    ) -> "Overview":
        fits = background.fits
        of_inputs = [f"input {name}: {text}" for name, fit in fits.items() for text in fit.cautions]
        done, failed = (summary.done, summary.failed) if summary else (0, 0)
        figures = {name: key_figures(results, done, failed) for name, results in outputs.items()}
        warnings = cautions(
            [*(of_runs(summary, outputs, background.is_table) if summary else ()), *of_inputs],
            {name: each.shown for name, each in figures.items()},
            {(name, source) for name, each in figures.items() for source in each.sources},
        )
        rows = [
            Row(each, _drivers(each), _trust(each, outputs[name], warnings))
            for name, each in figures.items()
        ]
        every = list(figures.values())
        if every:
            steps = list(next_steps(every, warnings, background))
        else:
            steps = list(steps_to_results(summary, background)) if summary else []
        picture = drivers(every, background.is_correlated)
        return cls(_answer(every), _standing(rows), rows, picture, warnings, steps)

    @property
    def is_in_doubt(self) -> bool:
        return not self.rows or any(row.trust.grade == "take care" for row in self.rows)

    @property
    def levels(self) -> str:
        """Of the quantiles, which a study has alike for all outputs."""
        return next((row.figures.levels for row in self.rows if row.figures.levels), "")


def _drivers(figures: KeyFigures) -> list[str]:
    if figures.is_constant:
        return ["same in every run"]
    if (ranking := figures.ranking) is None:
        return []
    if ranking.is_useless:
        return ["not known"]
    leaders = ranking.leaders()
    named = [
        f"{ranking.names[row]} {ranking.written(row)}"
        + (" by correlation" if ranking.names[row] in ranking.indirect else "")
        for row in leaders[:MAX_DRIVERS]
    ]
    more = [f"{len(leaders) - MAX_DRIVERS:,} more"] if len(leaders) > MAX_DRIVERS else []
    rest = [f"{ranking.rest:.0%} unaccounted for"] if ranking.rest else []
    noise = [f"noise {ranking.noise:.0%}"] if ranking.noise else []
    return [*named, *more, *noise, *rest] or ["none stands out"]


def _trust(figures: KeyFigures, results: Mapping[str, Result], found: Sequence[Caution]) -> Trust:
    if numbers := [c.number for c in found if not c.places or figures.rests_on(c.places)]:
        return Trust("take care", pointer(numbers))
    if figures.is_disputed:
        return Trust("take care", "two estimates of one probability disagree")
    if figures.is_incomplete:
        return Trust("take care", "a figure is undefined")
    if figures.rough:
        return Trust("rough", f"in the {listed(figures.rough)}")
    if figures.is_constant:
        return CONSTANT
    if not figures.has_intervals:
        return Trust("unchecked", "no interval")
    return Trust("good", _fit(figures, results))


def _fit(figures: KeyFigures, results: Mapping[str, Result]) -> str:
    """The cross-validation score of the surrogate, if a figure rests on it."""
    chaos, ranking = results.get("chaos"), figures.ranking
    is_used = any(analyses()[name].twin or each.of_chaos for name, each in figures.sources.items())
    is_used |= bool(ranking and ranking.analysis.reads == "chaos" and not math.isnan(ranking.fit))
    q2 = extent(chaos.estimate(chaos.overall("q2")).value)[0] if chaos and is_used else math.nan
    if math.isnan(q2):
        return ""
    return "q2 > 0.999" if q2 > 0.999 else f"q2 = {math.floor(1000 * q2) / 1000:.3f}"


def _answer(figures: Sequence[KeyFigures]) -> str:
    crossings = by_concern(figures)
    phrases = [
        f"{limit.chance.value} that {each.first.name} is {limit.event}"
        + (f", {limit.proviso}" if limit.proviso else "")
        for each, limit in crossings[:MAX_ANSWERS]
    ]
    rest = " The table has the other limits." if len(crossings) > MAX_ANSWERS else ""
    return f"The probability is {'; '.join(phrases)}.{rest}" if phrases else ""


def _standing(rows: Sequence[Row]) -> str:
    if not rows:
        return "There are no results yet."
    sayings = {
        "take care": "Take care with {}.",
        "rough": "For {}, some figures are only roughly known.",
        "unchecked": "For {}, some figures could not be checked.",
        "constant": "Every run gives the same value of {}.",
    }
    outputs: dict[str, list[str]] = {}
    for row in rows:
        grade = "constant" if row.trust == CONSTANT else row.trust.grade
        outputs.setdefault(grade, []).append(row.figures.first.name)
    sentences = []
    for kind, saying in sayings.items():
        if names := outputs.get(kind):
            is_all = len(names) == len(rows) > 2
            sentences.append(saying.format("every output" if is_all else listed(names, 6)))
    if "good" in outputs:
        these = "The other outputs' estimates" if sentences else "These estimates"
        sentences.append(f"{these} are well determined, for the inputs and the model as stated.")
    return " ".join(sentences)
