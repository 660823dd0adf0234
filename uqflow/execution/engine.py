"""The one engine that makes runs into a store: open the table, then prepare, run and commit chunks.

Each method is one task. A driver only decides when and where to call it: `lazy` in a graph, and
`stream` in batches that it sizes as it goes.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core import clock
from uqflow.core.design import Design
from uqflow.core.points import as_points, floor_power_of_two
from uqflow.core.status import Status
from uqflow.designs.catalogue import design_named, stored_design
from uqflow.errors import StoreError
from uqflow.execution.batch import FLUSH_SECONDS, Batch, JournalWriter
from uqflow.execution.outage import Ends, Watch
from uqflow.execution.pilot import Pilot
from uqflow.execution.replay import Replayed, choose_runs, judge, replay
from uqflow.execution.reread import Rereader
from uqflow.execution.wanted import change_since_format_1, for_model, model_layout
from uqflow.models.base import BaseModel, Setting
from uqflow.models.command.model import Command
from uqflow.models.identity.parts import Identity
from uqflow.store.finding import find_table
from uqflow.store.groups import Damaged, store_exists
from uqflow.store.layout import Layout
from uqflow.store.lease import Lease, two_models
from uqflow.store.location import Location
from uqflow.store.opening import open_table
from uqflow.store.planning import Intent, TablePlan, has_done_runs, plan_table, replay_key
from uqflow.store.rereading import Rereading
from uqflow.store.results import discard_results
from uqflow.store.table import RunTable

CALLS = 64  # of a vectorized model in a campaign, and so the most workers that it can use
COMPARED_CELLS = 2**22  # of a design, which are all in memory until its table is open
LOOKS = 4  # for a rival graph, whose lease lapses for a moment between two of its tasks

Rows = range | np.ndarray


@dataclass(frozen=True)
class Tally:
    """What has become of some runs."""

    done: int = 0
    failed: int = 0
    made: int = 0  # just now; the others were found in the store
    seconds: float = 0.0  # in the model
    ends: Ends | None = None  # of one batch

    @classmethod
    def of(cls, status: np.ndarray) -> "Tally":
        return cls(int((status == Status.DONE).sum()), int((status > Status.DONE).sum()))

    def __add__(self, other: "Tally") -> "Tally":
        counts = self.done + other.done, self.failed + other.failed, self.made + other.made
        return Tally(*counts, self.seconds + other.seconds, other.ends)


@dataclass(frozen=True)
class Engine:
    table: RunTable  # as planned, until it is opened
    wanted: Layout
    intent: Intent
    seen: tuple[str, int, int] | None  # which table was stored, when this was planned
    doubts: Sequence[str] = ()  # what calls for a replay before it is opened
    rereads: bool = False  # whether opening it reads the outputs again, from kept folders

    @classmethod
    def plan(
        cls, location: Location, name: str, points: xr.Dataset, model: BaseModel, intent: Intent
    ) -> Self:
        """For a frozen model. Refuses a store that holds other runs, and writes nothing."""
        points = for_model(model, points)
        stored = find_table(location, name) if store_exists(location) else None
        since = (
            change_since_format_1(stored, model) if stored and stored.layout.is_format_1 else None
        )
        keeps = isinstance(model, Command) and model.solver.keep and not (since and since.possible)
        intent = replace(intent, since_format_1=since, may_reread=keeps)
        plan = partial(cls.of, location, name, stored_design(points), model_layout(points, model))
        engine = plan(intent)
        rereading = engine._planned_again().rereading if engine.rereads else None
        if rereading and not engine._rereader(rereading, model).is_possible():
            return plan(replace(intent, may_reread=False))
        return engine

    @classmethod
    def of(
        cls, location: Location, name: str, design: Design, wanted: Layout, intent: Intent
    ) -> Self:
        table, stored, doubts, rereading = plan_table(location, name, design, wanted, intent)
        seen = _state(stored) if stored else None
        return cls(table, wanted, intent, seen, doubts, rereading is not None)

    @property
    def design(self) -> Design:
        """Not a field: a worker that only makes runs would have to import the distributions."""
        return design_named(str(self.wanted.design["design"])).from_attrs(self.wanted.design)

    @property
    def call_size(self) -> int:
        """Rows in a call of a vectorized model. It ignores the workers, so that results do too."""
        return min(self.table.layout.rows, floor_power_of_two(self.table.layout.size / CALLS))

    def arrays(self, points: xr.Dataset) -> list[da.Array]:
        """The design's variables, cut like the table."""
        names, rows = self.wanted.inputs["names"], self.table.layout.rows
        return [
            points[name].variable.chunk({"sample": rows}).data
            if name == "sample_weight"
            else as_points(points, names, variable=name).rechunk({0: rows})
            for name in self.wanted.variables
        ]

    def compared_chunks(self) -> list[int]:
        """Those whose points `compare` must see. A large design's own points go by its ends."""
        layout, chunks = self.table.layout, list(self.table.chunks)
        if not self.design.generated:
            return chunks
        stored = self._stored() if self.seen else None
        chunks = chunks[: -(-stored.layout.capacity // layout.rows)] if stored else []
        is_large = len(chunks) * layout.rows * len(layout.inputs["names"]) > COMPARED_CELLS
        return [chunks[0], chunks[-1]] if is_large else chunks

    def compare(self, index: int, x: np.ndarray) -> None:
        """Refuse other points than those stored, before `open` changes anything."""
        stored = self._stored()
        if stored and stored.layout.id == self.table.layout.id:
            start, step = self.table.rows(index).start, stored.layout.rows
            for at in range(start, min(start + len(x), stored.layout.capacity), step):
                with suppress(Damaged):
                    stored.compare_design(at // step, x[at - start :][:step])

    def with_identity(self, identity: Identity) -> Self:
        return replace(self, wanted=replace(self.wanted, model=identity.record()))

    def replays(self) -> list[Callable[[BaseModel], Replayed]]:
        """The runs to make again before `open`, as the store is now; each takes the model."""
        _, stored, doubts, _ = self._planned_again()
        setting = self._setting
        if not (stored and doubts):
            return []
        runs = choose_runs(stored, self.wanted.shown)
        return [partial(replay, stored=stored, run=run, setting=setting) for run in runs]

    def judged(self, replays: Sequence[Replayed]) -> Self:
        """Refuses if the `replays` show another model."""
        _, stored, doubts, _ = self._planned_again()
        if not (stored and doubts):
            return self
        verdict = {replay_key(stored.layout): judge(stored, doubts, replays, self.intent)}
        return self.knowing(verdict)

    def knowing(self, replayed: Mapping[str, bool]) -> Self:
        intent = replace(self.intent, replayed={**self.intent.replayed, **replayed})
        return replace(self, intent=intent)

    def open(self, lease: Lease, model: BaseModel | None = None, *, in_part: bool = False) -> Self:
        """Make the store hold this table. If the runs are wanted `in_part`, it hides no others."""
        location, planned = self.table.location, self.table.layout
        lease.refuse_rivals()
        stored = self._stored()
        for _ in range(LOOKS if stored and stored.journal.files() else 0):
            time.sleep(0.05)
            lease.refuse_rivals()
        table, stored, doubts, rereading = self._planned_again()
        if table.layout.rows > planned.rows:
            raise StoreError(
                f"{location}: has grown since this graph was built; call evaluate again"
            )
        # It may replace or outdate only the model that it was planned against.
        if doubts or (stored and _state(stored) not in (self.seen, _state(table))):
            raise two_models(location)
        if rereading:
            self._rereader(rereading, model).carry_out()
        kept = stored.layout.size if stored and stored.layout.id == table.layout.id else 0
        size = max(planned.size, kept) if in_part else planned.size
        if stored and (size != kept or _labels(stored.layout) != _labels(table.layout)):
            discard_results(location, table.name)
        table = open_table(table.with_layout(rows=planned.rows, size=size))
        return replace(self, table=table.with_layout(size=planned.size))

    def check_still_open(self) -> None:
        """A lazy graph has no hold on the store between two of its tasks."""
        stored = next(filter(None, (self._stored() for _ in self.table.location.tries())), None)
        if stored is None or _state(stored) != _state(self.table):
            raise two_models(self.table.location)

    def expects_failures(self) -> bool:
        """Runs that failed before may well fail again, and then say nothing about the model."""
        return self.intent.retry_failed and has_done_runs(self.table)

    def watch(self, model: BaseModel) -> Watch:
        """For an open table, before any chunk is prepared."""
        span, retries = self.design.failure_span, self.intent.retry_failed
        return Watch(self.table, span, model.outage_wait, retries)

    def trial(self, model: BaseModel, run: int) -> str:
        """Make a run once more, and store nothing. Returns its message, if it fails."""
        layout, (index, row) = self.table.layout, divmod(run, self.table.layout.rows)
        x = self.table.points(index)[[row]]
        batch = Batch(model, layout.inputs, np.array([run]), x, Pilot(0), layout.design)
        batch.run(self._setting)
        return batch.messages.get(0, "")

    @property
    def _setting(self) -> Setting:
        return Setting(protect=True, scratch=default_scratch(self.table.location))

    def _rereader(self, rereading: Rereading, model: BaseModel | None) -> Rereader:
        assert isinstance(model, Command)
        return Rereader(rereading, model, self.intent, model.kept_folders(self._setting.scratch))

    def _stored(self) -> RunTable | None:
        location = self.table.location
        return find_table(location, self.table.name) if store_exists(location) else None

    def _planned_again(self) -> TablePlan:
        """The store may have changed since the plan was made."""
        table = self.table
        return plan_table(table.location, table.name, self.design, self.wanted, self.intent)

    def prepare(self, index: int, *blocks: np.ndarray) -> tuple[Tally, Rows]:
        """Check a chunk and save its points. Returns its runs that have ended, and the rest."""
        design = dict(zip(self.wanted.variables, blocks, strict=True))
        with self.table.writing(index):
            status = self.table.prepare(
                index,
                design,
                generated=self.design.generated,
                retry=self.intent.retry_failed,
                rerun_older=self.intent.rerun_older,
            )
        rows = self.table.rows(index).start + np.flatnonzero(status == Status.PENDING)
        if rows.size:
            discard_results(self.table.location, self.table.name)
        if rows.size and rows[-1] - rows[0] + 1 == rows.size:
            return Tally.of(status), range(int(rows[0]), int(rows[-1]) + 1)
        return Tally.of(status), rows

    def run(
        self, model: BaseModel, rows: Rows, commit: bool, pilot: Pilot, again: bool = True
    ) -> Tally:
        """Make the pending runs among some rows of one chunk; then, if asked, commit the chunk.

        Only rows that are tried `again` can be in the journal, which is long to list.
        """
        table, span = self.table, range(int(rows[0]), int(rows[-1]) + 1)
        index = span.start // table.layout.rows
        ids = np.arange(span.start, span.stop) if isinstance(rows, range) else rows
        status = table.patiently(lambda: table.status(index, span, journal=again))[ids - span.start]
        ids, made, fresh = ids[status == Status.PENDING], Tally(), []
        if ids.size:
            points = table.patiently(lambda: table.arrays["input_x"].read_all(index))
            x = points[ids - table.rows(index).start]
            batch = Batch(model, table.layout.inputs, ids, x, pilot, table.layout.design)
            writer, start = JournalWriter(table, batch), clock.now()
            with writer.following():
                batch.run(replace(self._setting, call_size=self.call_size))
            seconds, failed = clock.now() - start, len(batch.messages)
            # Runs that took long go to the journal in any case: a commit may be slow, or fail.
            if not commit or seconds > FLUSH_SECONDS:
                writer.save()
            made = Tally(len(ids) - failed, failed, len(ids), seconds, Ends.of(ids, batch.status))
            fresh = list(writer.unsaved())
        if commit:
            table.commit_chunk(index, fresh)
        return Tally.of(status) + made


def _state(table: RunTable) -> tuple[str, int, int]:
    return table.layout.id, table.layout.version, table.layout.reading


def _labels(layout: Layout) -> object:
    return layout.inputs, layout.shown_outputs, layout.formulas, layout.derived


def default_scratch(location: Location) -> str | None:
    """Where a solver's run folders go: beside a local store."""
    return f"{location.url.removesuffix('.zarr')}.runs" if location.folder else None
