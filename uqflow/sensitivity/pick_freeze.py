"""Sobol' indices straight from the runs of a pick-freeze design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from uqflow.core.columns import Columns
from uqflow.core.graph import Summaries
from uqflow.core.kernels import jackknife
from uqflow.core.points import input_coords, labels
from uqflow.core.runs import Runs, open_runs
from uqflow.core.sampled import (
    bounded,
    in_tall_blocks,
    notes,
    pick_freeze_groups,
    sampled_result,
)
from uqflow.errors import FailedRunsError, UQFlowError, check_choice, check_integer, check_level
from uqflow.sensitivity.blocks import check_groups, check_pattern, in_block_order, whole_blocks
from uqflow.sensitivity.kernels.pick_freeze import BlockSums, Variances

METHODS = {
    "first_order": "grouped jackknife over base points",
    "total_order": "grouped jackknife over base points, on the cube-root scale",
}


def sobol_from_runs(
    runs: xr.Dataset,
    *,
    order: int = 1,
    groups: Any = None,
    outputs: Sequence[str] | None = None,
    failed: str = "refuse",
    level: float = 0.95,
) -> xr.Dataset:
    """`first_order` and `total_order` over `input`, which holds the design's group labels."""
    level = check_level(level)
    check_choice("failed", failed, ["refuse", "drop"])
    design_groups = _design_groups(runs)
    if check_integer("order", order, 1) > 1:
        raise UQFlowError(
            f"order: pick-freeze runs give first-order and total indices, not order {order}; "
            "for interactions, fit a chaos with uq.fit_chaos and pass that"
        )
    size = len(design_groups) + 2
    opened = open_runs(in_block_order(runs, size, failed), outputs=outputs, failed=failed)
    shown = check_groups(design_groups, groups, opened.inputs)
    opened = in_tall_blocks(opened, summary_rows=2 * jackknife.FOLDS * size)
    gathered = opened.reduce(partial(_gather, size), partial(_merge, size), rows=[opened.ids])
    checked = check_pattern(opened, design_groups)
    variances = gathered.then(partial(_variances, list(shown.values())), checked)
    result = sampled_result(
        opened,
        variances.then(partial(_finish, level, len(opened.y) // size)),
        dict.fromkeys(METHODS, ("input",)),
        _coords(opened, design_groups, shown),
        methods=METHODS,
        level=level,
    )
    if opened.columns.dims:
        result = result.assign(_aggregates(variances, opened.columns, len(shown), level))
    return result


def _design_groups(runs: Any) -> dict[str, list[str]]:
    design = runs.attrs.get("design", "given") if isinstance(runs, xr.Dataset) else None
    if design != "pick_freeze":
        found = f"runs of the design {design!r}" if design else f"a {type(runs).__name__}"
        raise UQFlowError(
            f"sobol: needs a chaos or the runs of a pick-freeze design, not {found}; fit a chaos "
            "with uq.fit_chaos(runs, inputs) and pass that, or sample with design='pick_freeze'"
        )
    return pick_freeze_groups(runs)


def _coords(runs: Runs, groups: Mapping[str, list[str]], shown: Mapping[str, int]) -> Any:
    if all(groups.get(label) == [label] for label in shown):
        return input_coords(runs.inputs | {"names": list(shown)})
    return {"input": labels(list(shown))}


@dataclass(frozen=True)
class _Gathered:
    """The sums of the whole blocks, and the runs at either end whose block may go on elsewhere."""

    sums: BlockSums | None
    ids: np.ndarray
    y: np.ndarray


def _gather(size: int, ids: np.ndarray, y: np.ndarray) -> _Gathered:
    if not len(ids):
        return _Gathered(None, ids, y.copy())
    block, whole = ids // size, whole_blocks(ids, size)
    loose = ~whole & ((block == block[0]) | (block == block[-1]))
    sums = None
    if whole.any():
        blocks = y[whole].reshape(-1, size, y.shape[1])
        sums = BlockSums.of(blocks, jackknife.fold_of(block[whole][::size]))
    return _Gathered(sums, ids[loose], y[loose])


def _merge(size: int, left: _Gathered, right: _Gathered) -> _Gathered:
    seam = _gather(size, np.concatenate([left.ids, right.ids]), np.vstack([left.y, right.y]))
    parts = [each.sums for each in (left, seam, right) if each.sums is not None]
    return _Gathered(reduce(BlockSums.merge, parts) if parts else None, seam.ids, seam.y)


def _variances(shown: list[int], gathered: _Gathered, _checked: None) -> Variances:
    if gathered.sums is None:
        raise FailedRunsError(
            "every block of the pick-freeze design has a failed or missing run, so none is left; "
            "repeat the failed runs, or fit a chaos to the good ones with uq.fit_chaos"
        )
    found = gathered.sums.variances()
    return Variances(found.counts, found.whole, found.first[:, shown], found.total[:, shown])


def _indices(level: float, variances: Variances) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for name, (estimate, bounds) in variances.indices(level).items():
        estimate = estimate if variances.counts.sum() > 1 else estimate * np.nan
        result |= bounded(name, estimate.T, [bound.T for bound in bounds])
    return result


def _finish(level: float, designed: int, variances: Variances) -> dict[str, Any]:
    result = _indices(level, variances)
    blocks, flat = int(variances.counts.sum()), ~(variances.whole[0, 0] > 0)
    unbounded = np.isnan(result["first_order_low"][:, 0]) & ~flat & (blocks > 1)
    result["reason"] = notes(
        len(flat),
        (flat, "the output does not vary"),
        (blocks < 2, "the indices need at least 2 base points, not 1"),
        (unbounded, "the variance rests on too few runs for the indices to have an interval"),
    )
    lost = f"a failed run takes its whole block with it: {blocks:,} of {designed:,} are left"
    result["warning"] = notes(len(flat), (2 * blocks < designed, lost))
    return result


def _aggregates(
    variances: Summaries, columns: Columns, groups: int, level: float
) -> dict[str, xr.Variable]:
    """Pooling each replicate gives the aggregate an interval of its own, however the cells err."""
    outputs = len(columns.outputs)
    pooled = variances.then(partial(_pool, columns.cells, outputs), columns.starts)
    finished = pooled.merged(Variances.add).then(partial(_indices, level))
    return {
        f"{name}_aggregated{end}": xr.Variable(
            ("output", "input"),
            finished.array(name + end, [outputs], [groups]),
            {} if end else {"interval": method, "level": level},
        )
        for name, method in METHODS.items()
        for end in ("", "_low", "_high")
    }


def _pool(cells: int, outputs: int, variances: Variances, start: int) -> Variances:
    return variances.pooled((start + np.arange(variances.whole.shape[-1])) // cells, outputs)
