"""What the indices drawn from a chaos share: their subsets of inputs, and their labelled result."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from uqflow.chaos.expansion import NO_VARIANCE, Chaos
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit
from uqflow.core.aggregate import with_aggregates
from uqflow.core.graph import Summaries
from uqflow.core.points import labels
from uqflow.core.sampled import notes
from uqflow.errors import UQFlowError, check_integer

MAX_SUBSETS = 50_000
NOTHING_EXPLAINED = "the output varies, but no term of the chaos predicts it"


def subsets_up_to(inputs: int, order: Any) -> list[tuple[int, ...]]:
    """The positions of the inputs in each subset, the small subsets first."""
    sizes = range(1, min(check_integer("order", order, 1), inputs) + 1)
    count = sum(math.comb(inputs, size) for size in sizes)
    if count > MAX_SUBSETS:
        raise UQFlowError(
            f"order: {order} gives {count:,} subsets of {inputs} inputs, above the limit of "
            f"{MAX_SUBSETS:,}; ask for a lower order"
        )
    return [subset for size in sizes for subset in combinations(range(inputs), size)]


def subset_labels(names: Sequence[str], subsets: Sequence[tuple[int, ...]]) -> np.ndarray:
    return labels([",".join(names[i] for i in subset) for subset in subsets])


def with_parents(basis: Basis, terms: np.ndarray) -> np.ndarray:
    """These terms, and the few more that make each an earlier one times a single factor.

    Such a basis is evaluated several times as fast as a sparse selection is.
    """
    rows = [tuple(row) for row in basis.factors.tolist()]
    place = {row: term for term, row in enumerate(rows)}
    kept = set()
    for term in terms.tolist():
        while term not in kept:
            kept.add(term)
            term = place.get((*rows[term][1:], 0), 0)
    return np.array(sorted(kept))


def by_kind(names: Sequence[str], *value_low_high: np.ndarray) -> dict[str, np.ndarray]:
    """Name the estimates and bounds in arrays of shape (column, kind, ...)."""
    return {
        name + end: array[:, kind]
        for kind, name in enumerate(names)
        for end, array in zip(("", "_low", "_high"), value_low_high, strict=False)
    }


def why_undefined(fit: Fit) -> np.ndarray:
    """For each column, the reason that it has no indices, if it has none."""
    flat, noisy = ~fit.varies, fit.leaves_variance
    return notes(len(flat), (flat & ~noisy, NO_VARIANCE), (flat & noisy, NOTHING_EXPLAINED))


def chaos_result(
    chaos: Chaos,
    finished: Summaries,
    variables: Mapping[str, Sequence[str]],
    coords: Mapping[str, Any] | None = None,
    *,
    interval: str,
    level: float,
    warnings: Sequence[Summaries] = (),
) -> xr.Dataset:
    """Label each tile's dict. With no `interval` method, the values are exact and have no bounds.

    A variable over inputs or subsets is an index: a field's is aggregated by the item `variance`.
    """
    ends = ("", "_low", "_high") if interval else ("",)
    every = {name + end: dims for name, dims in variables.items() for end in ends}
    result = chaos.dataset(finished, every, coords, warnings=warnings)
    if interval:
        result.attrs["level"] = level
        for name in variables:
            result.variables[name].attrs.update(interval=interval, level=level)
    indices = [name for name, dims in variables.items() if dims]
    if not indices or not chaos.columns.dims:
        return result
    variance = finished.array("variance", chaos.columns.tiles)
    return with_aggregates(result, indices, variance, chaos.columns)
