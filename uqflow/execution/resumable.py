"""The graph of `evaluate` with a store: open it, then prepare, run and seal each chunk."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from uqflow.core.status import Status
from uqflow.errors import StoreError
from uqflow.execution.batch import call_size, run_stored
from uqflow.models.base import BaseModel
from uqflow.store.groups import Damaged, create_store, store_exists
from uqflow.store.layout import Layout
from uqflow.store.lazy_runs import design_arrays, layout_for, row_keys, stored_runs, tasks
from uqflow.store.lease import this_process, working
from uqflow.store.location import Location
from uqflow.store.opening import find_table, open_table, plan_table
from uqflow.store.results import discard_results
from uqflow.store.table import RunTable

LOOKS = 4  # for a rival, whose lease lapses for a moment between two of its tasks


def resumable_runs(
    model: BaseModel,
    design: xr.Dataset,
    location: Location,
    group: str,
    label: str,
    batch_rows: int,
    *,
    retry_failed: bool = False,
    accept_model_change: bool = False,
) -> dict[str, xr.Variable]:
    wanted = layout_for(design, model)
    table = plan_table(location, group, wanted, accept_model_change)
    work = _Work(table, wanted, this_process(), retry_failed, accept_model_change)
    arrays = design_arrays(design, table)
    x = arrays[wanted.variables.index("input_x")]
    # Only its points identify a design of the user's own: compare them before anything changes.
    own = table.chunks if wanted.design["design"] == "given" else table.chunks[:0]
    compared = (
        [tasks("compare", [(work.compare, i, (x.name, i, 0)) for i in own], x)] if own else []
    )
    opened = tasks("open", [(work.open, [(compared[0].name, i) for i in own])], *compared)
    prepared = tasks(
        "prepare",
        [(work.prepare, i, (opened.name, 0), *row_keys(arrays, i)) for i in table.chunks],
        opened,
        *arrays,
    )
    step = call_size(table) if model.vectorized else min(batch_rows, table.layout.rows)
    spans = [range(at, min(at + step, wanted.size)) for at in range(0, wanted.size, step)]
    each = table.layout.rows // step
    run = partial(work.run, model, each == 1)
    ended = tasks(
        label, [(run, span, (prepared.name, k // each)) for k, span in enumerate(spans)], prepared
    )
    if each > 1:
        keys = [(ended.name, k) for k in range(len(spans))]
        seals = [(work.seal, i, keys[i * each : (i + 1) * each]) for i in table.chunks]
        ended = tasks("seal", seals, ended)
    # Looking at the design alone makes no run.
    ready = stored_runs(table, prepared)
    runs = stored_runs(table, ended)
    return {
        name: (ready if name in wanted.variables else runs)[name].variable for name in table.arrays
    }


@dataclass(frozen=True)
class _Work:
    """The tasks. Each hands the next the table as it was opened, in a box."""

    planned: RunTable
    wanted: Layout
    driver: dict[str, Any]
    retry_failed: bool
    accept_model_change: bool

    def compare(self, index: int, x: np.ndarray) -> None:
        location = self.planned.location
        stored = find_table(location, self.planned.name) if store_exists(location) else None
        if stored and stored.layout.id == self.planned.layout.id:
            start, step = self.planned.rows(index).start, stored.layout.rows
            for at in range(start, min(start + len(x), stored.layout.capacity), step):
                try:
                    stored.compare_design(at // step, x[at - start :][:step])
                except Damaged:
                    continue

    def open(self, _: object) -> RunTable:
        location, planned = self.planned.location, self.planned.layout
        create_store(location)
        with working(location, self.driver) as lease:
            lease.refuse_rivals()
            stored = find_table(location, self.planned.name)
            for _ in range(LOOKS if stored and stored.journal.files() else 0):
                time.sleep(0.05)
                lease.refuse_rivals()
            # The store may have changed since the graph was built; a part of it hides no run.
            size = max(planned.size, stored.layout.size if stored else 0)
            table = plan_table(location, self.planned.name, self.wanted, self.accept_model_change)
            kept = stored is not None and stored.layout.id == table.layout.id
            if table.layout.rows > planned.rows:
                raise StoreError(
                    f"{location}: has grown since this graph was built; call evaluate again"
                )
            layout = replace(table.layout, rows=planned.rows, size=size if kept else planned.size)
            if stored and (not kept or size > stored.layout.size):
                discard_results(location)
            table = open_table(replace(table, layout=layout))
        return replace(table, layout=replace(table.layout, size=planned.size))

    def prepare(self, index: int, box: np.ndarray, *blocks: np.ndarray) -> tuple[RunTable, bool]:
        table: RunTable = box[0]
        design = dict(zip(table.layout.variables, blocks, strict=True))
        with working(table.location, self.driver):
            status = table.prepare(index, design, self.retry_failed)
            if pending := bool((status == Status.PENDING).any()):
                discard_results(table.location)
        return table, pending

    def run(
        self, model: BaseModel, seal: bool, rows: range, box: np.ndarray
    ) -> tuple[RunTable, bool]:
        table, pending = box[0]
        if pending:
            with working(table.location, self.driver):
                run_stored(table, model, rows, seal=seal)
        return table, pending

    def seal(self, index: int, boxes: list[np.ndarray]) -> None:
        table, pending = boxes[0][0]
        if pending:
            with working(table.location, self.driver):
                table.commit_chunk(index)
