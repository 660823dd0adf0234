"""Takes a study from its file to its results, doing only what its store still lacks."""

import os
from collections.abc import Sequence
from functools import partial

from uqflow.errors import StoreError, UQFlowError, warn
from uqflow.execution.cluster import connect
from uqflow.execution.failures import refuse_failures
from uqflow.execution.progress import log
from uqflow.execution.session import Session
from uqflow.store.groups import Damaged
from uqflow.store.location import locate
from uqflow.store.opening import RUNS, find_table, open_table
from uqflow.store.results import discard_results, record_study
from uqflow.study.campaign import Campaign, software_versions
from uqflow.study.file import Study, default_store, read_study
from uqflow.study.plan import Plan, plan_study
from uqflow.study.results import read_results, update_results
from uqflow.study.tolerance import verdict, widest_half_width

PathLike = str | os.PathLike[str]
# So many first runs must all fail for a study to stop early: more, if it expects failures.
PILOT = {"refuse": 16, "drop": 32}


def run(
    study: PathLike,
    *,
    store: PathLike | None = None,
    workers: int | None = None,
    scheduler: PathLike | None = None,
    cluster: PathLike | None = None,
    tls: Sequence[PathLike | None] | None = None,
    retry_failed: bool = False,
    accept_model_change: bool = False,
) -> Campaign:
    """Run a study file, or resume it, and return its campaign. This is `uqflow run`.

    `store` is a path or URL; by default the study's name with `.zarr`, beside it. The work goes to
    `workers` local processes, to a running `scheduler` (with `tls` as the CA, certificate and key
    files), or to batch jobs described by the site file `cluster`. With none of these it goes to
    the active `Client`, or else to a local process for each core.

    Raises `FailedRunsError` if runs failed and the study does not drop them; they stay in the
    store, and `retry_failed` repeats them. `accept_model_change` keeps the stored runs although
    the model has changed.
    """
    read = read_study(study)
    location = locate(default_store(study) if store is None else store)
    plan_at = partial(plan_study, read, location, accept_model_change)
    whole = plan_at()
    where = {"workers": workers, "scheduler": scheduler, "site": cluster, "tls": tls}
    connection = partial(connect, cores=read.model.cores, **where)  # type: ignore[arg-type]
    with Session(location, read.model, connection) as session:
        record_study(
            location,
            title=f"{read.path.absolute().parent.name}/{read.path.name}",
            study=read.text,
            tables=[table.name for table in whole.tables.values()],
            versions=software_versions(),
            notes=list(filter(None, [read.inputs.repair_note])),
        )
        sizes = _sizes_left(read, whole)
        for size in sizes:
            try:
                plan = plan_at(size)  # again, now that no other driver can change the store
            except UQFlowError as error:
                if size == sizes[-1] or isinstance(error, StoreError):
                    raise
                continue  # too few runs for an analysis
            try:
                _carry_out(read, plan, session, retry_failed)
            except Damaged:  # an analysis has met a chunk that went bad after it was checked
                _carry_out(read, plan_at(size), session, retry=False)
            retry_failed = False
            if _has_converged(read, plan, last=size == sizes[-1]):
                break
    return Campaign(location)


def _sizes_left(study: Study, whole: Plan) -> list[int | None]:
    """A campaign with a tolerance resumes at the size that it had reached."""
    if study.design is None or study.design.tolerance is None:
        return [None]
    planned = whole.tables["runs"]
    stored = find_table(planned.location, RUNS)
    kept = stored.layout.size if stored and stored.layout.id == planned.layout.id else 0
    reached = min(kept // study.design.block, study.design.size)
    return [*[reached] * bool(reached), *(size for size in study.design.sizes() if size > reached)]


def _carry_out(study: Study, plan: Plan, session: Session, retry: bool) -> None:
    tables = {}
    for source, planned in plan.tables.items():
        stored = find_table(session.location, planned.name)
        layout = planned.layout
        if stored and (stored.layout.id, stored.layout.size) != (layout.id, layout.size):
            discard_results(session.location)
        tables[source] = open_table(planned)
    policies = {each.failed for each in plan.analyses if each.source == "runs"}
    failed = "drop" if policies == {"drop"} else "refuse"
    for source, table in tables.items():
        # The runs of a pick-freeze block share their points, and so tend to fail together.
        block = study.design.block if study.design and source == "runs" else 1
        pilot = PILOT[failed] * max(1, block // 2)
        tables[source] = session.complete(table, plan.designs[source], retry, pilot)
    for table in tables.values():
        refuse_failures(table, may_drop=failed == "drop")
    compute = partial(session.compute, "Analyses")
    update_results(session.location, plan.analyses, tables, study.inputs, compute)


def _has_converged(study: Study, plan: Plan, last: bool) -> bool:
    if study.design is None or study.design.tolerance is None:
        return True
    table, tolerance = plan.tables["runs"], study.design.tolerance
    half_width = widest_half_width(read_results(table.location))
    if half_width > tolerance and not last:
        log(f"At {table.layout.size:,} runs the widest interval is ±{half_width:.2g}; doubling")
        return False
    text = verdict(half_width, tolerance, table.layout.size)
    record_study(table.location, notes=list(filter(None, [study.inputs.repair_note, text])))
    (log if half_width <= tolerance else warn)(text)
    return True
