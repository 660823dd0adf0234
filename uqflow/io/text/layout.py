"""A table's place among a file's rows, and the table that those rows make."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from uqflow.io.names import heading
from uqflow.io.table import DataTable, TableError
from uqflow.io.text.cells import Cell, is_number, is_text
from uqflow.io.text.rows import SPACES, WORD, Row

_NO_COMMENT = "put its first cell in quotes, or write NaN for a failed output"
SETTING = re.compile(r"\s*[A-Za-z]\w*(\s+[A-Za-z]\w*)?\s*=")  # such as ZONE T="top"
_TOTALS = re.compile(r"(?i)((grand |sub)?totals?|totale|sum|summe|somme|suma|gesamt)\W*")
_STATISTICS = re.compile(
    r"(?i)(mean|average|avg|moyenne|mittelwert|median|std|stdev|min|max|count)\W*"
)


@dataclass(frozen=True)
class Layout:
    names: Sequence[str]
    units: Sequence[str]
    numeric: Sequence[int]  # the columns that hold numbers in a typical row
    quoted: Sequence[int]  # and those that stand in quotes there
    first_line: int
    delimiter: str | None
    has_wanted: bool  # it holds the columns that the caller asked for
    remarks: Sequence[tuple[int, str]] = ()  # by line, what the user should know of it
    refusal: tuple[int, str] | None = None  # why a line keeps the table from being read

    def body(self, rows: Sequence[Row], *, last: bool = True) -> tuple[list[Row], list[Row]]:
        """The rows of data, and the totals and notes below them if these rows are the `last`."""
        body = [row for row in rows if row.line >= self.first_line and self._is_data(row)]
        end = len(body)
        while last and end > 1 and self._is_footer(body[end - 1]) and not _is_level(body, end - 1):
            end -= 1
        # Where runs higher up are called min or max, so may the last ones be.
        if end < len(body) and any(_is_named(row, _STATISTICS) for row in body[:end]):
            while end < len(body) and _is_named(body[end], _STATISTICS):
                end += 1
        return body[:end], body[end:]

    def table(
        self, source: str, rows: Sequence[Row], decimal: str | None, *, last: bool = True
    ) -> DataTable:
        if self.refusal:
            line, cause = self.refusal
            raise TableError(f"{self._where(source, line)} {cause}", cause.partition(";")[0])
        body, footer = self.body(rows, last=last)
        width = len(self.names)
        full = next((row.text for row in body if len(row.cells) == width), "")
        cells = [
            row.cells if len(row.cells) == width else self._fit(source, row, full) for row in body
        ]
        self._check_order(source, rows)
        remarks = [*self.remarks, *self._comments(rows)][:3]
        notes = [f"{self._where(source, line)} {text}" for line, text in remarks]
        notes += self.notes(source, footer)
        notes += [
            f"{self._where(source, row.line)} was taken as a run, though it is named "
            f"{heading(row.filled[0])!r}; if it is a total, delete it"
            for row in [row for row in body if _is_named(row, _TOTALS)][:1]
            if not _is_level(body, body.index(row))
        ]
        columns = list(zip(*cells, strict=True)) or [()] * width
        lines = [row.line for row in body]
        return DataTable(
            source, self.names, columns, lines, self.units, notes, self.delimiter, decimal,
            self.quoted, _breaks(rows, set(lines)),
        )  # fmt: skip

    def notes(self, source: str, footer: Sequence[Row]) -> list[str]:
        return [
            f"{self._where(source, row.line)} was left out, as a total "
            f"or a note ({heading(row.filled[0])!r})"
            for row in footer
        ]

    def _where(self, source: str, line: int) -> str:
        return f"{source}: {'line' if self.delimiter else 'row'} {line}"

    def _is_data(self, row: Row) -> bool:
        """Not a comment, a ruled line, a setting, or the headings again, as in joined files."""
        if row.comment or row.is_rule:
            return False
        if "=" in row.text and 0 in self.numeric and SETTING.match(row.text):
            return False
        return not (row.cells[0] == self.names[0] and row.headings == self.names)

    def _check_order(self, source: str, rows: Sequence[Row]) -> None:
        """Joined files may each have their own order of columns."""
        words = {name for name in self.names if is_text(name)}
        for row in rows:
            if row.line < self.first_line or not (row.comment or row.cells[0] in words):
                continue
            if row.headings != self.names and sorted(row.headings) == sorted(self.names):
                raise TableError(
                    f"{self._where(source, row.line)} gives the headings again, in another order; "
                    "put the columns below it in the order of those above",
                    "has its headings in two orders",
                )

    def _comments(self, rows: Sequence[Row]) -> Iterator[tuple[int, str]]:
        """Those among the data that may be more than comments."""
        for row in rows:
            if not row.comment or row.line < self.first_line or len(row.cells) != len(self.names):
                continue
            others = row.at([j for j in self.numeric if j])
            if not row.comment[-1].isspace() and is_text(row.cells[0]) and _all_numbers(others):
                yield row.line, f"was left out as a comment; if it is a run, {_NO_COMMENT}"

    def _is_footer(self, row: Row) -> bool:
        filled = row.filled
        if not is_text(filled[0]) or len(self.names) == 1:
            return False
        if _is_named(row, _TOTALS) or _is_named(row, _STATISTICS):
            return True
        if self.delimiter == SPACES and len(filled) != len(self.names):
            return 0 in self.numeric or not any(map(is_number, filled))
        return not any(map(is_number, filled)) and (0 in self.numeric or " " in str(filled[0]))

    def _fit(self, source: str, row: Row, full: str) -> Sequence[Cell]:
        width, count = len(self.names), len(row.cells)
        if self.delimiter == SPACES:
            if count < width and (cells := _place_words(row.text, full)):
                return cells
            remedy = "write NaN for a missing value, and put text with spaces in quotes"
        elif any(cell != "" for cell in row.cells[width:]):
            remedy = (
                "give each column a heading, and put quotes around a cell that holds the "
                "delimiter, such as a decimal comma"
            )
        else:
            return [*row.cells[:width], *[""] * (width - count)]
        raise TableError(
            f"{source}, line {row.line}: has {count} cells, where the table has {width}; {remedy}",
            "has rows of different lengths",
        )


def _breaks(rows: Sequence[Row], data_lines: set[int]) -> list[int]:
    return [
        row.line
        for above, row in pairwise(row for row in rows if row.line in data_lines or not row.is_rule)
        if row.line > above.line + 1 and not any("\n" in str(cell) for cell in above.cells)
    ]


def _place_words(line: str, full: str) -> list[str] | None:
    """The cells of a line that lacks some, if its spacing beside a `full` line shows which."""
    columns = list(WORD.finditer(full))
    if full == " ".join(column[0] for column in columns):
        cells = line.split(" ")
        return cells if len(cells) == len(columns) else None
    for edge in (re.Match.end, re.Match.start):
        words = {edge(word): word[1] or word[2] or "" for word in WORD.finditer(line)}
        edges = [edge(column) for column in columns]
        if words.keys() <= set(edges):
            return [words.get(place, "") for place in edges]
    return None


def _all_numbers(cells: Sequence[Cell]) -> bool:
    return bool(cells) and all(map(is_number, cells))


def _is_level(body: Sequence[Row], place: int) -> bool:
    """Whether so many rows with numbers have this one's label that it is a level of a category."""
    row = body[place]
    count = sum(each.cells[0] == row.cells[0] for each in body[-1000:])
    least = 2 if _is_named(row, _STATISTICS) else max(3, min(len(body), 1000) / 4)
    return row.cells[0] != "" and count >= least and any(map(is_number, row.cells))


def _is_named(row: Row, words: re.Pattern[str]) -> bool:
    first = next(cell for cell in row.cells if cell != "")
    return isinstance(first, str) and words.fullmatch(first) is not None
