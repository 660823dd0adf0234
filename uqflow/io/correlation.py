"""A correlation matrix from a file: labelled or bare, whole or as one triangle."""

from collections.abc import Sequence

import numpy as np

from uqflow.errors import UQFlowError, suggest
from uqflow.io.loading import file_format
from uqflow.io.names import heading, matches
from uqflow.io.text.cells import Cell, is_number, is_text, parse_number
from uqflow.io.text.decoding import PathLike, decode, detect_encoding, read_bytes
from uqflow.io.text.delimited import DELIMITERS
from uqflow.io.text.rows import Row, split_rows
from uqflow.io.workbook import read_sheets

ROUNDING = 1e-9


def read_correlation(path: PathLike, names: Sequence[str]) -> np.ndarray:
    """The full matrix in the order of `names`.

    A matrix with names above or beside it is matched by name, and the inputs that it leaves out
    are uncorrelated. A bare one covers all inputs, in order. One triangle is enough.
    """
    names = list(names)
    data = read_bytes(path)
    if file_format(data) == "xlsx":
        readings = list(read_sheets(data, str(path)).values())
    else:
        text = decode(data, detect_encoding(data, names))
        readings = []
        for delimiter in DELIMITERS:
            try:
                readings.append(split_rows(text, str(path), delimiter))
            except UQFlowError:
                continue  # quotes that only another delimiter pairs up
    rows = max(readings, key=lambda rows: _score(rows, names), default=[])
    rows = _labels_first(rows, names)
    return _assemble(str(path), *_frame(str(path), rows, names), names)


def _score(rows: Sequence[Row], names: Sequence[str]) -> tuple[int, int]:
    """The digits that lie in possible correlations, then the names that stand alone."""
    cells = [cell for row in rows for cell in row.cells]
    digits = sum(
        sum(map(str.isdigit, heading(cell))) for cell in cells if abs(_value(cell)) <= 1 + ROUNDING
    )
    known = _known(cells, names)
    return known + digits, known


def _labels_first(rows: list[Row], names: Sequence[str]) -> list[Row]:
    """Without the columns of text on the right: remarks go, and row names move to the front."""
    body = [row for row in rows if sum(map(is_number, row.cells)) > 1 and not row.comment]
    if not body:
        return rows
    end = max(j + 1 for row in body for j, cell in enumerate(row.cells) if is_number(cell))
    above = [row for row in rows if row.line < body[0].line and _known(row.cells, names) > 1]
    # A triangle with no diagonal has a last heading with no number below it.
    if above and _known(above[-1].cells[end:], names):
        return rows
    if not any(is_text(cell) for row in body for cell in row.cells[end:]):
        return rows
    named = all(_known(row.cells[end : end + 1], names) for row in body)
    front = slice(end, end + 1 if named else end)
    return [row._replace(cells=[*row.cells[front], *row.cells[:end]]) for row in rows]


def _known(cells: Sequence[Cell], names: Sequence[str]) -> int:
    return sum(bool(matches(heading(cell), names)) for cell in cells if is_text(cell))


def _value(cell: Cell) -> float:
    """No correlation has thousands, so either mark is the decimal one."""
    value = parse_number(cell.replace(",", ".") if isinstance(cell, str) else cell)
    return np.nan if value is None else value


def _frame(source: str, rows: list[Row], names: list[str]) -> tuple[list[str], list[Row]]:
    """The headings, if any, and the rows of the matrix, without titles and notes."""

    def known(row: Row) -> int:
        return _known(row.cells, names)

    def is_body(row: Row) -> bool:
        filled = [cell for cell in row.cells if cell != ""]
        if row.comment or not (any(map(is_number, filled)) or known(row) == 1):
            return False
        return not any(map(is_text, filled[1:])) or sum(map(is_number, filled)) > 1

    headed = [place for place, row in enumerate(rows) if known(row) > 1]
    top = max(headed, key=lambda place: (known(rows[place]), place), default=None)
    if top is None:
        first = next((place for place, row in enumerate(rows) if is_body(row)), len(rows))
        size = sum(map(is_body, rows))
        # Headings that name no two inputs are still headings, and a title is not.
        if first and sum(map(is_text, rows[first - 1].cells)) in (size, size + 1) and size > 1:
            above = rows[first - 1]
            labelled = is_text(rows[first].cells[0])
            top = first - 1 if labelled or not above.comment else None
    body = [row for row in rows[0 if top is None else top + 1 :] if is_body(row)]
    if not any(is_number(cell) for row in body for cell in row.cells):
        raise UQFlowError(f"{source}: holds no correlation matrix; check that it is the right file")
    return [] if top is None else [heading(cell) for cell in rows[top].cells], body


def _assemble(source: str, headings: list[str], body: list[Row], names: list[str]) -> np.ndarray:
    def position(label: str, line: int) -> int:
        if len(found := matches(label, names) or _named_in(label, names)) != 1:
            raise UQFlowError(
                f"{source}, line {line}: {label!r} is not an uncertain input; "
                f"{suggest(label, names)}"
            )
        return found[0]

    margin = min(next(j for j, cell in enumerate(row.cells) if cell != "") for row in body)
    body = [Row(row.line, row.cells[margin:]) for row in body]
    labelled = any(is_text(row.cells[0]) for row in body)
    start = 1 if labelled else 0
    labels = [text for text in headings if text]
    widest = max(len(_trimmed(row.cells)) for row in body) - start
    if labelled and len(labels) > widest and not matches(labels[0], names):
        del labels[0]  # the corner's own text
    columns = [position(label, body[0].line - 1) for label in labels]
    rows = [position(heading(row.cells[0]), row.line) for row in body] if labelled else []
    columns = columns or rows or list(range(len(names)))
    rows = rows or columns
    for order in (rows, columns):
        if twice := [names[place] for place in order if order.count(place) > 1]:
            raise UQFlowError(f"{source}: names {twice[0]!r} twice; name each input once")
    if len(body) != len(rows) or widest > len(columns):
        raise UQFlowError(
            f"{source}, from line {body[0].line}: has {len(body)} rows of up to {widest} numbers, "
            f"for the {len(columns)} inputs {', '.join(names[place] for place in columns)}; give "
            "each a row and a column, with the inputs' names above them"
        )
    cells = [_trimmed(row.cells[start:]) for row in body]
    # Between spaces, the empty cells left of an upper triangle leave no trace.
    upper = [len(row) for row in cells] == list(range(len(columns), 0, -1)) and rows == columns
    given = np.full((len(names),) * 2, np.nan)
    lines = {}
    for row, i, values in zip(body, rows, cells, strict=True):
        lines[i] = row.line
        for j, cell in zip(columns[-len(values) :] if upper else columns, values, strict=False):
            given[i, j] = _entry(f"{source}, line {row.line}", names[i], names[j], cell)
    return _complete(source, given, names, lines, columns)


def _named_in(label: str, names: Sequence[str]) -> list[int]:
    return [place for place, name in enumerate(names) if matches(name, [label])]


def _trimmed(cells: Sequence[Cell]) -> Sequence[Cell]:
    return cells[: max((j + 1 for j, cell in enumerate(cells) if cell != ""), default=0)]


def _entry(where: str, row: str, column: str, cell: Cell) -> float:
    if cell in ("", "-", "–", "—", ".", "*"):
        return np.nan
    value = _value(cell)
    if row == column and not abs(value - 1) <= ROUNDING:
        raise UQFlowError(
            f"{where}: the diagonal holds {cell!r} for {row}, not 1; give correlations, not "
            "covariances, with the rows in the order of the columns"
        )
    if not abs(value) <= 1 + ROUNDING:
        raise UQFlowError(f"{where}: {cell!r} for {row} and {column} is not a number from -1 to 1")
    return value


def _complete(
    source: str, given: np.ndarray, names: list[str], lines: dict[int, int], columns: list[int]
) -> np.ndarray:
    order = np.ix_(columns, columns)
    for triangle in (np.triu, np.tril):
        # A triangle of zeros opposite a filled one is padding, as np.tril leaves it.
        half = triangle(np.ones((len(columns),) * 2, bool)) & ~np.eye(len(columns), dtype=bool)
        block = given[order]
        if (block[half] == 0).all() and not np.isnan(block.T[half]).any():
            given[order] = np.where(half, np.nan, block)
    if len(unequal := np.argwhere(np.abs(given - given.T) > ROUNDING)):
        i, j = unequal[0]
        raise UQFlowError(
            f"{source}: line {lines[i]} gives {given[i, j]:g} for {names[i]} and {names[j]}, but "
            f"line {lines[j]} gives {given[j, i]:g}; make them equal, or leave one empty"
        )
    matrix = np.fmax(given, given.T)
    np.fill_diagonal(matrix, 1)
    for i in lines:
        for j in columns:
            if np.isnan(matrix[i, j]):
                raise UQFlowError(
                    f"{source}, line {lines[i]}: gives nothing for {names[i]} and {names[j]}; "
                    "write 0 if they are uncorrelated"
                )
    return np.nan_to_num(matrix)
