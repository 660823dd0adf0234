"""All that a formula can do. Values are arrays with named dimensions, so a field needs no loop."""

import ast
import operator
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import xarray as xr
from scipy import special

from uqflow.errors import suggest

Value = xr.Variable
Function = Callable[..., Value]
SAMPLE = "sample"
LARGEST_WHOLE = 2**53


class Misuse(Exception):
    """A formula asks for what has no meaning. The message says what, and the remedy."""


def is_text(value: Value) -> bool:
    return value.dtype.kind in "OU"


def real(value: Value) -> Value:
    """All arithmetic is in floats, which neither wrap around nor grow without end."""
    if is_text(value):
        raise Misuse('does arithmetic on a text; compare it, as in where(kind == "a", 1, 2)')
    return value.astype(float)


def _as_whole(value: Value) -> Value:
    """So that a count of elements reaches the solver as 12, and not as 12.0."""
    fits = (np.abs(value.data) <= LARGEST_WHOLE).all()
    return value.astype(np.int64) if fits else value


def _of_reals(function: Callable[..., object], *values: Value) -> Value:
    return xr.apply_ufunc(function, *map(real, values))


def _keeping_whole(function: Callable[..., object], *values: Value) -> Value:
    result = _of_reals(function, *values)
    return _as_whole(result) if all(each.dtype.kind in "biu" for each in values) else result


def _power(base: Value, exponent: Value) -> Value:
    is_count = not exponent.ndim and real(exponent) >= 0
    return (_keeping_whole if is_count else _of_reals)(np.power, base, exponent)


def _compare(test: Callable[[Value, Value], Value], left: Value, right: Value) -> Value:
    if test not in (operator.eq, operator.ne):
        left, right = real(left), real(right)
    return _undefined_with(test(left, right), left, right)


def _undefined_with(result: Value, *values: Value) -> Value:
    """A NaN is neither true nor false. Else an undefined case would pass for a safe one."""
    gaps = reduce(operator.or_, (each != each for each in values))
    if not gaps.data.any():
        return result
    return xr.where(gaps, np.nan, result.astype(object if is_text(result) else float))


def _both(left: Value, right: Value) -> Value:
    """So `x > 0 and log(x) > 1` is false for a negative x."""
    result = (real(left) != 0) & (real(right) != 0)
    return _undefined_with(result, xr.where(result, real(left) + real(right), 0))


def _not(value: Value) -> Value:
    return _undefined_with(real(value) == 0, value)


def where(test: Value, then: Value, otherwise: Value) -> Value:
    if is_text(then) != is_text(otherwise):
        raise Misuse("gives a text in one case and a number in the other; give the same kind")
    return _undefined_with(xr.where(real(test) != 0, then, otherwise), test)


def field_dims(value: Value) -> list[str]:
    return [str(dim) for dim in value.dims if dim != SAMPLE]


def _over(name: str, function: Function, value: Value, dim: Value | None = None) -> Value:
    """Over all of a field, or over one of its dimensions; never over the runs."""
    dims = field_dims(value)
    if not dims:
        raise Misuse(f"takes the {name} of a single number; it needs a field")
    if dim is not None and str(dim.data) not in dims:
        raise Misuse(f"has no dimension {str(dim.data)!r} there; {suggest(dim.data, dims)}")
    return function(real(value), dim=dims if dim is None else str(dim.data), skipna=False)


def _extreme(name: str, pair: np.ufunc, first: Value, *others: Value, **dim: Value) -> Value:
    if others and not dim:
        return reduce(partial(_keeping_whole, pair), others, first)
    return _over(name, getattr(Value, name), first, *others, **dim)


def _rounding(function: np.ufunc, value: Value) -> Value:
    return _as_whole(_of_reals(function, value))


def _unary(function: Callable[..., object]) -> Function:
    return lambda value: _of_reals(function, value)


def _binary(function: Callable[..., object]) -> Function:
    return lambda left, right: _of_reals(function, left, right)


_PLAIN = (
    *("sqrt", "cbrt", "exp", "log", "log10", "log2", "sign", "radians", "degrees"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
)
FUNCTIONS: dict[str, Function] = {
    **{name: _unary(getattr(np, name)) for name in _PLAIN},
    "ln": _unary(np.log),
    "erf": _unary(special.erf),
    "atan2": _binary(np.arctan2),
    "hypot": _binary(np.hypot),
    "abs": lambda value: _keeping_whole(np.abs, value),
    "round": partial(_rounding, np.rint),
    "floor": partial(_rounding, np.floor),
    "ceil": partial(_rounding, np.ceil),
    "int": partial(_rounding, np.trunc),
    "where": where,
    "min": partial(_extreme, "min", np.minimum),
    "max": partial(_extreme, "max", np.maximum),
    "mean": partial(_over, "mean", Value.mean),
    "sum": partial(_over, "sum", Value.sum),
}
COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
OPERATORS: dict[type[ast.AST], Function] = {
    ast.Add: partial(_keeping_whole, np.add),
    ast.Sub: partial(_keeping_whole, np.subtract),
    ast.Mult: partial(_keeping_whole, np.multiply),
    ast.FloorDiv: partial(_keeping_whole, np.floor_divide),
    ast.Mod: partial(_keeping_whole, np.mod),
    ast.Div: partial(_of_reals, np.divide),
    ast.Pow: _power,
    ast.USub: partial(_keeping_whole, np.negative),
    ast.UAdd: partial(_keeping_whole, np.positive),
    ast.Not: _not,
    ast.And: _both,
    ast.Or: lambda left, right: _not(_both(_not(left), _not(right))),
    **{kind: partial(_compare, test) for kind, test in COMPARISONS.items()},
}
