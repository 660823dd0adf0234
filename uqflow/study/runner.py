"""Takes a study from its file to its results, doing only what its store still lacks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from uqflow.core.failures import Failed
from uqflow.core.text import listed
from uqflow.errors import FailedRunsError, PathLike, StoreError, UQFlowError, warn
from uqflow.execution.cluster import connect
from uqflow.execution.failures import refuse_failures
from uqflow.execution.progress import log
from uqflow.execution.session import Session
from uqflow.statistics.empirical import data_sizes
from uqflow.store.finding import RUNS, find_table
from uqflow.store.groups import Damaged
from uqflow.store.inputs import save_inputs
from uqflow.store.planning import Intent
from uqflow.store.results import read_results
from uqflow.store.study_record import record_study
from uqflow.study.campaign import Campaign, software_versions
from uqflow.study.plan import Plan, plan_study
from uqflow.study.results import update_results
from uqflow.study.study import Study, study_for_store
from uqflow.study.tolerance import verdict, widest_half_width


def run(
    study: Study | PathLike,
    *,
    store: PathLike | None = None,
    workers: int | None = None,
    scheduler: PathLike | None = None,
    cluster: PathLike | None = None,
    tls: Sequence[PathLike | None] | None = None,
    dashboard: bool | int | str = False,
    retry_failed: bool = False,
    accept_model_change: bool = False,
    rerun_older: bool = False,
) -> Campaign:
    """Run a study, or resume it from its store. This is `uqflow run`.

    It works at once, and makes only the runs and results that the store lacks. Without `workers`,
    `scheduler` or `cluster`, the work goes to the active Dask `Client`, or else to a local process
    for each core.

    Parameters
    ----------
    study
        A `uq.Study`, or the path of a study file.
    store
        A path or URL; by default the file's name with `.zarr`, beside it.
    workers
        The number of local processes.
    scheduler
        The address or the scheduler file of a running Dask cluster.
    cluster
        A site file, which describes the batch jobs that are to start workers.
    tls
        With `scheduler`: the files of the certificate authority, the certificate and the key.
    dashboard
        Serve Dask's dashboard meanwhile: True for port 8787 on loopback, a port, or "host:port".
    retry_failed
        Repeat the runs that failed.
    accept_model_change
        Keep the stored runs although the model has changed.
    rerun_older
        Repeat the runs that another version of the model made.

    Returns
    -------
    Campaign
        The store's runs and results.

    Raises
    ------
    FailedRunsError
        If runs failed and the study does not drop them. They stay in the store.

    Examples
    --------
    The variance of a + 2 b is 1 + 4, so a causes a fifth of it.

    >>> import uqflow as uq
    >>> normal = uq.distribution("normal", mean=0, std=1)
    >>> inputs = uq.Inputs({"a": normal, "b": normal})
    >>> model = uq.Model(lambda a, b: a + 2 * b)
    >>> study = uq.Study(inputs, model, design={"size": 32}, analyses=["sobol"])
    >>> campaign = uq.run(study, store="sum.zarr", workers=1)
    >>> campaign.results["sobol/y"]["first_order"].values.round(3)
    array([[0.2, 0.8]])
    """
    study = study_for_store(study, store)
    location = study.location(store)
    model = study.model.frozen(stored=True)
    intent = Intent(retry_failed, accept_model_change, rerun_older)
    plan_at = partial(plan_study, study, model, location)
    whole = plan_at(intent)
    connection = partial(
        connect,
        workers=workers,
        scheduler=scheduler,
        site=cluster,
        tls=tls,
        dashboard=dashboard,
        cores=study.model.cores,
    )
    with Session(location, model, connection) as session:
        for engine in whole.engines.values():  # every refusal comes before the first write
            replayed = session.replay(engine.knowing(intent.replayed)).intent.replayed
            intent = replace(intent, replayed=replayed)
        file = study.path and study.path.absolute()
        record_study(
            location,
            title=f"{file.parent.name}/{file.name}" if file else "",
            about=study._about,
            study=study.text,
            tables=[engine.table.name for engine in whole.engines.values()],
            versions=software_versions(),
            notes=_notes(study),
            correlation=study.inputs.describe()["correlation"] if _is_decorrelated(study) else None,
            stated_correlation={"kind": study.inputs._kind, "pairs": study.inputs._stated_pairs()},
        )
        save_inputs(location, study.inputs)
        sizes = _sizes_left(study, whole)
        for size in sizes:
            try:
                # Again, now that the store cannot change.
                plan = plan_at(intent, size, whole.requests if size is None else None)
            except UQFlowError as error:
                if size == sizes[-1] or isinstance(error, StoreError):
                    raise
                continue  # too few runs for an analysis
            intent = replace(intent, retry_failed=False)
            try:
                _carry_out(study, plan, session)
            except Damaged:  # an analysis has met a chunk that went bad after it was checked
                _carry_out(study, plan_at(intent, size), session)
            if _has_converged(study, plan, last=size == sizes[-1]):
                break
    return Campaign(location, study.inputs)


def _is_decorrelated(study: Study) -> bool:
    return bool(study.design and study.design.decorrelated)


def _notes(study: Study) -> list[str]:
    """What a reader of the results must know of the inputs."""
    notes = [study.inputs.repair_note] if study.inputs.repair_note else []
    if _is_decorrelated(study):
        notes.append(
            "The runs are at independent points (correlated = false), so they are no sample of "
            "the inputs. Every result comes from the PCE, under the inputs' correlation."
        )
    if sizes := data_sizes(study.inputs.describe()):
        named = listed([f"{name} ({size:,})" for name, size in sizes.items()], 4)
        notes.append(
            f"The results take the values given for {named} as the whole distribution. Other "
            "data would give other results, which the intervals leave out."
        )
    if fitted := [name for name, law in study.inputs.marginals.items() if law.fit]:
        notes.append(
            f"The results take the fit of {listed(fitted, 4)} to data as exact. Other data would "
            "give other results, above all in the tails, which the intervals leave out."
        )
    return notes


def _sizes_left(study: Study, whole: Plan) -> list[int | None]:
    """A campaign with a tolerance resumes at the size that it had reached."""
    if study.design is None or study.design.tolerance is None:
        return [None]
    planned = whole.engines[RUNS].table
    stored = find_table(planned.location, RUNS)
    kept = stored.layout.size if stored and stored.layout.id == planned.layout.id else 0
    reached = min(kept // study.design.method.block, study.design.size)
    larger = [size for size in study.design.sizes() if size > reached]
    return [reached, *larger] if reached else [*larger]


def _carry_out(study: Study, plan: Plan, session: Session) -> None:
    policies = {each.failed for each in plan.requests if each.source == RUNS}
    failed: Failed = "drop" if policies == {"drop"} else "refuse"
    engines = {
        name: engine.open(session.lease, session.model)
        for name, engine in plan.engines.items()
        if name not in plan.searches
    }
    tables = {
        name: session.complete(each, plan.points[name], failed) for name, each in engines.items()
    }
    for table in tables.values():
        refuse_failures(table, may_drop=failed == "drop")
    searches = {
        name: search.in_store(session, plan.engines[name]) for name, search in plan.searches.items()
    }
    tables |= {name: plan.engines[name].table for name in searches}
    compute = partial(session.compute, "Analyses")
    update = partial(
        update_results, session.location, tables=tables, inputs=study.inputs, compute=compute
    )
    try:
        update(plan.requests, searches=searches)
    except FailedRunsError:
        others = [each for each in plan.requests if each.source not in searches]
        if searches and others:
            update(others)
            text = "The rare event has no result, since a run gave no value; the others are stored."
            record_study(session.location, notes=[*_notes(study), text])
        raise


def _has_converged(study: Study, plan: Plan, last: bool) -> bool:
    if study.design is None or study.design.tolerance is None:
        return True
    table, tolerance = plan.engines[RUNS].table, study.design.tolerance
    half_width = widest_half_width(read_results(table.location))
    if half_width > tolerance and not last:
        log(f"At {table.layout.size:,} runs the widest interval is ±{half_width:.2g}; doubling")
        return False
    text = verdict(half_width, tolerance, table.layout.size)
    record_study(table.location, notes=[*_notes(study), text])
    (log if half_width <= tolerance else warn)(text)
    return True
