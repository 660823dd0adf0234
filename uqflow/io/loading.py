"""A whole table from a file, whose content and not its name says what format it is in."""

import codecs
import gzip
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from uqflow.errors import UQFlowError, check_choice
from uqflow.io.table import DataTable, TableError
from uqflow.io.text.decoding import PathLike, decode, detect_encoding, read_bytes, warn_of_code_page
from uqflow.io.text.delimited import sniff, split_rows
from uqflow.io.text.layout import SPACES
from uqflow.io.workbook import parse_workbook

Format = Literal["text", "xlsx", "parquet", "netcdf", "xls", "gzip"]

_SIGNATURES: dict[bytes, Format] = {
    b"PK\x03\x04": "xlsx",
    b"PAR1": "parquet",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"\x89HDF": "netcdf",
    b"\xd0\xcf\x11\xe0": "xls",
    b"\x1f\x8b\x08": "gzip",
}
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1a]")


@dataclass(frozen=True)
class Dialect:
    """What the user settles, where a file leaves it open."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, [".", ","])
        if self.delimiter is not None and (
            not isinstance(self.delimiter, str) or len(self.delimiter) != 1
        ):
            raise UQFlowError(f"delimiter: give one character, such as ';', not {self.delimiter!r}")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise UQFlowError(
                f"encoding: {self.encoding!r} is not known; give one such as 'cp1251'"
            ) from None

    def encoding_of(self, data: bytes, source: str, wanted: Sequence[str | int]) -> str:
        encoding = detect_encoding(data, [name for name in wanted if isinstance(name, str)])
        if self.encoding and not encoding.startswith(("utf-16", "utf-32")):
            return self.encoding
        warn_of_code_page(source, data, encoding, "set encoding, or save it as UTF-8")
        return encoding


def file_format(data: bytes) -> Format:
    return next((kind for start, kind in _SIGNATURES.items() if data.startswith(start)), "text")


def load_table(
    data: bytes, source: str, wanted: Sequence[str | int] = (), dialect: Dialect | None = None
) -> DataTable:
    """The table in a file's bytes. The `wanted` columns help to find it."""
    dialect = dialect or Dialect()
    kind = file_format(data)
    if kind == "gzip":
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise TableError(f"{source}: is damaged ({error}); copy it again") from None
        return load_table(data, source, wanted, dialect)
    if kind == "xlsx":
        return parse_workbook(data, source, wanted, dialect.sheet, dialect.decimal)
    if kind == "parquet":
        from uqflow.io.parquet import parse_parquet

        return parse_parquet(data, source)
    text = decode(data, dialect.encoding_of(data, source, wanted)) if kind == "text" else "\0"
    if len(_CONTROL.findall(text[:4096])) > len(text[:4096]) / 20:
        cause = "is not a text table or an xlsx workbook"
        raise TableError(f"{source}: {cause}; save it as CSV or xlsx", cause)
    layout = sniff(text, source, wanted, dialect.delimiter, dialect.decimal)
    rows = split_rows(text, source, layout.delimiter or SPACES)
    return layout.table(source, rows, dialect.decimal)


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
    place = 0 if column is None else table.find(column)
    values = table.numbers(place)
    size = len(values)
    while size > 1 and table.columns[place][size - 1] == "":
        size -= 1
    table.require(place, np.isfinite(values[:size]))
    return values[:size]
