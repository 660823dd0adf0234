"""Estimates with their confidence intervals, by cell and for a field as a whole."""

from collections.abc import Iterable, Sequence

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.columns import ENDS, Columns
from uqflow.core.graph import Arrays, exposed


def bounded(name: str, estimate: np.ndarray, interval: Iterable[np.ndarray]) -> Arrays:
    return {name + end: part for end, part in zip(ENDS, [estimate, *interval], strict=True)}


def by_kind(names: Sequence[str], *value_low_high: np.ndarray) -> Arrays:
    """Name the estimates and bounds in arrays of shape (column, kind, ...)."""
    return {
        name + end: array[:, kind]
        for kind, name in enumerate(names)
        for end, array in zip(ENDS, value_low_high, strict=False)
    }


def with_aggregates(
    result: xr.Dataset, names: Sequence[str], variance: da.Array, columns: Columns
) -> xr.Dataset:
    """Add `<name>_aggregated` for each name: its mean over a field's cells, weighted by variance.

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
        for suffix in ENDS:
            if name + suffix in result:
                weighted = (result[name + suffix].variable * weight).where(counted, 0)
                mean = _sum(weighted, field) / total.where(total > 0)
                mean.attrs = {}
                added[f"{name}_aggregated{suffix}"] = mean
        if method := result[name].attrs.get("interval"):
            added[f"{name}_aggregated"].attrs["interval"] = f"{method}; mean of the cells' bounds"
    return exposed(result.assign(added))


def _sum(cells: xr.Variable, field: Sequence[str]) -> xr.Variable:
    # NumPy adds in memory order, which changes if a block happens to travel between workers.
    in_order = cells.data.map_blocks(np.ascontiguousarray)
    return cells.copy(data=in_order).sum(field, skipna=False)
