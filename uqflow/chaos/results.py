"""What the indices drawn from a chaos share: their subsets of inputs, and why they are NaN."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from uqflow.chaos.expansion import NO_VARIANCE
from uqflow.chaos.kernels.fit import Fit
from uqflow.chaos.kernels.log_chaos import LogChaos
from uqflow.core.columns import notes
from uqflow.core.graph import Arrays
from uqflow.core.inputs_record import InputsRecord
from uqflow.core.points import labels
from uqflow.errors import UQFlowError, check_integer

MAX_SUBSETS = 50_000
NOTHING_EXPLAINED = "the output varies, but no term of the PCE predicts it"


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


def subset_coords(
    inputs: InputsRecord, subsets: Sequence[tuple[int, ...]]
) -> dict[str, tuple[str, np.ndarray]]:
    """The `subset` coordinate, with the descriptions of single inputs beside it, if any."""
    names, known = inputs["names"], inputs.get("descriptions", {})
    coords = {"subset": ("subset", subset_labels(names, subsets))}
    texts = [known.get(names[each[0]], "") if len(each) == 1 else "" for each in subsets]
    if any(texts):
        coords["subset_description"] = ("subset", labels(texts))
    return coords


def of_log_chaos(chaos: LogChaos, variance: float) -> Arrays:
    """What every result has for a column, from the variance in units of the chaos's scale."""
    reason = notes(1, (not variance > 0, NO_VARIANCE))
    return {"variance": np.array([variance * chaos.scale**2]), "reason": reason}


def why_undefined(fit: Fit) -> np.ndarray:
    """For each column, the reason that it has no indices, if it has none."""
    flat, noisy = ~fit.varies, fit.leaves_variance
    return notes(len(flat), (flat & ~noisy, NO_VARIANCE), (flat & noisy, NOTHING_EXPLAINED))
