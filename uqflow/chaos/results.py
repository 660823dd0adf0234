"""What the indices drawn from a chaos share: their subsets of inputs, and why they are NaN."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from uqflow.chaos.expansion import NO_VARIANCE
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit
from uqflow.core.columns import notes
from uqflow.core.points import labels
from uqflow.errors import UQFlowError, check_integer

MAX_SUBSETS = 50_000
NOTHING_EXPLAINED = "the output varies, but no term of the chaos predicts it"


def subsets_up_to(inputs: int, order: int) -> list[tuple[int, ...]]:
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


def why_undefined(fit: Fit) -> np.ndarray:
    """For each column, the reason that it has no indices, if it has none."""
    flat, noisy = ~fit.varies, fit.leaves_variance
    return notes(len(flat), (flat & ~noisy, NO_VARIANCE), (flat & noisy, NOTHING_EXPLAINED))
