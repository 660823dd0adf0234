"""Text to rows of cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from uqflow.io.names import heading
from uqflow.io.table import TableError
from uqflow.io.text.cells import Cell, is_gap, is_number, is_text

SPACES = " "  # the delimiter that stands for any run of white space
COMMENT_SIGNS = ("#", "%", "!", "//")

# A quoted text, or a word with the units that may follow it: Q [m3/s], k (W/(m*K)).
WORD = re.compile(r'"([^"]*)"|([^\t ]+(?: [\[(][^\d.\])](?:\([^()]*\)|[^\])])*[\])])?)')
# A no-break or a wide space parts words, unless it groups the digits of a number.
_ODD_SPACE = re.compile(r"(?<!\d)[^\S\t ]|[^\S\t ](?!\d{3}\b)|(?<=[.,]\d)[^\S\t ]")
_SIGN = re.compile(r"\s*[#%!/]+ ?")
_RULE = re.compile(r"[-=_+:| ]*|```\w*")


class Row(NamedTuple):
    line: int
    cells: Sequence[Cell]
    comment: str = ""  # the sign that starts a comment; the cells are what follows it
    text: str = ""  # the line itself, with spaces in place of that sign

    @property
    def headings(self) -> list[str]:
        return [heading(cell) for cell in self.cells]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def is_rule(self) -> bool:
        if self.cells == ["-"]:
            return False  # a gap, in a table of one column
        return all(isinstance(cell, str) and _RULE.fullmatch(cell) for cell in self.cells)

    def at(self, columns: Sequence[int]) -> list[Cell]:
        return [self.cells[j] for j in columns if j < len(self.cells)]


def split_rows(text: str, source: str, delimiter: str, first_line: int = 1) -> list[Row]:
    """The rows that hold anything, with their cells trimmed."""
    rows = []
    lines = enumerate(text.split("\n"), first_line)
    for number, line in lines:
        if delimiter == SPACES and not line.isascii():
            line = _ODD_SPACE.sub(" ", line)
        sign = _comment_sign(line, delimiter) if line.lstrip().startswith(COMMENT_SIGNS) else ""
        if sign:
            line = " " * len(sign) + line[len(sign) :]
        if '"' in line and delimiter != SPACES and not sign:
            cells = _quoted_cells(line, lines, delimiter, f"{source}, line {number}")
        else:
            cells = split_line(line, delimiter)
        if any(cells):
            rows.append(Row(number, cells, sign.lstrip(), line))
    return rows


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line. A quote that it leaves open is an ordinary character."""
    if delimiter == SPACES:
        return [quoted or word for quoted, word in WORD.findall(line.strip())]
    if '"' in line and not line.count('"') % 2:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def quoted_columns(row: Row, delimiter: str) -> list[int]:
    """The columns whose cells stand in quotes in this row."""
    marked = split_line(re.sub(r'"(?:[^"]|"")*"', "\1", row.text), delimiter)
    return [j for j, cell in enumerate(marked) if cell == "\1"]


def _comment_sign(line: str, delimiter: str) -> str:
    """Such a sign may also start a cell: the error #N/A, the id #12, or the heading # or %."""
    first, *others = split_line(line, delimiter)
    if delimiter != SPACES and others and first in COMMENT_SIGNS:
        return ""
    if set(first) == {"#"}:  # a number too wide for its cell, or else a banner
        words = delimiter == SPACES and any(map(is_text, others))
        is_cell = is_gap(first) and not words and any(map(is_number, others))
    else:
        is_cell = is_gap(first) or re.fullmatch(r"#\d+[a-z]?", first) is not None
        is_cell |= bool(re.match(r"#\d+ \D", first)) and any(map(is_number, others))
    sign = _SIGN.match(line)
    return sign[0] if sign and not is_cell else ""


def _quoted_cells(
    line: str, following: Iterator[tuple[int, str]], delimiter: str, where: str
) -> list[str]:
    def lines() -> Iterator[str]:
        yield line + "\n"
        yield from (text + "\n" for _, text in following)
        # Left alone, the reader would make one cell of all the rest.
        raise csv.Error("a quote opens and never closes")

    try:
        cells = next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise TableError(f"{where}: {error}; check its quotes", "has an open quote") from None
    return [cell.strip() for cell in cells]
