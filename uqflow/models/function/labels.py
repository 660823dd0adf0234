"""A field that comes back with labels, as a Series or a DataArray does, is aligned by them."""

import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from uqflow.core.outputs import Output
from uqflow.errors import ModelError

CLOSE = 1e-6  # of the distance to the next coordinate: `0.1 * 3` is the coordinate 0.3

# The labels that each output's dimension had in the first run of a process.
FirstLabels = dict[tuple[str, str], list[object]]


def aligned(array: np.ndarray, value: Any, output: Output, first: FirstLabels) -> np.ndarray:
    """`array` holds the numbers of `value`, whose last axes are the output's dimensions."""
    indexes = indexes_of(value)[-len(output.dims) :] if output.dims else []
    for axis, (dim, index) in enumerate(zip(output.dims, indexes, strict=False), -len(indexes)):
        if index is None:
            continue
        labels = index.tolist()
        if dim not in output.coords:
            if not _is_numbering(index):
                _check_order(labels, first.setdefault((output.name, dim), labels), output, dim)
        elif labels != output.coords[dim] and not _is_numbering(index, output.coords[dim]):
            array = np.take(array, _positions(index, output, dim), axis)
    return array


def check_run_order(value: Any, output: Output, columns: Iterable[np.ndarray]) -> None:
    """A vectorized function's rows go by position, which sorting or grouping them undoes.

    They are not put back: the rows of a table that was looked up can have just such an index.
    """
    indexes = indexes_of(value)
    if not indexes or (index := indexes[0]) is None or index.dtype.kind not in "iuf":
        return
    labels = np.asarray(index)
    orders = [np.arange(len(labels)), *(each for each in columns if each.dtype.kind in "iuf")]
    if not any(np.array_equal(labels, each) for each in orders) and any(
        np.array_equal(np.sort(labels), np.sort(each)) for each in orders
    ):
        raise ModelError(
            f"the model returned the runs of {output.name!r} in another order than it got them\n"
            f"its index is {reprlib.repr(labels.tolist())}; restore their order, as with "
            ".sort_index(), or return .values if they are in order already"
        )


def indexes_of(value: Any) -> list[Any]:
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        return [value.indexes.get(dim) for dim in value.dims]
    return list(value.axes) if hasattr(value, "iloc") else []


def _is_numbering(index: Any, declared: list[float | str] | None = None) -> bool:
    """Whether these are no labels, but the row numbers that pandas gives, perhaps of some rows."""
    if index.dtype.kind not in "iu" or not index.is_monotonic_increasing:
        return False
    if declared is not None and set(index) == set(declared):
        return False
    is_default = index.name is None and hasattr(index, "step")
    return is_default or index.tolist() == list(range(len(index)))


def _positions(index: Any, output: Output, dim: str) -> np.ndarray:
    declared = output.coords[dim]
    if index.dtype.kind in "iuf" and not isinstance(declared[0], str):
        theirs, ours = np.asarray(index, float), np.asarray(declared, float)
        positions = np.empty(len(ours), int)
        positions[np.argsort(ours, kind="stable")] = np.argsort(theirs, kind="stable")
        step = np.diff(np.unique(ours)).min(initial=np.abs(ours).max() or 1)
        rounding = 4 * np.finfo(index.dtype if index.dtype.kind == "f" else float).eps
        if np.allclose(theirs[positions], ours, rtol=rounding, atol=CLOSE * step):
            return positions
    else:
        places = {str(label): at for at, label in enumerate(index)}
        places |= {label: at for at, label in enumerate(_short_texts(index))}
        found = [places.get(str(label), -1) for label in declared]
        if sorted(found) == list(range(len(index))):
            return np.array(found)
    raise ModelError(
        f"the model returned {output.name!r} over other coordinates than those of {dim!r}\n"
        f"it has {reprlib.repr(index.tolist())}, not {reprlib.repr(declared)}; declare the "
        "coordinates that it returns, or return .values to go by position"
    )


def _short_texts(index: Any) -> list[str]:
    """Dates as people declare them: "2030-01-01", or "2030-01-01T12:00:00"."""
    if index.dtype.kind != "M":
        return []
    return (
        [each.isoformat() for each in index]
        if any(index.normalize() != index)
        else [str(each.date()) for each in index]
    )


def _check_order(labels: list[object], first: list[object], output: Output, dim: str) -> None:
    if labels != first and sorted(map(str, labels)) == sorted(map(str, first)):
        raise ModelError(
            f"the model returned the labels of {output.name!r} in another order than before\n"
            f"declare them, as in dims = {{{dim} = {reprlib.repr(first)}}}, to have them aligned"
        )
