"""The blocks of a pick-freeze design: run id = block × (groups + 2) + role.

Role 0 is the point A, role 1 is B, and role 2 + k is A with group k taken from B.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uqflow.core.graph import Summaries, reduce_rows
from uqflow.core.runs import Runs
from uqflow.errors import UQFlowError

CHECKED_BLOCKS = 16  # in each chunk


def in_block_order(runs: xr.Dataset, size: int, failed: str) -> xr.Dataset:
    """Sort the runs by id. A block that lacks a run is refused, as one with a failed run is."""
    index = runs.indexes.get("sample", pd.RangeIndex(runs.sizes.get("sample", 0)))
    if not index.is_unique:
        raise UQFlowError(
            f"runs: the run id {index[index.duplicated()][0]} occurs twice; a pick-freeze design "
            "needs each run once. To add runs, sample again with a larger n"
        )
    if not index.is_monotonic_increasing:
        runs, index = runs.isel(sample=index.argsort()), index.sort_values()
    if isinstance(index, pd.RangeIndex) and index.step == 1 and len(index) > 2 * size:
        index = index[: size - index[0] % size].append(index[-1 - index[-1] % size :])
    ids = index.to_numpy()
    if failed != "drop" and not (whole := whole_blocks(ids, size)).all():
        first = ids[~whole][0] // size * size
        raise UQFlowError(
            f"runs: the pick-freeze block of runs {first} to {first + size - 1} is incomplete; "
            f"select whole blocks of {size} runs, or pass failed='drop' to leave out such blocks"
        )
    return runs


def whole_blocks(ids: np.ndarray, size: int) -> np.ndarray:
    """Which of these increasing run ids are in a block that is all there."""
    starts = np.flatnonzero(np.diff(ids // size, prepend=-1))
    lengths = np.diff(starts, append=len(ids))
    return np.repeat(lengths == size, lengths)


def check_groups(
    design: Mapping[str, list[str]], wanted: Any, inputs: Mapping[str, Any]
) -> dict[str, int]:
    """The labels to show, each with its group's position in the design."""
    _check_independent(design, inputs)
    if wanted is None:
        return {label: position for position, label in enumerate(design)}
    if not isinstance(wanted, Mapping | list | tuple) or not wanted:
        raise UQFlowError(f"groups: give lists of input names, by label, not {wanted!r}")
    known = [set(members) for members in design.values()]
    shown = {}
    for key in wanted:
        given = wanted[key] if isinstance(wanted, Mapping) else key
        members = list(map(str, given)) if isinstance(given, list | tuple | set) else [str(given)]
        if set(members) not in known:
            raise UQFlowError(
                f"groups: {members} is not a group of this pick-freeze design, which has "
                f"{list(design.values())}; give `groups` to the design, before the runs are made"
            )
        position = known.index(set(members))
        shown[str(key) if isinstance(wanted, Mapping) else list(design)[position]] = position
    return shown


def _check_independent(design: Mapping[str, list[str]], inputs: Mapping[str, Any]) -> None:
    names, correlation = inputs["names"], inputs["correlation"]
    if correlation is None or len(correlation) != len(names):
        return
    for swapped in _swaps(design, names):
        if crossing := np.argwhere(np.outer(swapped, ~swapped) * correlation).tolist():
            pair = " and ".join(names[at] for at in crossing[0])
            raise UQFlowError(
                f"sobol: {pair} are correlated, and Sobol' indices need independent groups; put "
                "them in one group, or use ANCOVA (ancova) or Shapley effects (shapley)"
            )


def _swaps(design: Mapping[str, list[str]], names: list[str]) -> np.ndarray:
    return np.array([[name in members for name in names] for members in design.values()], bool)


def check_pattern(runs: Runs, design: Mapping[str, list[str]]) -> Summaries:
    """Raises when computed, if the points are not what their ids say: renumbered, for instance."""
    swaps = _swaps(design, runs.inputs["names"][: runs.x.shape[1]])
    return reduce_rows(partial(_check_pattern, swaps), _nothing, rows=[runs.ids, runs.x])


def _check_pattern(swaps: np.ndarray, ids: np.ndarray, x: np.ndarray) -> None:
    size = len(swaps) + 2
    rows = np.flatnonzero(whole_blocks(ids[: CHECKED_BLOCKS * size], size))
    if not len(rows) or not x.shape[1]:
        return
    blocks = x[rows].reshape(-1, size, x.shape[1])
    expected = np.where(swaps, blocks[:, 1:2], blocks[:, :1])
    apart = np.abs(blocks[:, 1] - blocks[:, 0]).max(axis=0)
    wrong = np.abs(blocks[:, 2:] - expected) > 1e-6 * apart + 1e-12 * np.abs(expected)
    if wrong.any():
        first = ids[rows[size * wrong.any(axis=(1, 2)).argmax()]]
        raise UQFlowError(
            f"runs {first} to {first + size - 1} are not a pick-freeze block; keep each run's id "
            "as its `sample` coordinate, or fit a chaos with uq.fit_chaos and analyse that"
        )


def _nothing(_left: None, _right: None) -> None:
    return None
