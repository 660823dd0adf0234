"""A dimension of a field: how it is declared, and how a point on it is named."""

import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from uqflow.core.text import printable
from uqflow.errors import UQFlowError, check_choice, check_integer

if TYPE_CHECKING:
    import xarray as xr

MAX_CELLS = 10**8
_RANGE = ("start", "stop", "num")


class Axis(NamedTuple):
    length: int
    coords: list[float | str] | None = None
    units: str = ""


def declare_axis(where: str, given: object) -> Axis:
    """From a length, a list, or a table of `values`, or of `start`, `stop` and `num`."""
    if not isinstance(given, Mapping):
        is_list = np.asarray(given, object).ndim
        return _listed(where, given) if is_list else Axis(check_integer(where, given, 1))
    for key in given:
        check_choice(where, key, [*_RANGE, "log", "values", "units"])
    if "values" not in given:
        axis = _spaced(where, given)
    elif others := [key for key in (*_RANGE, "log") if key in given]:
        raise UQFlowError(f"{where}: has both values and {others[0]}; keep one")
    else:
        axis = _listed(where, given["values"])
    return axis._replace(units=str(given.get("units", "")))


def _listed(where: str, given: object) -> Axis:
    values = np.asarray(given)
    if values.ndim != 1 or not values.size or values.dtype.kind not in "iufU":
        raise UQFlowError(f"{where}: give a length, or a list of numbers or labels")
    return Axis(values.size, values.tolist())


def _spaced(where: str, given: Mapping[str, object]) -> Axis:
    if missing := [key for key in _RANGE if key not in given]:
        raise UQFlowError(
            f"{where}.{missing[0]}: is missing; write {{start = 0, stop = 1, num = 101}}"
        )
    start, stop = (_finite(f"{where}.{key}", given[key]) for key in ("start", "stop"))
    num, log = check_integer(f"{where}.num", given["num"], 2, MAX_CELLS), given.get("log", False)
    if start == stop:
        raise UQFlowError(f"{where}: start and stop are both {start:g}; give the axis a length")
    if not isinstance(log, bool) or (log and min(start, stop) <= 0):
        raise UQFlowError(f"{where}.log: must be true or false, and needs both ends above 0")
    values = (np.geomspace if log else np.linspace)(start, stop, num)
    # So that 0.3 can be selected, where the arithmetic gave 0.30000000000000004.
    noise = 0 if log else 1e-15 * max(abs(start), abs(stop))
    return Axis(num, [float(f"{each:.15g}") if abs(each) > noise else 0.0 for each in values])


def _finite(where: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise UQFlowError(f"{where}: must be a number, not {value!r}")
    return float(value)


def name_axis(dim: str, coords: "xr.Variable | None") -> str:
    if coords is None or coords.dtype.kind not in "iuf":
        return printable(dim)
    span = f"{coords.values.min():.6g} to {coords.values.max():.6g} {coords.attrs.get('units', '')}"
    return printable(f"{dim} ({span.rstrip()})")


def name_point(dim: str, coords: "xr.Variable | None", position: int) -> str:
    """As "time = 0.5 s". A position on an axis with no values must not pass for a value."""
    if coords is None:
        return f"{printable(dim)} position {position}"
    value = coords.values[position]
    return printable(f"{dim} = {value} {coords.attrs.get('units', '')}".rstrip())
