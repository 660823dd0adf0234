"""A fit on the terms that the runs support, judged on runs that had no say in choosing them."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy import linalg

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.basis_selection import BasisSelector
from uqflow.chaos.kernels.extrapolation import extrapolated_share
from uqflow.chaos.kernels.fit import Fit
from uqflow.chaos.kernels.omp import NormalEquations, StoppingRule
from uqflow.chaos.kernels.tsqr import TSQR, squares
from uqflow.chaos.kernels.validation import Rows, solve

SKETCH = 8  # mixtures that stand for the cells of a field
NEGLIGIBLE = 1e-6  # a cell that varies this much less than the largest may be all rounding
MAX_GRAM_TERMS = 4096
MANY_HELD_OUT = 150  # from here, a fold's whole Gram matrix is quicker than the rows that get used


def fit_cross_validated(
    basis: Basis, rows: Rows, *, stopping: StoppingRule, shared: bool, replicates: bool
) -> Fit:
    """Choose terms, for each column or `shared` by all, and fit them.

    The whole choice is repeated without each fold of the runs. Its residuals at that fold give
    the unexplained variance and the coefficients' error.
    """
    values = basis.values(rows.x)
    selector = BasisSelector(basis, extrapolated_share(basis, rows.x), stopping)
    gram_row = _gram_rows(values, whole=True)
    norms = np.einsum("tn,tn->t", values, values)
    fits = []
    for columns in _groups(rows.y.shape[1], shared):
        y = rows.y[:, columns] - rows.y[0, columns]
        y -= y.mean(axis=0)
        target = y @ _sketch(squares(y))
        whole = NormalEquations(len(y), gram_row, norms, values @ target, squares(target).sum())
        misses = np.full_like(y, np.nan)
        for held in _folds(len(y)):
            equations = _downdate(whole, values[:, held], target[held])
            chosen = values[selector.terms(equations)]
            misses[held] = _held_out_residuals(chosen, y, held)
        terms = selector.terms(whole)
        own, kept = Rows(rows.fold, rows.x, rows.y[:, columns]), basis.select(terms)
        tsqr = TSQR.of(kept, own.x, own.y)
        fits.append((terms, solve(kept, tsqr, own, replicates=replicates, misses=misses)))
    return _join_columns(fits, len(basis))


def fit_from_tsqr(
    basis: Basis, tsqr: TSQR, rows: Rows, *, stopping: StoppingRule, shared: bool, replicates: bool
) -> Fit:
    """The same for so many runs that choosing terms cannot bias the leave-one-out error."""
    gram = tsqr.r.T @ tsqr.r
    selector = BasisSelector(basis, extrapolated_share(basis, rows.x), stopping)
    fits = []
    for columns in _groups(rows.y.shape[1], shared):
        own = tsqr.columns(columns)
        mix = _sketch(own.scatter)
        z = own.z[1:] @ mix
        scatter = squares(z).sum() + own.leftover @ squares(mix.T)
        equations = NormalEquations(
            own.count, gram.__getitem__, np.diag(gram), own.r[1:].T @ z, scatter
        )
        terms = selector.terms(equations)
        sample = Rows(rows.fold, rows.x, rows.y[:, columns])
        fit = solve(basis.select(terms), own.select(terms), sample, replicates=replicates)
        fits.append((terms, fit))
    return _join_columns(fits, len(basis))


def _groups(width: int, shared: bool) -> list[slice]:
    return [slice(None)] if shared else [slice(column, column + 1) for column in range(width)]


def _sketch(scatter: np.ndarray) -> np.ndarray:
    """(column, mixture): a few random mixtures, in which every column counts about the same."""
    scale = np.sqrt(np.maximum(scatter, NEGLIGIBLE**2 * scatter.max()))
    width = len(scatter)
    mix = np.eye(width)[:, :SKETCH] if width <= SKETCH else _random_weights(width)
    return mix / np.where(scale > 0, scale, 1)[:, None]


def _random_weights(width: int) -> np.ndarray:
    return np.random.PCG64(0).random_raw((width, SKETCH)) / 2.0**63 - 1


def _folds(count: int) -> Iterator[slice]:
    """More folds for fewer runs, since each run left out then costs more accuracy."""
    folds = min(count, 20 if count <= 200 else 10 if count <= 500 else 5)
    edges = np.linspace(0, count, folds + 1).astype(int).tolist()
    return map(slice, edges, edges[1:]) if count > 1 else iter(())


def _downdate(whole: NormalEquations, values: np.ndarray, target: np.ndarray) -> NormalEquations:
    values = np.ascontiguousarray(values)
    held_row = _gram_rows(values, whole=len(target) >= MANY_HELD_OUT)
    return NormalEquations(
        whole.count - len(target),
        lambda term: whole.gram_row(term) - held_row(term),
        whole.norms - np.einsum("tn,tn->t", values, values),
        whole.cross - values @ target,
        whole.scatter - squares(target).sum(),
    )


def _gram_rows(values: np.ndarray, whole: bool) -> Callable[[int], np.ndarray]:
    if whole and len(values) <= MAX_GRAM_TERMS:
        return (values @ values.T).__getitem__
    return cache(lambda term: values @ values[term])


def _held_out_residuals(values: np.ndarray, y: np.ndarray, held: slice) -> np.ndarray:
    """How far a fit of these terms (term, run) on the other runs is from the held ones."""
    others = values.copy()
    others[:, held] = 0
    coefficient = linalg.lu_solve(linalg.lu_factor(others @ others.T), others @ y)
    return y[held] - values[:, held].T @ coefficient


def _join_columns(fits: list[tuple[np.ndarray, Fit]], size: int) -> Fit:
    """Join fits of some columns each, with zeros for the terms that they left out."""

    def joined(name: str) -> np.ndarray:
        parts = []
        for terms, fit in fits:
            part = getattr(fit, name)
            parts.append(np.zeros((*part.shape[:-1], size)))
            parts[-1][..., terms] = part
        return np.concatenate(parts)

    unexplained = np.concatenate([fit.unexplained for _, fit in fits])
    noise = None if fits[0][1].noise is None else joined("noise")
    return Fit(joined("coefficient"), unexplained, joined("error"), noise)
