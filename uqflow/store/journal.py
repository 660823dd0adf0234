"""Finished runs on their way into a chunk. Many writers each add files; none shares one."""

import io
import json
import re
import uuid
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from uqflow.core.status import Status
from uqflow.errors import warn
from uqflow.store.location import Location

_NAME = re.compile(r"(\d+)-(\d+)-(\w+)-\w+\.(npz|begun)")
_EXCUSE = "_excuse"
_ARRAYS = ("rows", "x", "status", "values")


@dataclass(frozen=True)
class Entry:
    """Some runs that have ended."""

    rows: np.ndarray  # their positions in the table, rising
    x: np.ndarray
    status: np.ndarray
    values: np.ndarray  # (run, cell): the cells of all outputs, side by side
    messages: dict[int, str]  # of the failed, by position in the table
    versions: np.ndarray | None = None  # of the model that made each; format 1 has none

    @property
    def is_excuse(self) -> bool:
        """Whether it only says that these runs failed in an outage, and so are pending again."""
        return bool(self.status[0] == Status.PENDING)


@dataclass(frozen=True)
class Journal:
    location: Location
    folder: str
    owner: str  # the table's id; a worker that outlives its driver may write for an older one

    def add(self, entry: Entry) -> None:
        buffer = io.BytesIO()
        messages = np.frombuffer(json.dumps(entry.messages).encode(), np.uint8)
        arrays = {name: getattr(entry, name) for name in (*_ARRAYS, "versions")}
        np.savez(buffer, messages=messages, **arrays)
        token = uuid.uuid4().hex[:12] + (_EXCUSE if entry.is_excuse else "")
        name = f"{entry.rows[0]}-{entry.rows[-1] + 1}-{self.owner}-{token}.npz"
        self.location.write(f"{self.folder}/{name}", buffer.getbuffer())

    def begin(self, rows: range) -> bool:
        """Leave a mark for a batch. True for its first try, which has nothing to look for here."""
        return self.location.touch(f"{self.folder}/{rows.start}-{rows.stop}-{self.owner}-0.begun")

    def files(
        self, start: int = 0, stop: float = np.inf, *, marks: bool = False
    ) -> dict[str, range]:
        """The files that may hold any of the rows, each with the rows that it spans."""
        found = filter(None, map(_NAME.fullmatch, sorted(self.location.names(self.folder))))
        return {
            match[0]: range(int(match[1]), int(match[2]))
            for match in found
            if match[3] == self.owner and int(match[1]) < stop and int(match[2]) > start
            if marks or match[4] == "npz"
        }

    def read(self, names: Collection[str], *, mend: bool = False) -> Iterator[Entry]:
        return (entry for _, entry in self.named(names, mend=mend))

    def named(self, names: Collection[str], *, mend: bool) -> Iterator[tuple[str, Entry]]:
        """Leaves out a file that has gone into its chunk meanwhile, or that is damaged.

        Excuses come last, after the failures that they take back.
        """
        for name in sorted(names, key=lambda name: name.endswith(f"{_EXCUSE}.npz")):
            data = self.location.read(f"{self.folder}/{name}")
            if data is None:
                continue
            if (entry := _decode(data)) is not None:
                yield name, entry
            elif mend:
                warn(
                    f"{self.location}: {self.folder}/{name} is damaged (wrong checksum); "
                    "its runs are made again"
                )
                self.location.remove(f"{self.folder}/{name}")

    def discard_others(self) -> None:
        """The files of another reading of the outputs, which is over or was cut short."""
        found = filter(None, map(_NAME.fullmatch, self.location.names(self.folder)))
        self.discard([match[0] for match in found if match[3] != self.owner])

    def discard(self, names: Collection[str]) -> None:
        for name in names:
            self.location.remove(f"{self.folder}/{name}")
        if names:
            self.location.remove_if_empty(self.folder)


def _decode(data: bytes) -> Entry | None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # Each member is read to its end, which is when its checksum is tested.
            parts = {name: archive.read(name) for name in archive.namelist()}
        arrays = {name.removesuffix(".npy"): np.load(io.BytesIO(parts[name])) for name in parts}
        texts = json.loads(arrays.pop("messages").tobytes())
        return Entry(messages={int(row): text for row, text in texts.items()}, **arrays)
    except Exception:  # a damaged header can fail in many ways
        return None
