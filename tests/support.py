"""Helpers that many tests share."""

import dask
import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.points import design_dataset


def nothing_computes():
    """A context in which any computation fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("building a step computed something")

    return dask.config.set(scheduler=refuse)


def runs_of(x, chunks=-1, names=None, **outputs):
    """Runs from arrays; a 2-D output is a field along `time`, and a NaN marks a failed run."""
    names = names or [f"x{i + 1}" for i in range(x.shape[1])]
    runs = design_dataset({"input_x": da.from_array(x)}, {"names": names}, "random", seed=0)
    good = np.ones(len(x), bool)
    for name, values in outputs.items():
        runs[name] = xr.Variable(("sample", "time")[: values.ndim], values)
        good &= np.isfinite(values).reshape(len(x), -1).all(axis=1)
    runs["run_status"] = ("sample", np.where(good, 0, 2).astype(np.int8))
    return runs.chunk(sample=chunks)
