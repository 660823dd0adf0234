"""Saves any lazy dataset as it is computed, and reads it back from then on."""

import hashlib
import math
import re
import uuid
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

from uqflow.core.graph import Key, exposed, tasks
from uqflow.errors import PathLike, StoreError, UQFlowError, warn
from uqflow.execution.provenance import Provenance, provenance
from uqflow.models.identity.digests import digest
from uqflow.store.arrays import Array, Index
from uqflow.store.groups import Damaged, create_store, store_exists
from uqflow.store.location import locate
from uqflow.store.origin import Origin, mark
from uqflow.store.saved import Saved

_RESERVED = re.compile(r"failures|locks|zarr\.json|(taylor_runs|journal_|__).*", re.IGNORECASE)
WHOLE = "whole"  # a file that marks an array whose chunks have all been written
LATE_CHUNKS = 256  # only the last chunks look for that, or the listings would be quadratic


def checkpoint(dataset: xr.Dataset, store: PathLike, name: str) -> xr.Dataset:
    """Save a lazy dataset chunk by chunk when it is computed, and read it back after.

    A chunk that is missing or damaged is computed again. A checkpoint knows what it was computed
    from, and is computed afresh for other data or other arithmetic. For model runs use
    `evaluate(store=...)`, which saves each run and not just each chunk.

    Parameters
    ----------
    dataset
        Any dataset, such as a design or the result of `fit_chaos`.
    store
        The path or URL of a store.
    name
        The group of the store that it goes into.

    Returns
    -------
    xarray.Dataset
        The same variables, dimensions and attributes, still lazy.

    Raises
    ------
    StoreError
        If the group holds a dataset of other shapes, labels or attributes, or if this one would
        replace the results of model runs that no store holds.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"a": uq.distribution("normal", mean=0, std=1)})
    >>> design = uq.checkpoint(uq.sample(inputs, 8), "saved.zarr", "design")
    >>> design.compute().equals(uq.sample(inputs, 8))
    True
    """
    if not isinstance(dataset, xr.Dataset):
        raise UQFlowError(f"dataset: must be an xarray.Dataset, not a {type(dataset).__name__}")
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]*", name):
        raise UQFlowError(f"name: give a word, such as 'chaos', not {name!r}")
    if _RESERVED.fullmatch(name):
        raise UQFlowError(f"name: a store uses {name!r} itself; choose another name")
    location = locate(store)
    lazy = dataset.assign({k: v.variable.chunk() for k, v in dataset.items() if v.chunks is None})
    source = provenance(dataset)
    planned = Saved.plan(location, name, lazy, _key(dataset, source))
    stored = _find(planned)
    saved = stored if stored and _still_holds(stored, planned, source) else planned
    labels = {
        n: v.values for n, v in lazy.variables.items() if v.chunks is None and n in saved.arrays
    }
    opened = tasks("open", [(partial(_open, saved, stored, source, labels),)])
    through = {
        key: lazy[key].variable.copy(data=_through(saved, key, lazy[key].data, opened))
        for key in saved.arrays
        if key not in labels
    }
    for key, variable in through.items():
        # A later checkpoint asks what this one stands for, and not how it is read.
        mark(variable.data, Origin(key, partial(digest, saved.record["key"])))
    return exposed(lazy.assign(through))


def _key(dataset: xr.Dataset, source: Provenance) -> dict[str, object]:
    """What can be known of a dataset's values without computing them."""
    values = {}
    for name, variable in dataset.variables.items():
        if variable.chunks is None and type(dataset.indexes.get(name)).__name__ != "RangeIndex":
            data = variable.values
            raw = repr(data.tolist()).encode() if data.dtype.kind in "OUT" else data.tobytes()
            values[str(name)] = hashlib.sha256(raw).hexdigest()[:16]
    runs = sorted({origin.unstored for origin, _ in source.states} - {""})
    return {"runs": runs, "values": values, "steps": source.steps, "operations": source.operations}


def _find(planned: Saved) -> Saved | None:
    location = planned.location
    stored = Saved.find(location, planned.path) if store_exists(location) else None
    if stored is None and not location.names(planned.path):
        return None
    if stored is None or "key" not in stored.record:
        raise StoreError(f"{location}: {planned.path!r} holds something else; use another name")
    return stored


def _still_holds(stored: Saved, planned: Saved, source: Provenance) -> bool:
    """Whether the stored chunks are of this dataset. One that may not replace them is refused."""
    before, now = stored.record["key"], planned.record["key"]
    is_format_1 = "steps" not in before

    def facts(saved: Saved) -> dict[str, str]:
        record = saved.record
        variables = {n: each | {"chunks": None} for n, each in record["variables"].items()}
        return {
            "its variables or their shapes": repr(sorted(variables.items())),
            "its labels or values": repr(
                (record["ranges"], sorted(record["key"]["values"].items()))
            ),
            "its attributes": repr(sorted(record["attrs"].items())),
            "the runs that it comes from": "" if is_format_1 else repr(record["key"]["runs"]),
        }

    if changed := [part for part, text in facts(planned).items() if facts(stored)[part] != text]:
        raise StoreError(
            f"{stored.location}: the checkpoint {stored.path!r} is of another dataset, which "
            f"differs in {' and '.join(changed)}; use another name, or delete that folder of the "
            "store"
        )
    if is_format_1:
        return not before["runs"] and _is_beside_its_runs(stored, source)
    is_cut_otherwise = stored.record["variables"] != planned.record["variables"]
    compared = "operations" if is_cut_otherwise else "steps"
    return bool(before[compared] == now[compared])


def _is_beside_its_runs(stored: Saved, source: Provenance) -> bool:
    """Format 1 names no source. Its own store's runs pass for it, until this release opens them."""
    tables = [origin.table for origin, _ in source.states]
    is_beside = bool(tables) and all(
        table and table.location == stored.location and table.layout.is_format_1 for table in tables
    )
    if is_beside:
        warn(
            f"{stored.location}: the checkpoint {stored.path!r} has format 1, which does not say "
            "what it was computed from; if the runs or the steps have changed since, delete that "
            "folder of the store"
        )
    return is_beside


def _open(
    saved: Saved, replaced: Saved | None, source: Provenance, labels: dict[str, np.ndarray]
) -> None:
    stored = _find(saved)
    is_stale = any(origin.state() != state for origin, state in source.states)
    if is_stale or stored not in (None, saved, replaced):
        subject = "the runs that it comes from have" if is_stale else "it has"
        raise StoreError(
            f"{saved.location}: since the checkpoint {saved.path!r} was set up, {subject} changed; "
            "build the dataset and call checkpoint again"
        )
    create_store(saved.location)
    # The record goes last, so that it never vouches for another dataset's chunks.
    for array in stored.arrays.values() if stored and stored != saved else ():
        saved.location.remove_tree(array.path)
    saved.declare()
    for name, values in labels.items():
        saved.arrays[name].write_all(values)


def _through(saved: Saved, variable: str, source: da.Array, opened: da.Array) -> da.Array:
    array = saved.arrays[variable]
    source = source.rechunk(array.chunks)
    name = f"checkpoint-{uuid.uuid4().hex}"
    layer = _Choices(name, saved, array, _Source(source), (opened.name, 0))
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[source, opened])
    return da.Array(graph, name, source.chunks, meta=np.empty((0,) * source.ndim, source.dtype))


@dataclass(frozen=True)
class _Source:
    """An array that Dask does not see, and so does not compute."""

    data: da.Array


class _Choices(MaterializedLayer):
    """For each chunk, a task that saves it or one that reads it; chosen anew at each `compute`."""

    def __init__(
        self, name: str, saved: Saved, array: Array, source: _Source, opened: tuple[str, int]
    ) -> None:
        self._saved, self._parts = saved, (name, array, source, opened)
        super().__init__(self._choose(set()))

    def cull(self, keys: set[Key], all_hlg_keys: Collection[Key]) -> object:
        array, files = self._parts[1], set()
        with suppress(StoreError):  # a scheduler may not reach the store; its workers do
            if Saved.find(array.location, self._saved.path) == self._saved:
                files = {f"{array.path}/{each}" for each in array.location.names(array.path)}
        chosen = self._choose(files)
        return MaterializedLayer(chosen).cull(keys, {*all_hlg_keys, *chosen})

    def _choose(self, files: set[str]) -> dict[Key | str, object]:
        name, array, source, opened = self._parts
        spare = f"source-{name}"
        chosen: dict[Key | str, object] = {spare: source} if files else {}
        for index in array.indices():
            # Of an array that was once whole, a missing chunk is a damaged one.
            if array.file(index) in files or f"{array.path}/{WHOLE}" in files:
                chosen[name, *index] = (partial(_read, array, index), opened, spare)
            else:
                key = (source.data.name, *index)
                chosen[name, *index] = (partial(_write, array, index), opened, key)
        return chosen


def _write(array: Array, index: Index, _opened: object, block: np.ndarray) -> np.ndarray:
    array.write(index, block)
    count = math.prod(array.grid)
    is_late = not index or np.ravel_multi_index(index, array.grid) >= count - LATE_CHUNKS
    if is_late and sum(name[0] == "c" for name in array.location.names(array.path)) == count:
        array.location.write(f"{array.path}/{WHOLE}", b"", durable=False)
    return block


def _read(array: Array, index: Index, opened: object, source: _Source) -> np.ndarray:
    try:
        return array.read(index).astype(source.data.dtype, copy=False)
    except Damaged as damage:
        warn(f"{array.location}: the chunk {damage.finding}; it is computed again")
    block = source.data.blocks[index] if index else source.data
    return _write(array, index, opened, np.asarray(block.compute(scheduler="synchronous")))
