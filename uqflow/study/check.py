"""`uqflow check`: a study's validity and cost, from a single run. It writes no store."""

import math
import time
from collections.abc import Iterator

import numpy as np
from dask.system import CPU_COUNT

from uqflow.core.status import Status
from uqflow.core.text import counted, duration, listed, number, printable
from uqflow.errors import FailedRunsError
from uqflow.execution.batch import Batch
from uqflow.execution.pilot import Pilot
from uqflow.execution.status import example_inputs
from uqflow.models.base import Setting
from uqflow.store.groups import store_exists
from uqflow.store.opening import find_table
from uqflow.store.summary import summarise
from uqflow.store.table import RunTable
from uqflow.study.plan import Plan, plan_study
from uqflow.study.study import Study


def check(path: str, store: str | None, accept_model_change: bool) -> Iterator[str]:
    """Lines for the user, each as soon as it is known."""
    study = Study.from_file(path)
    location = study.location(store)
    plan = plan_study(study, location, accept_model_change)
    study.model.check_ready()
    inputs, outputs = study.inputs, [output.name for output in study.model.outputs]
    yield f"{study.path} is valid."
    kind = "correlated" if inputs.dependent else "independent"
    yield f"Inputs:    {listed(inputs.names)} ({kind})"
    yield f"Outputs:   {listed(outputs)}"
    yield f"Analyses:  {', '.join(dict.fromkeys(each.name for each in plan.requests))}"
    tables = [engine.table for engine in plan.engines.values()]
    total, left = sum(table.layout.size for table in tables), sum(map(_runs_left, tables))
    limit = "at most " if study.design and study.design.tolerance else ""
    rest = f", of which {left:,} are still to make" if left < total else ""
    yield f"Runs:      {limit}{total:,}{rest}"
    size = sum(table.layout.size * table.layout.bytes_per_run for table in tables)
    yield f"Disk:      about {_bytes(size)} for the runs, in {location}"
    seconds, values = _trial(study, plan)
    yield f"Trial run: {values}, in {seconds:.2g} s"
    workers = max(1, CPU_COUNT // study.model.cores)
    bound = "at most" if study.model.vectorized else "about"
    wall = duration(seconds * math.ceil(left / workers))
    yield f"Time:      {bound} {wall} of runs on this machine's {counted(workers, 'worker')}"


def _runs_left(table: RunTable) -> int:
    stored = find_table(table.location, table.name) if store_exists(table.location) else None
    summary = summarise(stored) if stored and stored.layout.id == table.layout.id else None
    return max(0, table.layout.size - (summary.done + summary.failed if summary else 0))


def _trial(study: Study, plan: Plan) -> tuple[float, str]:
    """The time of the design's first run, and its outputs in words."""
    x = next(iter(plan.points.values()))["input_x"][:1].compute(scheduler="synchronous").values
    outcomes = Batch(study.model, study.inputs.describe(), np.array([0]), x, Pilot(0))
    start = time.perf_counter()
    outcomes.run(Setting(protect=True))
    seconds = time.perf_counter() - start
    if outcomes.status[0] != Status.DONE:
        raise FailedRunsError(
            f"the trial run failed ({Status(outcomes.status[0]).cause}), with "
            f"{' '.join(example_inputs(outcomes.points.arguments(0)))}\n{outcomes.messages[0]}"
        )
    parts, cells = [], outcomes.values[0]
    for output in study.model.outputs:
        own, cells = cells[: output.size], cells[output.size :]
        span = f"{output.size:,} values from {number(own.min())} to {number(own.max())}"
        parts.append(f"{printable(output.name)} = {span if output.dims else number(own[0])}")
    return seconds, listed(parts)


def _bytes(size: float) -> str:
    power = min(4, max(1, int(math.log10(size) // 3)))
    return f"{size / 1000**power:,.1f} {' kMGT'[power]}B"
