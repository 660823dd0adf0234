"""Inputs against outputs: how much each input matters to each, for one picture of the study."""

from collections.abc import Sequence
from dataclasses import dataclass

from uqflow.core.text import counted, described, listed, shortened
from uqflow.report.key_figures import KeyFigures
from uqflow.report.ranking import RankedInputs

MAX_INPUTS = 12
FAINT = 0.005


@dataclass(frozen=True)
class Bar:
    text: str  # empty where the output has no index of this input
    length: float = 0.0  # from 0 to 1
    is_faint: bool = False  # it cannot be told from zero, or is next to it


@dataclass(frozen=True)
class DriverRow:
    name: str
    description: str
    bars: list[Bar]

    @property
    def label(self) -> str:
        return described(self.name, shortened(self.description, 30))


@dataclass(frozen=True)
class Drivers:
    outputs: list[str]
    rows: list[DriverRow]  # the input that matters most to any output first
    caption: list[str]


def drivers(figures: Sequence[KeyFigures], is_correlated: bool) -> Drivers | None:
    """None if no output has a ranking that can be believed."""
    rankings = [each.ranking for each in figures if each.ranking and not each.ranking.is_useless]
    if not rankings:
        return None
    columns = [
        {name: _bar(ranking, row) for row, name in enumerate(ranking.names)} for ranking in rankings
    ]
    longest = {
        name: max(each[name].length for each in columns if name in each)
        for column in columns
        for name in column
    }
    names = sorted(longest, key=lambda name: -round(longest[name], 3))
    known = {name: text for each in rankings for name, text in each.result.descriptions().items()}
    rows = [
        DriverRow(name, known.get(name, ""), [column.get(name, Bar("")) for column in columns])
        for name in names[:MAX_INPUTS]
    ]
    caption = _meanings(rankings)
    if any(each.overlaps for each in rankings):
        caption.append("Inputs that interact each count their joint share, so sums exceed 100%.")
    if is_correlated:
        caption.append("The inputs are correlated, so one may get credit for those it moves with.")
    indirect: dict[str, list[str]] = {}
    for each in rankings:
        for name in set(each.indirect) & set(names[:MAX_INPUTS]):
            indirect.setdefault(name, []).append(each.result.name)
    if indirect:
        cases = [f"{name} for {listed(indirect[name], 4)}" for name in names if name in indirect]
        caption.append(f"Only through correlation with other inputs: {'; '.join(cases)}.")
    if rest := names[MAX_INPUTS:]:
        caption.append(f"Left out: {counted(len(rest), 'lesser input')}.")
    outputs = [each.result.name for each in rankings]
    if unknown := [each.first.name for each in figures if each.first.name not in outputs]:
        caption.append(f"There is no ranking for {listed(unknown)}.")
    return Drivers(outputs, rows, caption)


def _bar(ranking: RankedInputs, row: int) -> Bar:
    length = min(1.0, abs(float(ranking.index.value[row])) / (ranking.scale or 1))
    like_zero = bool(ranking.index.at(row).like_zero(ranking.variable.has_units))
    return Bar(ranking.written(row), length, like_zero or length < FAINT)


def _meanings(rankings: Sequence[RankedInputs]) -> list[str]:
    """What the figures are; the commonest measure goes without its outputs' names."""
    outputs: dict[str, list[str]] = {}
    fields: dict[str, list[str]] = {}
    for each in rankings:
        outputs.setdefault(each.meaning, []).append(each.result.name)
        fields.setdefault(each.over, []).append(each.result.name)
    usual, *others = sorted(outputs, key=lambda meaning: -len(outputs[meaning]))
    return [
        f"The figures are {usual}.",
        *(f"For {listed(outputs[meaning])} they are {meaning}." for meaning in others),
        *(f"For {listed(names)} they are {over}." for over, names in fields.items() if over),
    ]
