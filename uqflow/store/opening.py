"""Creating and growing a table of runs."""

import json
from contextlib import suppress

import numpy as np
import xarray as xr

from uqflow.core.points import field_coords, input_coords
from uqflow.core.status import Status
from uqflow.errors import StoreError, warn
from uqflow.store.arrays import Array, dtype_name
from uqflow.store.finding import CHUNK_FILE, find_table, fingerprint
from uqflow.store.groups import (
    METADATA,
    STATUS,
    Damaged,
    mend_root,
    node_name,
    require_group,
    write_group,
)
from uqflow.store.journal import Entry
from uqflow.store.layout import Layout, Verified
from uqflow.store.table import FAILURES, RunTable


def open_table(planned: RunTable) -> RunTable:
    """Make the store match a plan. The caller holds a lease; a kill leaves a store that resumes."""
    location, name, layout = planned.location, planned.name, planned.layout
    stored = find_table(location, name)
    mend_root(location)
    if stored and stored.layout.id != layout.id:
        save_record(stored, moving=True)
        location.remove_tree(stored.journal.folder)
    elif stored and stored.layout.rows != layout.rows and not stored.layout.moving:
        _move_to_journal(stored)
        save_record(stored, moving=True)
    if stored and (stored.layout.moving or not _same_arrays(stored.layout, layout)):
        clear_arrays(stored, keeps_runs=stored.layout.id == layout.id)
    elif stored and layout.model_changes and not stored.layout.model_changes:
        _label_runs(stored, planned)
    for each in _outdated(stored, planned) if stored else ():
        location.remove_tree(f"{name}/{each}")
    table = save_record(planned, moving=False)
    if layout.reading:
        table.journal.discard_others()
    _declare(table)
    mend_root(location)  # its copy lies in this table
    return table


def mark_verified(table: RunTable, done: int) -> RunTable:
    if table.location.read(table.damage_flag) is not None:
        table.location.remove(table.damage_flag)
    verified = Verified(files=fingerprint(table), done=done)
    return table if verified == table.layout.verified else save_record(table, verified=verified)


def coordinates(table: RunTable) -> dict[str, xr.Variable]:
    """The labels of the inputs and of the fields' axes, each with its dimension."""
    of_inputs = {
        name: xr.Variable(*each) for name, each in input_coords(table.layout.inputs).items()
    }
    return of_inputs | field_coords(table.layout.shown_outputs)


def _outdated(stored: RunTable, planned: RunTable) -> set[str]:
    """The arrays that follow from the record, and no longer do."""
    before, now = ((t.layout.formulas, t.layout.formula_texts) for t in (stored, planned))
    copies = map(node_name, stored.formula_arrays) if before != now else ()
    return {*copies} | set(_labels(stored)) - set(_labels(planned))


def _same_arrays(stored: Layout, planned: Layout) -> bool:
    return (stored.id, stored.rows) == (planned.id, planned.rows)


def _labels(table: RunTable) -> list[str]:
    return [node_name(name) for name in coordinates(table)]


def _variables(table: RunTable) -> list[Array]:
    return [*table.arrays.values(), *table.formula_arrays.values()]


def _own_nodes(table: RunTable) -> set[str]:
    paths = [array.path for array in (*_variables(table), table.versions)]
    return {METADATA, *_labels(table), *(path.partition("/")[2] for path in paths)}


def clear_arrays(table: RunTable, keeps_runs: bool) -> None:
    """Remove the arrays. What a user has appended goes only with the runs that it is about."""
    location, name = table.location, table.name
    for each in _own_nodes(table) if keeps_runs else location.names(name):
        if each not in (METADATA, STATUS):
            location.remove_tree(f"{name}/{each}")
    for each in location.names(f"{name}/{STATUS}"):
        if CHUNK_FILE.search(f"/{each}"):
            location.remove(f"{name}/{STATUS}/{each}")
    location.remove_tree(f"{FAILURES}/{name}")


def _label_runs(stored: RunTable, planned: RunTable) -> None:
    """Before the record names a second version of the model, each run must name the first."""
    whole = stored.with_layout(size=stored.layout.capacity)
    for index in whole.chunks:
        versions = np.zeros(len(planned.rows(index)), np.int32)
        with suppress(Damaged):  # its runs are made again
            versions[: len(whole.rows(index))] = whole.status(index) != Status.PENDING
        planned.versions.write((index,), versions)


def _fit_appended(table: RunTable) -> None:
    """xarray opens a group only if all its arrays are as long as the runs."""
    location = table.location
    for each in set(location.names(table.name)) - _own_nodes(table):
        name = f"{table.name}/{each}/{METADATA}"
        with suppress(ValueError, KeyError):
            facts = json.loads(location.read(name) or b"")
            axis = facts["dimension_names"].index("sample")
            if facts["shape"][axis] < table.layout.capacity and each == "sample":
                location.remove_tree(f"{table.name}/{each}")  # a run's id is its position
            elif facts["shape"][axis] < table.layout.capacity:
                facts["shape"][axis] = table.layout.capacity
                location.write(name, json.dumps(facts, indent=2).encode())


def _move_to_journal(table: RunTable) -> None:
    """The journal knows no chunks, so it can carry the runs from one layout to the next."""
    for index in range(-(-table.layout.capacity // table.layout.rows)):
        try:
            chunk = table.load(index)
            ended = np.flatnonzero(chunk.status != Status.PENDING)
            if ended.size and chunk.values is not None:
                x = table.arrays["input_x"].read_all(index)
                parts = (x[ended], chunk.status[ended], chunk.values[ended], chunk.messages)
                table.journal.add(Entry(ended + chunk.rows.start, *parts, chunk.versions[ended]))
        except Damaged as damage:
            warn(f"{table.location}: the chunk {damage.finding}; its runs are made again")


def save_record(table: RunTable, **changes: object) -> RunTable:
    table = table.with_layout(**changes)
    beside = [name for name, each in coordinates(table).items() if each.dims != (name,)]
    attrs = table.layout.attrs | ({"coordinates": " ".join(beside)} if beside else {})
    write_group(table.location, table.name, table.layout.record(), attrs, copy_in=STATUS)
    return table


def _declare(table: RunTable) -> None:
    """Write whatever metadata is missing or wrong; all of it follows from the record."""
    location, nodes = table.location, [array.path for array in _variables(table)]
    folded = {node.casefold() for node in nodes}
    if len(folded) < len(nodes) and location.read("ZARR.JSON") is not None:
        raise StoreError(f"{location}: this disk ignores case, and outputs differ only in theirs")
    for array in _variables(table):
        array.declare()
    if table.layout.model_changes:
        table.versions.declare()
    if location.names(table.messages.path):
        require_group(location, FAILURES)
        table.messages.declare()
    _fit_appended(table)
    for name, labels in coordinates(table).items():
        path, values = f"{table.name}/{node_name(name)}", labels.values
        dims, shape, dtype = (
            (node_name(str(labels.dims[0])),),
            values.shape,
            dtype_name(values.dtype),
        )
        array = Array(location, path, dims, shape, shape, dtype, durable=False, attrs=labels.attrs)
        array.declare()
        try:
            if np.array_equal(array.read((0,)), values):
                continue
        except Damaged:
            pass
        array.write((0,), values)
