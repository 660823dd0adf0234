"""A campaign's results, as the reports go through them."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from uqflow.analyses import analyses
from uqflow.core.result import ROUNDING, SAFE_Q2, Result, extent
from uqflow.errors import check_choice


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


def only(results: xr.DataTree, outputs: Sequence[str]) -> xr.DataTree:
    """The results of these outputs, or all if none is named."""
    if not (outputs and results.children):
        return results
    leaves = {
        leaf.path: (str(leaf.dataset["output"].values[0]), leaf.to_dataset())
        for analysis in results.children.values()
        for leaf in analysis.children.values()
    }
    for name in outputs:
        check_choice("--output", name, list(dict.fromkeys(each for each, _ in leaves.values())))
    return xr.DataTree.from_dict({at: data for at, (of, data) in leaves.items() if of in outputs})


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
    return {
        name: result
        for name, result in twins.items()
        if (own := results.get(analyses()[name].twin)) is None
        or _is_sharper(analyses()[name].variables[0].name, result, own)
    } | others


def _is_sharper(variable: str, of_chaos: Result, of_runs: Result) -> bool:
    """A polynomial overshoots where an output is clipped, however good its q2.

    The runs then contradict it, or know the figure better.
    """
    theirs, own = of_chaos.estimate(variable), of_runs.estimate(variable)
    width = own.high - own.low
    allowed = width / 2 + ROUNDING * np.abs(own.value)  # a 95% interval misses by chance too
    is_worse = (theirs.high < own.low - allowed) | (theirs.low > own.high + allowed)
    is_worse |= theirs.high - theirs.low > width + ROUNDING * np.abs(own.value)
    return not is_worse.any()


def is_overruled(results: Mapping[str, Result]) -> bool:
    """Whether the runs tell against the chaos of one output, and so against all its indices."""
    return any(result.is_overruled for result in results.values())


def is_constant(results: Mapping[str, Result]) -> bool:
    """Whether the moments show an output that is the same in every run."""
    moments = results.get("moments")
    return moments is not None and extent(moments.estimate("variance").value) == (0, 0)
