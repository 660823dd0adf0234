"""The graph of a chaos by projection: weighted sums over a grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from scipy import sparse

from uqflow.chaos.expansion import chaos_dataset
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit
from uqflow.chaos.kernels.projection import smolyak_projector
from uqflow.chaos.terms import MAX_TERMS, Terms, check_size
from uqflow.core.columns import notes
from uqflow.core.graph import Arrays, Summaries, tasks
from uqflow.core.runs import Runs
from uqflow.designs.quadrature import TensorGrid, outdated_grid, revised_inputs
from uqflow.errors import UQFlowError
from uqflow.inputs.joint import Inputs
from uqflow.inputs.kernels.families import OF_LOGARITHM

NO_Q2 = "q2 is undefined: a projection needs every run, so none can be left out to check it"
UNSETTLED, UNSETTLED_LOG = 0.1, 0.005
NOT_IN_LOG = (
    "the PCE may not have converged: an input that spans decades gets polynomials of its "
    "logarithm, and the output needs their highest degree; raise the degree, or use a sampled "
    "design, whose runs decide between the input and its logarithm"
)
LEAST_TELLING_DEGREE = 3
TOLERANCE, OUTDATED_TOLERANCE = 1e-4, 0.1
USE_REGRESSION = 'use method="least_squares"'


def can_project(runs: Runs) -> bool:
    return runs.design.kind == "grid" and runs.inputs["correlation"] is None


def project(
    runs: xr.Dataset, opened: Runs, terms: Terms, degree: int | None, q: float | None
) -> xr.Dataset:
    design = opened.design
    if not isinstance(design, TensorGrid):
        raise UQFlowError(
            f"method: a projection needs the runs of uq.quadrature, not of the design "
            f'{design.name!r}; {USE_REGRESSION} or "sparse"'
        )
    degree = _check_grid(design, opened, terms.inputs, degree)
    grid = design.smolyak(terms.inputs.independent())
    if grid and q is None and len(terms.caps) > 1:
        raise UQFlowError(
            'basis: a sparse grid resolves no tensor basis; use basis="total", or a tensor grid'
        )
    if grid and "sample" not in runs.indexes:
        raise UQFlowError("runs: a sparse grid needs its run ids; keep the `sample` coordinate")
    truncation = terms.up_to(degree, q)
    check_size(truncation, MAX_TERMS, 'lower the degree, or use basis="total"')
    outdated = [] if design.revision else revised_inputs(terms.inputs, design.degree or degree)
    basis = terms.basis([truncation], log=False if outdated else None)
    opened = opened.in_tall_blocks(summary_rows=len(basis))
    weights = design.weights(runs, opened.y.chunks[0])
    if grid:
        projector = Summaries(tasks("projector", [(partial(smolyak_projector, grid, basis),)]))
        rows = [weights, opened.ids]
        sums = opened.reduce(_on_sparse_grid, _Sums.merge, given=[projector], rows=rows)
    else:
        sums = opened.reduce(partial(_on_grid, basis), _Sums.merge, rows=[weights, opened.x])
    powers = basis.grades if grid else _highest_powers(basis, terms)
    edge = powers >= max(design.degree or degree, LEAST_TELLING_DEGREE)
    logs = [family.name == OF_LOGARITHM for family in basis.families]
    top = basis.multi_index[:, logs].max(axis=1, initial=0) >= (design.degree or degree)
    size = runs.attrs.get("design_size", len(weights))
    finished = sums.then(partial(_finish, size, edge, top, outdated))
    kept = ["coefficient", "unexplained"]
    return chaos_dataset(finished, kept, opened.columns, basis, [truncation], terms.inputs, [])


def _check_grid(design: TensorGrid, opened: Runs, inputs: Inputs, degree: int | None) -> int:
    if not can_project(opened):
        raise UQFlowError(
            f"method: the grid is of correlated inputs, whose terms are not orthogonal; "
            f"{USE_REGRESSION}, or make the grid from inputs.independent()"
        )
    laws, made_for = inputs.describe()["laws"], opened.inputs["laws"]
    if made_for and list(made_for.items()) != list(laws.items()):
        raise UQFlowError(
            f"inputs: the grid was made for {made_for}, not {laws}; pass the same inputs in the "
            f"same order, or {USE_REGRESSION}"
        )
    if degree is None:
        raise UQFlowError("degree: these weights do not say what degree they resolve; give one")
    if degree > (resolved := design.degree or degree):
        raise UQFlowError(
            f"degree: the grid resolves degree {resolved}, not {degree}; lower it, or make the "
            f"grid with degree={degree}"
        )
    return degree


@dataclass(frozen=True)
class _Sums:
    """Weighted sums of y − offset, where the offset is the value at the heaviest point."""

    count: int
    heaviest: float
    offset: np.ndarray  # (column,)
    ones: np.ndarray  # (term,): the projection of the constant 1
    products: np.ndarray  # (term, column)
    squares: np.ndarray  # (column,)

    def merge(self, other: "_Sums") -> "_Sums":
        heavy, light = (self, other) if self.heaviest >= other.heaviest else (other, self)
        light = light.about(heavy.offset)
        return _Sums(
            self.count + other.count,
            heavy.heaviest,
            heavy.offset,
            self.ones + other.ones,
            heavy.products + light.products,
            heavy.squares + light.squares,
        )

    def about(self, offset: np.ndarray) -> "_Sums":
        shift = self.offset - offset
        products = self.products + self.ones[:, None] * shift
        squares = self.squares + shift * (self.products[0] + products[0])
        return _Sums(self.count, self.heaviest, offset, self.ones, products, squares)


def _sums(apply: Callable[[np.ndarray], np.ndarray], weights: np.ndarray, y: np.ndarray) -> _Sums:
    offset = y[np.argmax(np.abs(weights))].copy() if len(y) else np.zeros(y.shape[1])
    y = y - offset
    both = apply(np.column_stack([np.ones(len(y)), y]))
    heaviest = np.abs(weights).max(initial=-1)
    return _Sums(len(y), heaviest, offset, both[:, 0], both[:, 1:], weights @ y**2)


def _on_grid(basis: Basis, weights: np.ndarray, x: np.ndarray, y: np.ndarray) -> _Sums:
    def apply(values: np.ndarray) -> np.ndarray:
        parts = (terms @ (weights[rows, None] * values[rows]) for rows, terms in basis.blocks(x))
        return sum(parts, np.zeros((len(basis), values.shape[1])))

    return _sums(apply, weights, y)


def _on_sparse_grid(
    projector: sparse.csc_array, weights: np.ndarray, ids: np.ndarray, y: np.ndarray
) -> _Sums:
    known = not len(ids) or 0 <= ids.min() <= ids.max() < projector.shape[1]
    if not known or not np.allclose((own := projector[:, ids])[[0]].toarray()[0], weights):
        raise UQFlowError(
            "runs: their weights are not those of their ids in the sparse grid; keep each run's "
            f"id as its `sample` coordinate, or {USE_REGRESSION}"
        )
    return _sums(own.__matmul__, weights, y)


def _highest_powers(basis: Basis, terms: Terms) -> np.ndarray:
    """Of each term, among the inputs whose values the grid does not exhaust."""
    continuous = [not law.discrete for law in terms.inputs.marginals.values()]
    return basis.multi_index[:, continuous].max(axis=1, initial=0)


def _finish(
    size: int, edge: np.ndarray, top: np.ndarray, outdated: list[str], sums: _Sums
) -> Arrays:
    if sums.count != size:
        raise UQFlowError(
            f"runs: a projection needs all {size:,} runs of the grid, and has {sums.count:,}; "
            f"repeat the others, or {USE_REGRESSION}"
        )
    tolerance = OUTDATED_TOLERANCE if outdated else TOLERANCE
    if not np.allclose(sums.ones, np.arange(len(edge)) == 0, rtol=0, atol=tolerance):
        raise UQFlowError(
            "runs: their points and weights do not integrate the polynomials of these inputs; "
            f"make the grid with uq.quadrature, or {USE_REGRESSION}"
        )
    sums = sums.about(sums.offset + sums.products[0] / sums.ones[0])
    coefficient = sums.products.T.copy()
    coefficient[:, 0] = sums.offset
    explained = (coefficient[:, 1:] ** 2).sum(axis=1)
    fit = Fit(coefficient, np.maximum(sums.squares - explained, 0))
    doubtful = fit.unexplained + (coefficient[:, edge] ** 2).sum(axis=1)
    unsettled = doubtful > UNSETTLED * (explained + fit.unexplained)
    warning = (
        f"the PCE may not have converged: over {UNSETTLED:.0%} of the variance lies at the "
        "grid's highest degree or outside the terms; raise the degree, or check it on other runs"
    )
    # The few nodes of a log scale stop short of the large values, where a line in x has its weight.
    in_value = (coefficient[:, top] ** 2).sum(axis=1) > UNSETTLED_LOG * explained
    return vars(fit) | {
        "q2": np.full(len(coefficient), np.nan),
        "reason": notes(len(coefficient), (True, NO_Q2)),
        "warning": notes(
            len(coefficient),
            (unsettled & (fit.varies | fit.leaves_variance), warning),
            (in_value & ~unsettled & fit.varies, NOT_IN_LOG),
            (bool(outdated), outdated_grid(outdated)),
        ),
    }
