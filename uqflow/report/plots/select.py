"""Finding the one output that a plot shows, among results or runs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

import dask.array as da
import xarray as xr

from uqflow.analyses import by_trust
from uqflow.core.columns import ENDS
from uqflow.core.points import output_names
from uqflow.core.result import Result
from uqflow.core.runs import Runs
from uqflow.designs.runs import open_runs
from uqflow.errors import UQFlowError, check_choice, check_integer
from uqflow.report.plots.reductions import UNUSED


def own_plot(name: str) -> Callable[..., object]:
    """The plot that an analysis brings, by the name in its record."""
    return getattr(import_module(f"uqflow.report.plots.{name}"), name)


def find_result(
    results: object, variables: Sequence[str], output: str | None, *, field: bool = False
) -> tuple[Result, str]:
    """The first of `variables` that a dataset or a tree holds for `output`; still lazy."""
    if not isinstance(results, xr.Dataset | xr.DataTree):
        raise UQFlowError(
            f"result: give the result of an analysis, or campaign.results, not a "
            f"{type(results).__name__}"
        )
    nodes = (
        [results] if isinstance(results, xr.Dataset) else [n.to_dataset() for n in results.subtree]
    )
    datasets = [_along_output(data) for data in nodes if "output" in data.coords]
    # Two analyses may give one index, such as `first_order`.
    ranked = [each.ranking.variable for each in by_trust() if each.ranking]
    datasets.sort(key=lambda data: [name not in data for name in ranked])
    found = [
        (Result(data.isel(output=position)), name)
        for name in variables
        for data in datasets
        if name in data.data_vars
        for position in range(data.sizes["output"])
    ]
    if not found:
        raise UQFlowError(
            f"result: holds none of {', '.join(variables)}; give the result of an analysis "
            "that returns one"
        )
    if isinstance(results, xr.DataTree) and len(variables) > 1:
        doubted = {result.output for result, _ in found if result.is_overruled}
        found.sort(key=lambda pair: pair[0].output in doubted and pair[1] != "first_order")
    if output is not None:
        check_choice("output", output, dict.fromkeys(result.output for result, _ in found))
        return next(pair for pair in found if pair[0].output == output)
    return next((pair for pair in found if field and pair[0].field_dims(pair[1])), found[0])


def _along_output(data: xr.Dataset) -> xr.Dataset:
    return data if "output" in data.dims else data.expand_dims("output")


def load(result: Result, *names: str) -> Result:
    """Compute, in one graph, these variables with their intervals and aggregates, and the notes."""
    ends = [whole + end for whole in ("", "_aggregated") for end in ENDS]
    wanted = [*(name + end for name in names for end in ends), "reason", "warning"]
    return Result(result.data[[name for name in wanted if name in result]].compute())


def find_output(runs: object, output: str | None, *, field: bool) -> str:
    """The named output, or the first one that is a field or a scalar as wanted."""
    if not isinstance(runs, xr.Dataset) or not (names := output_names(runs)):
        raise UQFlowError("runs: holds no outputs; give campaign.runs or the result of uq.evaluate")
    suited = [name for name in names if (runs[name].ndim > 1) == field]
    name = (suited or names)[0] if output is None else check_choice("output", output, names)
    if name in suited:
        return name
    if field:
        raise UQFlowError(f"output: {name!r} is not a field; use uq.plot.distribution")
    point = ", ".join(f"{dim!r}: 0" for dim in runs[name].dims if dim != "sample")
    raise UQFlowError(
        f"output: {name!r} is a field; pick a point, as in runs.isel({{{point}}}), or use "
        "uq.plot.band"
    )


def open_output(
    runs: Any, output: str | None, *, sample: bool = False
) -> tuple[Runs, xr.DataArray]:
    """One scalar output's runs, and its variable; with `sample`, only runs that are a fair draw."""
    name = find_output(runs, output, field=False)
    opened = open_runs(runs, [name], "drop")
    design = opened.design
    if sample and design.kind != "sample":
        raise UQFlowError(f"runs: these are {design.title}, not a sample; {design.remedy}")
    if sample and design.block > 1:
        status = da.where(design.is_independent(opened.ids), opened.status, UNUSED)
        opened = replace(opened, status=status)
    return opened, runs[name]


def check_top(top: int | None) -> int | None:
    return None if top is None else check_integer("top", top, 1)
