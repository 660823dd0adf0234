"""Where a table lies among a file's rows: below titles and headings, above totals and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from uqflow.io.names import heading, matches
from uqflow.io.table import DataTable, TableError
from uqflow.io.text.cells import Cell, is_number, is_text

SPACES = " "  # the delimiter that stands for any run of white space
SURVEYED_ROWS = 200

# A quoted text, or a word with the units that may follow it: Q [m3/s].
WORD = re.compile(r'"([^"]*)"|([^\t ]+(?: [\[(][^\d.\])][^\])]*[\])])?)')
_RULE = re.compile(r"[-=_+:| ]*|```\w*")
_TOTALS = re.compile(r"(?i)((grand |sub)?totals?|totale|sum|summe|somme|suma|gesamt)\W*")
_STATISTICS = re.compile(
    r"(?i)(mean|average|avg|moyenne|mittelwert|median|std|stdev|min|max|count)\W*"
)


class Row(NamedTuple):
    line: int
    cells: Sequence[Cell]
    comment: bool = False  # the cells are what follows the comment sign
    text: str = ""  # the line itself, where only its spacing can show an empty cell


@dataclass(frozen=True)
class Layout:
    names: Sequence[str]
    units: Sequence[str]
    numeric: Sequence[int]  # the columns that hold numbers in a typical row
    first_line: int
    delimiter: str | None
    has_wanted: bool  # it holds the columns that the caller asked for

    def body(self, rows: Sequence[Row], *, last: bool = True) -> tuple[list[Row], list[Row]]:
        """The rows of data, and the totals and notes below them if these rows are the `last`."""
        body = [
            row
            for row in rows
            if row.line >= self.first_line and not row.comment and not self._is_rule_or_header(row)
        ]
        end = len(body)
        while last and end > 1 and self._is_footer(body[end - 1]):
            end -= 1
        # Where runs higher up are called min or max, so may the last ones be.
        if end < len(body) and any(_is_named(row, _STATISTICS) for row in body[:end]):
            while end < len(body) and _is_named(body[end], _STATISTICS):
                end += 1
        return body[:end], body[end:]

    def table(
        self, source: str, rows: Sequence[Row], decimal: str | None, *, last: bool = True
    ) -> DataTable:
        body, footer = self.body(rows, last=last)
        width = len(self.names)
        full = next((row.text for row in body if len(row.cells) == width), "")
        cells = [
            row.cells if len(row.cells) == width else self._fit(source, row, full) for row in body
        ]
        notes = self.notes(source, footer) + [
            f"{self._where(source, row)} was taken as a run, though it is named "
            f"{heading(_filled(row)[0])!r}; if it is a total, delete it"
            for row in [row for row in body if _is_named(row, _TOTALS)][:1]
        ]
        columns = list(zip(*cells, strict=True)) or [()] * width
        lines = [row.line for row in body]
        return DataTable(
            source, self.names, columns, lines, self.units, notes, self.delimiter, decimal
        )

    def notes(self, source: str, footer: Sequence[Row]) -> list[str]:
        return [
            f"{self._where(source, row)} was left out, as a total "
            f"or a note ({heading(_filled(row)[0])!r})"
            for row in footer
        ]

    def _where(self, source: str, row: Row) -> str:
        return f"{source}: {'line' if self.delimiter else 'row'} {row.line}"

    def _is_rule_or_header(self, row: Row) -> bool:
        """A ruled line, or the headings again, as after joining two files."""
        return _is_rule(row) or (row.cells[0] == self.names[0] and _headings(row) == self.names)

    def _is_footer(self, row: Row) -> bool:
        filled = _filled(row)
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
            remedy = "put quotes around a cell that holds the delimiter, such as a decimal comma"
        else:
            return [*row.cells[:width], *[""] * (width - count)]
        raise TableError(
            f"{source}, line {row.line}: has {count} cells, where the table has {width}; {remedy}",
            "has rows of different lengths",
        )


def find_layout(
    rows: Sequence[Row], delimiter: str | None, wanted: Sequence[str | int] = ()
) -> Layout | None:
    """The layout of a file's first rows, or None if they hold no numbers.

    The `wanted` columns, by name or number, tell the headings from a title or a row of units.
    """
    rows = [row for row in rows if not _is_rule(row)]
    names = [name for name in wanted if isinstance(name, str)]
    header = _row_with(names, rows[: 5 * SURVEYED_ROWS]) if names else None
    start = 0 if header is None else header + 1
    numeric, typical = _typical_row(rows[start : start + SURVEYED_ROWS])
    if not numeric:
        return None
    typical += start
    has_names = header is not None or not names
    width = len(rows[typical].cells)
    if header is None:
        start = typical
        while start and not _is_above_data(rows[start - 1], numeric, width, top=start == 1):
            start -= 1
        header = _likeliest_header(rows[:start], numeric, width, delimiter)
    units: list[str] = []
    if header is not None:
        start = header + 1
        while start < typical and (rows[start].comment or _is_units(rows[start], numeric)):
            if not units and not rows[start].comment:
                units = [text.strip("[]()") for text in _headings(rows[start])]
            start += 1
    headings = [""] * width if header is None else _headings(rows[header])
    if delimiter in (SPACES, "\t") and len(headings) == width - 1 and rows[typical].cells[-1]:
        headings.insert(0, "")  # R writes no heading above its row names
    elif delimiter is None:
        headings += [""] * (max(len(row.cells) for row in rows) - len(headings))
    wide = all(number <= len(headings) for number in wanted if not isinstance(number, str))
    units = (units + [""] * len(headings))[: len(headings)]
    return Layout(headings, units, numeric, rows[start].line, delimiter, has_names and wide)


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


def _row_with(names: Sequence[str], rows: Sequence[Row]) -> int | None:
    """The row that holds all names: not a comment if there is a choice, then the fullest."""
    found: list[int] = []
    for place, row in enumerate(rows):
        if found and place > found[0] + 20:
            break
        if not all(map(is_number, row.cells)) or all(map(is_number, names)):
            headings = _headings(row)
            if all(matches(name, headings) for name in names):
                found.append(place)

    def score(place: int) -> tuple[bool, bool, int, int]:
        row = rows[place]
        data = (each for each in rows[place + 1 :] if any(map(is_number, each.cells)))
        fits = len(row.cells) == len(next((each for each in data if not each.comment), row).cells)
        return fits, not row.comment, len(set(_filled(row))), -place

    return max(found, key=score, default=None)


def _typical_row(rows: Sequence[Row]) -> tuple[tuple[int, ...], int]:
    """The pattern of columns that holds the most numbers, and the first row that has it."""
    patterns = [
        () if row.comment else tuple(j for j, cell in enumerate(row.cells) if is_number(cell))
        for row in rows
    ]
    counts = Counter(reversed(patterns))
    best = max(counts, key=lambda pattern: counts[pattern] * len(pattern), default=())
    return best, patterns.index(best) if best else 0


def _is_above_data(row: Row, numeric: Sequence[int], width: int, *, top: bool) -> bool:
    cells = [row.cells[j] for j in numeric if j < len(row.cells)]
    texts, numbers = sum(map(is_text, cells)), sum(map(is_number, cells))
    if row.comment or (not numbers and any(map(is_text, row.cells))):
        return True
    if len(row.cells) != width and (top or texts):  # such as a count of the rows
        return True
    return texts > 0 and (top or texts > numbers)


def _likeliest_header(
    rows: Sequence[Row], numeric: Sequence[int], width: int, delimiter: str | None
) -> int | None:
    def fits(row: Row) -> bool:
        if delimiter == SPACES:
            return len(row.cells) == width
        return len(row.cells) > numeric[-1] and 2 * len(_filled(row)) >= len(numeric) + 1

    def score(place: int) -> tuple[int, int]:
        names = {text for text in _headings(rows[place]) if text[:1] not in "[(-"}
        return len(names), -place

    near = range(max(len(rows) - 2, 0), len(rows))
    return max((place for place in near if fits(rows[place])), key=score, default=None)


def _is_units(row: Row, numeric: Sequence[int]) -> bool:
    cells = [heading(row.cells[j]) for j in numeric if j < len(row.cells)]
    if any(re.search(r"\d[.,]\d|(^|\s)[+-]?\d\d|^[02-9]", cell) for cell in cells):
        return False
    return sum(map(is_text, cells)) > sum(map(is_number, cells))


def _is_named(row: Row, words: re.Pattern[str]) -> bool:
    first = next(cell for cell in row.cells if cell != "")
    return isinstance(first, str) and words.fullmatch(first) is not None


def _is_rule(row: Row) -> bool:
    if row.cells == ["-"]:
        return False  # a gap, in a table of one column
    return all(isinstance(cell, str) and _RULE.fullmatch(cell) for cell in row.cells)


def _headings(row: Row) -> list[str]:
    return [heading(cell) for cell in row.cells]


def _filled(row: Row) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]
