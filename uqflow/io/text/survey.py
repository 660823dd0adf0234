"""Finds a table among a file's first rows: its headings, its units and its first row of data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from uqflow.io.dialect import Header, Wanted
from uqflow.io.names import heading, matches
from uqflow.io.text.cells import is_number, is_text, parse_number
from uqflow.io.text.headings import headings_of, holds, mark_of, with_whole_lists
from uqflow.io.text.layout import SETTING, Layout
from uqflow.io.text.rows import SPACES, Row, quoted_columns

SURVEYED_ROWS = 200

UNCLEAR_HEADER = (
    "may be a run or the headings; set header=True if it holds the headings, or header=False to "
    "give the columns by their numbers from 1 (--header true or false)"
)
_ACROSS = "has a name and then its values; transpose the table, so that each run is a row"
# Lines above a table which say that its rows are not as they seem.
_REFUSED = {
    rf"(?={SETTING.pattern}).*\b(f|datapacking)\s*=\s*(fe)?block\b.*": (
        "says that the numbers go column by column; save them by POINT"
    ),
    rf"(?={SETTING.pattern}).*\b(f\s*=\s*fepoint|zonetype\s*=\s*fe[a-z]+)\b.*": (
        "says that a mesh follows, with its elements; save the points alone, as an ordered zone"
    ),
    r"\s*1\.0+e[+-]\d+ \*\s*": (
        "is a factor for all numbers below it, which are rounded for display; save them to a "
        "file, as with writematrix"
    ),
}


def find_layout(
    rows: Sequence[Row], delimiter: str | None, wanted: Wanted = (), header: Header = None
) -> Layout | None:
    """The layout of a file's first rows, or None if they hold no numbers.

    The `wanted` columns tell the headings from a title or a row of units. A name that is a number
    cannot do that, since any row of data may hold it.
    """
    rows = with_whole_lists([row for row in rows if not row.is_rule])
    names = [name for name in wanted if isinstance(name, str)]
    words = [name for name in names if not is_number(name)]
    if isinstance(header, bool | None):
        top = _row_with(words, rows[: 5 * SURVEYED_ROWS], delimiter) if words else None
    else:
        top = next((place for place, row in enumerate(rows) if row.line >= header), len(rows))
    # A column that is wanted by a number may well have one for its heading.
    if top is not None and len(words) == len(wanted) and _goes_across(rows, top, words):
        bare = find_layout(rows, delimiter, header=False)
        return bare and replace(bare, has_wanted=True, refusal=(rows[top].line, _ACROSS))
    start = 0 if top is None else top + 1
    numeric, typical = _typical_row(rows[start : start + SURVEYED_ROWS])
    if not numeric:
        return None
    typical += start
    data, refusal = rows[typical], None
    if top is None:
        start = _first_data(rows[: typical + 1], numeric, headed=header is not False)
        if header is not False:
            top = _likeliest_header(rows[:start], data, numeric, delimiter)
        if header is not False and not words:
            top, refusal = _among_numbers(rows, top, start, numeric, names, header)
    headings = [""] * len(data.cells)
    units: list[str] = []
    remarks: list[tuple[int, str]] = []
    if top is not None:
        start, units = _below_headings(rows[: typical + 1], top, numeric, delimiter)
        if start == len(rows):  # headings that are numbers, and nothing below
            return None
        headings = headings_of(rows[top], data, delimiter, words)
        headings, remarks = _with_row_names(headings, rows[top], data, delimiter)
        if not names and header is None and _is_like_a_run(rows[top], numeric):
            remarks.append((rows[top].line, f"was taken for the headings, but {UNCLEAR_HEADER}"))
    if delimiter is None:
        headings += [""] * (max(len(row.cells) for row in rows) - len(headings))
    for row in rows[: max(start, typical)]:
        for pattern, cause in _REFUSED.items():
            if not row.comment and re.fullmatch(pattern, row.text, re.IGNORECASE):
                refusal = row.line, cause
    return Layout(
        headings,
        (units + [""] * len(headings))[: len(headings)],
        numeric,
        quoted_columns(data, delimiter) if delimiter else (),
        rows[start].line,
        delimiter,
        all(matches(str(each), headings) or _is_position(each, len(headings)) for each in wanted),
        [*_runs_above(rows[: start if top is None else top], numeric), *remarks],
        refusal,
    )


def _goes_across(rows: Sequence[Row], top: int, names: Sequence[str]) -> bool:
    """Whether this row and those around it each hold a name of their own, and then numbers."""
    if top == len(rows):  # a header beyond the last line
        return False
    near = [row for row in rows[max(top - 1, 0) : top + 4] if not row.comment]
    labels = [row.cells[0] for row in near if row.cells[0] != ""]
    first, *others = rows[top].headings
    return (
        len(others) > 2
        and holds([first], names)
        and all(map(is_number, others))
        and all(map(is_text, labels))
        and len(set(labels)) == len(labels) > 1
    )


def _is_position(column: str | int, width: int) -> bool:
    return str(column).isdecimal() and 0 < int(column) <= width


def _row_with(names: Sequence[str], rows: Sequence[Row], delimiter: str | None) -> int | None:
    """The row that holds all names: not a comment if there is a choice, then the fullest."""

    def folded(text: str) -> str:
        return "".join(unicodedata.normalize("NFKC", text).casefold().replace('"', "").split())

    scores: dict[int, tuple[bool, bool, int, int]] = {}
    for place, row in enumerate(rows):
        if scores and place > min(scores) + 20:
            break
        line = folded(row.comment + row.text + "".join(row.headings))
        if not all(folded(name) in line for name in names):
            continue
        data = next(filter(_holds_numbers, rows[place + 1 :]), row)
        if holds(headings := headings_of(row, data, delimiter, names), names):
            fits = len(headings) == len(data.cells)
            scores[place] = fits, not row.comment, len(set(headings) - {""}), -place
    return max(scores, key=scores.__getitem__, default=None)


def _holds_numbers(row: Row) -> bool:
    return not row.comment and not _is_setting(row) and any(map(is_number, row.cells))


def _is_setting(row: Row) -> bool:
    """A run may have a name such as L=5, but then most of its cells are numbers."""
    return bool(SETTING.match(row.text)) and 2 * sum(map(is_number, row.cells)) < len(row.cells)


def _typical_row(rows: Sequence[Row]) -> tuple[tuple[int, ...], int]:
    """The pattern of columns that holds the most numbers, and the first row that has it."""
    patterns = [
        () if row.comment else tuple(j for j, cell in enumerate(row.cells) if is_number(cell))
        for row in rows
    ]
    counts = Counter(reversed(patterns))
    best = max(counts, key=lambda pattern: counts[pattern] * len(pattern), default=())
    return best, patterns.index(best) if best else 0


def _first_data(rows: Sequence[Row], numeric: Sequence[int], *, headed: bool) -> int:
    """Where the data begin, going up from the last of these rows, which is a typical one."""

    def is_above(row: Row, *, top: bool) -> bool:
        texts, numbers = (sum(map(test, row.at(numeric))) for test in (is_text, is_number))
        fits = len(row.cells) == len(rows[-1].cells)
        if row.comment or (not fits and (top or texts)):  # such as a count of the rows
            return True
        if not headed and fits:
            return not numbers and (texts > 0 or len(row.filled) == 1)
        if not numbers and any(map(is_text, row.cells)):
            return True
        return texts > 0 and (top or texts > numbers or _is_units(row, numeric))

    start = len(rows) - 1
    while start and not is_above(rows[start - 1], top=start == 1):
        start -= 1
    return start


def _likeliest_header(
    rows: Sequence[Row], data: Row, numeric: Sequence[int], delimiter: str | None
) -> int | None:
    def fits(place: int) -> bool:
        row, headings = rows[place], found[place]
        if row.comment and delimiter not in (SPACES, None) and delimiter not in row.text:
            return len(data.cells) == 1  # else a remark, whatever its count of words
        if delimiter and 0 in quoted_columns(data, delimiter) and not row.comment:
            headings = ["", *headings][-len(data.cells) :]  # it may have none for the row names
        if delimiter == SPACES:
            return len(headings) == len(data.cells)
        return len(headings) > numeric[-1] and 2 * sum(map(bool, headings)) >= len(numeric) + 1

    def score(place: int) -> tuple[int, int]:
        return len({text for text in found[place] if text[:1] not in "[(-"}), -place

    marked = [place for place, row in enumerate(rows) if mark_of(row)][:1]
    near = marked or range(max(len(rows) - 2, 0), len(rows))
    found = {place: headings_of(rows[place], data, delimiter) for place in near}
    return max(filter(fits, near), key=score, default=None)


def _among_numbers(
    rows: Sequence[Row],
    top: int | None,
    start: int,
    numeric: Sequence[int],
    names: Sequence[str],
    header: Header,
) -> tuple[int | None, tuple[int, str] | None]:
    """The headings, where no word names a column; and the line that leaves them in doubt."""
    first = rows[start]
    if top is not None and (holds(rows[top].headings, names) or not holds(first.headings, names)):
        is_unclear = names and not header and _is_like_a_run(rows[top], numeric)
        return top, (rows[top].line, UNCLEAR_HEADER) if is_unclear else None
    if header:
        return start, None
    if not names or not holds(first.headings, names):
        return top, None
    if not all(_is_position(name, len(first.cells)) for name in names):
        return start, None
    # An array that is saved with no names gets 0, 1, 2 for headings.
    below = [cell for row in rows[start + 1 : start + SURVEYED_ROWS] for cell in row.at(numeric)]
    if counts_columns(first.headings) and any((parse_number(cell) or 0) % 1 for cell in below):
        return start, None
    return top, (first.line, UNCLEAR_HEADER)


def _is_like_a_run(headings: Row, numeric: Sequence[int]) -> bool:
    """Whether fractions, and not words, stand above the numbers."""
    cells = headings.at(numeric)
    has_fractions = any((parse_number(cell) or 0) % 1 for cell in cells)
    return not headings.comment and (has_fractions or not any(map(is_text, cells)))


def counts_columns(cells: Sequence[str]) -> bool:
    """Whether they are 0, 1, 2 or 1, 2, 3, perhaps beside an empty corner."""
    filled = [cell for cell in cells if cell]
    return any(filled == [str(first + j) for j in range(len(filled))] for first in (0, 1))


def _below_headings(
    rows: Sequence[Row], top: int, numeric: Sequence[int], delimiter: str | None
) -> tuple[int, list[str]]:
    """Where the data begin, and the units. The last of these rows is a typical one."""
    start = top + 1
    units: list[str] = []
    for place, row in enumerate(rows[top + 1 : -1], top + 1):
        is_marked = mark_of(row).endswith("units")
        is_aside = row.comment or (0 in numeric and SETTING.match(row.text))
        if not (is_marked or is_aside or _is_units(row, numeric)):
            break
        if not units and (is_marked or not is_aside):
            texts = headings_of(row, rows[-1], delimiter) if is_marked else row.headings
            units = ["" if text == "1" else text.strip("[]()") for text in texts]
        start = start if row.comment else place + 1
    return start, units


def _is_units(row: Row, numeric: Sequence[int]) -> bool:
    cells = [heading(cell) for cell in row.at(numeric)]
    if any(re.search(r"\d[.,]\d|(^|\s)[+-]?\d\d|^[02-9]", cell) for cell in cells):
        return False
    texts = [cell for cell in cells if is_text(cell)]
    numbers = [cell for cell in cells if is_number(cell)]
    # The unit of a pure number is 1. The symbols of units are short, unlike a solver's complaints.
    if texts and set(numbers) == {"1"} and not re.search(r"[^\W\d]{5}", " ".join(texts)):
        return True
    return len(texts) > len(numbers)


def _with_row_names(
    headings: list[str], top: Row, data: Row, delimiter: str | None
) -> tuple[list[str], list[tuple[int, str]]]:
    """R and pandas write no heading above the names of the rows."""
    if not delimiter or len(headings) != len(data.cells) - 1 or data.cells[-1] == "":
        return headings, []
    if top.comment.strip() == "#":
        return ["#", *headings], []
    if 0 in quoted_columns(data, delimiter) or (delimiter == SPACES and top.text[:1] == " "):
        return ["", *headings], []
    if delimiter == "," and "." not in data.text:  # a decimal comma adds a cell too
        return headings, []
    remark = (
        "has one heading too few, so the first column was taken for the names of the rows; if "
        "that is wrong, give each column a heading"
    )
    return ["", *headings], [(top.line, remark)]


def _runs_above(rows: Sequence[Row], numeric: Sequence[int]) -> Iterator[tuple[int, str]]:
    """Rows of numbers just above the table, unless they have headings of their own."""

    def is_run(row: Row) -> bool:
        cells = row.at(numeric)
        enough = 2 * sum(map(is_number, cells)) > max(len(numeric), 2)
        return enough and not row.comment and not any(map(is_text, cells))

    found = list(takewhile(is_run, reversed(rows)))
    before = rows[: len(rows) - len(found)]
    if found and not (before and len(before[-1].filled) == len(found[-1].filled)):
        yield (
            found[-1].line,
            "lies above the table and was left out, with any such lines after it; if they are "
            "runs, move them below the headings, and give each all its cells",
        )
