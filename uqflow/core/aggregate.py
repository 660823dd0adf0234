"""An index of a field as one number: its mean over the cells, weighted by their variance."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.columns import Columns


def with_aggregates(
    result: xr.Dataset, names: Sequence[str], variance: da.Array, columns: Columns
) -> xr.Dataset:
    """Add `<name>_aggregated` for each name, if the outputs are fields.

    `variance` has one value for each column. A cell whose index is NaN weighs nothing. Bounds
    are averaged like the index, which is right if the cells err together and cautious if not.
    """
    if not columns.dims:
        return result
    weight, field = columns.variable(variance), list(columns.dims)
    added = {}
    for name in names:
        counted = result[name].variable.notnull() & (weight > 0)
        total = _sum(weight.where(counted, 0), field)
        for suffix in ("", "_low", "_high"):
            if name + suffix in result:
                weighted = (result[name + suffix].variable * weight).where(counted, 0)
                mean = _sum(weighted, field) / total.where(total > 0)
                mean.attrs = {}
                added[f"{name}_aggregated{suffix}"] = mean
        if method := result[name].attrs.get("interval"):
            added[f"{name}_aggregated"].attrs["interval"] = f"{method}; mean of the cells' bounds"
    return result.assign(added)


def _sum(cells: xr.Variable, field: Sequence[str]) -> xr.Variable:
    # NumPy adds in memory order, which changes if a block happens to travel between workers.
    in_order = cells.data.map_blocks(np.ascontiguousarray)
    return cells.copy(data=in_order).sum(field, skipna=False)
