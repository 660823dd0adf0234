"""Sobol' indices straight from the runs of a pick-freeze design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import xarray as xr

from uqflow.core.columns import ENDS, Columns, notes
from uqflow.core.failures import Failed
from uqflow.core.graph import Arrays, Summaries, reduce_rows
from uqflow.core.inputs_record import InputsRecord
from uqflow.core.intervals import bounded
from uqflow.core.kernels import jackknife
from uqflow.core.points import Coords, input_coords, labels
from uqflow.core.runs import Runs
from uqflow.designs.catalogue import design_of
from uqflow.designs.pick_freeze import PickFreeze, read_groups, reseeded
from uqflow.designs.runs import open_blocks, whole_blocks
from uqflow.errors import FailedRunsError, UQFlowError, check_integer, check_level
from uqflow.sensitivity.kernels.pick_freeze import BlockSums, Variances

CHECKED_BLOCKS = 16  # in each chunk
METHODS = {
    "first_order": "grouped jackknife over base points",
    "total_order": "grouped jackknife over base points, on the cube-root scale",
}
NOISE_METHOD = "grouped jackknife over base points, widened for noise that acts with the inputs"
FEW_EVENTS, HEAVY_KURTOSIS = 40, 8
TOO_FEW_EVENTS = (
    f"too few events: the variance rests on fewer than {FEW_EVENTS} runs with a rare or extreme "
    "value, so the indices may lie well outside their confidence intervals; sample more base "
    "points"
)


def sobol_from_runs(
    runs: xr.Dataset,
    *,
    order: int = 1,
    groups: object = None,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
    level: float = 0.95,
) -> xr.Dataset:
    """`first_order` and `total_order` over `input`, which holds the design's group labels."""
    level = check_level(level)
    design = design_of(runs) if isinstance(runs, xr.Dataset) else None
    if not isinstance(design, PickFreeze):
        found = f"runs of the design {design.name!r}" if design else f"a {type(runs).__name__}"
        remedy = "fit a polynomial chaos expansion with uq.fit_chaos(runs, inputs) and pass that"
        if design and design.kind == "chosen":
            remedy = design.remedy
        raise UQFlowError(
            f"sobol: needs a PCE or the runs of a pick-freeze design, not {found}; {remedy}, "
            "or sample with design='pick_freeze'"
        )
    if check_integer("order", order, 1) > 1:
        raise UQFlowError(
            f"order: pick-freeze runs give first-order and total indices, not order {order}; "
            "for interactions, fit a PCE with uq.fit_chaos and pass that"
        )
    size, opened = design.block, open_blocks(runs, outputs, failed)
    _check_independent(design, opened.inputs)
    shown = _shown_groups(design.members, groups)
    opened = opened.in_tall_blocks(summary_rows=2 * jackknife.FOLDS * size)
    gathered = opened.reduce(partial(_gather, design), partial(_merge, design), rows=[opened.ids])
    from_b = design.from_b(opened.inputs["names"][: opened.x.shape[1]])
    checked = reduce_rows(partial(_check_pattern, from_b), max, rows=[opened.ids, opened.x])
    variances = gathered.then(partial(_variances, list(shown.values())), checked)
    finished = variances.then(partial(_finish, level, len(opened.y) // size), gathered)
    noise = {"noise": NOISE_METHOD} if design.seeds else {}
    result = opened.result(
        finished.then(partial(_with_noise, level), gathered) if noise else finished,
        dict.fromkeys(METHODS, ("input",)) | dict.fromkeys(noise, ()),
        _coords(opened, design.members, shown),
        intervals=METHODS | noise,
        level=level,
    )
    if opened.columns.dims:
        result = result.assign(_aggregates(variances, opened.columns, len(shown), level))
    return result


def _shown_groups(design: Mapping[str, list[str]], wanted: object) -> dict[str, int]:
    """The labels to show, each with its group's position in the design."""
    if wanted is None:
        return {label: position for position, label in enumerate(design)}
    known, shown = [set(members) for members in design.values()], {}
    for label, members in read_groups(wanted, sorted(set().union(*known))).items():
        if set(members) not in known:
            raise UQFlowError(
                f"groups: {members} is not a group of this pick-freeze design, which has "
                f"{list(design.values())}; give `groups` to the design, before the runs are made"
            )
        position = known.index(set(members))
        shown[label if isinstance(wanted, Mapping) else list(design)[position]] = position
    return shown


def _check_independent(design: PickFreeze, inputs: InputsRecord) -> None:
    names, correlation = inputs["names"], inputs["correlation"]
    if correlation is None or len(correlation) != len(names):
        return
    for swapped in design.from_b(names)[2:]:
        if crossing := np.argwhere(np.outer(swapped, ~swapped) * correlation).tolist():
            pair = " and ".join(names[at] for at in crossing[0])
            raise UQFlowError(
                f"sobol: {pair} are correlated, and Sobol' indices need independent groups; put "
                "them in one group, or use ANCOVA (ancova) or Shapley effects (shapley)"
            )


def _check_pattern(from_b: np.ndarray, ids: np.ndarray, x: np.ndarray) -> int:
    """Raises if the points are not what their ids say: renumbered, for instance."""
    size = len(from_b)
    rows = np.flatnonzero(whole_blocks(ids[: CHECKED_BLOCKS * size], size))
    if not len(rows) or not x.shape[1]:
        return 0
    blocks = x[rows].reshape(-1, size, x.shape[1])
    expected = np.where(from_b, blocks[:, 1:2], blocks[:, :1])
    apart = np.abs(blocks[:, 1] - blocks[:, 0]).max(axis=0)
    wrong = np.abs(blocks - expected) > 1e-6 * apart + 1e-12 * np.abs(expected)
    if wrong.any():
        first = ids[rows[size * wrong.any(axis=(1, 2)).argmax()]]
        raise UQFlowError(
            f"runs {first} to {first + size - 1} are not a pick-freeze block; keep each run's id "
            "as its `sample` coordinate, or fit a PCE with uq.fit_chaos and analyse that"
        )
    return len(blocks)


def _coords(runs: Runs, groups: Mapping[str, list[str]], shown: Mapping[str, int]) -> Coords:
    if all(groups.get(label) == [label] for label in shown):
        return input_coords(runs.inputs | {"names": list(shown)})
    return {"input": labels(list(shown))}


@dataclass(frozen=True)
class _Gathered:
    """The sums of the whole blocks, and the runs at either end whose block may go on elsewhere."""

    sums: BlockSums | None
    ids: np.ndarray
    y: np.ndarray


def _gather(design: PickFreeze, ids: np.ndarray, y: np.ndarray) -> _Gathered:
    size = design.block
    if not len(ids):
        return _Gathered(None, ids, y.copy())
    block, whole = ids // size, whole_blocks(ids, size)
    loose = ~whole & ((block == block[0]) | (block == block[-1]))
    sums = None
    if whole.any():
        blocks = y[whole].reshape(-1, size, y.shape[1])
        numbers = block[whole][::size]
        apart = reseeded(numbers) if design.seeds else None
        sums = BlockSums.of(blocks, jackknife.fold_of(numbers), apart)
    return _Gathered(sums, ids[loose], y[loose])


def _merge(design: PickFreeze, left: _Gathered, right: _Gathered) -> _Gathered:
    seam = _gather(design, np.concatenate([left.ids, right.ids]), np.vstack([left.y, right.y]))
    parts = [each.sums for each in (left, seam, right) if each.sums is not None]
    return _Gathered(reduce(BlockSums.merge, parts) if parts else None, seam.ids, seam.y)


def _variances(shown: list[int], gathered: _Gathered, _checked: int) -> Variances:
    if gathered.sums is None:
        raise FailedRunsError(
            "every block of the pick-freeze design has a failed or missing run, so none is left; "
            "repeat the failed runs, or fit a PCE to the good ones with uq.fit_chaos"
        )
    return gathered.sums.variances().select(shown)


def _indices(level: float, variances: Variances) -> Arrays:
    result: Arrays = {}
    for name, (estimate, bounds) in variances.indices(level).items():
        estimate = estimate if variances.counts.sum() > 1 else estimate * np.nan
        result |= bounded(name, estimate.T, [bound.T for bound in bounds])
    return result


def _finish(level: float, designed: int, variances: Variances, gathered: _Gathered) -> Arrays:
    assert gathered.sums is not None
    result = _indices(level, variances)
    blocks, flat = int(variances.counts.sum()), ~(variances.whole[0, 0] > 0)
    unbounded = np.isnan(result["first_order_low"][:, 0]) & ~flat & (blocks > 1)
    result["reason"] = notes(
        len(flat),
        (flat, "the output does not vary"),
        (blocks < 2, "the indices need at least 2 base points, not 1"),
        (unbounded, "the variance rests on too few runs for the indices to have an interval"),
    )
    lost = (
        f"a failed run takes its whole block with it: {blocks:,} of {designed:,} are left; "
        "repeat the failed runs, or fit a PCE to the good ones"
    )
    # Few base points widen the intervals by themselves; few events among many do not.
    few = ~flat & (gathered.sums.effective_runs() < min(FEW_EVENTS, 2 * blocks / HEAVY_KURTOSIS))
    result["warning"] = notes(len(flat), (2 * blocks < designed, lost), (few, TOO_FEW_EVENTS))
    return result


def _with_noise(level: float, result: Arrays, gathered: _Gathered) -> Arrays:
    assert gathered.sums is not None
    value, bounds = gathered.sums.variances().noise(level)
    if not gathered.sums.reseeded.any():
        value, bounds = value * np.nan, bounds * np.nan
        result = result | {"reason": result["reason"] + "the noise's share needs 32 base points"}
    return result | bounded("noise", value, bounds)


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
        for end in ENDS
    }


def _pool(cells: int, outputs: int, variances: Variances, start: int) -> Variances:
    return variances.pooled((start + np.arange(variances.whole.shape[-1])) // cells, outputs)
