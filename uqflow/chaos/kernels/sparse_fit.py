"""A fit on the terms that the runs support, judged on runs that had no say in choosing them."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property

import numpy as np
from scipy import linalg

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.basis_selection import BasisSelector
from uqflow.chaos.kernels.extrapolation import extrapolated_share
from uqflow.chaos.kernels.fit import Fit, side_by_side
from uqflow.chaos.kernels.omp import ActiveSet, NormalEquations, StoppingRule
from uqflow.chaos.kernels.tsqr import TSQR, squares
from uqflow.chaos.kernels.validation import Rows, solve
from uqflow.inputs.kernels.dependence import replicated_points

SKETCH = 8  # mixtures that stand for the cells of a field
NEGLIGIBLE = 1e-6  # a cell that varies this much less than the largest may be all rounding
MAX_GRAM_TERMS = 4096
MANY_RUNS = 150  # from here, the whole Gram matrix is quicker than the rows that get used
# With more runs than these, choosing terms cannot bias the leave-one-out error.
MAX_CROSS_VALIDATED_RUNS = 2**13
MAX_HELD_CELLS = 2**26
SELECTING_RUNS = 2**15


class Search:
    """The candidate terms at some runs. Any number of outputs can choose among them."""

    def __init__(self, basis: Basis, x: np.ndarray, stopping: StoppingRule) -> None:
        self._selected: dict[bytes, ActiveSet] = {}
        self.basis, self.x = basis, x[:SELECTING_RUNS]
        self.selector = BasisSelector(basis, extrapolated_share(basis, x), stopping)
        self.values = basis.values(x) if can_hold(len(x), len(basis)) else None

    def equations(self, y: np.ndarray) -> NormalEquations:
        target = mixtures(y[: len(self.x)])
        if self.values is None:
            cross = sum(values @ target[rows] for rows, values in self.basis.blocks(self.x))
        else:
            cross = self.values @ target
        return NormalEquations(len(target), *self._gram, np.asarray(cross), squares(target).sum())

    def select(self, y: np.ndarray) -> ActiveSet:
        key = hashlib.sha256(y.tobytes()).digest()
        if key not in self._selected:
            self._selected[key] = self.selector.select(self.equations(y))
        return self._selected[key]

    def expected_error(self, y: np.ndarray, everywhere: bool = True) -> float:
        """As a share of the variance. It is quick, and only good for comparing."""
        return self.selector.expected_error(self.select(y), len(self.x), everywhere)

    def fit(self, rows: Rows, *, shared: bool, replicates: bool) -> Fit:
        """Choose terms, for each column or `shared` by all, and fit them.

        The whole choice is repeated without each fold of the runs. Its residuals at that fold give
        the unexplained variance and the coefficients' error.
        """
        fits = []
        for columns in column_groups(rows.y.shape[1], shared):
            own = rows.with_outputs(rows.y[:, columns])
            terms = np.sort(self.select(own.y).terms)
            kept, misses = self.basis.select(terms), self._cross_validate(own.y)
            tsqr = TSQR.of(kept, own.x, own.y)
            fits.append((terms, solve(kept, tsqr, own, replicates=replicates, misses=misses)))
        return side_by_side(fits, len(self.basis))

    def correlations(self, term: int) -> np.ndarray:
        """Of a term with every candidate, over the runs."""
        gram_row, norms = self._gram
        means = gram_row(0) / len(self.x)
        spreads = np.sqrt(np.maximum(norms - len(self.x) * means**2, 1e-9 * norms + 1e-300))
        return (gram_row(term) - len(self.x) * means[term] * means) / (spreads * spreads[term])

    def _cross_validate(self, y: np.ndarray) -> np.ndarray | None:
        if self.values is None:
            return None
        whole, y = self.equations(y), _centred(y)
        target, misses = mixtures(y), np.full_like(y, np.nan)
        for held in self._folds:
            equations = _downdate(whole, self.values[:, held], target[held])
            misses[held] = _held_out_residuals(self.values[self.selector.terms(equations)], y, held)
        return misses

    @cached_property
    def _folds(self) -> Sequence[slice | np.ndarray]:
        """The runs of one point are held out together, or they would vouch for each other."""
        if (point := replicated_points(self.x)) is None:
            return list(_folds(len(self.x)))
        shuffled = np.random.PCG64(0).random_raw(point.max() + 1).argsort()
        return [np.flatnonzero(np.isin(point, shuffled[each])) for each in _folds(len(shuffled))]

    @cached_property
    def _gram(self) -> tuple[Callable[[int], np.ndarray], np.ndarray]:
        """Its rows, and its diagonal."""
        if self.values is not None:
            return _gram_rows(self.values), np.einsum("tn,tn->t", self.values, self.values)
        gram = np.zeros((len(self.basis),) * 2)
        for _, values in self.basis.blocks(self.x):
            gram += values @ values.T
        return gram.__getitem__, np.diag(gram)


def can_hold(runs: int, terms: int) -> bool:
    """Whether every term's value at every run is kept, as cross-validation needs."""
    return runs <= MAX_CROSS_VALIDATED_RUNS and runs * terms <= MAX_HELD_CELLS


def column_groups(width: int, shared: bool) -> list[slice]:
    return [slice(None)] if shared else [slice(column, column + 1) for column in range(width)]


def mixtures(y: np.ndarray) -> np.ndarray:
    """A few random mixtures of the centred columns, in which each counts about the same."""
    y = _centred(y)
    scatter, width = squares(y), y.shape[1]
    scale = np.sqrt(np.maximum(scatter, NEGLIGIBLE**2 * scatter.max()))
    mix = np.eye(width)[:, :SKETCH] if width <= SKETCH else _random_weights(width)
    return y @ (mix / np.where(scale > 0, scale, 1)[:, None])


def _centred(y: np.ndarray) -> np.ndarray:
    y = y - y[0]
    y -= y.mean(axis=0)
    return y


def _random_weights(width: int) -> np.ndarray:
    return np.random.PCG64(0).random_raw((width, SKETCH)) / 2.0**63 - 1


def _folds(count: int) -> Iterator[slice]:
    """More folds for fewer runs, since each run left out then costs more accuracy."""
    folds = min(count, 20 if count <= 200 else 10 if count <= 500 else 5)
    edges = np.linspace(0, count, folds + 1).astype(int).tolist()
    return map(slice, edges, edges[1:]) if count > 1 else iter(())


def _downdate(whole: NormalEquations, values: np.ndarray, target: np.ndarray) -> NormalEquations:
    values = np.ascontiguousarray(values)
    held_row = _gram_rows(values)
    return NormalEquations(
        whole.count - len(target),
        lambda term: whole.gram_row(term) - held_row(term),
        whole.norms - np.einsum("tn,tn->t", values, values),
        whole.cross - values @ target,
        whole.scatter - squares(target).sum(),
    )


def _gram_rows(values: np.ndarray) -> Callable[[int], np.ndarray]:
    if values.shape[1] >= MANY_RUNS and len(values) <= MAX_GRAM_TERMS:
        return (values @ values.T).__getitem__
    return cache(lambda term: values @ values[term])


def _held_out_residuals(values: np.ndarray, y: np.ndarray, held: slice | np.ndarray) -> np.ndarray:
    """How far a fit of these terms (term, run) on the other runs is from the held ones."""
    others = values.copy()
    others[:, held] = 0
    coefficient = linalg.lu_solve(linalg.lu_factor(others @ others.T), others @ y)
    return y[held] - values[:, held].T @ coefficient
