"""`[design] tolerance`: how far the intervals on the indices reach, and what to say of it."""

import numpy as np
import xarray as xr

# PCC and PRCC settle slowly, so they count only in a study with no other indices.
SHARES = {
    "sobol": ("first_order", "total_order", "interaction"),
    "ancova": ("ancova", "uncorrelated", "correlated"),
    "shapley": ("shapley", "full_first_order", "independent_total"),
    "moment_indices": ("skewness_index", "kurtosis_index", "skewness_total", "kurtosis_total"),
}
CORRELATIONS = {"pcc": ("pcc",), "prcc": ("prcc",)}


def widest_half_width(results: xr.DataTree) -> float:
    """The greatest distance from an index to an end of its interval; infinite if one has none."""
    indices = SHARES if SHARES.keys() & results.children.keys() else CORRELATIONS
    reaches = []
    for analysis in indices.keys() & results.children.keys():
        for leaf in results[analysis].children.values():
            for name in indices[analysis]:
                # A field counts by its aggregate: a cell that hardly varies may never settle.
                name = f"{name}_aggregated" if f"{name}_aggregated" in leaf else name
                if f"{name}_low" in leaf:
                    value, low, high = (
                        leaf.dataset[name + end].values for end in ("", "_low", "_high")
                    )
                    reach = np.maximum(high - value, value - low)[np.isfinite(value)]
                    reaches.append(np.nan_to_num(reach, nan=np.inf, posinf=np.inf).max(initial=0))
    return float(max(reaches, default=np.inf))


def verdict(reach: float, tolerance: float, runs: int) -> str:
    if reach <= tolerance:
        return (
            f"The tolerance ended the campaign, at {runs:,} runs: every interval on the indices "
            f"is within ±{tolerance:g} (the widest, ±{reach:.2g})."
        )
    state = f"the widest is ±{reach:.2g}" if np.isfinite(reach) else "some are still unknown"
    return (
        f"The size limit ended the campaign, at {runs:,} runs, before the intervals on the "
        f"indices were within the tolerance of ±{tolerance:g}: {state}. Raise size to go on."
    )
