"""What a study will do at one size of its design, checked in full before any of it is done."""

from dataclasses import dataclass

import xarray as xr

from uqflow.errors import UQFlowError
from uqflow.execution.engine import Engine
from uqflow.execution.wanted import as_stored
from uqflow.models.base import BaseModel
from uqflow.reliability.search import Search
from uqflow.store.finding import RUNS
from uqflow.store.location import Location
from uqflow.store.planning import Intent
from uqflow.study.analyses import Request, feasible
from uqflow.study.study import Study
from uqflow.study.syntax import within
from uqflow.study.tolerance import watched_indices


@dataclass(frozen=True)
class Plan:
    """Points and engines are by `Request.source`: the design's first, if the study has one."""

    points: dict[str, xr.Dataset]
    engines: dict[str, Engine]
    requests: list[Request]
    searches: dict[str, Search]  # of each, the points and the engine hold only a first point


def plan_study(
    study: Study,
    model: BaseModel,
    location: Location,
    intent: Intent,
    size: int | None = None,
    checked: list[Request] | None = None,
) -> Plan:
    """Builds every graph and reads the store's records. It computes and writes nothing.

    `model` is the study's, frozen. The `checked` requests of a plan at this size save the graphs.
    """
    file, inputs, design = str(study.path or ""), study.inputs, study.design
    points = {RUNS: as_stored(location, RUNS, design.build(size))} if design else {}
    searches = {}
    for request in study.requests:
        analysis = request.analysis
        with within(file), within(f"analysis.{request.name}", list(analysis.parameters)):
            if analysis.points:
                points[request.source] = analysis.points(inputs, **request.options)
            if analysis.search:
                searches[request.source] = analysis.search(study.model, inputs, **request.options)
                points[request.source] = searches[request.source].first_point()
    engines = {
        name: Engine.plan(location, name, each, model, intent) for name, each in points.items()
    }
    if design and design.method.kind != "grid":
        points[RUNS] = design.build(size, chunks=engines[RUNS].table.layout.rows)
    with within(file):
        tables = {name: each.table for name, each in engines.items()}
        requests = feasible(study.requests, tables, inputs) if checked is None else checked
        if design and design.tolerance and not watched_indices(each.name for each in requests):
            raise UQFlowError(
                "design.tolerance: applies to indices, and the study has none; "
                "add an analysis such as [analysis.sobol], or remove it"
            )
    return Plan(points, engines, requests, searches)
