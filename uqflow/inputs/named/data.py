"""Distributions that are a list of values, and the reading of data for them and for a fit."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from uqflow.errors import UQFlowError
from uqflow.inputs.discrete import Discrete
from uqflow.inputs.keywords import check_keys, check_number, is_quoted_number
from uqflow.inputs.marginal import Marginal, call_text, plain

DATA_KEYS = ("file", "column", "values")
FILE_OPTIONS = ("header", "delimiter", "decimal", "encoding", "sheet")


def choice(given: Mapping[str, object]) -> Marginal:
    check_keys("choice", given, ["values"], ["weights"])
    values = _listed("values", given["values"])
    shown: dict[str, object] = {"values": values}
    weights = [1.0] * len(values)
    if given.get("weights") is not None:
        weights = [check_number("a weight", each) for each in _listed("weights", given["weights"])]
        shown["weights"] = weights
    if len(weights) != len(values):
        raise UQFlowError(f"has {len(values)} values but {len(weights)} weights; give one for each")
    if min(weights) < 0 or not sum(weights) > 0:
        raise UQFlowError(f"weights ({plain(weights)}) must be 0 or more, and not all 0")
    for value in values:
        if not isinstance(value, str | bool):
            check_number("each of the values, unless it is a text,", value)
    text = call_text("choice", shown)
    if not any(isinstance(value, str | bool) for value in values):
        marginal = Discrete(values, weights, "choice", text)
        marginal.integer = all(isinstance(value, int) for value in values)
        return marginal
    labels = list(dict.fromkeys(values))
    marginal = Discrete([labels.index(value) for value in values], weights, "choice", text)
    marginal.labels = labels
    if quoted := next(filter(is_quoted_number, labels), None):
        marginal.cautions = (
            f"the model gets {quoted!r} as a text, and the values count as categories with no "
            "order; for numbers, remove the quotes",
        )
    return marginal


def empirical(given: Mapping[str, Any]) -> Marginal:
    check_keys("empirical", given, [], (*DATA_KEYS, *FILE_OPTIONS))
    values, units, cautions = read_data("empirical", given)
    text = f"empirical({len(values):,} values from {values.min():g} to {values.max():g})"
    marginal = Discrete(values, np.ones(len(values)), "empirical", text)
    marginal.units, marginal.cautions = units, cautions
    return marginal


def read_data(what: str, given: Mapping[str, Any]) -> tuple[np.ndarray, str, tuple[str, ...]]:
    """The finite numbers that `values`, or `file` and `column`, give; their units; any warning."""
    of_a_file = given.keys() & {"column", *FILE_OPTIONS}
    if ("file" in given) == ("values" in given) or ("values" in given and of_a_file):
        raise UQFlowError(f"{what} takes either file and column, or values")
    if "file" in given:
        from uqflow.io.column import read_measured
        from uqflow.io.dialect import Dialect

        if not isinstance(given["file"], str | os.PathLike):
            raise UQFlowError(f"file must be a path, not {given['file']!r}")
        dialect = Dialect(**{key: given[key] for key in FILE_OPTIONS if key in given})
        values, units = read_measured(given["file"], given.get("column"), dialect)
        return _checked(values), units, ()
    try:
        values = _checked(np.ma.filled(np.ma.asarray(given["values"], float), np.nan))
    except (TypeError, ValueError):
        raise UQFlowError(
            "values must be a list of numbers; for a table, give file and column, and for "
            "categories, use choice"
        ) from None
    items = np.asarray(given["values"])
    if items.dtype.kind in "mM":
        raise UQFlowError("values holds dates or durations; convert them to numbers, in your units")
    if items.dtype.kind in "OU" and any(isinstance(each, str) for each in items):
        return (
            values,
            "",
            ("values holds numbers in quotes, which are read as numbers; remove them",),
        )
    return values, "", ()


def _checked(values: np.ndarray) -> np.ndarray:
    if values.ndim != 1 or not values.size:
        raise UQFlowError(f"values must be a list of numbers, not of shape {values.shape}")
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise UQFlowError(f"value number {bad[0] + 1} is {values[bad[0]]}; correct or remove it")
    return values


def _listed(key: str, items: object) -> list[Any]:
    if isinstance(items, str | Mapping | set) or not isinstance(items, Iterable):
        raise UQFlowError(f"{key} must be a list, not {items!r}")
    if not (listed := [item.item() if isinstance(item, np.generic) else item for item in items]):
        raise UQFlowError(f"{key} is empty; list at least one")
    return listed
