"""Finding, creating and growing a table of runs."""

import hashlib
import json
import time
from dataclasses import replace

import numpy as np

from uqflow.core.design import Design
from uqflow.core.points import field_coords, input_coords
from uqflow.core.status import Status
from uqflow.errors import StoreError, warn
from uqflow.store import identity
from uqflow.store.arrays import Array, dtype_name
from uqflow.store.groups import Damaged, node_name, read_record, store_exists, write_group
from uqflow.store.journal import Entry
from uqflow.store.layout import Layout, ModelChange, Verified
from uqflow.store.location import Location
from uqflow.store.table import FAILURES, RunTable

RUNS, TAYLOR_RUNS = "runs", "taylor_runs"
MAX_GROWN_CHUNKS = 128  # past this, a campaign that has grown gets larger chunks


def find_table(location: Location, name: str) -> RunTable | None:
    try:
        record = read_record(location, name)
    except Damaged as damage:
        raise StoreError(
            f"{location}: {damage.name} is damaged, so nothing says what the stored runs are; "
            "restore that file from a copy, or use another store"
        ) from None
    if record is not None and "model" not in record:
        raise StoreError(
            f"{location}: {name!r} is a checkpoint, and holds no campaign; read it with "
            "uq.checkpoint or xarray.open_zarr, and use another store for runs"
        )
    return None if record is None else RunTable(location, name, Layout.from_record(record))


def plan_table(
    location: Location, name: str, design: Design, wanted: Layout, accept_model_change: bool
) -> RunTable:
    """The table as it will be once opened, or a refusal. It writes nothing."""
    stored = find_table(location, name) if store_exists(location) else None
    if stored is None and location.names(name):
        raise StoreError(
            f"{location}: {name}/zarr.json is missing, so nothing says what the stored runs are; "
            "restore that file from a copy, or use another store"
        )
    if stored and design.variant and _is_a_variant(stored.layout, wanted):
        return plan_table(location, f"{name}_{design.variant}", design, wanted, accept_model_change)
    kept = stored and _keep(stored, design, wanted, accept_model_change)
    layout = kept or _fresh(wanted)
    _check_room(location, layout, stored.layout.capacity if stored and kept else 0)
    return RunTable(location, name, layout)


def open_table(planned: RunTable) -> RunTable:
    """Make the store match a plan. The caller holds a lease; a kill leaves a store that resumes."""
    location, name, layout = planned.location, planned.name, planned.layout
    stored = find_table(location, name)
    if stored and stored.layout.id != layout.id:
        _save(stored, moving=True)
        location.remove_tree(stored.journal.folder)
    elif stored and stored.layout.rows != layout.rows and not stored.layout.moving:
        _move_to_journal(stored)
        _save(stored, moving=True)
    if stored and (stored.layout.moving or not _same_arrays(stored.layout, layout)):
        for each in location.names(name):
            if each != "zarr.json":
                location.remove_tree(f"{name}/{each}")
        location.remove_tree(f"{FAILURES}/{name}")
    table = _save(planned, moving=False) if not stored or stored.layout != layout else planned
    _declare(table)
    return table


def is_verified(table: RunTable) -> bool:
    """Whether every run has ended, and no file has changed since it passed its checksum."""
    flagged = table.location.read(table.damage_flag) is not None
    return not flagged and table.layout.verified.get("files") == _fingerprint(table)


def mark_verified(table: RunTable, done: int) -> RunTable:
    if table.location.read(table.damage_flag) is not None:
        table.location.remove(table.damage_flag)
    verified = Verified(files=_fingerprint(table), done=done)
    return table if verified == table.layout.verified else _save(table, verified=verified)


def has_done_runs(table: RunTable) -> bool:
    whole = table.with_layout(size=table.layout.capacity)
    try:
        return any((whole.status(index) == Status.DONE).any() for index in whole.chunks)
    except Damaged:
        return True


def coordinates(table: RunTable) -> dict[str, tuple[str, np.ndarray]]:
    """The labels of the inputs and of the fields' axes, each with its dimension."""
    return input_coords(table.layout.inputs) | field_coords(table.layout.outputs)


def _fresh(wanted: Layout) -> Layout:
    # Not random: two graphs that are built before either is computed must agree on it.
    facts = json.dumps(replace(wanted, size=0).record(), sort_keys=True)
    return replace(
        wanted,
        capacity=wanted.size,
        rows=wanted.best_rows(),
        tiles=wanted.best_tiles(),
        id=hashlib.sha256(facts.encode()).hexdigest()[:12],
    )


def _keep(
    stored: RunTable, design: Design, wanted: Layout, accept_model_change: bool
) -> Layout | None:
    """The layout that keeps the stored runs; None if they differ and none of them is of use."""
    before = stored.layout
    found, changed = identity.differences(before, wanted), identity.model_changes(before, wanted)
    if (found or changed) and not has_done_runs(stored):
        return None
    if found:
        raise StoreError(_refusal(stored, design, wanted, found))
    if changed and not accept_model_change:
        raise StoreError(
            f"{stored.location}: the model has changed since its runs were made "
            f"({', '.join(changed)}). Use another store, or, if the stored runs still hold, "
            "keep them with --accept-model-change (accept_model_change=True in Python)"
        )
    now = time.strftime("%Y-%m-%dT%H:%M:%S%z")
    changes = [ModelChange(time=now, changed=changed, before=before.model)] if changed else []
    capacity = max(before.capacity, wanted.size)
    crowded = capacity > before.capacity and capacity > MAX_GROWN_CHUNKS * before.rows
    return replace(
        wanted,
        capacity=capacity,
        rows=max(before.rows, wanted.best_rows()) if crowded else before.rows,
        tiles=before.tiles,
        id=before.id,
        model_changes=before.model_changes + changes,
        verified=before.verified,
    )


def _is_a_variant(stored: Layout, wanted: Layout) -> bool:
    """Other options of an analysis are no reason to refuse a store, nor to discard its runs."""
    same_but_for_design = not identity.differences(stored, replace(wanted, design=stored.design))
    return same_but_for_design and stored.design != wanted.design


def _refusal(stored: RunTable, design: Design, wanted: Layout, found: list[str]) -> str:
    if design.cannot_grow and len(found) == 1 and found[0].startswith("design.size"):
        return (
            f"{stored.location}: holds {stored.layout.size:,} runs, not {wanted.size:,}, and "
            f"{design.cannot_grow}. Use another store; a sobol, halton or random design can grow"
        )
    lines = "".join(f"\n  {line}" for line in found)
    return (
        f"{stored.location}: holds the runs of another study:{lines}\n"
        "Undo the change, or use another store"
    )


def _check_room(location: Location, layout: Layout, stored_rows: int) -> None:
    needed = (layout.capacity - stored_rows) * layout.bytes_per_run
    if needed > 2**26 and needed > (free := location.free_bytes()):
        raise StoreError(
            f"{location}: {layout.capacity:,} runs need {needed / 1e9:,.1f} GB more disk space, "
            f"and {free / 1e9:,.1f} GB are free; ask for fewer, or put the store elsewhere"
        )


def _same_arrays(stored: Layout, planned: Layout) -> bool:
    return (stored.id, stored.rows) == (planned.id, planned.rows)


def _move_to_journal(table: RunTable) -> None:
    """The journal knows no chunks, so it can carry the runs from one layout to the next."""
    for index in range(-(-table.layout.capacity // table.layout.rows)):
        try:
            chunk = table.load(index)
            ended = np.flatnonzero(chunk.status != Status.PENDING)
            if ended.size and chunk.values is not None:
                x = table.arrays["input_x"].read_all(index)
                parts = (x[ended], chunk.status[ended], chunk.values[ended], chunk.messages)
                table.journal.add(Entry(ended + chunk.rows.start, *parts))
        except Damaged as damage:
            warn(f"{table.location}: the chunk {damage.finding}; its runs are made again")


def _save(table: RunTable, **changes: object) -> RunTable:
    table = table.with_layout(**changes)
    beside = [name for name, (dim, _) in coordinates(table).items() if name != dim]
    attrs = table.layout.attrs | ({"coordinates": " ".join(beside)} if beside else {})
    write_group(table.location, table.name, table.layout.record(), attrs)
    return table


def _declare(table: RunTable) -> None:
    """Write whatever metadata is missing or wrong; all of it follows from the record."""
    location, nodes = table.location, [node_name(name) for name in table.arrays]
    folded = {node.casefold() for node in nodes}
    if len(folded) < len(nodes) and location.read("ZARR.JSON") is not None:
        raise StoreError(f"{location}: this disk ignores case, and outputs differ only in theirs")
    for array in table.arrays.values():
        array.declare()
    for name, (dim, values) in coordinates(table).items():
        path, dtype = f"{table.name}/{node_name(name)}", dtype_name(values.dtype)
        array = Array(
            location, path, (node_name(dim),), values.shape, values.shape, dtype, durable=False
        )
        array.declare()
        try:
            if np.array_equal(array.read((0,)), values):
                continue
        except Damaged:
            pass
        array.write((0,), values)


def _fingerprint(table: RunTable) -> str:
    files = table.location.versions(table.name)
    files.pop("zarr.json", None)
    facts = [table.layout.size, sorted(files.items()), sorted(table.journal.files())]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()
