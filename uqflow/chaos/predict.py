"""A chaos in place of the model."""

from collections.abc import Sequence
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.chaos.comparison import extent_of, far_outside
from uqflow.chaos.expansion import Chaos, ChaosLike, open_chaos
from uqflow.core.columns import MAX_TILE_CELLS
from uqflow.core.graph import exposed
from uqflow.core.outputs import DESIGN_VARIABLES
from uqflow.core.points import (
    PointsLike,
    as_points,
    describe_inputs,
    design_dataset,
    floor_power_of_two,
)
from uqflow.core.status import STATUS_ATTRS, Status
from uqflow.errors import warn

MIN_CHUNK_ROWS = 256


def predict(
    chaos: ChaosLike, design: PointsLike, *, outputs: Sequence[str] | None = None
) -> xr.Dataset:
    """Evaluate a polynomial chaos expansion (PCE) at new points, as a surrogate for the model.

    It makes no model run. A point where the basis is undefined, such as a negative value of a
    lognormal input, is marked as failed. Points far from the runs of the fit get a warning, and so
    does a design with another value of a constant.

    Parameters
    ----------
    chaos
        The PCE: the result of `fit_chaos`, or a stored one such as `campaign.results["chaos/y"]`.
    design
        A design or a set of runs; or physical points (point, input) as an array or a table.
    outputs
        The outputs to predict; all by default.

    Returns
    -------
    xarray.Dataset
        As `evaluate`: the design; a variable for each output, over `sample` and a field's own
        dimensions; and `run_status`.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"x": uq.distribution("uniform", low=0, high=4)})
    >>> runs = uq.evaluate(uq.Model(lambda x: x**2), uq.sample(inputs, 16))
    >>> uq.predict(uq.fit_chaos(runs, inputs, degree=2), [[1.0], [3.0]])["y"].values.round(9)
    array([1., 9.])
    """
    opened = open_chaos(chaos, outputs=outputs)
    columns = opened.columns
    x = as_points(design, opened.names, categories=opened.inputs["labels"])
    given = describe_inputs(design)["constants"] if isinstance(design, xr.Dataset) else {}
    for name, value in opened.inputs["constants"].items():
        if given.get(name, value) != value:
            warn(
                f"the PCE predicts for {name} = {value!r}, where it was fitted, and not for the "
                f"design's {given[name]!r}; to vary {name}, fit again with it as an uncertain input"
            )
    tallest = max(MIN_CHUNK_ROWS, floor_power_of_two(MAX_TILE_CELLS / max(columns.tiles)))
    if max(x.chunks[0]) > tallest and columns.dims:
        x = x.rechunk({0: tallest})
    y = da.blockwise(
        _evaluate,
        "ij",
        *(x, "ik", opened.surrogates.unfused(), "j"),
        adjust_chunks={"j": columns.tiles},
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0, 0)),
        token="predict",
    )
    checks = [x, "ik", opened.of_inputs.unfused(), "l"]
    y = da.blockwise(
        partial(_checked, opened.names),
        "ij",
        *(y, "ij", *checks),
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0, 0)),
    )
    result = _design_of(design, x, opened).assign_coords(
        {dim: columns.coords[dim] for dim in columns.dims if dim in columns.coords}
    )
    for position, name in enumerate(columns.outputs):
        own = y[:, position * columns.cells : (position + 1) * columns.cells]
        attrs = {
            key: text
            for key in ("units", "description")
            if f"output_{key}" in columns.coords
            and (text := columns.coords[f"output_{key}"].values[position])
        }
        shaped = own.reshape(len(x), *columns.dims.values()) if columns.dims else own[:, 0]
        result[name] = xr.Variable(("sample", *columns.dims), shaped, attrs)
    codes = np.int8(Status.DONE), np.int8(Status.NOT_FINITE)
    result["run_status"] = ("sample", da.where(da.isfinite(y).all(axis=1), *codes), STATUS_ATTRS)
    return exposed(result)


def _design_of(design: PointsLike, x: da.Array, chaos: Chaos) -> xr.Dataset:
    if isinstance(design, xr.Dataset) and "sample" in design["input_x"].dims:
        return design[[name for name in DESIGN_VARIABLES if name in design]].chunk(
            sample=x.chunks[0]
        )
    return design_dataset({"input_x": x}, chaos.inputs, "given")


def _evaluate(x: np.ndarray, surrogate: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        return surrogate.item().evaluate(x)


def _checked(names: list[str], y: np.ndarray, x: np.ndarray, of_inputs: np.ndarray) -> np.ndarray:
    """A point that has no prediction is marked as failed, and needs no warning."""
    if len(predicted := x[np.isfinite(y).all(axis=1)]):
        for text in far_outside(names, of_inputs.item(), extent_of(predicted)):
            warn(text)
    return y
