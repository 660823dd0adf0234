"""`[design] tolerance`: how wide the intervals on the indices are, and what to say of it."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from uqflow.analyses import analyses, variable
from uqflow.core.result import Result


def watched_indices(names: Iterable[str]) -> dict[str, list[str]]:
    """Of these analyses, the variables that a tolerance applies to."""
    found = [each for name in names if (each := analyses()[name]).reads != "model"]
    shares = {
        each.name: indices
        for each in found
        if (indices := [v.name for v in each.variables if v.kind in ("share", "index")])
    }
    # Correlations settle slowly, so they count only in a study with no other indices.
    ranked = {each.name: each.ranking.variable for each in found if each.ranking}
    return shares or {
        name: [index] for name, index in ranked.items() if variable(index).kind == "coefficient"
    }


def widest_half_width(results: xr.DataTree) -> float:
    """The greatest distance from an index to an end of its interval; infinite if one has none."""
    widths = []
    for analysis, names in watched_indices(results.children).items():
        for leaf in results[analysis].children.values():
            result = Result(leaf.to_dataset().isel(output=0))
            # A field counts by its aggregate: a cell that hardly varies may never settle.
            for name in map(result.overall, names):
                if f"{name}_low" in result:
                    value, low, high = result.estimate(name)
                    width = np.maximum(high - value, value - low)[np.isfinite(value)]
                    widths.append(np.nan_to_num(width, nan=np.inf, posinf=np.inf).max(initial=0))
    return float(max(widths, default=np.inf))


def verdict(half_width: float, tolerance: float, runs: int) -> str:
    if half_width <= tolerance:
        return (
            f"The tolerance ended the campaign, at {runs:,} runs: every confidence interval on the "
            f"indices is within ±{tolerance:g} (the widest, ±{half_width:.2g})."
        )
    state = (
        f"the widest is ±{half_width:.2g}" if np.isfinite(half_width) else "some are still unknown"
    )
    return (
        f"The size limit ended the campaign, at {runs:,} runs, before the confidence intervals "
        f"on the indices were within the tolerance of ±{tolerance:g}: {state}. Raise size to go on."
    )
