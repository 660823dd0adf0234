"""Results as strict JSON: analysis, then output, then variable."""

import numpy as np
import xarray as xr

from uqflow.analyses import analyses
from uqflow.core.result import LABEL_DIMS
from uqflow.report.results import by_output

Document = dict[str, dict[str, dict[str, object]]]


def results_to_json(results: xr.DataTree) -> Document:
    """An object by label over `input`, `subset`, `quantile` or `threshold`, lists within."""
    document: Document = {}
    for output, found in by_output(results).items():
        for analysis, result in found.items():
            data = analyses()[analysis].for_json(result.data)
            document.setdefault(analysis, {})[output] = {
                str(name): _nested(variable.compute()) for name, variable in data.data_vars.items()
            }
    return document


def _nested(variable: xr.DataArray) -> object:
    for dim in LABEL_DIMS:
        if dim in variable.dims:
            labels = variable[dim].values.tolist()
            return {str(label): _nested(variable.isel({dim: i})) for i, label in enumerate(labels)}
    values = variable.values
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values.astype(object), np.array(None))
    return values.tolist()
