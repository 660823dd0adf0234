"""Rows that sum up a table's runs, found in any language: by their labels or by their numbers."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from uqflow.io.names import heading
from uqflow.io.table import DataTable
from uqflow.io.text.cells import Cell, is_gap, is_number, parse_number

LONGEST_SUMMARY = 16
LEAST_RUNS = 3
# How seldom runs would agree with the statistics by chance, for rows with labels and without.
LABELLED_CHANCE, BARE_CHANCE = 1e-3, 1e-4
FAR_LARGER = 100

_PERCENTILE = re.compile(r"(?i)[pq] ?\d+([.,]\d+)?|.*%.*|.*(ntile?|sigma|σ)\b.*")


def without_summaries(table: DataTable) -> DataTable:
    """A whole table without such rows at its ends. Its notes say what was left out."""
    if "run_status" in table.names or not table.columns:
        return table
    labels = table.columns[0]
    numbers = _Numbers(table)
    rows = np.arange(len(table))
    stop = len(table) - max(count_labelled(labels), numbers.count_summaries(rows))
    start = numbers.count_summaries(rows[:stop][::-1])
    notes = [left_out(table, row) for row in (*range(start), *range(stop, len(table)))]
    kept = table.part(start, stop)
    return replace(kept, notes=[*notes, *table.notes, *_odd_labels(kept)])


def count_labelled(labels: Sequence[Cell] | np.ndarray) -> int:
    """How many of the last rows have words for labels, below rows that are all numbered."""
    if isinstance(labels, np.ndarray):
        return 0
    start = max(len(labels) - LONGEST_SUMMARY, 0)
    above = {_form(cell) for cell in labels[max(start - 1000, 0) : start]}
    for row in range(start, len(labels)):
        rest = labels[row:]
        is_numbered = above == {""} or all("0" in form for form in above - {""})
        if row >= 2 and is_numbered and all(_is_word(x) and _form(x) not in above for x in rest):
            return len(rest)
        above.add(_form(labels[row]))
    return 0


def left_out(table: DataTable, row: int) -> str:
    label = table.columns[0][row]
    named = f" ({heading(label)!r})" if _is_word(label) else ""
    remedy = "number it like the others" if named else "move it up among the others"
    return (
        f"{table.source}: {table.place(row)} was left out, as a total or a statistic of the "
        f"runs{named}; if it is a run, {remedy}"
    )


def ends_in_a_total(head: DataTable, tail: DataTable) -> bool:
    """Of a table too large to add up at once: whether a last row dwarfs those at both its ends."""
    first, last = _Numbers(head).values, _Numbers(tail).values
    usual = np.abs(np.vstack([first, last[:-LONGEST_SUMMARY]]))
    limit = FAR_LARGER * np.fmax.reduce(usual, initial=0)
    last = np.abs(last[-LONGEST_SUMMARY:])
    return bool((2 * (last > limit).sum(axis=1) > np.isfinite(last).sum(axis=1)).any())


def _odd_labels(table: DataTable) -> list[str]:
    """A first run may well be called "nominal"; such a word further down may mark a subtotal."""
    labels = table.columns[0]
    if isinstance(labels, np.ndarray):
        return []
    words = [row for row, cell in enumerate(labels) if _is_word(cell) and not _has_digit(cell)]
    said = any("was taken as a run" in note for note in table.notes)
    if said or 3 * len(words) > len(labels) or sum(map(_has_digit, labels)) < 2 * len(words):
        return []
    return [
        f"{table.source}: {table.place(row)} was taken as a run, though it is named "
        f"{heading(labels[row])!r}; if it is a total or a statistic, delete it"
        for row in words
        if row
    ][:1]


def _form(cell: Cell) -> str:
    """What the labels r1 and r27 have in common, and all numbers."""
    if is_gap(cell):
        return ""
    return "0" if is_number(cell) and "%" not in str(cell) else re.sub(r"\d+", "0", str(cell))


def _has_digit(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(map(str.isdigit, cell))


def _is_word(cell: object) -> bool:
    if not isinstance(cell, str) or (_has_digit(cell) and not _PERCENTILE.fullmatch(cell)):
        return False
    return _form(cell) not in ("", "0")


class _Numbers:
    """A table's numbers as far as they can be read, to compare with their own statistics."""

    def __init__(self, table: DataTable) -> None:
        self.table = table
        self.decimal = table.decimal or ("," if table.all_marks == {","} else ".")
        self.values = np.column_stack([self._column(cells) for cells in table.columns])
        self.values[np.isinf(self.values)] = np.nan

    def _column(self, cells: Sequence[Cell] | np.ndarray) -> np.ndarray:
        try:
            return np.array(cells if self.decimal == "." else "no", float)
        except ValueError:
            return np.array([parse_number(cell, self.decimal) for cell in cells], float)

    def count_summaries(self, rows: np.ndarray) -> int:
        """How many of the last of these `rows` hold statistics of the others."""
        for count in range(min(LONGEST_SUMMARY, len(rows) - LEAST_RUNS), 0, -1):
            if self._sum_up(rows[-count:], rows[:-count]):
                return count
        return 0

    def _sum_up(self, summaries: np.ndarray, runs: np.ndarray) -> bool:
        labels = self.table.columns[0]
        named = [_is_word(labels[row]) for row in summaries.tolist()]
        words = {labels[row] for row in summaries[named].tolist()}
        if words and not words.isdisjoint(labels[row] for row in runs):
            return False  # the levels of a category
        x = np.ma.masked_invalid(self.values[runs])
        statistics = _statistics(x)
        spread = x.std(axis=0).filled(0)
        chance, found = 1.0, 0
        for position, row in enumerate(summaries):
            own = self._chance(row, statistics, spread)
            # A label excuses a statistic that is not known here, such as a quartile.
            if own is None and not (position and named[position]):
                return False
            chance, found = chance * (own or 1), found + (own is not None)
        limit = LABELLED_CHANCE if all(named) else BARE_CHANCE
        return chance < limit and 2 * found >= len(summaries)

    def _chance(
        self, row: int, statistics: dict[str, np.ndarray], spread: np.ndarray
    ) -> float | None:
        """That a run would come this near a statistic; None if the row is no statistic."""
        values = self.values[row]
        columns = np.flatnonzero(np.isfinite(values))
        if not len(columns):
            return None
        values, mean = values[columns], statistics["mean"][columns]
        rounding = np.array(
            [self._rounding(self.table.columns[j][row], row, j) for j in columns.tolist()]
        )
        scale = np.maximum(spread[columns], np.abs(values - mean))
        # The extremes and the middle of a grid are runs, and so prove nothing.
        proves = (scale > 0) & (np.abs(values - statistics["median"][columns]) > 1e-9 * scale)
        chances = [
            1.0
            if name in ("min", "max", "median")
            else math.prod(np.minimum(2 * rounding[proves] / scale[proves], 1))
            for name, statistic in statistics.items()
            if (np.abs(values - statistic[columns]) <= rounding).all()
        ]
        return max(max(chances), 1e-300) if chances else None

    def _rounding(self, cell: Cell, row: int, column: int) -> float:
        """Half a unit of the last digit that is written."""
        value = self.values[row, column]
        digits = re.sub(r"\D", "", re.split("[eEdD]", heading(cell))[0]).lstrip("0")
        last = Decimal(value).adjusted() + 1 - len(digits) if value else -len(heading(cell)[2:])
        return 0.5 * 10.0**last + 1e-9 * abs(value)


def _statistics(x: np.ma.MaskedArray) -> dict[str, np.ndarray]:
    count = np.ma.masked_equal(x.count(axis=0), 0).astype(float)
    with np.errstate(all="ignore"):
        mean, std = x.mean(axis=0), x.std(axis=0, ddof=1)
        found = {
            "sum": x.sum(axis=0),
            "mean": mean,
            "std": std,
            "std of the population": x.std(axis=0),
            "variance": std**2,
            "coefficient of variation": std / mean,
            "count": count,
            "min": x.min(axis=0),
            "max": x.max(axis=0),
            "median": np.ma.median(x, axis=0),
        }
    return {name: np.ma.filled(each, np.nan) for name, each in found.items()}
