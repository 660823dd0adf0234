"""Designs whose points and weights integrate polynomials exactly."""

import math
from collections.abc import Callable
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.chaos.terms import MAX_DEGREE, spelt
from uqflow.core.points import default_chunk_rows, design_dataset
from uqflow.designs.kernels.grids import Axis, Rule, Smolyak, tensor_rows
from uqflow.errors import UQFlowError, check_choice, check_integer
from uqflow.inputs.joint import Inputs, check_inputs
from uqflow.inputs.kernels.families import family_of
from uqflow.inputs.kernels.polynomials import Polynomials, hermite
from uqflow.inputs.mapping import mix
from uqflow.inputs.marginal import Marginal

MAX_TENSOR_POINTS = 10**8
MAX_SPARSE_POINTS = 10**6
MAX_SPARSE_CELLS = 5 * 10**7
MAX_LISTED_VALUES = 32


def quadrature(inputs: Inputs, *, degree: int, rule: str = "tensor") -> xr.Dataset:
    """A Gauss grid on which `fit_chaos` finds a chaos of this degree by projection.

    It suits a smooth model of few inputs. It cannot grow, and it needs every run to succeed.

    Parameters
    ----------
    inputs
        A model gets only values that an input can take, so a discrete input is given all of its
        values. Correlated inputs get a Gauss-Hermite grid through the Nataf map; it serves for
        moments, and its chaos is fitted by least squares.
    degree
        A tensor grid has (degree + 1)^d points, up to 10^8.
    rule
        "tensor", or "sparse" for Smolyak's grid, which resolves the terms of total degree up to
        `degree` with at most C(2d + degree, degree) points, up to 10^6. Some of its weights are
        negative.

    Returns
    -------
    `input_u`, `input_z` and `input_x` over (sample, input), and `sample_weight`, which sums to 1.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"x": uq.distribution("normal", mean=10, std=2)})
    >>> grid = uq.quadrature(inputs, degree=1)
    >>> grid["input_x"].values.ravel().round(9), grid["sample_weight"].values.round(9)
    (array([ 8., 12.]), array([0.5, 0.5]))
    """
    check_inputs(inputs)
    degree = check_integer("degree", degree, 1, MAX_DEGREE)
    if check_choice("rule", rule, ["tensor", "sparse"]) == "sparse":
        grid = smolyak_grid(inputs, degree)
        size, rows = grid.size, grid.rows
    else:
        rules = [axis[0] for axis in _rules(inputs, [degree])]
        size, rows = math.prod(len(nodes) for nodes, _ in rules), partial(tensor_rows, rules)
        _check_size("tensor", inputs, degree, size, MAX_TENSOR_POINTS)
    width = len(inputs.names)
    ids = da.arange(size, chunks=default_chunk_rows(width))
    make = partial(_points, rows, list(inputs.marginals.values()), inputs.cholesky.values)
    table = da.blockwise(
        make, "ij", ids, "i", new_axes={"j": 3 * width + 1}, meta=np.empty((0, 0)), token="grid"
    )
    variables = {
        name: table[:, part * width : (part + 1) * width]
        for part, name in enumerate(["input_u", "input_z", "input_x"])
    }
    variables["sample_weight"] = table[:, -1]
    return design_dataset(variables, inputs.describe(), rule, degree=degree)


def smolyak_grid(inputs: Inputs, degree: int) -> Smolyak:
    grid = Smolyak(tuple(map(Axis.of, _rules(inputs, list(range(degree + 1))))), degree)
    limit = min(MAX_SPARSE_POINTS, MAX_SPARSE_CELLS // len(inputs.names))
    _check_size("sparse", inputs, degree, grid.work(), limit)
    return grid


def _check_size(rule: str, inputs: Inputs, degree: int, size: int, limit: int) -> None:
    if size > limit:
        other = 'use rule="sparse"' if rule == "tensor" else "fit a sparse chaos to a sample"
        raise UQFlowError(
            f"degree: a {rule} grid of degree {degree} in {len(inputs.names)} inputs has "
            f"{spelt(size)} points, above the limit of {limit:,}; lower the degree, or {other}"
        )


def _correlated(cholesky: np.ndarray) -> np.ndarray:
    linked = np.tril(cholesky, -1) != 0
    return linked.any(axis=0) | linked.any(axis=1)


def _rules(inputs: Inputs, levels: list[int]) -> list[list[Rule]]:
    """Each input's rule at each level: of physical values, or of u if the input is correlated."""
    rules = []
    for name, correlated in zip(inputs.names, _correlated(inputs.cholesky.values), strict=True):
        law = inputs.marginals[name]
        if correlated and law.discrete:
            raise UQFlowError(
                f"inputs.{name}: is discrete and correlated, which no grid integrates; use a "
                "sampled design"
            )
        normal = Polynomials("hermite", *hermite(levels[-1] + 1))
        rules.append([normal.gauss(k + 1) for k in levels] if correlated else _own(law, levels))
    return rules


def _own(law: Marginal, levels: list[int]) -> list[Rule]:
    if law.atoms is not None and (
        law.family != "empirical" or len(law.atoms[0]) <= MAX_LISTED_VALUES
    ):
        return [law.atoms] * len(levels)
    family = family_of(law, levels[-1])
    assert isinstance(family, Polynomials)
    rules = [family.gauss(level + 1) for level in levels]
    if family.score:
        return [(law.from_normal(z), weights) for z, weights in rules]
    return [(family.shift + family.scale * t, weights) for t, weights in rules]


def _points(
    rows: Callable[[np.ndarray], Rule], laws: list[Marginal], cholesky: np.ndarray, ids: np.ndarray
) -> np.ndarray:
    """u, z, x and the weight, side by side."""
    x, weights = rows(ids)
    correlated = _correlated(cholesky)
    u = x.copy()
    for position in np.flatnonzero(~correlated):
        values, places = np.unique(x[:, position], return_inverse=True)
        u[:, position] = laws[position].to_normal(values)[places]
    z = mix(cholesky, u)
    for position in np.flatnonzero(correlated):
        x[:, position] = laws[position].from_normal(z[:, position])
    return np.column_stack([u, z, x, weights])
