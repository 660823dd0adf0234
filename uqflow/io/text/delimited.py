"""The delimiter that makes the best table of a text."""

import re
from collections.abc import Sequence

from uqflow.io.dialect import Dialect, Header, Wanted
from uqflow.io.names import matches
from uqflow.io.table import TableError
from uqflow.io.text.cells import is_number
from uqflow.io.text.layout import Layout
from uqflow.io.text.rows import SPACES, split_rows
from uqflow.io.text.survey import SURVEYED_ROWS, find_layout

DELIMITERS = ("\t", ";", ",", "|", SPACES)


def sniff(text: str, source: str, wanted: Wanted, dialect: Dialect) -> Layout:
    """The layout of a table, from its first lines."""
    delimiter, decimal = dialect.delimiter, dialect.decimal
    if declared := re.match(r'"?sep=(.)"?\n', text):  # a line that Excel understands
        delimiter = delimiter or declared[1]
    lines = text.split("\n", 25 * SURVEYED_ROWS)
    # Look further only behind a long preamble, such as a solver's log.
    for count in (_first_look(lines), 25 * SURVEYED_ROWS):
        start = "\n".join(lines[:count])
        start += '"' if len(lines) > count else ""  # the cut may fall inside a quoted cell
        choices = [each for each in DELIMITERS if each in start or each in (SPACES, ";")]
        trials = [
            _trial(start, source, wanted, each, dialect.header)
            for each in ([delimiter] if delimiter else choices)
            if each != decimal
        ]
        ranked = sorted(filter(None, trials), key=lambda trial: trial[0], reverse=True)
        if len(lines) <= count or (ranked and ranked[0][1].has_wanted and ranked[0][0][-1]):
            break
    if not ranked or not ranked[0][1].has_wanted:
        split_rows(text, source, delimiter or ",")  # an open quote may be the cause
    if not ranked:
        cause = "holds no rows of numbers" if text.strip() else "is empty"
        raise TableError(f"{source}: {cause}; check that it is the right file", cause)
    if not delimiter and not decimal:
        _check_commas(source, [layout for _, layout in ranked], lines, wanted)
    return ranked[0][1]


def _first_look(lines: Sequence[str]) -> int:
    """How many lines to try each delimiter on: fewer, if they are very long."""
    longest = max(map(len, lines[: SURVEYED_ROWS // 4]))
    return SURVEYED_ROWS // 4 if longest < 5000 else 15


def _trial(
    text: str, source: str, wanted: Wanted, delimiter: str, header: Header
) -> tuple[tuple[int, ...], Layout] | None:
    """A delimiter's score and its layout. The right one leaves the most digits in numbers."""
    try:
        rows = split_rows(text, source, delimiter)
    except TableError:
        try:
            rows = split_rows(text.removesuffix('"'), source, delimiter)
        except TableError:
            return None
    layout = find_layout(rows, delimiter, wanted, header)
    if layout is None:
        return None
    body = layout.body(rows)[0][:SURVEYED_ROWS]
    width = len(layout.names)
    numbers = "".join(
        str(cell)
        for row in body
        if len(row.cells) == width
        for cell in row.cells
        if is_number(cell)
    )
    digits = sum(map(numbers.count, "0123456789"))
    named = any(layout.names)
    # Tabs that line columns up, and leave some empty, are white space.
    padded = delimiter == "\t" and not named and all("" in row.cells for row in body)
    preference = -DELIMITERS.index(delimiter) if delimiter in DELIMITERS else 0
    if delimiter == "," and width == 1:  # the quotes around "1,200" show that commas part cells
        preference = 1
    score = (layout.has_wanted, digits, named, not padded, len(layout.numeric))
    return (*score, preference, len(body) > 9), layout


def _check_commas(
    source: str, ranked: Sequence[Layout], lines: Sequence[str], wanted: Wanted
) -> None:
    """Lines such as 1,5 are one column or two, below no headings or below "Gap, mm"."""
    best = ranked[0]
    if best.delimiter != ",":
        return
    if any(best.names):
        spaced = any(", ".join(best.names) in line for line in lines[: best.first_line])
        if (
            not spaced
            or len(best.names) != 2
            or any(matches(str(w), best.names[1:]) or w == 2 for w in wanted)
        ):
            return
    body = [line.strip() for line in lines[best.first_line - 1 :] if line.strip()]
    narrow = any(best.names) or any(
        len(layout.names) == 1 and layout.has_wanted for layout in ranked
    )
    if narrow and all(re.fullmatch(r"[+-]?\d+(,\d+)?", line) for line in body):
        raise TableError(
            f"{source}, line {best.first_line}: {body[0]!r} may be one number or two; set decimal "
            'to "," or "."',
            "has an unclear decimal mark",
        )
