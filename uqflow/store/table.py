"""A table of runs in a store, and all that is done to one of its chunks.

A run is in its chunk, or else in the journal. Outputs are written before the status that vouches
for them, and the journal is cleared last, so a kill at any moment loses nothing that was stored.
"""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from uqflow.core.outputs import split_cells
from uqflow.core.status import STATUS_ATTRS, Status
from uqflow.core.versions import version_attrs, version_name
from uqflow.errors import StoreError, warn
from uqflow.store.arrays import TEXT, Array, Index
from uqflow.store.chunk import Chunk, by_chunk
from uqflow.store.formula_outputs import formula_blocks
from uqflow.store.groups import Damaged, node_name, require_group
from uqflow.store.journal import Entry, Journal
from uqflow.store.layout import Layout
from uqflow.store.location import Location

T = TypeVar("T")

FAILURES = "failures"
FULL_MESSAGES = 200  # in a chunk; further failures keep their first line

_WRITERS = [threading.RLock() for _ in range(256)]
POINT_TOLERANCE = 1e-9  # the same point may round otherwise on another processor


@dataclass(frozen=True)
class RunTable:
    location: Location
    name: str
    layout: Layout

    @cached_property
    def journal(self) -> Journal:
        reading = f"_{self.layout.reading}" if self.layout.reading else ""
        return Journal(self.location, f"journal_{self.name}", self.layout.id + reading)

    @property
    def title(self) -> str:
        return "".join(self.name.partition("runs")[:2]).replace("_", " ").capitalize()

    @property
    def damage_flag(self) -> str:
        """A file that a reader leaves, so that the next driver checks every chunk."""
        return f"damaged_{self.name}"

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The design, the outputs and the status, by the names that users see."""
        layout, arrays = self.layout, {}
        by_input = {"input": len(layout.inputs["names"])}
        for name in layout.variables:
            dims = {} if name == "sample_weight" else by_input
            arrays[name] = self._array(name, dims, durable=name == "input_x")
        for output in layout.outputs:
            tile = layout.tiles.get(output.name)
            arrays[output.name] = self._array(output.name, output.dims, tile, attrs=output.attrs)
        arrays["run_status"] = self._array(
            "run_status", {}, dtype="int8", fill=Status.PENDING.value, attrs=STATUS_ATTRS
        )
        return arrays

    @cached_property
    def formula_arrays(self) -> dict[str, Array]:
        """An output that was removed keeps its array, though a formula has taken its name."""
        return {
            output.name: self._array(output.name, output.dims, attrs=output.attrs, durable=False)
            for output in self.layout.formulas
            if output.name not in self.arrays
        }

    @cached_property
    def messages(self) -> Array:
        shape, chunks = (self.layout.capacity,), (self.layout.rows,)
        path = f"{FAILURES}/{self.name}"
        return Array(self.location, path, (self.name,), shape, chunks, TEXT, compressed=True)

    @cached_property
    def versions(self) -> Array:
        """Kept from the first change of the model on; until then every run is of version 1."""
        outputs = (*self.layout.outputs, *self.layout.formulas)
        taken = [name for output in outputs for name in (output.name, *output.dims)]
        attrs = version_attrs(self.layout.version)
        return self._array(version_name(taken), {}, dtype="int32", attrs=attrs)

    @property
    def chunks(self) -> range:
        return range(-(-self.layout.size // self.layout.rows))

    def with_layout(self, **changes: Any) -> "RunTable":
        return replace(self, layout=replace(self.layout, **changes))

    def rows(self, index: int) -> range:
        step = self.layout.rows
        return range(index * step, min((index + 1) * step, self.layout.capacity))

    def wanted(self, index: int) -> range:
        """The rows of a chunk that lie within the size."""
        return range(self.rows(index).start, min(self.rows(index).stop, self.layout.size))

    def status(
        self, index: int, within: range | None = None, *, journal: bool = True
    ) -> np.ndarray:
        within = within or self.wanted(index)
        # The journal is read first: what leaves it meanwhile is then found in the chunk.
        files = self.journal.files(within.start, within.stop) if journal else {}
        entries = list(self.journal.read(files))
        with self._flagging_damage():
            chunk = self._committed(index, values=False)
        for entry in entries:
            chunk.absorb(entry, self.layout.unlabelled)
        return chunk.status[within.start - chunk.rows.start : within.stop - chunk.rows.start]

    def older(self, index: int) -> np.ndarray:
        """Whether each wanted run of a chunk was made by another version than the current one."""
        chunk = self.load(index, values=False)
        older = (chunk.status != Status.PENDING) & (chunk.versions != self.layout.version)
        return older[: len(self.wanted(index))]

    def block(self, name: str, index: int, tile: int, status: np.ndarray) -> np.ndarray:
        """One chunk of a variable, as it stood when `status` was read."""
        return self.patiently(lambda: self._block(name, index, tile, status))

    def patiently(self, read: Callable[[], T]) -> T:
        """For files that must be there, though another node may only just have written them."""
        for _ in self.location.tries():
            try:
                return read()
            except Damaged as damage:
                if not damage.missing:
                    raise
        return read()

    def _block(self, name: str, index: int, tile: int, status: np.ndarray) -> np.ndarray:
        array, rows = self.arrays[name], self.wanted(index)
        place = (index, tile, *[0] * len(array.dims))[: len(array.dims)]
        shape = [part.stop - part.start for part in array.region(place)]
        is_output = name not in self.layout.variables
        files = self.journal.files(rows.start, rows.stop) if is_output else {}
        entries = [entry for entry in self.journal.read(files) if not entry.is_excuse]
        needed = status == Status.DONE if is_output else status != Status.PENDING
        try:
            with self._flagging_damage():
                block = self._read(name, place)[: len(rows)]
        except Damaged as damage:
            if not damage.missing or (needed.any() and not entries):
                raise
            block = np.full((len(rows), *shape[1:]), np.nan)
        if not is_output or (needed.all() and not entries):
            return block
        block = block.copy()
        for entry in entries:
            inside = (entry.rows >= rows.start) & (entry.rows < rows.stop)
            inside &= entry.status == Status.DONE
            values = self._split(entry.values[inside])[name]
            block[entry.rows[inside] - rows.start] = values[(slice(None), *array.region(place)[1:])]
        if np.isnan(block[needed]).any():
            raise Damaged(self.location, array.file(place), missing=True)
        block[~needed] = np.nan
        return block

    def formula_block(self, name: str, index: int, status: np.ndarray) -> np.ndarray:
        def read(variable: str) -> np.ndarray:
            if variable == "input_x":
                return self.points(index)[: len(status)]
            tiles = (*self.arrays[variable].grid, 1)[1]
            blocks = [self.block(variable, index, tile, status) for tile in range(tiles)]
            return np.concatenate(blocks, axis=1) if tiles > 1 else blocks[0]

        return formula_blocks(self.layout, [name], status == Status.DONE, read)[name]

    def points(self, index: int) -> np.ndarray:
        """Those of a chunk. While a table is laid out afresh, only the journal has them."""
        try:
            with self._flagging_damage():
                return self._read("input_x", (index, 0))
        except Damaged as damage:
            x, ended = self._journal_points(index), self.status(index, self.rows(index)) >= 0
            if not damage.missing or np.isnan(x[ended]).any():
                raise
            return x

    def excuse(self, ids: np.ndarray) -> None:
        """Put failed runs back to pending. Any process may, since it only adds to the journal."""
        for rows in by_chunk(ids, self.layout.rows).values():
            status, nothing = np.full(len(rows), Status.PENDING, "i1"), np.empty((len(rows), 0))
            x = np.full((len(rows), 1), np.nan)
            self.journal.add(Entry(rows, x, status, nothing, {}, np.zeros(len(rows), "i4")))

    def load(self, index: int, *, values: bool = True) -> Chunk:
        rows = self.rows(index)
        entries = list(self.journal.read(self.journal.files(rows.start, rows.stop)))
        chunk = self._committed(index, values=values, messages=True, versions=True)
        for entry in entries:
            chunk.absorb(entry, self.layout.unlabelled)
        return chunk

    def commit_chunk(self, index: int, fresh: Sequence[Entry] = ()) -> None:
        """Move a chunk's runs from the journal, and from `fresh`, into its arrays."""
        with self.writing(index):
            self._commit(index, fresh)

    def commit_ended(self, index: int) -> None:
        """Commit a chunk whose runs have all ended, and wait for those that cannot be seen yet."""
        status, size = self.arrays["run_status"], len(self.wanted(index))
        self.patiently(lambda: status.read((index,)))  # or the chunk would count as new
        seen = np.zeros(size, bool)
        for _ in self.location.tries():
            with self.writing(index):
                seen |= self._commit(index, ())[:size]
            if seen.all() or (seen | (status.read((index,))[:size] != Status.PENDING)).all():
                return

    def writing(self, index: int) -> AbstractContextManager[object]:
        """Two graphs in one process may share a table, and two writers to a chunk lose runs."""
        return _WRITERS[hash((self.location.url, self.name, index)) % len(_WRITERS)]

    def _commit(self, index: int, fresh: Sequence[Entry]) -> np.ndarray:
        """Returns which of the chunk's runs the journal spoke of."""
        rows = self.rows(index)
        files = self.journal.files(rows.start, rows.stop, marks=True)
        unread = {name for name in files if name.endswith(".npz")}
        seen = np.zeros(len(rows), bool)
        if unread or fresh:
            chunk = self._committed(index, values=True, messages=True, versions=True)
            for name, entry in self.journal.named(sorted(unread), mend=True):
                seen[chunk.absorb(entry, self.layout.unlabelled)] = True
                unread.remove(name)
            for entry in fresh:
                chunk.absorb(entry, self.layout.unlabelled)
            self._write_chunk(index, chunk)
        inside = {name for name, span in files.items() if span[0] in rows and span[-1] in rows}
        self.journal.discard(sorted(inside - unread))
        return seen

    def _write_chunk(self, index: int, chunk: Chunk) -> None:
        assert chunk.values is not None
        for name, values in self._split(chunk.values).items():
            self.arrays[name].write_all(values, index)
        self._write_messages(index, chunk)
        self._write_formulas(index, chunk)
        if self.layout.model_changes:
            self.versions.write((index,), chunk.versions)
        self.arrays["run_status"].write((index,), chunk.status)

    def prepare(
        self,
        index: int,
        design: Mapping[str, np.ndarray],
        *,
        generated: bool,
        retry: bool,
        rerun_older: bool,
    ) -> np.ndarray:
        """Check a chunk's files and save its design. Returns the status of its wanted runs.

        The points of a `generated` design follow from the table's record.
        """
        status_array, rows = self.arrays["run_status"], self.rows(index)
        for entry in self.journal.read(self.journal.files(rows.start, rows.stop), mend=True):
            self._compare_points(rows, entry.rows, entry.x, design["input_x"])
        found = {name: self._try_read(name, index) for name in (*design, "run_status")}
        before = found["run_status"]
        status = np.full(len(rows), Status.PENDING, np.int8)
        if isinstance(before, np.ndarray):
            status[:] = before
        elif not before.missing or isinstance(found["input_x"], np.ndarray):
            self._report(before, "its runs are made again")
        started = (status != Status.PENDING).any()
        if isinstance(x := found["input_x"], np.ndarray):
            self._compare_points(rows, np.arange(rows.start, rows.stop), x, design["input_x"])
        elif not generated:
            status[:] = Status.PENDING  # nothing shows that these are the points that were run
        for output in self.layout.outputs if (status == Status.DONE).any() else ():
            if isinstance(damage := self._try_read(output.name, index), Damaged):
                self._report(damage, "its runs are made again")
                status[status == Status.DONE] = Status.PENDING
        if not isinstance(before, np.ndarray) or (status != before).any():
            status_array.write((index,), status)
        for name, points in design.items():
            if isinstance(stored := found[name], Damaged) and (started or not stored.missing):
                self._report(stored, "it is computed again")
            self._save_design(name, index, points, stored)
        self.commit_chunk(index)
        if (status == Status.DONE).any() and not all(
            self.location.read(array.file((index, *[0] * len(array.dims[1:]))))
            for array in self.formula_arrays.values()
        ):
            self._write_formulas(index, self._committed(index, values=True))
        status = self.patiently(lambda: status_array.read((index,))).copy()
        again = (status > Status.DONE) & retry
        if rerun_older and self.layout.model_changes:
            again[: len(self.wanted(index))] |= self.older(index)
        if again[: len(self.wanted(index))].any():
            status[again] = Status.PENDING
            status_array.write((index,), status)
        return status[: len(self.wanted(index))]

    def compare_design(self, index: int, x: np.ndarray) -> None:
        """Refuse if a chunk holds other points than these."""
        rows, stored = self.rows(index), self.arrays["input_x"].read_all(index)
        self._compare_points(rows, np.arange(rows.start, rows.stop), stored, x)

    def _array(
        self, name: str, dims: Mapping[str, int], tile: int | None = None, **options: Any
    ) -> Array:
        layout, sizes = self.layout, tuple(dims.values())
        return Array(
            self.location,
            f"{self.name}/{node_name(name)}",
            ("sample", *map(node_name, dims)),
            (layout.capacity, *sizes),
            (layout.rows, *((tile, *sizes[1:]) if tile else sizes)),
            **options,
        )

    def _read(self, name: str, place: Index) -> np.ndarray:
        if self.layout.moving:  # what the array holds is of the layout before
            raise Damaged(self.location, self.arrays[name].file(place), missing=True)
        return self.arrays[name].read(place)

    def _journal_points(self, index: int) -> np.ndarray:
        rows = self.rows(index)
        x = np.full((len(rows), len(self.layout.inputs["names"])), np.nan)
        for entry in self.journal.read(self.journal.files(rows.start, rows.stop)):
            inside = (entry.rows >= rows.start) & (entry.rows < rows.stop) & (not entry.is_excuse)
            x[entry.rows[inside] - rows.start] = entry.x[inside]
        return x

    def _committed(
        self, index: int, *, values: bool, messages: bool = False, versions: bool = False
    ) -> Chunk:
        rows = self.rows(index)
        chunk = Chunk(rows, np.full(len(rows), Status.PENDING, np.int8), np.zeros(len(rows), "i4"))
        try:
            chunk.status[:] = self._read("run_status", (index,))
        except Damaged as damage:
            # A chunk's status is written before its points, so with them it must be there.
            points = self.arrays["input_x"].file((index, 0))
            if not self.layout.moving and (not damage.missing or self.location.read(points)):
                chunk.status[:] = self.arrays["run_status"].read((index,))
        if versions and (ended := chunk.status != Status.PENDING).any():
            with suppress(Damaged):  # its runs then count as older
                is_kept = bool(self.layout.model_changes)
                chunk.versions[ended] = self.versions.read((index,))[ended] if is_kept else 1
        if values:
            chunk.values = np.full((len(rows), self.layout.cells), np.nan)
            if (done := chunk.status == Status.DONE).any():
                for name, view in self._split(chunk.values).items():
                    view[done] = self.arrays[name].read_all(index)[done]
        if messages and (failed := np.flatnonzero(chunk.status > Status.DONE)).size:
            try:
                texts = self.messages.read((index,))[failed].tolist()
            except Damaged:
                texts = ["(the message is lost)"] * len(failed)
            chunk.messages = dict(zip((failed + rows.start).tolist(), texts, strict=True))
        return chunk

    def _split(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return split_cells(self.layout.outputs, values)

    def _write_formulas(self, index: int, chunk: Chunk) -> None:
        if self.formula_arrays and chunk.values is not None:
            x, names = self.points(index), list(self.formula_arrays)
            known = self._split(chunk.values) | {"input_x": x}
            done = (chunk.status == Status.DONE) & np.isfinite(x).all(axis=1)
            for name, block in formula_blocks(self.layout, names, done, known.__getitem__).items():
                self.formula_arrays[name].write_all(block, index)

    def _write_messages(self, index: int, chunk: Chunk) -> None:
        if not chunk.messages:
            return
        texts = np.full(len(chunk.rows), "", object)
        for count, (row, text) in enumerate(sorted(chunk.messages.items())):
            text = text if count < FULL_MESSAGES else text.partition("\n")[0]
            texts[row - chunk.rows.start] = text.encode(errors="replace").decode()
        require_group(self.location, FAILURES)
        self.messages.declare()
        self.messages.write((index,), texts)

    @contextmanager
    def _flagging_damage(self) -> Iterator[None]:
        try:
            yield
        except Damaged as damage:
            if not damage.missing:
                with suppress(StoreError):  # the store may be read-only
                    self.location.write(self.damage_flag, b"")
            raise

    def _try_read(self, name: str, index: int) -> np.ndarray | Damaged:
        try:
            return self.arrays[name].read_all(index)
        except Damaged as damage:
            # Its traceback would tie the caller's chunks into a cycle, which is freed only late.
            return damage.with_traceback(None)

    def _report(self, damage: Damaged, remedy: str) -> None:
        warn(f"{self.location}: the chunk {damage.finding}; {remedy}")

    def _save_design(
        self, name: str, index: int, points: np.ndarray, stored: np.ndarray | Damaged
    ) -> None:
        size = len(self.rows(index))
        if isinstance(stored, Damaged) and name == "input_x" and len(points) < size:
            stored = self._journal_points(index)  # runs beyond the size may be on their way in
        elif isinstance(stored, Damaged):
            stored = np.full((size, *points.shape[1:]), np.nan) if len(points) < size else points
        elif not np.isnan(stored[: len(points)]).any():
            return
        if stored is not points:  # the stored points stay: they are the ones that were run
            stored = stored.copy()
            np.copyto(stored[: len(points)], points, where=np.isnan(stored[: len(points)]))
        self.arrays[name].write_all(stored, index)

    def _compare_points(
        self, rows: range, positions: np.ndarray, stored: np.ndarray, given: np.ndarray
    ) -> None:
        inside = (positions >= rows.start) & (positions < rows.start + len(given))
        before, now = stored[inside], given[positions[inside] - rows.start]
        allowed = POINT_TOLERANCE * np.ptp(given, axis=0) + 1e-14 * np.abs(now)
        if (moved := np.abs(before - now) > allowed).any():
            run, column = np.argwhere(moved)[0]
            name = self.layout.inputs["names"][column]
            raise StoreError(
                f"{self.location}: holds the runs of other points: in run "
                f"{positions[inside][run]}, {name} was {before[run, column]} and is now "
                f"{now[run, column]}. Use another store for this design"
            )
