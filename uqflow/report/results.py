"""A campaign's results, as the reports go through them."""

from collections.abc import Mapping

import xarray as xr

from uqflow.analyses import analyses
from uqflow.core.result import Result, extent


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


def is_constant(results: Mapping[str, Result]) -> bool:
    """Whether the moments show an output that is the same in every run."""
    moments = results.get("moments")
    return moments is not None and extent(moments.estimate("variance").value) == (0, 0)
