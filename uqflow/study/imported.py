"""Puts runs that were made elsewhere into a store, and gives them the default analyses."""

import hashlib
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from uqflow.core.outputs import Output
from uqflow.core.runs import output_names
from uqflow.core.status import Status
from uqflow.errors import FailedRunsError, StoreError
from uqflow.execution.failures import first_failures
from uqflow.inputs.joint import Inputs
from uqflow.store.groups import create_store, store_exists
from uqflow.store.journal import Entry
from uqflow.store.lazy_runs import design_arrays, row_keys, stored_runs, tasks, wanted_layout
from uqflow.store.lease import Lease, this_process
from uqflow.store.location import Location, locate
from uqflow.store.opening import RUNS, find_table, mark_verified, open_table, plan_table
from uqflow.store.results import record_study
from uqflow.store.table import RunTable
from uqflow.study.analyses import default_names, feasible, plan_analyses
from uqflow.study.campaign import Campaign, software_versions
from uqflow.study.results import update_results

COMPARED_ROWS = 64


def analyse_runs(
    runs: xr.Dataset,
    inputs: Inputs,
    *,
    store: Any,
    source: str,
    failed: str,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> Campaign:
    """`source` is the table's file. Without a `store`, the campaign has a temporary one."""
    folder = tempfile.mkdtemp(prefix="uqflow-") if store is None else None
    location = locate(folder or store)
    campaign = Campaign(location)
    if folder:
        weakref.finalize(campaign, shutil.rmtree, folder, ignore_errors=True)
    outputs = [_declared(runs, name) for name in output_names(runs)]
    planned = _plan(location, runs, outputs, Path(source).expanduser())
    wanted = plan_analyses([*default_names("table", inputs), "prcc"], outputs, "table", failed)
    analyses = feasible(wanted, {"runs": stored_runs(planned)}, inputs)
    create_store(location)
    with Lease(location, this_process()) as lease:
        lease.refuse_rivals()
        record = {"tables": [RUNS], "versions": software_versions(), "notes": list(notes)}
        record_study(location, title=Path(source).name, **record)
        table = _fill(open_table(planned), runs)
        done, total = table.layout.verified["done"], table.layout.size
        if done < total and failed == "refuse":
            raise FailedRunsError(
                f"{source}: {total - done:,} of {total:,} runs failed, with an empty, NaN or "
                f"infinite output (ids {first_failures(campaign.status)}; the first row is 0). "
                "Complete them, or analyse the rest with --drop-failed"
            )
        update_results(location, analyses, {"runs": table}, inputs, dask.compute, warnings)
    return campaign


def _declared(runs: xr.Dataset, name: str) -> Output:
    dims = {str(dim): size for dim, size in runs[name].sizes.items() if dim != "sample"}
    coords = {dim: runs[dim].values.tolist() for dim in dims if dim in runs.coords}
    texts = {key: str(runs[name].attrs.get(key, "")) for key in ("units", "description")}
    return Output(name, dims, coords, **texts)


def _plan(location: Location, runs: xr.Dataset, outputs: list[Output], source: Path) -> RunTable:
    digest = hashlib.sha256()
    for part in sorted(filter(Path.is_file, source.rglob("*"))) if source.is_dir() else [source]:
        with part.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    # Another sheet of the same workbook may have the same inputs.
    for output in outputs:
        digest.update(runs[output.name].isel(sample=slice(COMPARED_ROWS)).values.tobytes())
    identity = {"table": digest.hexdigest()[:16]}
    stored = find_table(location, RUNS) if store_exists(location) else None
    if stored and stored.layout.model != identity:
        raise StoreError(f"{location}: holds other runs than those of {source}; use another store")
    return plan_table(location, RUNS, wanted_layout(runs, outputs, identity), False)


def _fill(table: RunTable, runs: xr.Dataset) -> RunTable:
    layout = table.layout
    names = ["run_status", *(output.name for output in layout.outputs)]
    variables = [runs[name].variable.transpose("sample", ...) for name in names]
    arrays = design_arrays(runs, table) + [
        each.chunk(dict.fromkeys(each.dims, -1) | {"sample": layout.rows}).data
        for each in variables
    ]
    calls = [(partial(_fill_chunk, table, i), *row_keys(arrays, i)) for i in table.chunks]
    return mark_verified(table, int(sum(tasks("import", calls, *arrays).compute())))


def _fill_chunk(table: RunTable, index: int, *blocks: np.ndarray) -> int:
    design = dict(zip(table.layout.variables, blocks, strict=False))
    status, *outputs = blocks[len(design) :]
    if (table.prepare(index, design, retry=False) == Status.PENDING).any():
        rows = np.array(table.wanted(index))
        values = np.hstack([each.reshape(len(rows), -1) for each in outputs])
        values = np.where((status == Status.DONE)[:, None], values, np.nan)
        messages = dict.fromkeys(rows[status != Status.DONE].tolist(), "in the table")
        table.commit_chunk(index, [Entry(rows, design["input_x"], status, values, messages)])
    return int((status == Status.DONE).sum())
