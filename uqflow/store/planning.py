"""What a store's table will be for a study: new, kept, or refused. Nothing here writes."""

import hashlib
import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from uqflow.core.design import Design
from uqflow.core.status import UNREAD, Status
from uqflow.core.text import listed
from uqflow.errors import StoreError
from uqflow.models.identity.format_1 import since_format_1
from uqflow.models.identity.parts import Difference, Identity
from uqflow.store import identity
from uqflow.store.chunk import Chunk
from uqflow.store.finding import find_table
from uqflow.store.groups import STATUS, Damaged, store_exists
from uqflow.store.layout import Layout, ModelChange, Replay
from uqflow.store.location import Location
from uqflow.store.rereading import Rereading, plan_rereading
from uqflow.store.summary import older_spans
from uqflow.store.table import RunTable

MAX_GROWN_CHUNKS = 128  # past this, a campaign that has grown gets larger chunks
KEPT_REPLAYS = 20
REMEDY = (
    "Use another store; or make the stored runs again with --rerun-older; or, if they still hold, "
    "keep them with --accept-model-change (rerun_older=True, accept_model_change=True in Python)"
)


@dataclass(frozen=True)
class Intent:
    """What is to become of the stored runs, and what has been found out about them."""

    retry_failed: bool = False
    accept_model_change: bool = False
    rerun_older: bool = False
    since_format_1: Difference | None = None  # only the driver has the files to tell this
    replayed: Mapping[str, bool] = field(default_factory=dict)  # equal or not, by `replay_key`
    may_reread: bool = False  # the solver's folders are kept


class TablePlan(NamedTuple):
    table: RunTable  # as it will be once opened, if a replay gives the stored runs
    stored: RunTable | None
    doubts: list[str]  # the parts of the model that call for a replay first
    rereading: Rereading | None  # what is to be done first of all


def plan_table(
    location: Location, name: str, design: Design, wanted: Layout, intent: Intent
) -> TablePlan:
    stored = find_table(location, name) if store_exists(location) else None
    if stored is None and set(location.names(name)) - {STATUS}:
        raise StoreError(
            f"{location}: {name}/zarr.json is missing, so nothing says what the stored runs are; "
            "restore that file from a copy, or use another store"
        )
    if stored and design.variant and _is_a_variant(stored.layout, wanted):
        return plan_table(location, f"{name}_{design.variant}", design, wanted, intent)
    rereading = _rereading(stored, wanted) if stored and intent.may_reread else None
    kept, doubts = _keep(stored, design, wanted, intent, rereading) if stored else (None, [])
    layout = kept or _fresh(wanted)
    _check_room(location, layout, stored.layout.capacity if stored and kept else 0)
    return TablePlan(RunTable(location, name, layout), stored, doubts, rereading)


def replay_key(stored: Layout) -> str:
    """A replay speaks for every table of the same model and outputs."""
    return json.dumps([stored.model, stored.record()["outputs"], stored.unchecked], sort_keys=True)


def has_done_runs(table: RunTable) -> bool:
    return _has_runs(table, lambda chunk: chunk.status == Status.DONE)


def _has_runs(table: RunTable, test: Callable[[Chunk], np.ndarray], values: bool = False) -> bool:
    whole = table.with_layout(size=table.layout.capacity)
    try:
        return any(test(whole.load(index, values=values)).any() for index in whole.chunks)
    except Damaged:
        return True


def _fresh(wanted: Layout) -> Layout:
    # Not random: two graphs that are built before either is computed must agree on it.
    facts = json.dumps(replace(wanted, size=0, formulas=(), derived={}).record(), sort_keys=True)
    return replace(
        wanted,
        capacity=wanted.size,
        rows=wanted.best_rows(),
        tiles=wanted.best_tiles(),
        id=hashlib.sha256(facts.encode()).hexdigest()[:12],
    )


def _rereading(stored: RunTable, wanted: Layout) -> Rereading | None:
    is_fewer = bool(set(stored.layout.shown) - set(wanted.shown))
    may_recover = is_fewer and _has_runs(stored, lambda chunk: np.isin(chunk.status, UNREAD))
    return plan_rereading(stored, wanted, _outputs_with_gaps(stored, wanted), may_recover)


def _keep(
    stored: RunTable, design: Design, wanted: Layout, intent: Intent, rereading: Rereading | None
) -> tuple[Layout | None, list[str]]:
    """The layout that keeps the stored runs; None if they differ and none of them is of use."""
    before = rereading.layout if rereading else stored.layout
    found = identity.differences(before, wanted)
    if not (found or rereading) and (gaps := _outputs_with_gaps(stored, wanted)):
        found = [f"outputs: some runs were made without {listed(gaps)}"]
    certain, possible = _model_difference(before.model, wanted, intent)
    possible = possible + identity.outputs_in_doubt(before, wanted)
    if (found or certain or possible) and not has_done_runs(stored):
        return None, []
    if found:
        raise StoreError(_refusal(stored, design, wanted, found))
    if certain and not (intent.accept_model_change or intent.rerun_older):
        raise StoreError(
            f"{stored.location}: the model has changed since its runs were made "
            f"({listed(certain)}). {REMEDY}"
        )
    changed, equal = certain or possible, intent.replayed.get(replay_key(before))
    is_accepted = intent.accept_model_change and not intent.rerun_older
    layout = _resized(before, wanted)
    if certain or (possible and (is_accepted or equal is False)):
        layout = replace(_with_new_version(layout, before, changed), accepts_older=False)
    elif possible:
        replays = [*before.replays, Replay(time=_now(), changed=changed)][-KEPT_REPLAYS:]
        hidden = [output.name for output in before.outputs if output.name not in wanted.shown]
        layout = replace(layout, replays=replays, unchecked=hidden)
    if is_accepted:
        layout = replace(layout, accepts_older=True)
    elif not (before.accepts_older or intent.rerun_older):
        _check_no_older_runs(stored, wanted.size)
    if _repeats_runs(stored, layout.version, intent):
        layout = replace(layout, revision=layout.revision + 1)
    # Runs are never given up for a model that has not been seen to work.
    return layout, changed if equal is None and not is_accepted else []


def _model_difference(stored: dict[str, object], wanted: Layout, intent: Intent) -> Difference:
    before, now = Identity.from_record(stored), Identity.from_record(wanted.model)
    if before.format_1:
        return intent.since_format_1 or since_format_1(before.format_1, now)
    return now.since(before)


def _resized(before: Layout, wanted: Layout) -> Layout:
    """The stored layout, with the size, the model and the labels that are wanted now."""
    capacity = max(before.capacity, wanted.size)
    crowded = capacity > before.capacity and capacity > MAX_GROWN_CHUNKS * before.rows
    declared = {output.name: output for output in wanted.outputs}
    model = Identity.from_record(wanted.model).after(Identity.from_record(before.model))
    return replace(
        before,
        inputs=wanted.inputs,
        outputs=tuple(declared.get(output.name, output) for output in before.outputs),
        shown=wanted.shown,
        formulas=wanted.formulas,
        derived=wanted.derived,
        formula_constants=wanted.formula_constants,
        model=model.record(),
        size=wanted.size,
        capacity=capacity,
        rows=max(before.rows, wanted.best_rows()) if crowded else before.rows,
        moving=False,
    )


def _with_new_version(layout: Layout, before: Layout, changed: list[str]) -> Layout:
    """A model that has been here before gets its number back, and so its runs."""
    change = ModelChange(time=_now(), changed=changed, before=before.model, version=before.version)
    changes, now = [*before.model_changes, change], Identity.from_record(layout.model)
    earlier = (
        each["version"]
        for each in before.model_changes
        if each["version"] != before.version
        if not now.since(Identity.from_record(each["before"])).parts
    )
    version = next(earlier, 1 + max(each["version"] for each in changes))
    return replace(layout, model_changes=changes, version=version, unchecked=[])


def _check_no_older_runs(stored: RunTable, size: int) -> None:
    """Making them again may have been cut short, or asked of a smaller design."""
    table = stored.with_layout(size=min(size, stored.layout.capacity))
    if count := sum(map(len, older_spans(table))):
        raise StoreError(
            f"{stored.location}: the model has changed since {count:,} of its runs were made. "
            f"{REMEDY}"
        )


def _repeats_runs(stored: RunTable, version: int, intent: Intent) -> bool:
    def is_repeated(chunk: Chunk) -> np.ndarray:
        older = (chunk.status != Status.PENDING) & (chunk.versions != version)
        return ((chunk.status > Status.DONE) & intent.retry_failed) | (older & intent.rerun_older)

    return (intent.retry_failed or intent.rerun_older) and _has_runs(stored, is_repeated)


def _outputs_with_gaps(stored: RunTable, wanted: Layout) -> list[str]:
    """An output that was removed can come back, unless runs were made without it."""
    removed = {output.name for output in stored.layout.outputs} - set(stored.layout.shown)
    back = [name for name in wanted.shown if name in removed]
    cells = replace(stored.layout, shown=back).shown_cells if back else None

    def lacks_them(chunk: Chunk) -> np.ndarray:
        assert chunk.values is not None
        return (chunk.status == Status.DONE) & np.isnan(chunk.values[:, cells]).any(axis=1)

    return back if back and _has_runs(stored, lacks_them, values=True) else []


def _now() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S%z")


def _is_a_variant(stored: Layout, wanted: Layout) -> bool:
    """Other options of an analysis are no reason to refuse a store, nor to discard its runs."""
    same_but_for_design = not identity.differences(stored, replace(wanted, design=stored.design))
    return same_but_for_design and stored.design != wanted.design


def _refusal(stored: RunTable, design: Design, wanted: Layout, found: list[str]) -> str:
    if design.cannot_grow and len(found) == 1 and found[0].startswith("design.size"):
        return (
            f"{stored.location}: holds {stored.layout.size:,} runs, not {wanted.size:,}, and "
            f"{design.cannot_grow}. Use another store (--store PATH); a sobol, halton or random "
            "design can grow"
        )
    lines = "".join(f"\n  {line}" for line in found)
    hint = ""
    if all(line.startswith("outputs") for line in found):
        hint = (
            ". A new output costs no run if it is a formula; or if a solver ran with keep, and "
            "nothing else of it changes at the same time"
        )
    return (
        f"{stored.location}: holds the runs of another study:{lines}\n"
        f"Undo the change, or use another store (--store PATH){hint}"
    )


def _check_room(location: Location, layout: Layout, stored_rows: int) -> None:
    needed = (layout.capacity - stored_rows) * layout.bytes_per_run
    if needed > 2**26 and needed > (free := location.free_bytes()):
        raise StoreError(
            f"{location}: {layout.capacity:,} runs need {needed / 1e9:,.1f} GB more disk space, "
            f"and {free / 1e9:,.1f} GB are free; ask for fewer, or put the store elsewhere"
        )
