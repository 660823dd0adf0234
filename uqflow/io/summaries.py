"""Rows that sum up a table's runs, found in any language: by their labels or by their numbers."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import numpy as np

from uqflow.io.names import heading
from uqflow.io.table import Column, DataTable
from uqflow.io.text.cells import Cell, is_gap, is_number, parse_number

LONGEST_SUMMARY = 16
LEAST_RUNS = 3
# How seldom runs would agree with the statistics by chance, for rows with labels and without.
LABELLED_CHANCE, BARE_CHANCE = 1e-3, 1e-4
FAR_LARGER = 100
RUNS_TOO = {"min", "max", "median"}  # a run may well hold these, so they prove nothing

Statistics = dict[str, np.ndarray]

_PERCENTILE = re.compile(r"(?i)[pq] ?\d+([.,]\d+)?|.*%.*|.*(ntile?|sigma|σ)\b.*")


def without_summaries(table: DataTable) -> DataTable:
    """A whole table without such rows at its ends. Its notes say what was left out."""
    if "run_status" in table.names or any(np.ndim(cells[:1]) > 1 for cells in table.columns):
        return table
    values, rows = _numbers(table), range(len(table))
    stop = len(table) - max(
        count_labelled(table.columns[0]), _count_statistics(table, values, rows)
    )
    start = _count_statistics(table, values, rows[:stop][::-1])
    notes = [left_out(table, row) for row in (*range(start), *range(stop, len(table)))]
    kept = table.part(start, stop)
    return replace(kept, notes=[*notes, *table.notes, *_odd_labels(kept)])


def count_labelled(labels: Column) -> int:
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
    first, last = _numbers(head), _numbers(tail)
    usual = np.abs(np.vstack([first, last[:-LONGEST_SUMMARY]]))
    limit = FAR_LARGER * np.fmax.reduce(usual, initial=0)
    last = np.abs(last[-LONGEST_SUMMARY:])
    return bool((2 * (last > limit).sum(axis=1) > np.isfinite(last).sum(axis=1)).any())


def _odd_labels(table: DataTable) -> list[str]:
    """A first run may well be called "nominal"; such a word further down may mark a subtotal."""
    labels = table.columns[0]
    if isinstance(labels, np.ndarray):
        return []
    words = [row for row, cell in enumerate(labels) if not _has_digit(cell) and _is_word(cell)]
    said = any("was taken as a run" in note for note in table.notes)
    if (
        not words
        or said
        or 3 * len(words) > len(labels)
        or sum(map(_has_digit, labels)) < 2 * len(words)
    ):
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


def _numbers(table: DataTable) -> np.ndarray:
    """A table's finite numbers as far as they can be read, and NaN for all else."""
    decimal = table.decimal or ("," if table.all_marks == {","} else ".")

    def parsed(cells: Column) -> np.ndarray:
        if isinstance(cells, np.ndarray):
            return cells
        if decimal == ".":
            with suppress(ValueError):
                return np.array(cells, float)
        return np.array([parse_number(cell, decimal) for cell in cells], float)

    values = np.column_stack([parsed(cells) for cells in table.columns])
    return np.where(np.isinf(values), np.nan, values)


def _count_statistics(table: DataTable, values: np.ndarray, rows: range) -> int:
    """How many of the last of these `rows` hold statistics of the others."""
    last = rows[max(len(rows) - LONGEST_SUMMARY, LEAST_RUNS) :]
    if not last:
        return 0
    x, labels = values[list(rows)], table.columns[0]
    rounding = np.array(
        [
            [_rounding(cells[row], values[row, j]) for j, cells in enumerate(table.columns)]
            for row in last
        ]
    )
    running = _running_statistics(x, len(last))
    for start in range(len(last)):
        count = len(last) - start
        statistics = {name: each[start] for name, each in running.items()}
        agreeing = _agreeing(x[-count:], rounding[start:], statistics)
        if not any(set(names) - RUNS_TOO for names in agreeing):
            continue
        statistics["median"] = np.ma.median(np.ma.masked_invalid(x[:-count]), axis=0).filled(np.nan)
        words = [labels[row] if _is_word(labels[row]) else "" for row in last[start:]]
        is_category = not (set(words) - {""}).isdisjoint(labels[row] for row in rows[:-count])
        if not is_category and _is_proven(x[-count:], rounding[start:], statistics, words):
            return count
    return 0


def _is_proven(
    values: np.ndarray, rounding: np.ndarray, statistics: Statistics, words: Sequence[Cell]
) -> bool:
    """Whether runs would hardly have come this near the statistics by chance."""
    agreeing = _agreeing(values, rounding, statistics)
    # A label excuses a later statistic that is not known here, such as a quartile.
    if not agreeing[0] or not all(
        names or word for names, word in zip(agreeing, words, strict=True)
    ):
        return False
    scale = np.fmax(statistics["std"], np.abs(values - statistics["mean"]))
    # The centre of a grid is a run, and lies at the mean of the others.
    counts = (scale > 0) & (np.abs(values - statistics["median"]) > 1e-9 * scale)
    counts &= np.array([RUNS_TOO.isdisjoint(names) and bool(names) for names in agreeing])[:, None]
    chance = np.minimum(2 * rounding[counts] / scale[counts], 1).prod()
    is_rare = chance < (LABELLED_CHANCE if all(words) else BARE_CHANCE)
    return bool(is_rare) and 2 * sum(map(bool, agreeing)) >= len(agreeing)


def _agreeing(values: np.ndarray, rounding: np.ndarray, statistics: Statistics) -> list[list[str]]:
    """For each row, the statistics that all its numbers equal."""
    blank = np.isnan(values)
    equal = {
        name: ((np.abs(values - each) <= rounding) | blank).all(axis=1) & ~blank.all(axis=1)
        for name, each in statistics.items()
    }
    return [[name for name in equal if equal[name][row]] for row in range(len(values))]


def _rounding(cell: Cell, value: float) -> float:
    """Half a unit of the last digit that is written."""
    if np.isnan(value):
        return 0
    digits = re.sub(r"\D", "", re.split("[eEdD]", heading(cell))[0])
    last = Decimal(value).adjusted() + 1 - len(digits.lstrip("0")) if value else 1 - len(digits)
    return 0.5 * 10.0**last + 1e-9 * abs(value)


def _running_statistics(x: np.ndarray, last: int) -> Statistics:
    """For each of the `last` rows, those of all rows above it, as (row, column)."""

    def above(function: np.ufunc, values: np.ndarray) -> np.ndarray:
        return function.accumulate(values)[len(x) - last - 1 : -1]

    with np.errstate(all="ignore"):
        count = above(np.add, np.isfinite(x) * 1.0)
        count[count == 0] = np.nan
        least = above(np.fmin, x)
        origin = np.nan_to_num(least[:1].sum(axis=0))
        shifted = np.nan_to_num(x - origin)
        shift = above(np.add, shifted) / count
        spread = np.maximum(above(np.add, shifted**2) / count - shift**2, 0)
        mean, variance = origin + shift, spread * count / (count - 1)
        return {
            "sum": mean * count,
            "mean": mean,
            "std": np.sqrt(variance),
            "std of the population": np.sqrt(spread),
            "variance": variance,
            "coefficient of variation": np.sqrt(variance) / mean,
            "count": count,
            "min": least,
            "max": above(np.fmax, x),
        }
