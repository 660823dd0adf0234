"""Parquet files, a few row groups at a time. A column of equally long lists is a field."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from uqflow.io.names import heading
from uqflow.io.source import HEAD_ROWS, METADATA_KEY, PIECE_CELLS, Axes, FileStamp, Piece, Source
from uqflow.io.table import SMALL_CELLS, Column, DataTable, TableError

LARGEST_PIECE_CELLS = 2**24
BUFFER_BYTES = 2**20


def parse_parquet(data: bytes, source: str) -> DataTable:
    with _reading(source):
        table = pq.read_table(pa.BufferReader(data))
        return _as_table(table, source, table.column_names, {}, 0)


def open_parquet(paths: Sequence[Path], source: str) -> Source:
    """One file, or the parts of one table."""
    with _reading(source):
        parts = [(path, pq.read_metadata(path)) for path in paths]
        schema = pq.read_schema(paths[0])
        if not (parts := [(path, part) for path, part in parts if part.num_rows]):
            raise TableError(f"{source}: holds no rows; check that it is the right file")
        metadata = json.loads((schema.metadata or {}).get(METADATA_KEY.encode(), "{}"))
        fields = _fields(parts[0][0], schema, metadata.get("fields", {}))
    sizes = {j: math.prod(map(_length, axes.values())) for j, axes in fields.items()}
    width = len(schema) + sum(sizes.values())
    pieces: list[Piece] = []
    for path, part in parts:
        name = source if len(paths) == 1 else str(path)
        read = partial(_read, FileStamp.of(path), name, schema.names, sizes)
        counts = [part.row_group(group).num_rows for group in range(part.num_row_groups)]
        if not pieces:
            rows = sum(counts)
            whole = len(parts) == 1 and rows * width <= SMALL_CELLS
            head_rows = rows if whole else min(rows, HEAD_ROWS, max(SMALL_CELLS // width, 1))
            head = read(range(len(counts)), 0, head_rows, 0, range(len(schema)), ())
            if whole:
                return Source(head, (), fields, metadata)
        pieces += [Piece(span[2], partial(read, *span)) for span in _spans(counts, width)]
    return Source(head, pieces, fields, metadata)


def _spans(counts: Sequence[int], width: int) -> Iterator[tuple[range, int, int, int]]:
    """Each piece's row groups, the rows to skip and to read in them, and its first row."""
    first = start = rows = 0
    longest = max(LARGEST_PIECE_CELLS // width, 1)
    for group, count in enumerate(counts, 1):
        rows += count
        if rows * width >= PIECE_CELLS or group == len(counts):
            for skip in range(0, rows, longest):
                yield range(first, group), skip, min(longest, rows - skip), start + skip
            first, start, rows = group, start + rows, 0


def _read(
    stamp: FileStamp,
    source: str,
    names: Sequence[str],
    sizes: dict[int, int],
    groups: range,
    skip: int,
    rows: int,
    first: int,
    numbers: Sequence[int],
    texts: Sequence[int],
) -> DataTable:
    wanted = list(dict.fromkeys(names[j] for j in (*numbers, *texts)))
    batches, seen = [], 0
    with _reading(source), pq.ParquetFile(stamp.checked(), buffer_size=BUFFER_BYTES) as file:
        if missing := set(wanted) - set(file.schema_arrow.names):
            raise TableError(f"{source}: has no column {min(missing)!r}, unlike the first part")
        for batch in file.iter_batches(min(rows, 2**16), groups, wanted, use_threads=False):
            if seen + len(batch) > skip:
                batches.append(batch.slice(max(skip - seen, 0)))
            if (seen := seen + len(batch)) >= skip + rows:
                break
        return _as_table(pa.Table.from_batches(batches).slice(0, rows), source, names, sizes, first)


def _as_table(
    table: pa.Table, source: str, names: Sequence[str], sizes: dict[int, int], first: int
) -> DataTable:
    found = dict(zip(table.column_names, table.columns, strict=True))
    columns: list[Column] = [()] * len(names)
    for j, name in enumerate(names):
        if name in found and j in sizes:
            columns[j] = _arrays(found[name], sizes[j], source, name, first)
        elif name in found:
            columns[j] = _cells(found[name])
    # Pandas saves an index that has no name under this one.
    headings = ["" if name.startswith("__index_level_") else heading(name) for name in names]
    return DataTable(source, headings, columns, range(first + 1, first + 1 + len(table)))


def _cells(column: pa.ChunkedArray) -> Column:
    if _is_numeric(column.type):
        return column.cast(pa.float64(), safe=False).to_numpy()
    return ["" if cell is None else str(cell).strip() for cell in column.to_pylist()]


def _arrays(column: pa.ChunkedArray, size: int, source: str, name: str, first: int) -> np.ndarray:
    lengths = pc.list_value_length(column).fill_null(0).to_numpy()
    if len(odd := np.flatnonzero((lengths != size) & (lengths > 0))):
        raise TableError(
            f"{source}, row {first + odd[0] + 1}, column {name!r}: holds {lengths[odd[0]]} "
            f"numbers, where earlier rows hold {size}; give every run the same points"
        )
    values = np.full((len(column), size), np.nan)
    values[lengths > 0] = np.reshape(_cells(pc.list_flatten(column)), (-1, size))
    return values


def _fields(path: Path, schema: pa.Schema, declared: dict[str, Axes]) -> dict[int, Axes]:
    fields = {}
    for j, (name, kind) in enumerate(zip(schema.names, schema.types, strict=True)):
        listed = isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)
        if listed and _is_numeric(kind.value_type):
            fields[j] = declared.get(name) or {f"{name}_index": _first_length(path, name)}
    return fields


def _first_length(path: Path, name: str) -> int:
    with pq.ParquetFile(path, buffer_size=BUFFER_BYTES) as file:
        batches = file.iter_batches(16, columns=[name], use_threads=False)
        return next((len(cell) for batch in batches for cell in batch[0].to_pylist() if cell), 1)


def _length(axis: int | Sequence[object]) -> int:
    return axis if isinstance(axis, int) else len(axis)


def _is_numeric(kind: pa.DataType) -> bool:
    tests = (pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_boolean)
    return any(test(kind) for test in tests)


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        cause = "is a damaged Parquet file"
        raise TableError(f"{source}: {cause} ({error}); copy it again", cause) from None
