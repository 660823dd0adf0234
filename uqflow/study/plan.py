"""What a study will do at one size of its design, checked in full before any of it is done."""

from dataclasses import dataclass

import xarray as xr

from uqflow.errors import UQFlowError
from uqflow.statistics.taylor import taylor_stencil
from uqflow.store.lazy_runs import layout_for, stored_runs
from uqflow.store.location import Location
from uqflow.store.opening import RUNS, TAYLOR_RUNS, plan_table
from uqflow.store.table import RunTable
from uqflow.study.analyses import Analysis, feasible
from uqflow.study.file import Study
from uqflow.study.syntax import within
from uqflow.study.tolerance import CORRELATIONS, SHARES


@dataclass(frozen=True)
class Plan:
    """Designs and tables are by `Analysis.source`: "runs", "stencil" or both."""

    designs: dict[str, xr.Dataset]
    tables: dict[str, RunTable]
    analyses: list[Analysis]


def plan_study(
    study: Study, location: Location, accept_model_change: bool, size: int | None = None
) -> Plan:
    """Builds every graph and reads the store's records. It computes and writes nothing."""
    designs, names = {}, {"runs": RUNS, "stencil": TAYLOR_RUNS}
    if study.design:
        designs["runs"] = study.design.build(size)
    for analysis in study.analyses:
        if analysis.source == "stencil":
            with within(str(study.path)), within("analysis.taylor", list(analysis.options)):
                designs["stencil"] = taylor_stencil(study.inputs, **analysis.options)
    tables = {
        source: plan_table(
            location, names[source], layout_for(design, study.model), accept_model_change
        )
        for source, design in designs.items()
    }
    if study.design:
        designs["runs"] = study.design.build(size, chunks=tables["runs"].layout.rows)
    sources = {source: stored_runs(table) for source, table in tables.items()}
    with within(str(study.path)):
        analyses = feasible(study.analyses, sources, study.inputs)
        indices = any(each.name in SHARES | CORRELATIONS for each in analyses)
        if study.design and study.design.tolerance and not indices:
            raise UQFlowError(
                "design.tolerance: applies to indices, and the study has none; "
                "add an analysis such as [analysis.sobol], or remove it"
            )
    return Plan(designs, tables, analyses)
