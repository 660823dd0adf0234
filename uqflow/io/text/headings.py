"""The names in a line of headings, which need not be parted as the numbers below it are."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from uqflow.io.names import heading, matches
from uqflow.io.text.rows import SPACES, WORD, Row, split_line

# What some programs write before a list with an entry for each column: VARIABLES = "x" "y".
_MARK = re.compile(
    r"\s*(variables|columns|fields|names|headers?|units|col(umn)?[ _]?[a-z]+s)\s*[:=]\s*",
    re.IGNORECASE,
)
_QUOTED_LIST = re.compile(r'[\s,]*("[^"]*"[\s,]*)+')


def mark_of(row: Row) -> str:
    return found[1].lower() if (found := _MARK.match(row.text)) else ""


def with_whole_lists(rows: Sequence[Row]) -> list[Row]:
    """A list of quoted names behind a mark may go on in the lines below."""
    joined: list[Row] = []
    for row in rows:
        if joined and _QUOTED_LIST.fullmatch(row.text) and _is_quoted_list(joined[-1]):
            joined[-1] = joined[-1]._replace(text=f"{joined[-1].text} {row.text}")
        else:
            joined.append(row)
    return joined


def headings_of(row: Row, data: Row, delimiter: str | None, names: Sequence[str] = ()) -> list[str]:
    """The first reading of `row` with these `names`, and a heading for each cell of `data`."""
    width = len(data.cells)
    readings = [each for each in _readings(row, data, delimiter) if holds(each, names)]
    # Row names have no heading. Below a row with gaps, the row's own cells are the best guess.
    for fitting in (
        [each for each in readings if len(each) == width],
        [each for each in readings if len(each) == width - 1 and delimiter == SPACES],
        [each for each in readings if len(each) == len(row.cells)],
    ):
        if fitting:
            return fitting[0]
    return row.headings


def holds(headings: Sequence[str], names: Sequence[str]) -> bool:
    return all(matches(name, headings) for name in names)


def _readings(row: Row, data: Row, delimiter: str | None) -> Iterator[list[str]]:
    for cells in _splits(row, data, delimiter):
        headings = [heading(cell) for cell in cells]
        # The sign of a comment may be part of the first name: % fines, # of bolts.
        signed = [row.comment + headings[0], *headings[1:]]
        if not (row.comment and headings[0].startswith("of ")):
            yield headings
        if row.comment:
            yield signed


def _splits(row: Row, data: Row, delimiter: str | None) -> Iterator[Sequence[str]]:
    mark = _MARK.match(row.text)
    text = row.text[mark.end() :] if mark else row.text
    if _QUOTED_LIST.fullmatch(text) and (mark or delimiter == SPACES):
        yield re.findall(r'"([^"]*)"', text)
    if delimiter == SPACES and not mark:
        yield from _aligned(row.text, data.text)
    if not mark and not (delimiter == SPACES and re.search(r"\S[,;|](\s|$)|\s\|\s", text)):
        yield row.headings
    if mark or (row.text and (delimiter == SPACES or len(row.filled) == 1)):
        yield from (split_line(text, each) for each in "|\t;," if each in text.strip())
        yield re.split(r"\s{2,}", text.strip())
        yield re.split(r"\s+(?![\[(\s])", text.strip())
    yield row.headings


def _aligned(line: str, below: str) -> Iterator[list[str]]:
    """Cut the line where the columns below it start or end, if its words do so too."""
    columns = list(WORD.finditer(below))
    starts, ends = [each.start() for each in columns[1:]], [each.end() for each in columns]
    words = list(re.finditer(r"\S+", line))
    for cuts, edges in (
        (starts, {each.start() for each in words}),
        (
            ends[:-1],
            {0, *(each.end() for each in words)} | set(ends[:1] if line[:1] == " " else ()),
        ),
    ):
        pieces = [line[start:end].strip() for start, end in pairwise([0, *cuts, len(line)])]
        whole = sum(len(piece.split()) for piece in pieces) == len(words)
        if len(cuts) > 1 and set(cuts) <= edges and whole and all(pieces[1:]) and '"' not in line:
            yield pieces


def _is_quoted_list(row: Row) -> bool:
    mark = _MARK.match(row.text)
    return mark is not None and _QUOTED_LIST.fullmatch(row.text[mark.end() :] or '""') is not None
