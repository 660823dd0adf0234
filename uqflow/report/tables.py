"""Results as ranked tables of text, which the terminal and the pages each lay out."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from uqflow.analyses import analyses, variable
from uqflow.core.analysis import Analysis
from uqflow.core.result import SAFE_Q2, Estimate, Result, extent
from uqflow.core.text import counted, fixed, number, printable, with_units
from uqflow.report.results import as_shown

MAX_INTERACTIONS = 10
PRINTS_AS_ZERO = 5e-5


@dataclass(frozen=True)
class Cell:
    text: str
    interval: str = ""
    like_zero: bool = False


@dataclass(frozen=True)
class TextTable:
    header: list[str]  # empty for a list of single figures
    rows: list[tuple[str, list[Cell]]]


@dataclass(frozen=True)
class Section:
    """What one analysis says of one output."""

    title: str
    tables: list[TextTable]
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    verdict: str = ""


def sections(results: Mapping[str, Result]) -> list[Section]:
    """A warning stands beside every table that it concerns, but in full only the first time."""
    found = [_section(analyses()[name], result) for name, result in as_shown(results).items()]
    said: set[str] = set()
    for section in found:
        for position, text in enumerate(section.warnings):
            gist, _, rest = text.partition(": ")
            if text in said and rest:
                section.warnings[position] = f"{gist} (see above)"
            said.add(text)
    return found


def legend(shown: Sequence[Section], results: Sequence[Result]) -> list[str]:
    """How to read the brackets and the mark, where the tables have any."""
    rows = [row for section in shown for table in section.tables for row in table.rows]
    cells = [cell for _, row in rows for cell in row]
    levels = {result.level(str(name)) for result in results for name in result.data} - {""}
    level = " or ".join(sorted(levels)) or "confidence"
    lines = [f"[low, high] is a {level} interval."] if any(c.interval for c in cells) else []
    return lines + (["~ cannot be told from zero."] if any(c.like_zero for c in cells) else [])


def spread_of(result: Result) -> float:
    """The scale of an output's variation, which decides how many figures a value needs."""
    if "variance" in result:
        return math.sqrt(abs(extent(result.estimate("variance").value)[1]))
    return float(np.ptp(extent(result.estimate("value").value))) if "value" in result else math.nan


def _section(analysis: Analysis, result: Result) -> Section:
    names = [each.name for each in analysis.variables if each.name in result]
    if verdict := analysis.verdict(result):  # it says why the others are undefined
        names = [name for name in names if result.data[name].notnull().any()]
    ranked_by = analysis.ranking.variable if analysis.ranking else ""
    by_dim: dict[str | None, list[str]] = {}
    for name in names:
        by_dim.setdefault(result.label_dim(name), []).append(name)
    remarks = _field_remarks(result, names)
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
    title = analysis.title_of(result)
    if analysis.twin:
        remarks.append(f"With q2 of {SAFE_Q2} or more, these beat the runs' own figures below.")
    notes = result.notes("warning"), result.notes("reason")
    return Section(title, tables, remarks, *notes, verdict)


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
    estimate, described = result.estimate(result.overall(name)), variable(name)
    if described.kind == "input":
        texts = result.input_values(name)
        return [Cell(texts[row]) for row in rows]
    if result.data[name].attrs.get("is_span"):  # brackets would pass for a confidence interval
        estimate = Estimate(estimate.value, *np.full((2, *estimate.value.shape), np.nan))
    write: Callable[[float], str] = partial(fixed, places=6 if described.kind == "fit" else 4)
    if described.has_units:
        spread = spread_of(result) / 10 if described.kind == "level" else math.nan
        write = partial(number, spread=spread, pad=f"{name}_low" in result)
    elif described.kind == "probability":
        write = partial(number, digits=4)
    is_index = not described.has_units and result.label_dim(name) in ("input", "subset")
    return [_cell(estimate.at(row), write, is_index) for row in rows]


def _cell(estimate: Estimate, write: Callable[[float], str], is_index: bool) -> Cell:
    marked = estimate.like_zero(has_units=False)
    like_zero = is_index and bool(marked.any())
    if estimate.value.size > 1:
        like_zero &= bool((marked | np.isnan(estimate.value)).all())
        ends = dict.fromkeys(map(write, extent(estimate.value)))
        return Cell(" to ".join(ends), like_zero=like_zero)
    value, low, high = (float(part[0]) for part in estimate)
    if math.isnan(value) or (math.isnan(low) and math.isnan(high)):
        return Cell(write(value))
    return Cell(write(value), f"[{write(low)}, {write(high)}]", like_zero)


def _field_remarks(result: Result, names: list[str]) -> list[str]:
    fields = [name for name in names if result.field_dims(name)]
    if not fields:
        return []
    over = printable(" and ".join(result.field_dims(fields[0])))
    aggregated = [result.overall(name) != name for name in fields]
    remarks = [f"Aggregated over {over}, weighted by variance."] if any(aggregated) else []
    return remarks + ([] if all(aggregated) else [f"A range is least to greatest over {over}."])
