"""One column of a table, such as the measurements of an input."""

import re

import numpy as np

from uqflow.errors import PathLike, UQFlowError, warn
from uqflow.io.dialect import Dialect
from uqflow.io.loading import load_table
from uqflow.io.sentinels import find_sentinel
from uqflow.io.status import is_status
from uqflow.io.summaries import without_summaries
from uqflow.io.text.decoding import read_bytes

_CENSORING = re.compile(r"(?i)censor|suspen(ded|sions?)$|run[ _-]?out")


def read_column(path: PathLike, column: str | int | None = None) -> np.ndarray:
    return read_measured(path, column, Dialect())[0]


def read_measured(
    path: PathLike, column: str | int | None, dialect: Dialect
) -> tuple[np.ndarray, str]:
    """The finite numbers of a column, given by name or by its number from 1; and their units.

    A table with one column needs neither. Empty cells below a column that is shorter than its
    neighbours do not count; any other gap is refused.
    """
    if isinstance(column, bool) or not isinstance(column, str | int | None):
        raise UQFlowError(f"column: give a name, or a number from 1, not {column!r}")
    table = load_table(read_bytes(path), str(path), [1 if column is None else column], dialect)
    if column is None and len(table.names) > 1:
        raise UQFlowError(f"{path}: has {len(table.names)} columns; set column to one of them")
    table = without_summaries(table)
    place = 0 if column is None else table.find(column)
    values = table.numbers(place)
    size = len(values)
    while size > 1 and table.columns[place][size - 1] == "":
        size -= 1
    table.require(place, np.isfinite(values[:size]))
    for note in table.notes:
        warn(note)
    if (sentinel := find_sentinel(values, only_sure=True)) is not None:
        warn(
            f"{table.where(int(np.argmax(values == sentinel)), place)}: {sentinel:g} was taken as "
            "a value; if it marks a missing one, delete the rows that hold it"
        )
    for other, name in enumerate(table.names):
        is_marker = _CENSORING.search(name) or is_status(table, other)
        if other != place and is_marker and len(set(table.columns[other][:size])) > 1:
            warn(
                f"{table.source}: {table.label(other)} seems to mark rows as censored or invalid, "
                "yet all are taken as exact values; delete invalid rows, and fit censored data "
                "elsewhere"
            )
    return values[:size], table.units_of(place)
