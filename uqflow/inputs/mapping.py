"""The Nataf map on one chunk of shape (point, input).

A point's result is the same to the last bit in any chunk. Results are column-major, since both the
laws and vectorized models work on one input at a time.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg

from uqflow.errors import UQFlowError, warn
from uqflow.inputs.kernels.mehler import normal_density
from uqflow.inputs.marginal import Marginal, plain

CACHED_ROWS = 2**14
LARGEST_SCORE = 37.0  # the probability beyond it is near the smallest float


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


def inverse(lower: np.ndarray) -> np.ndarray:
    """The matrix with which `mix` undoes itself."""
    return linalg.solve_triangular(lower, np.eye(len(lower)), lower=True)


def draw(marginals: Sequence[Marginal], z: np.ndarray, *, exact: bool = False) -> np.ndarray:
    """Finite physical values from finite scores; by each law's quick route unless `exact`."""
    x = np.empty(z.shape[::-1])
    for law, column, target in zip(marginals, np.ascontiguousarray(z.T), x, strict=True):
        with np.errstate(over="ignore"):
            target[:] = law.from_normal(column) if exact else law.draw(column)
        if not np.isfinite(target).all():
            row = np.argmin(np.isfinite(target))
            raise UQFlowError(
                f"inputs: {law.text} gives {target[row]} at the normal score {column[row]:.3g}; "
                "check its parameters, or truncate it"
            )
    return x.T


def scores(marginals: Mapping[str, Marginal], x: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Finite normal scores of physical values. `ids` name the points in messages."""
    z = np.empty(x.shape[::-1])
    columns = zip(marginals.items(), np.ascontiguousarray(x.T), z, strict=True)
    for (name, law), column, score in columns:
        score[:] = law.to_normal(column)
        if np.isnan(score).any():
            row = np.argmax(np.isnan(score))
            low, high = law.support
            span = "" if law.discrete else f", from {plain(low)} to {plain(high)}"
            raise UQFlowError(
                f"x: point {ids[row]} has {name} = {plain(column[row])}, outside the support of "
                f"{law.text}{span}; correct the point, or widen the distribution"
            )
        if (edge := np.flatnonzero(np.isinf(score))).size:
            # An infinite score would turn the other inputs' u into NaN.
            inside = law.to_normal(np.nextafter(column[edge], -score[edge]))
            score[edge] = np.clip(inside, -LARGEST_SCORE, LARGEST_SCORE)
            warn(
                f"x: point {ids[edge[0]]} has {name} = {plain(column[edge[0]])}, at the very end "
                f"of its distribution, so it gets the score {score[edge[0]]:.3g} in place of an "
                "infinite one; move the point inside, or widen the distribution"
            )
    return z.T


def slopes(marginals: Sequence[Marginal], z: np.ndarray, x: np.ndarray) -> np.ndarray:
    """dx/dz for each input."""
    densities = [law.pdf(column) for law, column in zip(marginals, x.T, strict=True)]
    with np.errstate(divide="ignore", invalid="ignore"):
        return normal_density(z) / np.transpose(densities)


def check_finite(
    argument: str, names: Sequence[str], points: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    if not np.isfinite(points).all():
        row, column = np.argwhere(~np.isfinite(points))[0]
        raise UQFlowError(
            f"{argument}: point {ids[row]} has {points[row, column]} for {names[column]}; "
            "give finite normal scores"
        )
    return points
