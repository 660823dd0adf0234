"""Puts runs that were made elsewhere into a store, and gives them the default analyses."""

import hashlib
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr

from uqflow.core.failures import Failed
from uqflow.core.graph import row_keys, tasks
from uqflow.core.outputs import Output
from uqflow.core.points import output_names
from uqflow.core.status import Status
from uqflow.designs.catalogue import stored_design
from uqflow.errors import FailedRunsError, PathLike, StoreError
from uqflow.execution.engine import Engine
from uqflow.execution.failures import first_failures
from uqflow.execution.wanted import wanted_layout
from uqflow.inputs.joint import Inputs
from uqflow.models.identity.parts import Identity
from uqflow.store.finding import RUNS, find_table
from uqflow.store.groups import store_exists
from uqflow.store.inputs import save_inputs
from uqflow.store.journal import Entry
from uqflow.store.lease import holding
from uqflow.store.location import Location, locate
from uqflow.store.opening import mark_verified
from uqflow.store.planning import Intent
from uqflow.store.study_record import record_study
from uqflow.store.table import RunTable
from uqflow.study.analyses import default_requests, feasible
from uqflow.study.campaign import Campaign, software_versions
from uqflow.study.cross_check import RATIO, Caveats
from uqflow.study.results import update_results

COMPARED_ROWS = 64


def analyse_runs(
    runs: xr.Dataset,
    inputs: Inputs,
    store: PathLike | None,
    source: str,
    failed: Failed,
    notes: Sequence[str],
    caveats: Caveats,
    rules: str,
) -> Campaign:
    """Without a `store`, the campaign has a temporary one.

    `source` is the table's file, and `rules` say which of its runs the user declared failed.
    """
    folder = tempfile.mkdtemp(prefix="uqflow-") if store is None else None
    location = locate(folder or store)
    campaign = Campaign(location, inputs)
    if folder:
        weakref.finalize(campaign, shutil.rmtree, folder, ignore_errors=True)
    outputs = [_declared(runs, name) for name in output_names(runs)]
    engine = _plan(location, runs, outputs, Path(source).expanduser(), rules)
    names = [*engine.design.default_analyses(inputs.dependent), "prcc", RATIO]
    wanted = default_requests(names, outputs, engine.design, failed)
    requests = feasible(wanted, {RUNS: engine.table}, inputs)
    with holding(location) as lease:
        title, versions = Path(source).name, software_versions()
        record_study(location, title=title, tables=[RUNS], versions=versions, notes=list(notes))
        if not folder:
            save_inputs(location, inputs)
        table = _fill(engine.open(lease), runs)
        done, total = table.layout.verified["done"], table.layout.size
        if done < total and failed == "refuse":
            raise FailedRunsError(
                f"{source}: {total - done:,} of {total:,} runs failed, by their status or for "
                f"want of an output (ids {first_failures(campaign.status)}; the first row is 0). "
                "Complete them, or analyse the rest with --drop-failed"
            )
        update_results(location, requests, {RUNS: table}, inputs, dask.compute, caveats)
    return campaign


def _declared(runs: xr.Dataset, name: str) -> Output:
    dims = {str(dim): size for dim, size in runs[name].sizes.items() if dim != "sample"}
    coords = {dim: runs[dim].values.tolist() for dim in dims if dim in runs.coords}
    texts = {key: str(runs[name].attrs.get(key, "")) for key in ("units", "description")}
    return Output(name, dims, coords, texts["units"], texts["description"])


def _plan(
    location: Location, runs: xr.Dataset, outputs: list[Output], source: Path, rules: str
) -> Engine:
    digest = hashlib.sha256(rules.encode())
    for part in sorted(filter(Path.is_file, source.rglob("*"))) if source.is_dir() else [source]:
        with part.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    # Another sheet of the same workbook may have the same inputs.
    for output in outputs:
        digest.update(runs[output.name].isel(sample=slice(COMPARED_ROWS)).values.tobytes())
    identity = Identity({"table": digest.hexdigest()[:16]})
    stored = find_table(location, RUNS) if store_exists(location) else None
    if stored and stored.layout.model not in (identity.record(), identity.fixed):
        raise StoreError(
            f"{location}: holds other runs than those of {source} as it is read now; use another "
            "store, or delete this one"
        )
    return Engine.of(
        location, RUNS, stored_design(runs), wanted_layout(runs, outputs, identity), Intent()
    )


def _fill(engine: Engine, runs: xr.Dataset) -> RunTable:
    table, layout = engine.table, engine.table.layout
    names = ["run_status", *layout.shown]
    variables = [runs[name].variable.transpose("sample", ...) for name in names]
    arrays = engine.arrays(runs) + [
        each.chunk(dict.fromkeys(each.dims, -1) | {"sample": layout.rows}).data
        for each in variables
    ]
    calls = [(partial(_fill_chunk, engine, i), *row_keys(arrays, i)) for i in table.chunks]
    return mark_verified(table, int(sum(tasks("import", calls, *arrays).compute())))


def _fill_chunk(engine: Engine, index: int, *blocks: np.ndarray) -> int:
    table, variables = engine.table, engine.wanted.variables
    status, *outputs = blocks[len(variables) :]
    if len(engine.prepare(index, *blocks[: len(variables)])[1]):
        rows = np.array(table.wanted(index))
        values = np.hstack([each.reshape(len(rows), -1) for each in outputs])
        values = np.where((status == Status.DONE)[:, None], values, np.nan)
        messages = dict.fromkeys(rows[status != Status.DONE].tolist(), "in the table")
        x, values = blocks[variables.index("input_x")], table.layout.widened(values)
        table.commit_chunk(index, [Entry(rows, x, status, values, messages)])
    return int((status == Status.DONE).sum())
