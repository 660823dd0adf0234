"""Results as ranked tables of text, which the terminal and the pages each lay out."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from uqflow.analyses import analyses, variable
from uqflow.core import digits
from uqflow.core.analysis import Analysis
from uqflow.core.result import MEANS, SAFE_Q2, Estimate, Result, extent
from uqflow.core.text import counted, fixed, printable, with_units
from uqflow.report.cautions import Caution
from uqflow.report.results import as_shown

MAX_INTERACTIONS = 10
PRINTS_AS_ZERO = 5e-5
FIRST_ROWS = 20  # of a long ranking; the rest are folded away
Writer = Callable[[float, float, float], digits.Written]


@dataclass(frozen=True)
class Cell:
    text: str
    interval: str = ""
    like_zero: bool = False

    @property
    def decimals(self) -> int:
        """The characters from the decimal point on; -1 if this is no plain number."""
        found = re.fullmatch(r"-?\d+(\.\d+)?", self.text)
        return len(found[1] or "") if found else -1


@dataclass(frozen=True)
class TextTable:
    header: list[str]  # empty for a list of single figures
    rows: list[tuple[str, list[Cell]]]

    def split(self) -> tuple["TextTable", "TextTable"]:
        """The first rows of a long ranking of inputs, and the rest."""
        is_long = self.header[:1] in (["input"], ["subset"]) and len(self.rows) > 1.5 * FIRST_ROWS
        count = FIRST_ROWS if is_long else len(self.rows)
        return TextTable(self.header, self.rows[:count]), TextTable(self.header, self.rows[count:])

    def paddings(self) -> list[list[int]]:
        """By column and row, the characters to add on the right so that decimal points align."""
        columns = zip(*([cell.decimals for cell in cells] for _, cells in self.rows), strict=True)
        return [
            [max(column) - each if min(column) >= 0 else 0 for each in column] for column in columns
        ]


@dataclass(frozen=True)
class Section:
    """What one analysis says of one output."""

    title: str
    tables: list[TextTable]
    remarks: list[str] = field(default_factory=list)
    warnings: list[int] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    repeats_runs: bool = False  # with the statistics of a surrogate


def sections(results: Mapping[str, Result], cautions: Sequence[Caution] = ()) -> list[Section]:
    """Beside each table stand the numbers of the warnings that concern it."""
    shown = as_shown(results)
    repeated = {analyses()[name].twin for name in shown}
    found = []
    for name, result in shown.items():
        warnings = [each.number for each in cautions if each.concerns(result, name)]
        section = _section(analyses()[name], result, warnings)
        source = ", from the runs" if name in repeated else ""
        found.append(replace(section, title=section.title + source))
    return found


def legend(results: Sequence[Result]) -> list[str]:
    """How to read the brackets and q2, where the results have any."""
    levels = {result.level(str(name)) for result in results for name in result.data} - {""}
    lines = []
    if levels:
        lines += [
            f"[low, high] is a {' or '.join(sorted(levels))} confidence interval.",
            "Figures are rounded to it, and one too narrow to show is left out.",
        ]
    if any("q2" in result for result in results):
        lines.append(
            "q2 is the share of the variance that the surrogate, a polynomial chaos expansion "
            "(PCE), predicts at runs that it has not seen."
        )
    return lines


def legend_of_tables(shown: Sequence[Section]) -> list[str]:
    rows = [row for section in shown for table in section.tables for _, row in table.rows]
    lines = []
    if any(cell.like_zero for row in rows for cell in row):
        lines.append("~ marks an index that cannot be told from zero.")
    if any(section.repeats_runs for section in shown):
        lines.append(
            f"With q2 of {SAFE_Q2} or more the PCE is sharper than the runs alone, so its "
            "statistics come first."
        )
    return lines


def spread_of(result: Result) -> float:
    """The scale of an output's variation, which decides how many figures a value needs."""
    if "variance" in result:
        return math.sqrt(abs(extent(result.estimate("variance").value)[1]))
    return float(np.ptp(extent(result.estimate("value").value))) if "value" in result else math.nan


def _section(analysis: Analysis, result: Result, warnings: list[int]) -> Section:
    names = [each.name for each in analysis.variables if each.name in result]
    if analysis.verdict(result):  # it says why the others are undefined
        names = [name for name in names if result.data[name].notnull().any()]
    ranked_by = analysis.ranking.variable if analysis.ranking else ""
    by_dim: dict[str | None, list[str]] = {}
    for name in names:
        by_dim.setdefault(result.label_dim(name), []).append(name)
    remarks = _field_remarks(result, names)
    if names and (level := result.level(names[0])) not in ("", "95%"):
        remarks.append(f"The confidence level is {level}.")
    tables = [
        _labelled(result, dim, columns, ranked_by, remarks) if dim else _figures(result, columns)
        for dim, columns in by_dim.items()
    ]
    if settings := analysis.settings(result).items():
        if all(table.header for table in tables):
            tables.append(TextTable([], []))
        rows = next(table.rows for table in tables if not table.header)
        rows.extend((key, [Cell(printable(v).replace("_", " "))]) for key, v in settings)
    tables = [table for table in tables if table.rows]
    title, reasons = analysis.title_of(result), result.notes("reason")
    return Section(title, tables, remarks, warnings, reasons, bool(analysis.twin))


def _figures(result: Result, names: list[str]) -> TextTable:
    return TextTable([], [(_heading(result, name), _cells(result, name, [0])) for name in names])


def _labelled(
    result: Result, dim: str, names: list[str], ranked_by: str, remarks: list[str]
) -> TextTable:
    labels = result.labels(dim)
    order = list(range(len(labels)))
    if dim in ("input", "subset"):
        order = result.ranking(ranked_by if ranked_by in names else names[0]).tolist()
    if dim == "subset":
        order = _subsets_shown(result, names, order, remarks)
    columns = [_cells(result, name, order) for name in names]
    corner = with_units(dim, result.units if dim == "threshold" else "")
    return TextTable(
        [corner, *(_heading(result, name) for name in names)],
        [(labels[row], list(cells)) for row, *cells in zip(order, *columns, strict=True)],
    )


def _subsets_shown(
    result: Result, names: list[str], order: list[int], remarks: list[str]
) -> list[int]:
    singles = result.count_singles()
    values = np.hstack([result.estimate(result.overall(name)).value for name in names])
    sizes = np.nan_to_num(np.abs(values)).max(axis=1)
    joint = sorted((row for row in order if row >= singles), key=lambda row: -sizes[row])
    kept = [row for row in joint[:MAX_INTERACTIONS] if sizes[row] >= PRINTS_AS_ZERO]
    if hidden := joint[len(kept) :]:
        if sizes[hidden[0]]:
            size = f"none is above {fixed(sizes[hidden[0]] + PRINTS_AS_ZERO)}"
        else:
            size = "each is 0 or undefined" if np.isnan(values[hidden]).any() else "each is 0"
        remarks.append(f"Left out: {counted(len(hidden), 'interaction')}; {size}.")
    # Single inputs are in the table above `interaction`, as first order.
    first = 0 if names == ["interaction"] else singles
    return [row for row in order if row < first or row in kept]


def _heading(result: Result, name: str) -> str:
    units, described = result.units, variable(name)
    if described.kind == "variance" and units:
        compound = re.search(r"[\s\d/*^.·²³-]", units)
        return f"variance ({f'({units})' if compound else units}^2)"
    return with_units(described.heading, units if described.in_output_units else "")


def _cells(result: Result, name: str, rows: Sequence[int]) -> list[Cell]:
    described = variable(name)
    estimate = result.mean(name) if name in MEANS else result.estimate(result.overall(name))
    if described.kind == "input":
        texts = result.input_values(name)
        return [Cell(texts[row]) for row in rows]
    if result.data[name].attrs.get("is_span"):  # brackets would pass for a confidence interval
        estimate = Estimate(estimate.value, *np.full((2, *estimate.value.shape), np.nan))
    write: Writer = partial(digits.index, decimals=described.decimals)
    if described.has_units:
        spread = spread_of(result) / 10 if described.kind == "level" else math.nan
        write = partial(digits.quantity, spread=spread)
    elif described.kind == "probability":
        write = digits.probability
    is_index = not described.has_units and result.label_dim(name) in ("input", "subset")
    return [_cell(estimate.at(row), write, is_index) for row in rows]


def _cell(estimate: Estimate, write: Writer, is_index: bool) -> Cell:
    marked = estimate.like_zero(has_units=False)
    like_zero = is_index and bool(marked.any())
    if np.isnan(estimate.value).all():
        return Cell("NaN")
    if estimate.value.size > 1:
        like_zero &= bool((marked | np.isnan(estimate.value)).all())
        ends = np.nanargmin(estimate.value), np.nanargmax(estimate.value)
        least, greatest = (write(*estimate.one(end)) for end in ends)
        return Cell(digits.from_to(least, greatest), like_zero=like_zero)
    written = write(*estimate.one(0))
    return Cell(written.value, written.brackets, like_zero)


def _field_remarks(result: Result, names: list[str]) -> list[str]:
    fields = [name for name in names if result.field_dims(name)]
    if not fields:
        return []
    over = printable(" and ".join(result.field_dims(fields[0])))
    aggregated = [result.overall(name) != name for name in fields]
    remarks = [f"Aggregated over {over}, weighted by variance."] if any(aggregated) else []
    return remarks + ([] if all(aggregated) else [f"A range is least to greatest over {over}."])
