"""The Nataf transformation of users' own points, in both directions, with its Jacobians."""

from collections.abc import Callable, Sequence
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from uqflow.core.graph import exposed
from uqflow.core.points import PointsLike, as_points, design_dataset, labels, run_ids
from uqflow.errors import UQFlowError
from uqflow.inputs import mapping
from uqflow.inputs.correlation import correlation_matrix
from uqflow.inputs.joint import Inputs, check_inputs
from uqflow.inputs.kernels.nearest_correlation import is_definite

JACOBIAN_CELLS = 2**22


def nataf(inputs: Inputs, x: PointsLike, *, jacobian: bool = False) -> xr.Dataset:
    """The Nataf transformation: map physical points to standard normal scores.

    It is lazy, and makes no model run. The result is a design, which `evaluate` takes.

    Parameters
    ----------
    inputs
        The marginal distributions and their Gaussian copula.
    x
        Points of shape (sample, input), as a NumPy, Dask, pandas or xarray object. Labelled columns
        are matched by name.
    jacobian
        Whether to add the Jacobians of the transformation. They need continuous inputs.

    Returns
    -------
    xarray.Dataset
        `input_x`, `input_z` (correlated scores) and `input_u` (independent ones) over
        (sample, input). `jacobian` adds `dx_dz`, `dz_dx`, `dx_du` and `du_dx` over
        (sample, input, input2), where `dx_du[s, i, j]` is ∂x_i/∂u_j.

    Raises
    ------
    UQFlowError
        On computing a point that lies outside the support of its distribution.

    References
    ----------
    - Nataf, A. (1962). Détermination des distributions dont les marges sont données. Comptes Rendus
      de l'Académie des Sciences 225, 42–43.
    - Liu, P.-L. and Der Kiureghian, A. (1986). Multivariate distribution models with prescribed
      marginals and covariances. Probabilistic Engineering Mechanics 1(2), 105–112.
    - Lebrun, R. and Dutfoy, A. (2009). An innovating analysis of the Nataf transformation from the
      copula viewpoint. Probabilistic Engineering Mechanics 24, 312–320.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"a": uq.distribution("normal", mean=10, std=2)})
    >>> uq.nataf(inputs, [[13.0]])["input_z"].values
    array([[1.5]])
    """
    inputs = check_inputs(inputs)
    points = _points(x, inputs, "x", jacobian)
    z = _map(
        partial(mapping.scores, inputs.marginals),
        points,
        run_ids(_frame(x, points), points.chunks[0]),
    )
    u = _map(partial(mapping.mix, mapping.inverse(inputs.cholesky.values)), z)
    return _dataset(inputs, x, u, z, points, jacobian)


def inverse_nataf(
    inputs: Inputs,
    *,
    u: PointsLike | None = None,
    z: PointsLike | None = None,
    jacobian: bool = False,
) -> xr.Dataset:
    """The inverse Nataf transformation: map standard normal scores to physical points.

    It is lazy, and makes no model run. The result is a design, which `evaluate` takes.

    Parameters
    ----------
    inputs
        The marginal distributions and their Gaussian copula.
    u, z
        Independent scores or correlated ones, of shape (sample, input). Give one of the two.
    jacobian
        Whether to add the Jacobians of the transformation. They need continuous inputs.

    Returns
    -------
    xarray.Dataset
        As `nataf`: `input_x`, `input_z` and `input_u` over (sample, input), and with `jacobian`
        also `dx_dz`, `dz_dx`, `dx_du` and `du_dx` over (sample, input, input2).

    References
    ----------
    - Nataf, A. (1962). Détermination des distributions dont les marges sont données. Comptes Rendus
      de l'Académie des Sciences 225, 42–43.
    - Liu, P.-L. and Der Kiureghian, A. (1986). Multivariate distribution models with prescribed
      marginals and covariances. Probabilistic Engineering Mechanics 1(2), 105–112.
    - Lebrun, R. and Dutfoy, A. (2009). An innovating analysis of the Nataf transformation from the
      copula viewpoint. Probabilistic Engineering Mechanics 24, 312–320.

    Examples
    --------
    Far in the tail of a Gumbel distribution, x = −ln(−ln Φ(9)):

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"a": uq.distribution("gumbel_r")})
    >>> uq.inverse_nataf(inputs, z=[[9.0]])["input_x"].values.round(4)
    array([[43.6281]])
    """
    inputs = check_inputs(inputs)
    if (u is None) == (z is None):
        raise UQFlowError("give either u (independent scores) or z (correlated scores)")
    lower, given = inputs.cholesky.values, z if u is None else u
    name = "z" if u is None else "u"
    scores = _finite(name, inputs.names, given, _points(given, inputs, name, jacobian))
    if u is None:
        u, z = _map(partial(mapping.mix, mapping.inverse(lower)), scores), scores
    else:
        u, z = scores, _map(partial(mapping.mix, lower), scores)
    x = _map(partial(mapping.draw, list(inputs.marginals.values()), exact=True), z)
    return _dataset(inputs, given, u, z, x, jacobian)


def correlate(u: PointsLike, corr_z: ArrayLike) -> xr.Dataset:
    """Correlate independent normal scores: z = H u, where H is the Cholesky factor of `corr_z`.

    It is lazy, and makes no model run.

    Parameters
    ----------
    u
        Independent standard normal scores, of shape (sample, input).
    corr_z
        A positive definite correlation matrix. If it is labelled, its order is the result's.

    Returns
    -------
    xarray.Dataset
        `input_z` over (sample, input).

    References
    ----------
    - Lebrun, R. and Dutfoy, A. (2009). An innovating analysis of the Nataf transformation from the
      copula viewpoint. Probabilistic Engineering Mechanics 24, 312–320.

    Examples
    --------
    >>> import uqflow as uq
    >>> uq.correlate([[1.0, 0.0]], [[1, 0.6], [0.6, 1]])["input_z"].values
    array([[1. , 0.6]])
    """
    return _linear(u, corr_z, "u", "z")


def decorrelate(z: PointsLike, corr_z: ArrayLike) -> xr.Dataset:
    """Decorrelate normal scores: u = H⁻¹ z, where H is the Cholesky factor of `corr_z`.

    It is the inverse of `correlate`. It is lazy, and makes no model run.

    Parameters
    ----------
    z
        Correlated standard normal scores, of shape (sample, input).
    corr_z
        Their positive definite correlation matrix. If it is labelled, its order is the result's.

    Returns
    -------
    xarray.Dataset
        `input_u` over (sample, input).

    References
    ----------
    - Lebrun, R. and Dutfoy, A. (2009). An innovating analysis of the Nataf transformation from the
      copula viewpoint. Probabilistic Engineering Mechanics 24, 312–320.

    Examples
    --------
    >>> import uqflow as uq
    >>> uq.decorrelate([[1.0, 1.4]], [[1, 0.6], [0.6, 1]])["input_u"].values.round(12)
    array([[1., 1.]])
    """
    return _linear(z, corr_z, "z", "u")


def _linear(given: object, corr_z: ArrayLike, source: str, target: str) -> xr.Dataset:
    names = _names(corr_z) or _names(given)
    if not names:
        if not isinstance(corr_z, Sequence) and not np.ndim(corr_z):
            raise UQFlowError(f"corr_z: must be a square matrix, not {corr_z!r}")
        names = [f"x{i + 1}" for i in range(len(np.asarray(corr_z, object)))]
    matrix = correlation_matrix("corr_z", corr_z, names)
    points = as_points(given, names, variable=f"input_{source}", argument=source)
    if not is_definite(matrix):
        raise UQFlowError("corr_z: is not positive definite; uq.itam finds a near matrix that is")
    if extra := [name for name in _names(given) if name not in names]:
        raise UQFlowError(f"corr_z: lacks {', '.join(extra)}; give a row for each input")
    lower = np.linalg.cholesky(matrix)
    step = partial(mapping.mix, lower if target == "z" else mapping.inverse(lower))
    mapped = _map(step, _finite(source, names, given, points))
    result = _frame(given, points).assign_coords(input=labels(names))
    return result.assign({f"input_{target}": (("sample", "input"), mapped)})


def _names(labelled: object) -> list[str]:
    if isinstance(labelled, xr.Dataset | xr.DataArray) and "input" in labelled.coords:
        return [str(name) for name in labelled["input"].values]
    if isinstance(labelled, pd.DataFrame):
        return [name for name in labelled.columns if isinstance(name, str)]
    return []


def _points(given: object, inputs: Inputs, name: str, jacobian: bool) -> da.Array:
    known = inputs.describe()["labels"] if name == "x" else {}
    points = as_points(
        given, inputs.names, variable=f"input_{name}", argument=name, categories=known
    )
    if not jacobian:
        return points
    if discrete := [each for each, law in inputs.marginals.items() if law.discrete]:
        raise UQFlowError(
            f"jacobian: {', '.join(discrete)} takes separate values, and has no derivative; "
            "leave jacobian off, or give it a continuous distribution"
        )
    most = max(1, JACOBIAN_CELLS // len(inputs.names) ** 2)
    return points if max(points.chunks[0]) <= most else points.rechunk({0: most})


def _frame(given: object, points: da.Array) -> xr.Dataset:
    """The points' own `sample` coordinate, or else their positions."""
    own = given.indexes.get("sample") if isinstance(given, xr.Dataset | xr.DataArray) else None
    return xr.Dataset(coords={"sample": pd.RangeIndex(len(points)) if own is None else own})


def _finite(argument: str, names: Sequence[str], given: object, points: da.Array) -> da.Array:
    ids = run_ids(_frame(given, points), points.chunks[0])
    return _map(partial(mapping.check_finite, argument, names), points, ids)


def _map(function: Callable[..., np.ndarray], points: da.Array, *ids: da.Array) -> da.Array:
    rows = [item for each in ids for item in (each, "i")]
    return da.blockwise(function, "ij", points, "ij", *rows, meta=np.empty((0, 0)))


def _dataset(
    inputs: Inputs, given: object, u: da.Array, z: da.Array, x: da.Array, jacobian: bool
) -> xr.Dataset:
    result = design_dataset({"input_u": u, "input_z": z, "input_x": x}, inputs.describe(), "given")
    result = result.assign_coords(_frame(given, x).coords)
    if isinstance(given, xr.Dataset):
        # The points are still a grid, or blocks, and an analysis must know it.
        kept = given.attrs if "design" in given.attrs else {}
        result.attrs = {**result.attrs, **kept, "inputs": result.attrs["inputs"]}
        if "sample_weight" in given:
            result["sample_weight"] = given["sample_weight"].variable
    if not jacobian:
        return exposed(result)
    laws, lower = list(inputs.marginals.values()), inputs.cholesky.values
    slope = da.blockwise(
        partial(mapping.slopes, laws), "ij", z, "ij", x, "ij", meta=np.empty((0, 0))
    )
    unit, dims = np.eye(len(laws)), ("sample", "input", "input2")
    matrices = {"dx_dz": unit, "dz_dx": unit, "dx_du": lower, "du_dx": mapping.inverse(lower)}
    for name, matrix in matrices.items():
        scale = partial(_scale, matrix, name.startswith("dx"))
        meta = np.empty((0, 0, 0))
        result[name] = (
            dims,
            da.blockwise(scale, "ijk", slope, "ij", new_axes={"k": len(laws)}, meta=meta),
        )
    return exposed(result.assign_coords(input2=labels(inputs.names)))


def _scale(matrix: np.ndarray, toward_x: bool, slope: np.ndarray) -> np.ndarray:
    """diag(slope) × matrix, or matrix × diag(1 / slope). A zero stays zero at an infinite slope."""
    with np.errstate(all="ignore"):
        scaled = slope[:, :, None] * matrix if toward_x else matrix / slope[:, None, :]
    return np.where(matrix == 0, 0, scaled)
