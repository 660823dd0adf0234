"""Results as strict JSON: analysis, then output, then variable."""

from typing import Any

import numpy as np
import xarray as xr

from uqflow.core.result import LABEL_DIMS, by_output

# The rest of a chaos describes its basis, which only `predict` has a use for.
CHAOS_QUALITY = ("q2", "q2_aggregated", "reason", "warning")
CHAOS_TERMS = ("coefficient", "multi_index")
MAX_COEFFICIENTS = 100_000


def results_to_json(results: xr.DataTree) -> dict[str, Any]:
    """An object by label over `input`, `subset`, `quantile` or `threshold`, lists within."""
    document: dict[str, Any] = {}
    for output, analyses in by_output(results).items():
        for analysis, result in analyses.items():
            data = _of_chaos(result.data) if analysis == "chaos" else result.data
            document.setdefault(analysis, {})[output] = {
                str(name): _nested(variable.compute()) for name, variable in data.data_vars.items()
            }
    return document


def _of_chaos(chaos: xr.Dataset) -> xr.Dataset:
    small = "coefficient" in chaos and chaos["coefficient"].size <= MAX_COEFFICIENTS
    wanted = CHAOS_QUALITY + (CHAOS_TERMS if small else ())
    return chaos[[name for name in wanted if name in chaos]]


def _nested(variable: xr.DataArray) -> Any:
    for dim in LABEL_DIMS:
        if dim in variable.dims:
            labels = variable[dim].values.tolist()
            return {str(label): _nested(variable.isel({dim: i})) for i, label in enumerate(labels)}
    values = variable.values
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values.astype(object), np.array(None))
    return values.tolist()
