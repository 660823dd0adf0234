"""A whole table from a file, whose content and not its name says what format it is in."""

import gzip
import re
import zlib
from typing import Literal

from uqflow.io.dialect import Dialect, Wanted
from uqflow.io.table import DataTable, TableError
from uqflow.io.text.decoding import decode
from uqflow.io.text.delimited import sniff
from uqflow.io.text.rows import SPACES, split_rows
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


def file_format(data: bytes) -> Format:
    return next((kind for start, kind in _SIGNATURES.items() if data.startswith(start)), "text")


def load_table(
    data: bytes, source: str, wanted: Wanted = (), dialect: Dialect | None = None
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
        return parse_workbook(data, source, wanted, dialect)
    if kind == "parquet":
        from uqflow.io.parquet import parse_parquet

        return parse_parquet(data, source)
    text = decode(data, dialect.encoding_of(data, source, wanted)) if kind == "text" else "\0"
    if len(_CONTROL.findall(text[:4096])) > len(text[:4096]) / 20:
        cause = "is not a text table or an xlsx workbook"
        raise TableError(f"{source}: {cause}; save it as CSV or xlsx", cause)
    layout = sniff(text, source, wanted, dialect)
    rows = split_rows(text, source, layout.delimiter or SPACES)
    return layout.table(source, rows, dialect.decimal)
