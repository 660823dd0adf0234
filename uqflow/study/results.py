"""Brings a store's results up to date."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np
import xarray as xr

from uqflow import __version__
from uqflow.core.graph import all_of
from uqflow.errors import warn
from uqflow.inputs.joint import Inputs
from uqflow.models.function.model import Model
from uqflow.store.finding import RUNS
from uqflow.store.lazy_runs import stored_runs
from uqflow.store.location import Location
from uqflow.store.results import intact_result, keep_results, make_room
from uqflow.store.saved import Saved
from uqflow.store.table import RunTable
from uqflow.study.analyses import CHAOS, Request
from uqflow.study.cross_check import RATIO, Caveats, cross_checked

NO_CAVEATS = Caveats()
REVISION = 2  # rises when a method is corrected, so that stored results are computed again
IN_GRAPH_BYTES = 2**18  # a larger array of a chaos is read by the workers, and not sent to them


def update_results(
    location: Location,
    requests: Sequence[Request],
    tables: Mapping[str, RunTable],
    inputs: Inputs,
    compute: Callable[..., object],
    caveats: Caveats = NO_CAVEATS,
    searches: Mapping[str, Callable[[], xr.Dataset]] = {},
) -> None:
    """Compute the analyses that the store lacks.

    `tables` and `searches` are by `Request.source`.
    """
    keys: dict[str, str] = {}
    correlation = inputs.describe()["correlation"]
    for each in sorted(requests, key=lambda each: each.of_chaos):
        source = keys[each.source] if each.of_chaos else _describe(tables[each.source])
        facts: list[object]
        facts = [__version__, source, each.options, each.outputs, each.failed, REVISION]
        if not each.of_chaos and tables[each.source].layout.inputs["correlation"] != correlation:
            facts.append(correlation)  # the runs are independent, and do not record it
        if each.source in searches and RUNS in tables:
            facts.append(_describe(tables[RUNS]))  # it starts from them
        if (ratio := _ratio_for(each, requests)) is not None:
            facts.append(keys[ratio])
        if each.name == CHAOS and caveats != NO_CAVEATS:
            facts.append(caveats)
        keys[each.path] = hashlib.sha256(json.dumps(facts, default=_plain).encode()).hexdigest()
    # First, since each run that a search makes discards the results.
    searched = {
        each.path: searches[each.source]()
        for each in requests
        if each.source in searches and not intact_result(location, each.path, keys[each.path])
    }
    saved = {path: found for path in keys if (found := intact_result(location, path, keys[path]))}
    keep_results(location, {path: keys[path] for path in saved})
    for text in dict.fromkeys(text for each in saved.values() for text in _warnings(each)):
        warn(text)
    # One graph for all that reads the runs, so that they are read once; then one for the rest.
    for of_chaos in (False, True):
        todo = [each for each in requests if each.path not in saved and each.of_chaos == of_chaos]
        sources = {
            name: saved[name].read(IN_GRAPH_BYTES) if of_chaos else stored_runs(tables[name])
            for name in {each.source for each in todo}
        }
        writes = []
        for request in todo:
            result = searched.get(request.path) or request.build(sources[request.source], inputs)
            if (ratio := _ratio_for(request, requests)) is not None:
                result = cross_checked(result, request.analysis.first_order, saved[ratio].read())
            if request.name == CHAOS:
                result = caveats.on_chaos(result)
            elif request.of_chaos:
                result = caveats.on_indices(result)
            saved[request.path] = Saved.plan(location, request.path, result, keys[request.path])
            make_room(saved[request.path])
            writes += saved[request.path].write(result)
        if writes:
            compute(all_of(writes))
        keep_results(location, {path: key for path, key in keys.items() if path in saved})


def _ratio_for(request: Request, requests: Sequence[Request]) -> str | None:
    """The path of the correlation ratios that can check this result of a chaos."""
    if not (request.of_chaos and request.analysis.first_order):
        return None
    return next((r.path for r in requests if (r.name, r.shape) == (RATIO, request.shape)), None)


def _plain(option: Any) -> object:
    """All of an option that JSON lacks: the text of an array or of a function leaves some out."""
    if callable(option):
        return Model(option).identity().digest
    if isinstance(option, Mapping | Set):
        return dict(option) if isinstance(option, Mapping) else sorted(option)
    return np.asarray(option).tolist() if np.ndim(option) else str(option)


def _describe(table: RunTable) -> list[object]:
    layout = table.layout
    outputs = (*layout.shown_outputs, *layout.formulas)
    labels = [output.attrs | output.coords for output in outputs]
    return [table.name, layout.id, layout.size, layout.inputs, labels]


def _warnings(saved: Saved) -> Iterator[str]:
    arrays = saved.arrays
    for output, texts in zip(
        arrays["output"].read_all(), arrays["warning"].read_all(), strict=True
    ):
        yield from (f"{output}: {text}" for text in texts.splitlines())
