"""Designs whose points and weights integrate polynomials exactly."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, get_args

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.design import Chunks, Design
from uqflow.core.graph import exposed, in_rows
from uqflow.core.kernels.multi_index import MAX_DEGREE
from uqflow.core.points import default_chunk_rows, design_dataset
from uqflow.core.text import listed, spelt
from uqflow.designs.catalogue import Grid, design_named
from uqflow.designs.kernels.grids import Axis, Rule, Smolyak, tensor_rows
from uqflow.errors import UQFlowError, check_choice, check_integer
from uqflow.inputs.joint import Inputs, check_inputs
from uqflow.inputs.kernels.families import ACROSS_MODES, OF_LOGARITHM, OF_SCORE, family_of
from uqflow.inputs.kernels.polynomials import Family, Polynomials, hermite
from uqflow.inputs.mapping import mix
from uqflow.inputs.marginal import Marginal

MAX_TENSOR_POINTS = 10**8
MAX_SPARSE_POINTS = 10**6
MAX_SPARSE_CELLS = 5 * 10**7
MAX_LISTED_VALUES = 32
SAMPLE_INSTEAD = "fit a sparse PCE to a sample"

Rows = Callable[[np.ndarray], Rule]  # the nodes and weights of some run ids


def quadrature(inputs: Inputs, *, degree: int, rule: Grid = "tensor") -> xr.Dataset:
    """A Gauss quadrature grid, for moments and a polynomial chaos expansion (PCE) by projection.

    It suits a smooth model of few inputs. It cannot grow, and it needs every run to succeed.

    Parameters
    ----------
    inputs
        A model gets only values that an input can take, so a discrete input is given all of its
        values. Correlated inputs get a Gauss-Hermite grid through the Nataf transformation; it
        serves for moments, and its PCE is fitted by least squares.
    degree
        That of the PCE which `fit_chaos` finds on the grid. For d inputs, a tensor grid has
        (degree + 1)^d points, up to 10^8.
    rule
        "tensor", or "sparse" for Smolyak's grid, which resolves the terms of total degree up to
        `degree` with at most C(2d + degree, degree) points, up to 10^6. Some of its weights are
        negative.

    Returns
    -------
    xarray.Dataset
        `input_u`, `input_z` and `input_x` over (sample, input), and `sample_weight` over `sample`,
        which sums to 1.

    References
    ----------
    - Smolyak, S. A. (1963). Quadrature and interpolation formulas for tensor products of certain
      classes of functions. Soviet Math. Dokl. 4, 240–243.
    - Constantine, P. G., Eldred, M. S. and Phipps, E. T. (2012). Sparse pseudospectral
      approximation method. Computer Methods in Applied Mechanics and Engineering 229–232, 1–12.

    Examples
    --------
    The two-point rule of a normal input lies one standard deviation either side of the mean:

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"x": uq.distribution("normal", mean=10, std=2)})
    >>> grid = uq.quadrature(inputs, degree=1)
    >>> grid["input_x"].values.ravel().round(9), grid["sample_weight"].values.round(9)
    (array([ 8., 12.]), array([0.5, 0.5]))
    """
    design = design_named(check_choice("rule", rule, get_args(Grid)))
    return exposed(design.of(check_inputs(inputs), degree=degree).points(inputs, 0))


@dataclass(frozen=True)
class TensorGrid(Design):
    degree: int | None = None  # unknown, for weights of the user's own
    # 2 where a law over decades or with far modes has nodes that suit it. In format 1 it had not.
    revision: int | None = None

    name = "tensor"
    kind = "grid"
    title = "a weighted quadrature grid"
    remedy = "use a sampled design, or fit a PCE and pass that, or uq.predict of it"
    options = ("degree",)
    cannot_grow = "a grid's degree sets its size"

    @classmethod
    def of(cls, inputs: Inputs, **options: object) -> Self:
        degree = check_integer("degree", options.get("degree"), 1, MAX_DEGREE)
        cls(degree).check_degree(inputs)
        return cls(degree, 2 if revised_inputs(inputs, degree) else None)

    def check_degree(self, inputs: Inputs) -> None:
        """Refuse what is plainly too large, before the work of finding any node."""
        sizes = (law.atoms[0].size if law.atoms else math.inf for law in inputs.marginals.values())
        least = math.prod(int(min(size, (self.degree or 0) + 1)) for size in sizes)
        self._check_size(inputs, least, MAX_TENSOR_POINTS, 'use rule="sparse"')

    @property
    def former(self) -> Self | None:
        return replace(self, revision=None) if self.revision else None

    def default_analyses(self, dependent: bool) -> list[str]:
        names = super().default_analyses(dependent)
        return [name for name in names if name not in ("quantiles", "pcc")]

    def weights(self, runs: xr.Dataset, rows: tuple[int, ...]) -> da.Array:
        if "sample_weight" not in runs:
            raise UQFlowError(
                "runs: a quadrature grid needs its `sample_weight`; keep that variable"
            )
        return in_rows(runs.variables["sample_weight"], rows)

    def smolyak(self, inputs: Inputs) -> Smolyak | None:
        """The small grids that this one is the sum of, if it is no plain product."""
        return None

    def points(self, inputs: Inputs, size: int, chunks: Chunks = None) -> xr.Dataset:
        rows: Rows
        if grid := self.smolyak(inputs):
            size, rows = grid.size, grid.rows
        else:
            rules = [axis[0] for axis in _rules(inputs, [self.degree or 0])]
            size, rows = math.prod(len(nodes) for nodes, _ in rules), partial(tensor_rows, rules)
            self._check_size(inputs, size, MAX_TENSOR_POINTS, 'use rule="sparse"')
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
        return design_dataset(variables, inputs.describe(), self.name, **self.settings)

    def _check_size(
        self, inputs: Inputs, size: int, limit: int, remedy: str, bound: str = ""
    ) -> None:
        if size > limit:
            raise UQFlowError(
                f"degree: a {self.name} grid of degree {self.degree} in {len(inputs.names)} inputs "
                f"has {bound}{spelt(size)} points, above the limit of {limit:,}; lower the degree, "
                f"or {remedy}"
            )


class SparseGrid(TensorGrid):
    name = "sparse"

    def check_degree(self, inputs: Inputs) -> None:
        degree, count = self.degree or 0, len(inputs.names)
        if (grids := math.comb(degree + count - 1, degree)) > MAX_SPARSE_POINTS:
            self._check_size(inputs, grids, MAX_SPARSE_POINTS, SAMPLE_INSTEAD, "at least ")

    def smolyak(self, inputs: Inputs) -> Smolyak:
        levels = list(range((self.degree or 0) + 1))
        grid = Smolyak(tuple(map(Axis.of, _rules(inputs, levels))), levels[-1])
        limit = min(MAX_SPARSE_POINTS, MAX_SPARSE_CELLS // len(inputs.names))
        self._check_size(inputs, grid.work(), limit, SAMPLE_INSTEAD)
        return grid


def revised_inputs(inputs: Inputs, degree: int) -> list[str]:
    """Those whose nodes differ between the revisions of a grid."""
    own = ~_correlated(inputs.cholesky.values)
    return [
        name
        for (name, law), is_own in zip(inputs.marginals.items(), own, strict=True)
        if is_own and not _is_listed(law) and _is_revised(family_of(law, degree))
    ]


def outdated_grid(names: list[str]) -> str:
    return (
        f"the grid's nodes do not suit the distribution of {listed(names)}, which spans decades or "
        "has far modes, so the results may be far off; make the grid again, in another store"
    )


def _is_revised(family: Family) -> bool:
    return family.name in (OF_LOGARITHM, ACROSS_MODES)


def _is_listed(law: Marginal) -> bool:
    """Whether a grid holds every value of the law."""
    atoms = law.atoms
    return atoms is not None and (law.family != "empirical" or len(atoms[0]) <= MAX_LISTED_VALUES)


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
    if law.atoms is not None and _is_listed(law):
        return [law.atoms] * len(levels)
    family = family_of(law, levels[-1])
    assert isinstance(family, Polynomials)
    rules = [family.gauss(level + 1) for level in levels]
    physical = law.from_normal if family.name == OF_SCORE else family.physical
    return [(physical(t), weights) for t, weights in rules]


def _points(rows: Rows, laws: list[Marginal], cholesky: np.ndarray, ids: np.ndarray) -> np.ndarray:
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
