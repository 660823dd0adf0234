"""What a function returned, as rows of floats; or a clear account of what is wrong with it."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uqflow.core.outputs import Output
from uqflow.errors import ModelError
from uqflow.models.function.labels import FirstLabels, aligned, check_run_order
from uqflow.models.points import Points


def as_rows(
    returned: object, outputs: Sequence[Output], points: Points | None, first: FirstLabels
) -> np.ndarray:
    """A new array of shape (runs, cells). `points` are those that a vectorized function got."""
    if points is None and isinstance(returned, float) and not math.isfinite(returned):
        # A bare NaN is how a model gives up, whatever its outputs are.
        return np.full((1, sum(output.size for output in outputs)), returned)
    values = _by_name(returned, [output.name for output in outputs])
    cells = [_cells(values[each.name], each, points, first) for each in outputs]
    return np.concatenate(cells, axis=1)


def by_position(returned: object, outputs: Sequence[Output]) -> object:
    """A function of one array may give its outputs in order: as a tuple, or on the last axis."""
    if len(outputs) == 1 or hasattr(returned, "_asdict"):
        return returned
    parts = returned
    if isinstance(returned, np.ndarray) and returned.ndim:
        parts = list(np.moveaxis(returned, -1, 0))
    if not isinstance(parts, list | tuple):
        return returned
    if len(parts) != len(outputs):
        raise ModelError(
            f"the model returned {len(parts)} values, but has {len(outputs)} outputs; return one "
            "for each, as a tuple or along the last axis, or else a dict by name"
        )
    return {output.name: part for output, part in zip(outputs, parts, strict=True)}


def _by_name(returned: Any, names: list[str]) -> Mapping[str, object]:
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    if hasattr(returned, "keys"):  # also a table or a series of pandas
        keys = list(returned.keys())
        if all(name in keys for name in names):
            return returned
        if isinstance(returned, Mapping):
            raise ModelError(
                f"the model returned the names {reprlib.repr(keys)}, but its outputs are {names}; "
                "set outputs to the names that it returns"
            )
    if len(names) > 1:
        example = ", ".join(f"{name!r}: ..." for name in names[:3])
        raise ModelError(
            f"the model returned {_kind(returned)}, but has {len(names)} outputs; "
            f"return a dict by name, such as {{{example}}}"
        )
    return {names[0]: returned}


def _cells(value: Any, output: Output, points: Points | None, first: FirstLabels) -> np.ndarray:
    runs = None if points is None else len(points)
    if runs is None and isinstance(value, float) and not (output.dims and math.isfinite(value)):
        return np.full((1, output.size), value)
    if output.dims and set(output.dims) <= set(getattr(value, "dims", ())):
        value = value.transpose(..., *output.dims)
    elif hasattr(value, "columns") and _is_transposed(value, output, runs):
        value = value.T
    array = _real(value, output.name)
    shape = output.shape if runs is None else (runs, *output.shape)
    if array.shape != shape and (output.dims or array.shape != (*shape, 1)):
        raise ModelError(
            f"the model returned shape {array.shape} for {output.name!r}, not {shape}; "
            + _remedy(array.shape, output, runs)
        )
    if points is not None:
        check_run_order(value, output, points.columns.values())
    return aligned(array, value, output, first).reshape(-1, output.size)


def _is_transposed(table: Any, output: Output, runs: int | None) -> bool:
    dims = list(output.dims) if runs is None else ["sample", *output.dims]
    return len(dims) == 2 and (table.index.name == dims[1] or table.columns.name == dims[0])


def _real(value: object, name: str) -> np.ndarray:
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(
            cell is None or isinstance(cell, str | bytes) for cell in array.flat
        ):
            array = array.astype(float)  # fractions, decimals, very large integers
    except (TypeError, ValueError, OverflowError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        remedy = "return real numbers"
        if value is None:
            remedy = "check that every path through it ends in a return"
        elif array.dtype.kind == "c":
            remedy = "return abs() or the real and imaginary parts, or look for a negative root"
        kind = {"c": "complex numbers", "U": "text", "S": "text"}.get(array.dtype.kind)
        raise ModelError(f"the model returned {kind or _kind(value)} for {name!r}; {remedy}")
    array = array.astype(float, copy=False)
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):
        return np.where(value.mask, np.nan, array)
    return array


def _remedy(shape: tuple[int, ...], output: Output, runs: int | None) -> str:
    if runs is not None and shape[:1] != (runs,):
        return "a vectorized function returns a value for each run, with the sample axis first"
    own = shape if runs is None else shape[1:]
    if output.dims:
        return f"it is declared with dims {output.dims}"
    dims = {f"axis{i + 1}": length for i, length in enumerate(own)}
    return (
        f"declare a field, as in outputs={ ({output.name: {'dims': dims}}) }, "
        "or name several outputs and return a dict"
    )


def _kind(value: object) -> str:
    return "None" if value is None else f"a value of type {type(value).__name__}"
