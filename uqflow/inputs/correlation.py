"""A correlation as the user gives it (pairs, a matrix, a labelled matrix), checked and in order."""

import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from uqflow.errors import UQFlowError, suggest

CorrelationKind = Literal["pearson", "spearman", "gaussian"]

ROUNDING = 1e-9


def correlation_matrix(
    where: str, given: object, names: Sequence[str], constants: Collection[str] = ()
) -> np.ndarray:
    """The full matrix over `names`. `where` starts each message.

    A bare matrix covers the uncertain inputs in order. Pairs and labelled matrices may leave
    inputs out, and a matrix may be one triangle.
    """
    if isinstance(given, Mapping):
        pairs = [
            (*key, value) if isinstance(key, tuple) else (key,) for key, value in given.items()
        ]
        return _from_pairs(where, pairs, names, constants)
    if isinstance(given, list | tuple) and all(map(_starts_with_name, given)):
        return _from_pairs(where, given, names, constants)
    if isinstance(given, xr.DataArray) and given.ndim == 2 and given.indexes:
        rows, columns = (
            given.indexes.get(dim, *list(given.indexes.values())[:1]) for dim in given.dims
        )
        given = pd.DataFrame(given.values, rows, columns)
    if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        return _from_labelled(where, given, names, constants)
    return _from_square(where, given, names)


def _starts_with_name(row: object) -> bool:
    return isinstance(row, list | tuple) and bool(row) and isinstance(row[0], str)


def _position(where: str, name: object, names: Sequence[str], constants: Collection[str]) -> int:
    if name in constants:
        raise UQFlowError(f"{where}: {name} is a constant, and has no correlation; leave it out")
    if name not in names:
        raise UQFlowError(f"{where}: {name!r} is not an input; {suggest(name, names)}")
    return names.index(name)


def _from_pairs(
    where: str, pairs: Sequence[Sequence[object]], names: Sequence[str], constants: Collection[str]
) -> np.ndarray:
    matrix = np.full((len(names),) * 2, np.nan)
    for pair in pairs:
        if len(pair) != 3 or not all(isinstance(name, str) for name in pair[:2]):
            raise UQFlowError(
                f"{where}: {pair!r} is not a pair; give two names and a number, "
                "as in {('a', 'b'): 0.5}"
            )
        first, second, entry = pair
        i, j = (_position(where, name, names, constants) for name in (first, second))
        value = _check_entry(where, first, second, entry)
        if i == j:
            raise UQFlowError(f"{where}: pairs {first} with itself; name two different inputs")
        if abs(matrix[i, j] - value) > ROUNDING:
            raise UQFlowError(
                f"{where}: gives both {matrix[i, j]:g} and {value:g} for {first} and {second}; "
                "give each pair once"
            )
        matrix[i, j] = matrix[j, i] = value
    return np.nan_to_num(matrix) + np.eye(len(names))


def _from_labelled(
    where: str, frame: pd.DataFrame, names: Sequence[str], constants: Collection[str]
) -> np.ndarray:
    columns = list(frame.columns)
    order = [_position(where, name, names, constants) for name in columns]
    if not isinstance(frame.index, pd.RangeIndex):
        rows = [_position(where, name, names, constants) for name in frame.index]
        if sorted(rows) != sorted(set(order)):
            raise UQFlowError(f"{where}: name the same inputs, once each, in rows and in columns")
        frame = frame.loc[columns]
    matrix = np.eye(len(names))
    matrix[np.ix_(order, order)] = _from_square(where, frame.to_numpy(), columns)
    return matrix


def _from_square(where: str, given: object, names: Sequence[str]) -> np.ndarray:
    size = len(names)
    try:
        matrix = np.array(_padded(given, size), float)
    except (TypeError, ValueError):
        raise UQFlowError(
            f"{where}: must be pairs, as in {{('a', 'b'): 0.5}}, or {size} rows of {size} numbers"
        ) from None
    if matrix.shape != (size, size):
        raise UQFlowError(
            f"{where}: has shape {matrix.shape}; give pairs, or a row and a column for each of the "
            f"{size} uncertain inputs ({', '.join(names)})"
        )
    if len(wrong := np.flatnonzero(~(np.abs(np.diag(matrix) - 1) <= ROUNDING))):
        i = wrong[0]
        raise UQFlowError(
            f"{where}: the diagonal holds {matrix[i, i]:g} for {names[i]}, not 1; "
            "give correlations, not covariances"
        )
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    np.fill_diagonal(matrix, 1)
    for i, j in np.argwhere(~(np.abs(matrix) <= 1 + ROUNDING)):
        _check_entry(where, names[i], names[j], float(matrix[i, j]))
    if len(unequal := np.argwhere(np.abs(matrix - matrix.T) > ROUNDING)):
        i, j = unequal[0]
        raise UQFlowError(
            f"{where}: is not symmetric: it gives both {matrix[i, j]:g} and {matrix[j, i]:g} for "
            f"{names[i]} and {names[j]}; make them equal"
        )
    return np.clip((matrix + matrix.T) / 2, -1, 1)


def _padded(given: object, size: int) -> object:
    """Rows of one triangle, with NaN for the other."""
    if isinstance(given, list | tuple):
        lengths, rising = [len(row) for row in given], list(range(1, size + 1))
        if lengths == rising:
            return [[*row, *[np.nan] * (size - len(row))] for row in given]
        if lengths == rising[::-1]:
            return [[*[np.nan] * (size - len(row)), *row] for row in given]
    return given


def _check_entry(where: str, first: object, second: object, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) <= 1:
        raise UQFlowError(
            f"{where}: {value!r} for {first} and {second} must be a number from -1 to 1"
        )
    return float(value)
