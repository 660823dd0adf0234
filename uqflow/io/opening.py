"""The source of a table of runs, in whichever format its file is."""

from pathlib import Path

from uqflow.io.dialect import Dialect, Wanted
from uqflow.io.loading import file_format, load_table
from uqflow.io.netcdf import open_netcdf
from uqflow.io.parquet import open_parquet
from uqflow.io.source import Source
from uqflow.io.summaries import without_summaries
from uqflow.io.table import TableError
from uqflow.io.text.blocks import open_blocks
from uqflow.io.text.decoding import read_bytes

LARGE_TEXT_BYTES = 2**21


def open_source(path: Path, wanted: Wanted, dialect: Dialect) -> Source:
    """The `wanted` columns help to find the table; the first of them is an output."""
    if path.is_dir():
        return open_parquet(_parts(path), str(path))
    kind = file_format(read_bytes(path, 16))
    if kind == "parquet":
        return open_parquet([path], str(path))
    if kind == "netcdf":
        return open_netcdf(path, [str(each) for each in wanted])
    large = kind == "text" and path.stat().st_size > LARGE_TEXT_BYTES
    if large and (source := open_blocks(path, wanted, dialect)):
        return source
    return Source(without_summaries(load_table(read_bytes(path), str(path), wanted, dialect)))


def _parts(folder: Path) -> list[Path]:
    # By length first, so that part.2 comes before part.10.
    parts = sorted(folder.glob("*.parquet"), key=lambda part: (len(part.name), part.name))
    if not parts:
        raise TableError(f"{folder}: is a folder with no Parquet files; give the table's own file")
    return parts
