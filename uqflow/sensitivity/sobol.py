"""Sobol' indices, from a chaos or from the runs of a pick-freeze design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from uqflow.chaos.expansion import INTERVAL, is_chaos, open_chaos
from uqflow.chaos.kernels.fit import Fit
from uqflow.chaos.results import chaos_result, subset_labels, subsets_up_to, why_undefined
from uqflow.core.points import input_coords, labels
from uqflow.errors import UQFlowError, check_choice, check_level
from uqflow.sensitivity.pick_freeze import sobol_from_runs


def sobol(
    chaos: xr.Dataset,
    *,
    order: int = 1,
    groups: Mapping[str, Sequence[str]] | Sequence[Sequence[str]] | None = None,
    outputs: Sequence[str] | None = None,
    failed: str = "refuse",
    level: float = 0.95,
) -> xr.Dataset:
    """The share of each output's variance that is due to each input, alone and with others.

    It assumes independent inputs, and refuses others. From a chaos it costs no further model run.

    Parameters
    ----------
    chaos
        The result of `fit_chaos`, or the runs of a `pick_freeze` design.
    order
        From 2, add the indices of the subsets of up to this many inputs. It needs a chaos.
    groups
        Lists of inputs, by label or in a list, that each count as one input.
    outputs, failed
        The outputs to analyse, and whether to "refuse" or "drop" failed pick-freeze runs.
    level
        Of the intervals.

    Returns
    -------
    `first_order` and `total_order` over (output, input), and from order 2 `interaction` over
    (output, subset): the share of exactly that subset. A field adds its own dimensions, and
    `<name>_aggregated`, weighted by variance. Each has `_low` and `_high` bounds, unless the chaos
    is a projection. `reason` says why an index is NaN, and `warning` repeats the chaos's.

    Examples
    --------
    >>> import uqflow as uq
    >>> unit = uq.distribution("uniform", low=0, high=1)
    >>> inputs = uq.Inputs({"a": unit, "b": unit})
    >>> runs = uq.evaluate(uq.Model(lambda a, b: a + 2 * b), uq.sample(inputs, 32))
    >>> uq.sobol(uq.fit_chaos(runs, inputs))["first_order"].values.round(6)
    array([[0.2, 0.8]])
    """
    if not is_chaos(chaos):
        return sobol_from_runs(
            chaos, order=order, groups=groups, outputs=outputs, failed=failed, level=level
        )
    level = check_level(level)
    check_choice("failed", failed, ["refuse", "drop"])
    opened = open_chaos(chaos, outputs=outputs)
    opened.require_independent("Sobol' indices")
    named, members = _read_groups(groups, opened.names)
    subsets = subsets_up_to(len(named), order)
    coords = input_coords(opened.inputs) if groups is None else {"input": labels(named)}
    indices = {"first_order": ("input",), "total_order": ("input",)}
    if order > 1:
        if members.sum(axis=0).max() > 1:
            raise UQFlowError("groups: overlap, so have no interactions; part them, or use order=1")
        indices["interaction"] = ("subset",)
        coords["subset"] = subset_labels(named, subsets)
    shares = _Shares(opened.basis.multi_index, members, subsets if order > 1 else [])
    finished = opened.fits.then(partial(shares.of, level if opened.sampled else None))
    interval = INTERVAL if opened.sampled else ""
    return chaos_result(opened, finished, indices, coords, interval=interval, level=level)


def _read_groups(groups: Any, names: list[str]) -> tuple[list[str], np.ndarray]:
    """The labels, and which inputs each group holds: (group, input)."""
    if groups is None:
        return names, np.eye(len(names), dtype=bool)
    if not isinstance(groups, Mapping | list | tuple) or not groups:
        raise UQFlowError(f"groups: give lists of input names, by label, not {groups!r}")
    found: dict[str, list[bool]] = {}
    for key in groups:
        given = groups[key] if isinstance(groups, Mapping) else key
        given = list(given) if isinstance(given, list | tuple | set) else [given]
        members = [check_choice("groups", name, names) for name in given]
        label = str(key) if isinstance(groups, Mapping) else ",".join(members)
        if not members or label in found:
            problem = "is given twice" if members else "holds no input"
            raise UQFlowError(f"groups: the group {label!r} {problem}; remove it")
        found[label] = [name in members for name in names]
    return list(found), np.array(list(found.values()))


@dataclass(frozen=True)
class _Shares:
    multi_index: np.ndarray
    members: np.ndarray
    subsets: list[tuple[int, ...]]

    def of(self, level: float | None, fit: Fit) -> dict[str, Any]:
        active = fit.active
        fit, owners = fit.select(active), self._owners(self.multi_index[active[1:]] > 0)
        varies = fit.varies

        def shares(coefficient: np.ndarray) -> np.ndarray:
            energy = coefficient[:, 1:] ** 2
            return (energy @ owners) / np.where(varies, energy.sum(axis=1), np.nan)[:, None]

        spread = fit.spread(shares)
        found = {"": spread.value}
        if level is not None:
            found["_low"], found["_high"] = spread.interval(level, *fit.share_bounds(spread.value))
        edges = [len(self.members), 2 * len(self.members)]
        result = {
            name + end: part
            for end, joined in found.items()
            for name, part in zip(
                ("first_order", "total_order", "interaction"),
                np.split(joined, edges, axis=1),
                strict=True,
            )
        }
        return result | {"variance": fit.variance, "reason": why_undefined(fit)}

    def _owners(self, involved: np.ndarray) -> Any:
        """(term, index): 1 where a term's variance counts toward an index."""
        inside = involved @ self.members.T.astype(float)
        width = involved.sum(axis=1)
        joint = sparse.lil_array((len(involved), len(self.subsets)))
        place = {subset: position for position, subset in enumerate(self.subsets)}
        for term in np.flatnonzero(inside.sum(axis=1) == width) if place else ():
            if (position := place.get(tuple(np.flatnonzero(inside[term]).tolist()))) is not None:
                joint[term, position] = 1
        first, total = sparse.csr_array(inside == width[:, None]), sparse.csr_array(inside > 0)
        owners = sparse.hstack([first, total, joint], format="csr", dtype=float)
        return owners.toarray() if owners.shape[1] <= 128 else owners
