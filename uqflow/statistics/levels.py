"""The quantiles or thresholds that label a dimension of a result."""

import numpy as np
from numpy.typing import ArrayLike

from uqflow.errors import UQFlowError

MAX_LEVELS = 10_000


def as_levels(name: str, values: ArrayLike) -> np.ndarray:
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
