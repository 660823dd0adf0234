"""Rows that sum up a table's runs, found in any language: by their labels or by their numbers."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import numpy as np

from uqflow.io.names import heading
from uqflow.io.sentinels import find_sentinel
from uqflow.io.status import is_status
from uqflow.io.table import Column, DataTable
from uqflow.io.text.cells import Cell, is_gap, is_number, parse_number

LONGEST_SUMMARY = 16
LEAST_RUNS = 3
# How seldom runs would agree with the statistics by chance, for rows with labels and without.
LABELLED_CHANCE, BARE_CHANCE = 1e-2, 1e-3
# How seldom a run lies far from the others, if there are this many.
FAR_CHANCE, RUNS_FOR_RANGE = 1e-2, 8
PERCENTILES = (1, 2.5, 5, 10, 25, 50, 75, 90, 95, 97.5, 99)

Statistics = dict[str, np.ndarray]

_NUMBERED = re.compile(r"\D*(\d{1,15})")
_PERCENTILE = re.compile(r"(?i)[pq] ?\d+([.,]\d+)?|.*%.*|.*(ntile?|sigma|σ)\b.*")


def without_summaries(table: DataTable) -> DataTable:
    """A whole table without such rows at its ends. Its notes say what was left out."""
    if not len(table) or "run_status" in table.names:
        return table
    if any(np.ndim(cells[:1]) > 1 for cells in table.columns):
        return table
    values, rows = _numbers(table), range(len(table))
    bases = list(_bases(table, values))

    def count(rows: range) -> int:
        return max(_count_statistics(table, values, basis, rows) for basis in bases)

    stop = len(table) - max(count_labelled(table.columns[0]), count(rows))
    start = count(rows[:stop][::-1])
    notes = [left_out(table, row) for row in (*range(start), *range(stop, len(table)))]
    kept = table.part(start, stop)
    doubts = _odd_labels(kept)
    if not doubts and (row := first_apart(kept)):
        doubts.append(
            f"{table.source}: {kept.place(row)} and any below it were kept, though they stand "
            "apart; if they are totals or statistics, delete them, and if not, close the gap"
        )
    return replace(kept, notes=[*notes, *table.notes, *doubts])


def first_apart(table: DataTable) -> int:
    """The first of a few last rows below a table's only gap, or 0. Numbered runs do not count."""
    breaks = set(table.breaks)
    rows = [row for row, line in enumerate(table.lines) if row and line in breaks]
    if len(rows) != 1 or len(table) - rows[0] > min(LONGEST_SUMMARY, rows[0] / 2):
        return 0
    labels = [heading(cell) for cell in table.columns[0][rows[0] - 2 : rows[0] + 1]]
    numbers = [int(found[1]) for each in labels if (found := _NUMBERED.fullmatch(each))]
    return 0 if np.diff(numbers).tolist() == [1, 1] else rows[0]


def count_labelled(labels: Column) -> int:
    """How many of the last rows have words for labels, below rows that are all numbered."""
    if isinstance(labels, np.ndarray):
        return 0
    start = max(len(labels) - LONGEST_SUMMARY, 0)
    above = {_form(cell) for cell in labels[max(start - 1000, 0) : start]}
    for row in range(start, len(labels)):
        rest = labels[row:]
        is_numbered = above == {""} or all("0" in form for form in above - {""})
        are_new = all(_is_word(x) and _form(x) not in above for x in rest)
        if row >= 2 and is_numbered and are_new:
            if len(set(rest)) < len(rest):
                return 0  # no statistic is given twice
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


def ends_in_a_statistic(head: DataTable, tail: DataTable) -> bool:
    """Of a table too large to add up at once: whether a last row lies far from the others."""
    first, last = _numbers(head), _numbers(tail)
    usual, last = np.vstack([first, last[:-LONGEST_SUMMARY]]), last[-LONGEST_SUMMARY:]
    return bool((2 * _is_far(last, usual).sum(axis=1) > np.isfinite(last).sum(axis=1)).any())


def _is_far(values: np.ndarray, runs: np.ndarray) -> np.ndarray:
    low, high = (each.reduce(runs, initial=np.nan) for each in (np.fmin, np.fmax))
    return np.abs(values - (low / 2 + high / 2)) > high - low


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


def _bases(table: DataTable, values: np.ndarray) -> Iterator[np.ndarray]:
    """What statistics may be of: all values, all but sentinels, or those of the good runs."""
    yield values
    is_mark = values == np.array([find_sentinel(each) for each in values.T], float)
    if is_mark.any():
        yield np.where(is_mark, np.nan, values)
    is_empty = np.isnan(values)
    failed = (is_mark | (is_empty & (is_empty.mean(axis=0) < 0.5))).any(axis=1)
    for column, cells in enumerate(table.columns):
        if is_status(table, column):
            usual = Counter(cells).most_common(1)[0][0]
            failed |= [cell != usual for cell in cells]
    if failed.any():
        yield np.where(failed[:, None], np.nan, values)


@np.errstate(all="ignore")
def _count_statistics(table: DataTable, values: np.ndarray, basis: np.ndarray, rows: range) -> int:
    """How many of the last of these `rows` hold statistics of the others' `basis`."""
    last = rows[max(len(rows) - LONGEST_SUMMARY, LEAST_RUNS) :]
    if not last:
        return 0
    x, basis, labels = values[list(rows)], basis[list(rows)], table.columns[0]
    rounding = np.array(
        [
            [_rounding(cells[row], values[row, j]) for j, cells in enumerate(table.columns)]
            for row in last
        ]
    )
    running = _running_statistics(basis, len(last))
    for start in range(len(last)):
        count = len(last) - start
        statistics = {name: each[start] for name, each in running.items()}
        if not any(_agreeing(x[-count:], rounding[start:], statistics)):
            continue
        words = [labels[row] if _is_word(labels[row]) else "" for row in last[start:]]
        is_category = not (set(words) - {""}).isdisjoint(labels[row] for row in rows[:-count])
        if not is_category and _is_proven(
            basis[:-count], x[-count:], rounding[start:], statistics, words
        ):
            return count
    return 0


def _is_proven(
    runs: np.ndarray,
    values: np.ndarray,
    rounding: np.ndarray,
    statistics: Statistics,
    words: Sequence[Cell],
) -> bool:
    """Whether further runs would hardly have come this near the statistics by chance."""
    with warnings.catch_warnings(action="ignore"):  # of columns with no number
        levels = np.nanpercentile(runs, PERCENTILES, axis=0)
    ranked = {f"{level}%": each for level, each in zip(PERCENTILES, levels, strict=True)}
    agreeing = _agreeing(values, rounding, statistics | ranked)
    known = np.array(list(map(bool, agreeing)))
    if not known[0] or 2 * known.sum() < len(known):
        return False
    scale = np.fmax(statistics["std"], np.abs(values - statistics["mean"]))
    telling = known[:, None] & (scale > 0) & ~np.isnan(values)
    # A run of a grid may well hold an extreme or a percentile, and its centre lies at the mean.
    is_scattered = [len(np.unique(each)) > 0.8 * len(runs) for each in runs.T]
    is_centre = (np.abs(statistics["mean"] - ranked["50%"]) <= 1e-9 * statistics["std"]) & telling[
        0
    ]
    chances = np.minimum(2 * rounding / scale, 1)
    if len(runs) >= RUNS_FOR_RANGE:
        chances[_is_far(values, runs)] *= FAR_CHANCE
    for row, names in enumerate(agreeing):
        recurs = names in agreeing[:row]  # a level that is run again is one coincidence
        if recurs or ("mean" in names and is_centre.sum() >= min(2, telling[0].sum() / 2)):
            telling[row] = False
        elif not {"min", "max", *ranked}.isdisjoint(names):
            telling[row] &= np.logical_and(is_scattered, len(runs) >= 10)
    # A run may come near any of the statistics.
    tries = len(statistics) + len(ranked)
    chances = np.minimum(tries * np.where(telling, chances, 1).prod(axis=1), 1)
    # Labels, or two statistics beyond doubt, excuse one that is not known here.
    is_excused = (chances < BARE_CHANCE).sum() > 1 or all(known | [bool(word) for word in words])
    return is_excused and bool(chances.prod() < (LABELLED_CHANCE if all(words) else BARE_CHANCE))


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
            "standard error": np.sqrt(variance / count),
            "variance": variance,
            "coefficient of variation": np.sqrt(variance) / mean,
            "count": count,
            "min": least,
            "max": above(np.fmax, x),
        }
