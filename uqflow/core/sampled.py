"""What the statistics of a sample share: the designs they accept, and how they label intervals."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.graph import Summaries
from uqflow.core.runs import Runs, open_runs
from uqflow.core.status import Status
from uqflow.errors import UQFlowError

BLOCK_ROWS = 2**12
BLOCK_CELLS = 2**21
MAX_LEVELS = 10_000


def open_sample(runs: Any, analysis: str, *, outputs: Sequence[str] | None, failed: str) -> Runs:
    """Open runs as equally likely, independent draws, or refuse a design that is nothing such."""
    if is_chaos(runs):
        raise UQFlowError(
            f"{analysis}: needs runs, not a chaos; pass uq.predict(chaos, uq.sample(inputs, n))"
        )
    opened = open_runs(runs, outputs=outputs, failed=failed)
    if opened.design == "taylor":
        raise UQFlowError(
            f"{analysis}: the runs are a Taylor stencil, not a sample of the inputs; "
            "use uq.taylor, or evaluate the model on uq.sample(inputs, n)"
        )
    if is_grid(runs):
        raise UQFlowError(
            f"{analysis}: the runs are a weighted quadrature grid, not a sample of the inputs; "
            "use a sampled design, or fit a chaos and pass uq.predict(chaos, uq.sample(inputs, n))"
        )
    if opened.design != "pick_freeze":
        return opened
    # A block's other rows repeat the inputs of these two: they would add weight, not information.
    independent = opened.ids % (len(pick_freeze_groups(runs)) + 2) < 2
    return replace(opened, status=da.where(independent, opened.status, np.int8(Status.PENDING)))


def is_chaos(data: Any) -> bool:
    return isinstance(data, xr.Dataset) and "coefficient" in data and "multi_index" in data


def is_grid(data: Any) -> bool:
    return isinstance(data, xr.Dataset) and (
        "sample_weight" in data or data.attrs.get("design") in ("tensor", "sparse")
    )


def pick_freeze_groups(runs: xr.Dataset) -> dict[str, list[str]]:
    """The groups of a pick-freeze design, once it is sure that each row's run id is known."""
    if "groups" not in runs.attrs:
        raise UQFlowError(
            "runs: marked as pick-freeze, but not made by uq.sample(design='pick_freeze'); "
            "for other runs, fit a chaos with uq.fit_chaos and analyse that"
        )
    index = runs.indexes.get("sample")
    size = runs.sizes["sample"]
    if (
        size != runs.attrs.get("design_size", size)
        if index is None
        else index.dtype.kind not in "iu"
    ):
        raise UQFlowError(
            "runs: a selection of a pick-freeze design needs its run ids; keep them as the "
            "`sample` coordinate"
        )
    return json.loads(runs.attrs["groups"])


def in_tall_blocks(runs: Runs, summary_rows: int = 0) -> Runs:
    """Trade width for height, for a statistic whose summary of a column is as large as a chunk's.

    `summary_rows` is how many numbers that summary holds.
    """
    rows = runs.y.chunks[0]
    if len(rows) > 1 and 2 * max(rows) <= BLOCK_ROWS:
        rows = _joined(rows)
    widest = max(1, BLOCK_CELLS // max(*rows, summary_rows))
    tiles = tuple(piece for tile in runs.columns.tiles for piece in split_evenly(tile, widest))
    if (rows, tiles) == runs.y.chunks:
        return runs
    x, ids, status = (
        array.rechunk({0: rows}, method="tasks") for array in (runs.x, runs.ids, runs.status)
    )
    y = runs.y.rechunk((rows, tiles), method="tasks", threshold=np.inf)
    return replace(
        runs, x=x, y=y, ids=ids, status=status, columns=replace(runs.columns, tiles=tiles)
    )


def _joined(rows: tuple[int, ...]) -> tuple[int, ...]:
    starts = np.arange(0, len(rows), BLOCK_ROWS // max(rows))
    return tuple(np.add.reduceat(rows, starts).tolist())


def split_evenly(length: int, longest: int) -> list[int]:
    pieces = -(-length // longest)
    return [length // pieces + (piece < length % pieces) for piece in range(pieces)]


def as_levels(name: str, values: Any) -> np.ndarray:
    """Check one number or a list of them, which will label a dimension of the result."""
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError:
        array = np.empty(0)
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not array.size or np.isnan(array).any():
        raise UQFlowError(f"{name}: must be a number or a list of numbers, not {values!r}")
    if array.size > MAX_LEVELS:
        raise UQFlowError(
            f"{name}: {array.size:,} values are above the limit of {MAX_LEVELS:,}; ask for fewer"
        )
    return np.array(list(dict.fromkeys(array.tolist())), float)


def bounded(
    name: str, estimate: np.ndarray, interval: Sequence[np.ndarray] | np.ndarray
) -> dict[str, Any]:
    return {name: estimate, f"{name}_low": interval[0], f"{name}_high": interval[1]}


def notes(width: int, *cases: tuple[Any, str]) -> np.ndarray:
    """A text for each column: a line for each (where, sentence) that applies to it."""
    texts = np.full(width, "", object)
    for where, sentence in cases:
        texts[np.broadcast_to(where, width)] += sentence + "\n"
    return texts


def sampled_result(
    runs: Runs,
    finished: Summaries,
    variables: Mapping[str, Sequence[str]],
    coords: Mapping[str, Any] | None = None,
    *,
    methods: Mapping[str, str],
    level: float,
    warnings: Sequence[Summaries] = (),
) -> xr.Dataset:
    """Label a result in which each variable named in `methods` has an interval."""
    every = {
        name + end: dims
        for name, dims in variables.items()
        for end in (("", "_low", "_high") if name in methods else ("",))
    }
    result = runs.columns.dataset(finished, every, coords, warnings=[runs.audit, *warnings])
    for name, method in methods.items():
        result.variables[name].attrs.update(interval=method, level=level)
    return result.assign_attrs(design=runs.design, level=level)
