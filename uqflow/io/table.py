"""A table in memory, whose every complaint names the line and the cause."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np

from uqflow.errors import UQFlowError, suggest, warn
from uqflow.io.names import heading, matches, split_units
from uqflow.io.text.cells import Cell, is_gap, is_number, parse_number, parse_truth, proven_marks

Column = Sequence[Cell] | np.ndarray  # an array holds floats, with NaN for a gap

SMALL_CELLS = 2**18  # up to this size, a table is read at once


class TableError(UQFlowError):
    """A table cannot be read. `cause` is the same for all tables with this kind of fault."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


@dataclass(frozen=True)
class DataTable:
    source: str  # the file, as messages name it
    names: Sequence[str]  # "" for a column with no heading
    columns: Sequence[Column]
    lines: Sequence[int]  # where each row stands in the file
    units: Sequence[str] = ()
    notes: Sequence[str] = ()  # what was left out, for the user to know
    delimiter: str | None = None  # None if the file is not text
    decimal: str | None = None  # if the user gave it
    quoted: Sequence[int] = ()  # the columns whose cells stand in quotes
    breaks: Sequence[int] = ()  # the lines of the rows that follow a blank or a ruled line
    marks: set[str] = field(default_factory=set)  # decimal marks proven elsewhere in the file
    _warned: set[int] = field(default_factory=set)  # columns that the user was warned of

    def __len__(self) -> int:
        return len(self.lines)

    def part(self, start: int, stop: int) -> "DataTable":
        columns = [cells[start:stop] for cells in self.columns]
        return replace(self, columns=columns, lines=self.lines[start:stop])

    def place(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def label(self, column: int) -> str:
        return f"column {self.names[column]!r}" if self.names[column] else f"column {column + 1}"

    def where(self, row: int, column: int) -> str:
        return f"{self.source}, {self.place(row)}, {self.label(column)}"

    def is_empty(self, column: int) -> bool:
        cells = self.columns[column]
        return not isinstance(cells, np.ndarray) and all(cell == "" for cell in cells)

    def units_of(self, column: int) -> str:
        below = self.units[column] if self.units else ""
        return split_units(self.names[column])[1] or ("" if is_gap(below) else below)

    def find(self, column: str | int) -> int:
        """The position of a column, given by name or by its number from 1."""
        found = matches(column, self.names) if isinstance(column, str) else []
        # A command line has only texts. Among headings that are numbers, they are names.
        if not found and str(column).isdecimal() and not any(map(is_number, self.names)):
            column = int(column)
        if isinstance(column, int):
            found = [column - 1] if 0 < column <= len(self.names) else []
        if len(found) == 1:
            return found[0]
        if found:
            raise TableError(
                f"{self.source}: columns {found[0] + 1} and {found[1] + 1} are both named "
                f"{column!r}; rename one",
                f"has two columns named {column!r}",
            )
        if not isinstance(column, str):
            remedy = f"it has {len(self.names)}, numbered from 1"
        elif any(self.names):
            remedy = suggest(column, filter(None, self.names))
        else:
            remedy = (
                "no line above the numbers gives one name for each column, so give the columns "
                "by their numbers from 1, as with header=False"
            )
        cause = f"has no column {column!r}"
        raise TableError(f"{self.source}: {cause}; {remedy}", cause)

    def numbers(self, column: int, gaps: Collection[str] = ()) -> np.ndarray:
        """A column as floats, with NaN for a gap or one of `gaps`. Any other text is refused."""
        cells = self.columns[column]
        if isinstance(cells, np.ndarray):
            return cells
        if gaps:
            folded = {gap.casefold() for gap in gaps}
            cells = ["" if heading(cell).casefold() in folded else cell for cell in cells]
        written = "".join(cell for cell in cells if isinstance(cell, str))
        decimal = self.decimal or self._decimal_mark(column, written)
        if decimal == "." and "_" not in written:
            try:
                return np.array(cells, float)
            except ValueError:
                pass
        if all(is_gap(cell) or parse_truth(cell) is not None for cell in cells):
            return np.array([parse_truth(cell) for cell in cells], float)
        values = [parse_number(cell, decimal) for cell in cells]
        for row, (cell, value) in enumerate(zip(cells, values, strict=True)):
            if value is None and not is_gap(cell):
                other = parse_number(cell, "." if decimal == "," else ",") is not None
                fault = f"lacks the decimal mark {decimal!r}" if other else "is not a number"
                raise TableError(
                    f"{self.where(row, column)}: {cell!r} {fault}; correct it",
                    f"has text in {self.label(column)}",
                )
        return np.array(values, float)

    def finite_numbers(self, column: int) -> np.ndarray:
        values = self.numbers(column)
        self.require(column, np.isfinite(values))
        return values

    def require(self, column: int, good: np.ndarray) -> None:
        """Refuse the first row that is not `good`, for want of a number in this column."""
        if not good.all():
            row = int(np.argmin(good))
            cell = heading(self.columns[column][row])
            raise TableError(
                f"{self.where(row, column)}: {f'holds {cell!r}' if cell else 'is empty'}, where "
                "a finite number is needed; fill it in, or delete the row",
                f"has a gap in {self.label(column)}",
            )

    def texts(self, column: int) -> set[str]:
        """The different things that a column holds."""
        return {heading(cell) for cell in set(self.columns[column])} - {""}

    def codes(self, column: int, labels: Sequence[object]) -> np.ndarray:
        """A column of labels, as positions in `labels`, with NaN for an empty cell."""
        known = [heading(str(label)) for label in labels]
        cells = list(self.columns[column])
        codes: dict[Cell, float] = {}
        for cell in dict.fromkeys(cells):
            text = heading(cell)
            if text and not matches(text, known):
                raise TableError(
                    f"{self.where(cells.index(cell), column)}: {text!r} is not among the labels; "
                    f"{suggest(text, known)}"
                )
            codes[cell] = matches(text, known)[0] if text else np.nan
        return np.array([codes[cell] for cell in cells], float)

    @cached_property
    def all_marks(self) -> set[str]:
        texts = (cells[:1000] for cells in self.columns if not isinstance(cells, np.ndarray))
        return self.marks | proven_marks(chain.from_iterable(texts))

    def _warn_of_mark(self, column: int, written: str, mark: str) -> None:
        """Among semicolons or decimal commas, 1.234 has a likely meaning but not a sure one."""
        cells = list(self.columns[column])
        cell = next((cell for cell in cells if written in str(cell) and is_number(cell)), None)
        if isinstance(cell, str) and column not in self._warned:
            self._warned.add(column)
            warn(
                f"{self.where(cells.index(cell), column)}: {cell!r} was read as "
                f'{parse_number(cell, mark):g}; if that is wrong, set decimal to "." or ","'
            )

    def _decimal_mark(self, column: int, written: str) -> str:
        """The column's own cells decide, then the rest of the file, then its delimiter."""
        cells = self.columns[column]
        if "," not in written and ("." not in written or self.delimiter == ","):
            return "."
        has_others = len(self.names) > 1  # a single column shows no delimiter
        if own := proven_marks(cells):
            # With two marks, take the first, so that the complaint falls on the other.
            return next(mark for cell in cells for mark in proven_marks([cell]) & own)
        if len(self.all_marks) < 2 and "," not in written:
            mark = min(self.all_marks, default=".")
            if mark == "," or (self.delimiter == ";" and not self.all_marks and has_others):
                self._warn_of_mark(column, ".", mark)
            return mark
        if len(self.all_marks) == 1:
            return min(self.all_marks)
        if not self.all_marks and self.delimiter == ";" and "." not in written:
            if not has_others:
                self._warn_of_mark(column, ",", ",")
            return ","
        for row, cell in enumerate(cells):
            point, comma = parse_number(cell), parse_number(cell, ",")
            if point is not None and comma is not None and abs(point - comma) > 0:
                raise TableError(
                    f"{self.where(row, column)}: {cell!r} may mean {point:g} or {comma:g}; "
                    'set decimal to "." or ",", or save the file with no thousands marks',
                    f"has an unclear decimal mark in {self.label(column)}",
                )
        return "."
