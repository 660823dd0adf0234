"""A fit on the terms that the runs support, judged on runs that had no say in choosing them."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property

import numpy as np

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.basis_selection import BasisSelector
from uqflow.chaos.kernels.extrapolation import extrapolated_share
from uqflow.chaos.kernels.fit import Fit, side_by_side
from uqflow.chaos.kernels.forward_selection import NormalEquations
from uqflow.chaos.kernels.gram import Gram
from uqflow.chaos.kernels.omp import ActiveSet, StoppingRule
from uqflow.chaos.kernels.threads import in_threads, one_blas_thread
from uqflow.chaos.kernels.tsqr import TSQR, squares
from uqflow.chaos.kernels.validation import Rows, solve
from uqflow.inputs.kernels.dependence import replicated_points

SKETCH = 8  # mixtures that stand for the cells of a field
NEGLIGIBLE = 1e-6  # a cell that varies this much less than the largest may be all rounding
# With more runs than these, choosing terms cannot bias the leave-one-out error.
MAX_CROSS_VALIDATED_RUNS = 2**13
MAX_HELD_CELLS = 2**26
SELECTING_RUNS = 2**15
LEAST_THREADED_RUNS = 500  # with fewer, threads mostly wait for the interpreter's lock


class Search:
    """The candidate terms at some runs. Any number of outputs can choose among them."""

    def __init__(self, basis: Basis, x: np.ndarray, stopping: StoppingRule) -> None:
        self._selected: dict[bytes, ActiveSet] = {}
        self.basis, self.x = basis, x[:SELECTING_RUNS]
        self.selector = BasisSelector(basis, extrapolated_share(basis, x), stopping)
        self.values = basis.values(x) if can_hold(len(x), len(basis)) else None
        if self.values is None:
            self._gram = Gram.summed(values for _, values in basis.blocks(self.x))
        else:
            self._gram = Gram.of(self.values)

    @property
    def is_threaded(self) -> bool:
        """Gram rows that are made on demand would round by which thread asked first."""
        return self._gram.is_whole and len(self.x) >= LEAST_THREADED_RUNS

    def equations(self, y: np.ndarray) -> NormalEquations:
        target = mixtures(y[: len(self.x)])
        if self.values is None:
            cross = sum(values @ target[rows] for rows, values in self.basis.blocks(self.x))
        else:
            cross = self.values @ target
        gram, scatter = self._gram, squares(target).sum()
        return NormalEquations(len(target), gram.rows, gram.diagonal, np.asarray(cross), scatter)

    def select(self, y: np.ndarray) -> ActiveSet:
        if (key := _key(y)) not in self._selected:
            equations = self.equations(y)
            with one_blas_thread():
                self._selected[key] = self.selector.select(equations)
        return self._selected[key]

    def among(self, basis: Basis, afresh: Sequence[np.ndarray]) -> "Search":
        """In a basis with every term chosen so far. Only the choices `afresh` are made again."""
        search = Search(basis, self.x, self.selector.stopping)
        place = {row.tobytes(): term for term, row in enumerate(basis.multi_index)}
        for key in self._selected.keys() - map(_key, afresh):
            active = self._selected[key]
            terms = [place[row.tobytes()] for row in self.basis.multi_index[active.terms]]
            search._selected[key] = replace(active, terms=np.array(terms))
        return search

    def expected_error(self, y: np.ndarray, everywhere: bool = True) -> float:
        """As a share of the variance. It is quick, and only good for comparing."""
        return self.selector.expected_error(self.select(y), len(self.x), everywhere)

    def fit(self, rows: Rows, *, shared: bool, replicates: bool) -> Fit:
        """Choose terms, for each column or `shared` by all, and fit them.

        The whole choice is repeated without each fold of the runs. Its residuals at that fold give
        the unexplained variance and the coefficients' error.
        """
        groups = [rows.y[:, columns] for columns in column_groups(rows.y.shape[1], shared)]

        def fitted(y: np.ndarray, misses: np.ndarray | None) -> tuple[np.ndarray, Fit]:
            terms = np.sort(self.select(y).terms)
            kept, own = self.basis.select(terms), rows.with_outputs(y)
            tsqr = TSQR.of(kept, own.x, y)
            return terms, solve(kept, tsqr, own, replicates=replicates, misses=misses)

        misses = self._cross_validate(groups)
        with nullcontext() if shared or self.values is None else one_blas_thread():
            fits = in_threads(fitted, groups, misses, at_once=self.is_threaded)
        return side_by_side(fits, len(self.basis))

    def correlations(self, term: int) -> np.ndarray:
        """Of a term with every candidate, over the runs."""
        gram_row, norms = self._gram.rows, self._gram.diagonal
        means = gram_row(0) / len(self.x)
        spreads = np.sqrt(np.maximum(norms - len(self.x) * means**2, 1e-9 * norms + 1e-300))
        return (gram_row(term) - len(self.x) * means[term] * means) / (spreads * spreads[term])

    def _cross_validate(self, groups: list[np.ndarray]) -> Sequence[np.ndarray | None]:
        """Fold by fold, so that the groups of columns share a fold's Gram matrix."""
        if (values := self.values) is None:
            return [None] * len(groups)
        wholes, groups = [self.equations(y) for y in groups], [_centred(y) for y in groups]
        misses = [np.full_like(y, np.nan) for y in groups]

        def hold_out(held: slice | np.ndarray) -> None:
            out = np.ascontiguousarray(values[:, held])
            gram = self._gram.without(out)
            for whole, y, missed in zip(wholes, groups, misses, strict=True):
                target = mixtures(y)[held]
                sums = whole.cross - out @ target, whole.scatter - squares(target).sum()
                rest = NormalEquations(whole.count - len(target), gram.rows, gram.diagonal, *sums)
                missed[held] = _held_out_residuals(values[self.selector.terms(rest)], y, held)

        in_threads(hold_out, self._folds, at_once=self.is_threaded)
        return misses

    @cached_property
    def _folds(self) -> Sequence[slice | np.ndarray]:
        """The runs of one point are held out together, or they would vouch for each other."""
        if (point := replicated_points(self.x)) is None:
            return list(_folds(len(self.x)))
        shuffled = np.random.PCG64(0).random_raw(point.max() + 1).argsort()
        return [np.flatnonzero(np.isin(point, shuffled[each])) for each in _folds(len(shuffled))]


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


def _key(y: np.ndarray) -> bytes:
    return hashlib.sha256(y.tobytes()).digest()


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


def _held_out_residuals(values: np.ndarray, y: np.ndarray, held: slice | np.ndarray) -> np.ndarray:
    """How far a fit of these terms (term, run) on the other runs is from the held ones."""
    others = values.copy()
    others[:, held] = 0
    coefficient = np.linalg.solve(others @ others.T, others @ y)
    return y[held] - values[:, held].T @ coefficient
