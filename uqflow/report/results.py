"""A campaign's results, as the reports go through them."""

from collections.abc import Mapping

import xarray as xr

from uqflow.analyses import analyses
from uqflow.core.result import SAFE_Q2, Result, extent


def by_output(results: xr.DataTree | None) -> dict[str, dict[str, Result]]:
    """By output, then by analysis in the order of reading."""
    nodes = dict(results.children) if results is not None else {}
    found: dict[str, dict[str, Result]] = {}
    # A later release may have stored an analysis that this one cannot show.
    for analysis in [name for name in analyses() if name in nodes] if nodes else []:
        for leaf in nodes[analysis].children.values():
            result = Result(leaf.to_dataset().isel(output=0))
            found.setdefault(result.output, {})[analysis] = result
    return found


def as_shown(results: Mapping[str, Result]) -> dict[str, Result]:
    """The statistics of a chaos come first if they beat those of its runs, and else not at all.

    Where the chaos is overruled, what stands in for its indices comes first.
    """
    if is_overruled(results):
        of_runs = [name for name in results if analyses()[name].reads == "runs"]
        results = {name: results[name] for name in of_runs if analyses()[name].first_order} | {
            **results
        }
    twins = {name: result for name, result in results.items() if analyses()[name].twin}
    others = {name: result for name, result in results.items() if name not in twins}
    chaos = results.get("chaos")
    if (
        chaos is None
        or chaos.notes("warning")
        or is_overruled(results)
        or not extent(chaos.estimate("q2").value)[0] >= SAFE_Q2
    ):
        return others
    return twins | others


def is_overruled(results: Mapping[str, Result]) -> bool:
    """Whether the runs tell against the chaos of one output, and so against all its indices."""
    return any(result.is_overruled for result in results.values())


def is_constant(results: Mapping[str, Result]) -> bool:
    """Whether the moments show an output that is the same in every run."""
    moments = results.get("moments")
    return moments is not None and extent(moments.estimate("variance").value) == (0, 0)
