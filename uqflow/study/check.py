"""`uqflow check`: a study's validity and cost, from a single run. It writes no store."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

from uqflow.core.status import Status
from uqflow.core.text import counted, duration, listed, number, printable
from uqflow.errors import FailedRunsError
from uqflow.execution.batch import points_of
from uqflow.execution.status import example_inputs
from uqflow.models.base import Outcomes, Setting
from uqflow.store.groups import store_exists
from uqflow.store.location import locate
from uqflow.store.opening import find_table
from uqflow.store.summary import summarise
from uqflow.study.file import Study, default_store, read_study
from uqflow.study.plan import Plan, plan_study


def check(path: str, store: Any, accept_model_change: bool) -> Iterator[str]:
    """Lines for the user, each as soon as it is known."""
    study = read_study(path)
    location = locate(default_store(path) if store is None else store)
    plan = plan_study(study, location, accept_model_change)
    study.model.check_ready()
    inputs, outputs = study.inputs, [output.name for output in study.model.outputs]
    yield f"{study.path} is valid."
    kind = "correlated" if inputs.dependent else "independent"
    yield f"Inputs:    {listed(inputs.names)} ({kind})"
    yield f"Outputs:   {listed(outputs)}"
    yield f"Analyses:  {', '.join(dict.fromkeys(each.name for each in plan.analyses))}"
    total, left = sum(table.layout.size for table in plan.tables.values()), _runs_left(plan)
    limit = "at most " if study.design and study.design.tolerance else ""
    yield f"Runs:      {limit}{total:,}" + f", of which {left:,} are still to make" * (left < total)
    size = sum(table.layout.size * table.layout.bytes_per_run for table in plan.tables.values())
    yield f"Disk:      about {_bytes(size)} for the runs, in {location}"
    seconds, values = _trial(study, plan)
    yield f"Trial run: {values}, in {seconds:.2g} s"
    workers = max(1, CPU_COUNT // study.model.cores)
    bound = "at most" if study.model.vectorized else "about"
    wall = duration(seconds * math.ceil(left / workers))
    yield f"Time:      {bound} {wall} of runs on this machine's {counted(workers, 'worker')}"


def _runs_left(plan: Plan) -> int:
    left = 0
    for table in plan.tables.values():
        stored = find_table(table.location, table.name) if store_exists(table.location) else None
        summary = summarise(stored) if stored and stored.layout.id == table.layout.id else None
        left += max(0, table.layout.size - (summary.done + summary.failed if summary else 0))
    return left


def _trial(study: Study, plan: Plan) -> tuple[float, str]:
    """The time of the design's first run, and its outputs in words."""
    x = next(iter(plan.designs.values()))["input_x"][:1].compute(scheduler="synchronous").values
    points = points_of(np.array([0]), x, study.inputs.describe())
    outcomes, start = Outcomes(study.model.outputs, 1), time.perf_counter()
    study.model.run(points, outcomes, Setting(protect=True))
    seconds = time.perf_counter() - start
    if outcomes.status[0] != Status.DONE:
        raise FailedRunsError(
            f"the trial run failed ({Status(outcomes.status[0]).cause}), with "
            f"{' '.join(example_inputs(points.arguments(0)))}\n{outcomes.messages[0]}"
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
