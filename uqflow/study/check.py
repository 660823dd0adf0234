"""`uqflow check`: a study's validity and cost, from a trial run or a replay. It writes no store."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from dask.system import CPU_COUNT

from uqflow.core.text import counted, duration, listed
from uqflow.errors import StoreError
from uqflow.execution.replay import NOISE, Replayed, choose_runs, replay
from uqflow.execution.status import older_runs
from uqflow.models.base import BaseModel, Setting
from uqflow.models.command.model import Command
from uqflow.store.finding import find_table
from uqflow.store.groups import store_exists
from uqflow.store.layout import Layout
from uqflow.store.planning import Intent
from uqflow.store.summary import RunSummary, summarise
from uqflow.store.table import RunTable
from uqflow.study.analyses import omitted_defaults
from uqflow.study.digits import check_digits
from uqflow.study.overview import fit_lines, input_lines
from uqflow.study.plan import plan_study
from uqflow.study.study import study_for_store
from uqflow.study.trial import Trial


def check(path: str, store: str | None, intent: Intent) -> Iterator[str]:
    """Lines for the user, each as soon as it is known."""
    study = study_for_store(path, store)
    location, model = study.location(store), study.model.frozen(stored=True)
    plan = plan_study(study, model, location, intent)
    model.check_ready()
    inputs, outputs = study.inputs, [output.name for output in study.model.outputs]
    yield f"{study.path} is valid."
    kind = "correlated" if inputs.dependent else "independent"
    yield f"Inputs:    {listed(inputs.names)} ({kind})"
    yield from _under("", input_lines(inputs))
    for name, law in inputs.marginals.items():
        if law.fit:
            yield from _under("Fit:", fit_lines(name, law.fit))
    yield f"Outputs:   {listed(outputs)}"
    omitted = omitted_defaults(study.requests, inputs, study.design)
    more = f" (defaults = true would add {listed(omitted)})" if omitted else ""
    names = dict.fromkeys(each.name for each in plan.requests if not each.analysis.twin)
    yield f"Analyses:  {', '.join(names)}{more}"
    tables = [
        engine.table.with_layout(size=plan.searches[name].most_runs())
        if name in plan.searches
        else engine.table
        for name, engine in plan.engines.items()
    ]
    kept = {table.name: stored for table in tables if (stored := _kept(table))}
    summaries = {name: summarise(stored) for name, stored in kept.items()}
    total = sum(table.layout.size for table in tables)
    left = sum(
        _runs_left(table, kept[table.name], summaries[table.name], intent)
        if table.name in kept
        else table.layout.size
        for table in tables
    )
    limit = "at most " if plan.searches or (study.design and study.design.tolerance) else ""
    rest = (
        f", of which {limit if plan.searches else ''}{left:,} are still to make"
        if left < total
        else ""
    )
    yield f"Runs:      {limit}{total:,}{rest}"
    size = sum(table.layout.size * table.layout.bytes_per_run for table in tables)
    yield f"Disk:      about {_bytes(size)} for the runs, in {location}"
    if (summary := summaries.get(tables[0].name)) and summary.older:
        yield older_runs(summary)
    remarks: list[str] = []
    setting, first = Setting(protect=True, remarks=remarks), next(iter(plan.engines.values()))
    rereads = any(engine.rereads for engine in plan.engines.values())
    if rereads:
        yield "Reread:    the stored runs' outputs will be read again from their kept folders"
    layout, replays = (None, []) if rereads else _replays(model, kept.values(), setting)
    if replays:
        yield f"Replay:    {_verdict(replays, tables[0], intent)}"
    if layout and (made := next((each for each in replays if each.values is not None), None)):
        trial = Trial(model, layout, made.run.id, made.run.x)
        seconds, cells = made.seconds, np.asarray(made.values)
    else:
        trial = Trial.of_design(model, first.wanted, next(iter(plan.points.values())))
        seconds, cells = trial.make(setting)
    yield f"Trial run: {trial.in_words(cells)}, in {seconds:.2g} s"
    yield from (f"Note:      {remark}" for remark in dict.fromkeys(remarks))
    if isinstance(model, Command) and trial.has_long_numbers:
        yield f"Digits:    {check_digits(model, cells, trial.rewritten)}"
    workers = max(1, CPU_COUNT // study.model.cores)
    bound = "at most" if study.model.vectorized or plan.searches else "about"
    wall = duration(seconds * math.ceil(left / workers))
    yield f"Time:      {bound} {wall} of runs on this machine's {counted(workers, 'worker')}"


def _under(heading: str, lines: Iterable[str]) -> Iterator[str]:
    return (f"{'' if row else heading:11}{line}" for row, line in enumerate(lines))


def _kept(table: RunTable) -> RunTable | None:
    stored = find_table(table.location, table.name) if store_exists(table.location) else None
    return stored if stored and stored.layout.id == table.layout.id else None


def _runs_left(table: RunTable, stored: RunTable, summary: RunSummary, intent: Intent) -> int:
    ended = summary.done + summary.failed
    if intent.rerun_older:
        is_new = table.layout.version != stored.layout.version
        ended = 0 if is_new else ended - sum(map(len, summary.older))
    return max(0, table.layout.size - ended)


def _replays(
    model: BaseModel, kept: Iterable[RunTable], setting: Setting
) -> tuple[Layout | None, list[Replayed]]:
    """Always, since a new build of a solver, a library or a variable changes no digest."""
    for stored in kept:
        if runs := choose_runs(stored, [output.name for output in model.own_outputs]):
            return stored.layout, [replay(model, stored, run, setting) for run in runs]
    return None, []


def _verdict(replays: Sequence[Replayed], table: RunTable, intent: Intent) -> str:
    findings = [each.finding for each in replays if each.finding]
    runs = counted(len(replays), "stored run")
    if not findings:
        return f"{runs}, with equal outputs"
    line, _, detail = findings[0].partition("\n")
    if intent.accept_model_change or intent.rerun_older or replays[0].run.is_older:
        return f"{runs} of an older model, which differ: {line}"
    raise StoreError(
        f"{table.location}: the model no longer gives its stored runs: on a replay, {line}. If "
        "the solver, a library, a variable or a file has changed, raise the model's version, and "
        f"run with --rerun-older or another store. {NOISE}\n{detail}".rstrip()
    )


def _bytes(size: float) -> str:
    power = min(4, max(1, int(math.log10(size) // 3)))
    return f"{size / 1000**power:,.1f} {' kMGT'[power]}B"
