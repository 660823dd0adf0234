"""The Nataf map on one chunk of shape (point, input).

A point's result is the same to the last bit in any chunk. Results are column-major, since both the
laws and vectorized models work on one input at a time.
"""

from collections.abc import Sequence

import numpy as np

from uqflow.inputs.marginal import Marginal

CACHED_ROWS = 2**14


def mix(lower: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`points @ lower.T`, without BLAS, whose rounding depends on a row's place in its chunk."""
    columns = np.ascontiguousarray(points.T)
    mixed, term = np.zeros_like(columns), np.empty(min(len(points), CACHED_ROWS))
    for start in range(0, len(points), CACHED_ROWS):
        source, target = (each[:, start : start + CACHED_ROWS] for each in (columns, mixed))
        scratch = term[: source.shape[1]]
        for weights, row in zip(lower, target, strict=True):
            for j in np.flatnonzero(weights):
                row += np.multiply(source[j], weights[j], out=scratch)
    return mixed.T


def draw(marginals: Sequence[Marginal], z: np.ndarray) -> np.ndarray:
    """Physical values from finite normal scores, by each law's quick route."""
    x = np.empty(z.shape[::-1])
    for law, scores, values in zip(marginals, np.ascontiguousarray(z.T), x, strict=True):
        values[:] = law.draw(scores)
    return x.T
