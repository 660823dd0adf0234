"""A table that may be too large to hold: its first rows, and the pieces that make it up."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypedDict

from uqflow.core.inputs_record import Constant
from uqflow.io.table import DataTable, TableError

HEAD_ROWS = 1000
PIECE_CELLS = 2**21
METADATA_KEY = "uqflow"  # under which an export describes its runs

Axes = Mapping[str, int | Sequence[float | str]]  # a field's dimensions, by length or coordinates


class ExportMetadata(TypedDict, total=False):
    """What an export says of its runs. Any other file says none of it."""

    inputs: list[str]  # their headings
    labels: dict[str, list[Constant]]
    outputs: dict[str, dict[str, str]]  # the units and the description of each
    fields: dict[str, Axes]
    attrs: dict[str, Any]  # of the dataset


@dataclass(frozen=True)
class FileStamp:
    """A file as it was when its rows were counted."""

    path: Path
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "FileStamp":
        status = path.stat()
        return cls(path.resolve(), status.st_size, status.st_mtime_ns)

    def checked(self) -> Path:
        if not self.path.exists():
            raise TableError(f"{self.path}: is gone; keep it where every worker can read it")
        if FileStamp.of(self.path) != self:
            raise TableError(f"{self.path}: has changed since it was opened; read it again")
        return self.path


@dataclass(frozen=True)
class Piece:
    rows: int
    # Takes the columns to read as numbers, and those to read as they stand. It skips all others.
    read: Callable[[Sequence[int], Sequence[int]], DataTable]


@dataclass(frozen=True)
class Source:
    head: DataTable  # the whole table, if there are no pieces
    pieces: Sequence[Piece] = ()
    fields: Mapping[int, Axes] = field(default_factory=dict)  # columns with an array in each row
    metadata: ExportMetadata = field(default_factory=lambda: ExportMetadata())

    def __len__(self) -> int:
        return sum(piece.rows for piece in self.pieces) or len(self.head)

    def labels(self, columns: Sequence[int], limit: int) -> list[list[str]]:
        """The different texts in each column, sorted. The search ends beyond `limit` of them."""
        found = [self.head.texts(column) for column in columns]
        for piece in self.pieces if columns else ():
            if max(map(len, found)) > limit:
                break
            table = piece.read((), columns)
            for texts, column in zip(found, columns, strict=True):
                texts |= table.texts(column)
        return [sorted(texts) for texts in found]
