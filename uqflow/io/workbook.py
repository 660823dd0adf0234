"""The table in an xlsx workbook."""

import warnings
from collections.abc import Iterable, Sequence
from io import BytesIO

from uqflow.errors import check_choice
from uqflow.io.dialect import Dialect, Wanted
from uqflow.io.table import DataTable, TableError
from uqflow.io.text.cells import Cell
from uqflow.io.text.rows import Row
from uqflow.io.text.survey import find_layout


def parse_workbook(data: bytes, source: str, wanted: Wanted, dialect: Dialect) -> DataTable:
    """The table on the dialect's sheet, or else on the one sheet that has the wanted columns."""
    sheets, sheet = read_sheets(data, source), dialect.sheet
    if sheet is not None:
        sheets = {sheet: sheets[check_choice("sheet", sheet, sheets)]}
    found = {name: find_layout(rows, None, wanted, dialect.header) for name, rows in sheets.items()}
    layouts = {name: layout for name, layout in found.items() if layout}
    if not layouts:
        cause = "holds no rows of numbers"
        raise TableError(
            f"{source}: {cause}; if its cells are formulas, save it from a spreadsheet program",
            cause,
        )
    fitting = [name for name, layout in layouts.items() if layout.has_wanted]
    if len(fitting) > 1:
        raise TableError(
            f"{source}: the sheets {fitting[0]!r} and {fitting[1]!r} both hold such a table; "
            "set sheet to one of them, or save it as a file of its own",
            "has several sheets that fit",
        )
    name = fitting[0] if fitting else max(layouts, key=lambda name: len(sheets[name]))
    place = f"{source}, sheet {name!r}" if len(sheets) > 1 else source
    return layouts[name].table(place, sheets[name], dialect.decimal)


def read_sheets(data: bytes, source: str) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which play no part here
            book = openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record a wrong extent
            return {sheet.title: _rows(sheet.values) for sheet in book.worksheets}
    except Exception as error:  # a damaged archive raises any of a dozen kinds
        cause = "is not an xlsx workbook"
        raise TableError(f"{source}: {cause} ({error}); save it as xlsx or CSV", cause) from None


def _rows(values: Iterable[Sequence[object]]) -> list[Row]:
    rows = [Row(number, list(map(_cell, row))) for number, row in enumerate(values, 1)]
    used = {j for row in rows for j, cell in enumerate(row.cells) if cell != ""}
    left, right = min(used, default=0), max(used, default=0) + 1
    return [
        Row(row.line, [*row.cells, *[""] * right][left:right])
        for row in rows
        if any(cell != "" for cell in row.cells)
    ]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
