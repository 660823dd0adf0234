"""One column of a table, such as the measurements of an input."""

import numpy as np

from uqflow.errors import PathLike, UQFlowError, warn
from uqflow.io.loading import load_table
from uqflow.io.sentinels import find_sentinel
from uqflow.io.summaries import without_summaries
from uqflow.io.text.decoding import read_bytes


def read_column(path: PathLike, column: str | int | None = None) -> np.ndarray:
    """The finite numbers of a column, given by name or by its number from 1.

    A table with one column needs neither. Empty cells below a column that is shorter than its
    neighbours do not count; any other gap is refused.
    """
    if isinstance(column, bool) or not isinstance(column, str | int | None):
        raise UQFlowError(f"column: give a name, or a number from 1, not {column!r}")
    table = load_table(read_bytes(path), str(path), [1 if column is None else column])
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
    return values[:size]
