"""A large text table, as blocks of whole rows that are parsed when and where they are needed."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from uqflow.io.dialect import Dialect, Wanted
from uqflow.io.source import FileStamp, Piece, Source
from uqflow.io.summaries import count_labelled, ends_in_a_statistic, first_apart
from uqflow.io.table import Column, DataTable, TableError
from uqflow.io.text.decoding import decode, read_bytes
from uqflow.io.text.delimited import sniff
from uqflow.io.text.layout import Layout
from uqflow.io.text.rows import SPACES, Row, split_rows

BLOCK_BYTES = 2**23
HEAD_BYTES = 2**18
HEAD_LINES = 20
TAIL_LINES = 50
LONGEST_QUOTE = 200  # in lines

_DIGITS = list(b"0123456789")
# Any line but one that starts with a number, or that starts with a word and holds a number.
_MAYBE_NOT_A_ROW = re.compile(rb'\n(?![ \t]*(?:[+-]?\.?\d|[\w"][^\n=]*?[ ,;\t"][+-]?\d))([^\n]*)')


def open_blocks(path: Path, wanted: Wanted, dialect: Dialect) -> Source | None:
    """Count the rows in one quick pass. None if the file cannot be cut at its line feeds."""
    stamp = FileStamp.of(path)
    with path.open("rb") as file:
        lines = file.readlines(HEAD_BYTES)
        lines += [file.readline() for _ in range(HEAD_LINES)]
    start = b"".join(lines)
    if b"\0" in start or start.count(b"\r") != start.count(b"\r\n"):
        return None
    encoding = dialect.encoding_of(start, str(path), wanted)
    try:
        layout = sniff(decode(start, encoding), str(path), wanted, dialect)
    except TableError:
        return None
    if not layout.has_wanted and not any(layout.names):
        return None  # the table may begin further down
    reader = _Reader(stamp, str(path), layout, encoding, dialect.decimal, set())
    offset = sum(map(len, lines[: layout.first_line - 1]))
    _, data, _ = next(reader.blocks(offset, stamp.size, max(len(start) - offset - 1, 1)))
    # Totals come last, so the head leaves out rows that may be such.
    rows = reader.rows(data, layout.first_line)
    footer = layout.body(rows)[1]
    rows = [row for row in rows if not footer or row.line < footer[0].line]
    head = layout.table(str(path), rows, dialect.decimal, last=False)
    reader = replace(reader, marks=head.all_marks)
    pieces, notes = reader.pieces(head, offset, tail_bytes=2 * TAIL_LINES * max(map(len, lines)))
    return Source(replace(head, notes=[*head.notes, *notes]), pieces)


@dataclass(frozen=True)
class _Reader:
    stamp: FileStamp
    source: str
    layout: Layout
    encoding: str
    decimal: str | None
    marks: set[str]

    @property
    def delimiter(self) -> str:
        return self.layout.delimiter or SPACES

    def rows(self, data: bytes, line: int) -> list[Row]:
        return split_rows(decode(data, self.encoding), self.source, self.delimiter, line)

    def pieces(
        self, head: DataTable, offset: int, tail_bytes: int
    ) -> tuple[list[Piece], list[str]]:
        """The blocks of data, and what is to be said of the totals and notes below them."""
        end, tail, footer = self._find_footer(max(offset, self.stamp.size - tail_bytes))
        pieces, line = [], self.layout.first_line
        for start, data, (rows, lines) in self.blocks(offset, end, BLOCK_BYTES):
            if rows:
                pieces.append(Piece(rows, partial(self.read, start, len(data), line, rows)))
            line += lines
        footer = [row._replace(line=line + row.line - footer[0].line) for row in footer]
        notes = self.layout.notes(self.source, footer)
        with suppress(TableError):  # it is raised with its line when the piece is read
            last = self.layout.table(self.source, tail, self.decimal)
            is_spaced = max(head.breaks, default=0) > self.layout.first_line
            if tail and (ends_in_a_statistic(head, last) or (first_apart(last) and not is_spaced)):
                notes.append(
                    f"{self.source}: one of its last lines was taken as a run, though it lies far "
                    "from the others, or below a gap; if it is a total or a statistic, delete it"
                )
        return pieces, notes

    def blocks(self, start: int, end: int, size: int) -> Iterator[tuple[int, bytes, list[int]]]:
        """Each block's place, its bytes, and its numbers of rows and of lines."""
        line = self.layout.first_line
        with self.stamp.path.open("rb") as file:
            file.seek(start)
            while start < end:
                data = file.read(min(size, end - start))
                for attempt in range(LONGEST_QUOTE + 1):
                    if start + len(data) < end:
                        data += file.readline()
                    try:
                        counts = self._count(data, line)
                        break
                    except TableError:  # the cut fell inside a quoted cell, or that never ends
                        if attempt == LONGEST_QUOTE or start + len(data) >= end:
                            raise
                yield start, data, counts
                start, line = start + len(data), line + counts[1]

    def _count(self, data: bytes, line: int) -> list[int]:
        """Rows and lines. Only the lines that may be something other than a row are parsed."""
        codes = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(codes == ord("\n"))
        quotes = np.flatnonzero(codes == ord('"')) if b'"' in data else ends[:0]
        spanning = len(quotes) % 2 or (np.searchsorted(quotes, ends) % 2).any()
        lone_returns = data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0
        if spanning or lone_returns or self._may_repeat_headings(data):
            rows = self.layout.body(self.rows(data, line), last=False)[0]
            return [len(rows), len(ends) + lone_returns]
        starts = np.append(0, ends[ends < len(codes) - 1] + 1)
        starts += (codes[starts] == ord("-")) & (starts < len(codes) - 1)
        if np.isin(codes[starts], _DIGITS).all():
            return [len(starts), len(ends)]
        doubtful = _MAYBE_NOT_A_ROW.findall(b"\n" + data)
        rows = self.layout.body(self.rows(b"\n".join(doubtful), line), last=False)[0]
        return [len(ends) + 1 - len(doubtful) + len(rows), len(ends)]

    def _may_repeat_headings(self, data: bytes) -> bool:
        """Only headings with a number among their words can pass for a row."""
        words = re.findall(r"(?<![^ ,;])[+-]?\.?\d\S*", " ".join(self.layout.names))
        longest = max(" ".join(self.layout.names).split(), key=len, default="")
        return bool(words) and longest.encode(self.encoding, "ignore") in data

    def _find_footer(self, start: int) -> tuple[int, list[Row], list[Row]]:
        """Where the data end, their last rows, and the totals and notes below them."""
        lines = read_bytes(self.stamp.path, start=start).splitlines(keepends=True)[1:]
        lines = lines[-TAIL_LINES:]
        first = self.layout.first_line
        try:
            tail, footer = self.layout.body(self.rows(b"".join(lines), first))
        except TableError:
            tail, footer = [], []
        end = len(tail) - count_labelled([row.cells[0] for row in tail])
        tail, footer = tail[:end], tail[end:] + footer
        cut = footer[0].line - first if footer else len(lines)
        return self.stamp.size - sum(map(len, lines[cut:])), tail, footer

    def read(
        self,
        start: int,
        size: int,
        line: int,
        rows: int,
        numbers: Sequence[int],
        texts: Sequence[int],
    ) -> DataTable:
        data = read_bytes(self.stamp.checked(), size, start)
        # Arrow knows plain rows alone, and no line numbers: all else goes the careful way.
        if columns := self._parse_plain(data, rows, numbers, texts):
            lines = range(line, line + rows)
            return DataTable(
                self.source, self.layout.names, columns, lines, delimiter=self.delimiter
            )
        table = self.layout.table(self.source, self.rows(data, line), self.decimal, last=False)
        return replace(table, marks=self.marks)

    def _parse_plain(
        self, data: bytes, rows: int, numbers: Sequence[int], texts: Sequence[int]
    ) -> list[Column] | None:
        end = len(data) - len(data[-4096:]) + len(data[-4096:].rstrip())
        if np.count_nonzero(np.frombuffer(data, np.uint8, end) == ord("\n")) + 1 != rows:
            return None
        if self.delimiter == SPACES:
            data = b"\n".join([b" ".join(line.split()) for line in data.split(b"\n")])
        names = [str(place) for place in range(len(self.layout.names))]
        types = {names[j]: pa.float64() for j in numbers} | {names[j]: pa.string() for j in texts}
        try:
            parsed = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    column_names=names,
                    encoding=self.encoding,
                    block_size=len(data) + 1,
                    use_threads=False,
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    decimal_point=self.decimal or ("," if self.marks == {","} else "."),
                ),
            )
        except (pa.ArrowException, ValueError):
            return None
        columns: list[Column] = [()] * len(names)
        for j in numbers:
            columns[j] = parsed[names[j]].to_numpy()
        for j in texts:
            columns[j] = parsed[names[j]].to_pylist()
        return columns if len(parsed) == rows else None
