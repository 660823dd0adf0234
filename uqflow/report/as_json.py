"""Results as strict JSON: analysis, then output, then variable."""

from typing import Any

import numpy as np
import xarray as xr

from uqflow.report.results import LABEL_DIMS, by_output

# The rest of a chaos describes its basis, which only `predict` has a use for.
CHAOS_VARIABLES = ("q2", "q2_aggregated", "coefficient", "multi_index", "reason", "warning")


def results_to_json(results: xr.DataTree) -> dict[str, Any]:
    """An object by label over `input`, `subset`, `quantile` or `threshold`, lists within."""
    document: dict[str, Any] = {}
    for output, analyses in by_output(results).items():
        for analysis, result in analyses.items():
            document.setdefault(analysis, {})[output] = {
                str(name): _nested(variable.compute())
                for name, variable in result.data.data_vars.items()
                if analysis != "chaos" or name in CHAOS_VARIABLES
            }
    return document


def _nested(variable: xr.DataArray) -> Any:
    for dim in LABEL_DIMS:
        if dim in variable.dims:
            labels = variable[dim].values.tolist()
            return {str(label): _nested(variable.isel({dim: i})) for i, label in enumerate(labels)}
    values = variable.values
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values.astype(object), np.array(None))
    return values.tolist()
