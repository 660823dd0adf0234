"""Brings a store's results up to date, and reads them."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from uqflow import __version__
from uqflow.core.points import labels
from uqflow.errors import warn
from uqflow.inputs.joint import Inputs
from uqflow.store.groups import Damaged, node_name
from uqflow.store.lazy_runs import stored_runs
from uqflow.store.lazy_saved import read_saved, write_tasks
from uqflow.store.location import Location
from uqflow.store.results import current_results, keep_results, make_room, read_record_of_study
from uqflow.store.saved import Saved
from uqflow.store.table import RunTable
from uqflow.study.analyses import Analysis


def update_results(
    location: Location,
    analyses: Sequence[Analysis],
    tables: Mapping[str, RunTable],
    inputs: Inputs,
    compute: Callable[..., Any],
    caveats: Sequence[str] = (),
) -> None:
    """Compute the analyses that the store lacks.

    `tables` are by `Analysis.source`. `caveats` join the warnings of a chaos and its indices.
    """
    keys: dict[str, str] = {}
    for analysis in analyses:
        of_chaos = analysis.source == "chaos"
        source = keys[analysis.chaos_path] if of_chaos else _describe(tables[analysis.source])
        facts = [__version__, source, analysis.options, analysis.outputs, analysis.failed]
        keys[analysis.path] = hashlib.sha256(json.dumps(facts, default=str).encode()).hexdigest()
    listed = read_record_of_study(location).get("results", {})
    saved = {path: found for path in keys if (found := _intact(location, path, keys[path], listed))}
    keep_results(location, {path: keys[path] for path in saved})
    for text in dict.fromkeys(text for each in saved.values() for text in _warnings(each)):
        warn(text)
    # One graph for all that reads the runs, so that they are read once; then one for the rest.
    for of_chaos in (False, True):
        todo = [a for a in analyses if a.path not in saved and (a.source == "chaos") == of_chaos]
        names = [each.chaos_path if of_chaos else each.source for each in todo]
        sources = {
            name: read_saved(saved[name]) if of_chaos else stored_runs(tables[name])
            for name in set(names)
        }
        writes = []
        for analysis, name in zip(todo, names, strict=True):
            result = analysis.build(sources[name], inputs)
            if caveats and analysis.name == "chaos":
                texts = result["warning"].data
                result["warning"].data = texts.map_blocks(partial(_add, caveats), meta=labels([]))
            saved[analysis.path] = Saved.plan(location, analysis.path, result, keys[analysis.path])
            make_room(saved[analysis.path])
            writes += write_tasks(saved[analysis.path], result)
        if writes:
            compute(*writes)
        keep_results(location, {path: key for path, key in keys.items() if path in saved})


def read_results(location: Location) -> xr.DataTree:
    """By analysis, then by output."""
    leaves = {}
    for saved in current_results(location):
        result, analysis = read_saved(saved), saved.path.split("/")[1]
        for position, output in enumerate(result["output"].values):
            leaves[f"{analysis}/{node_name(output)}"] = result.isel(output=[position])
    return xr.DataTree.from_dict(leaves)


def _add(caveats: Sequence[str], warnings: np.ndarray) -> np.ndarray:
    return labels(["\n".join([*text.splitlines(), *caveats]) for text in warnings])


def _describe(table: RunTable) -> list[Any]:
    layout = table.layout
    return [table.name, layout.id, layout.size, layout.inputs, [o.attrs for o in layout.outputs]]


def _intact(location: Location, path: str, key: str, listed: Mapping[str, str]) -> Saved | None:
    try:
        saved = Saved.find(location, path)
        if saved is None or saved.record["key"] != key:
            return None
        saved.verify()
    except Damaged as damage:
        if listed.get(path) == key:  # or else it was never finished
            warn(f"{location}: the chunk {damage.finding}; it is computed again")
        return None
    return saved


def _warnings(saved: Saved) -> Iterator[str]:
    arrays = saved.arrays
    for output, texts in zip(
        arrays["output"].read_all(), arrays["warning"].read_all(), strict=True
    ):
        yield from (f"{output}: {text}" for text in texts.splitlines())
