"""Third and fourth moments of a chaos of independent inputs, and of its parts.

M(v) is the moment of the sum of the non-constant terms whose inputs all lie within the set v.
It comes from a Gauss grid, from the square of the chaos, or, if neither fits, from a sample.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.stats import qmc

from uqflow.chaos.kernels.basis import Basis
from uqflow.inputs.kernels.polynomials import Contrasts
from uqflow.statistics.kernels.chaos_square import Square, count_products

SMALL_GRID, MAX_GRID = 2**15, 2**24  # cells
MAX_PRODUCTS = 6e6
MAX_SQUARE_WORK = 3e9  # summands times sets
PRODUCT_COST = 2  # of a summand of the square, in cells of a grid
BATCH_CELLS = 2**17
REPLICATES, SAMPLE_POINTS = 16, 2**13

# (column, term) to (column, moment, set)
Route = Callable[[np.ndarray], np.ndarray]


def rule_sizes(basis: Basis, points: int | None) -> list[int]:
    """Gauss points for each input: by default, enough for a product of four terms."""
    exact = (2 * basis.degrees + 1).tolist()
    return exact if points is None else [min(points, count) for count in exact]


def choose_route(basis: Basis, points: Sequence[int], sets: int) -> tuple[str, float]:
    """The cheapest exact route, or else "sample"; and its cost for one column."""
    cells = _grid_cells(basis, points)
    if cells <= SMALL_GRID:
        return "grid", cells
    products = count_products(basis, points)
    costs = {"grid": cells} if cells <= MAX_GRID else {}
    if products <= MAX_PRODUCTS and products * sets <= MAX_SQUARE_WORK:
        costs["square"] = PRODUCT_COST * products
    fallback = "sample", len(basis) * SAMPLE_POINTS
    return min(costs.items(), key=lambda item: item[1], default=fallback)


class PartialMoments:
    """Maps coefficients (column, term) to M(v) for each of `sets`, as (column, moment, set)."""

    def __init__(self, basis: Basis, sets: np.ndarray, points: int | None = None) -> None:
        self.sets = len(sets)
        sizes = rule_sizes(basis, points)
        self.small: list[tuple[int, np.ndarray, Route]] = []
        has = basis.multi_index > 0
        orders = has.sum(axis=1)
        large = np.ones(len(sets), bool)
        # A set of few inputs has a small grid of its own, unless one small grid serves them all.
        if _grid_cells(basis, sizes) > SMALL_GRID:
            for place, inputs in enumerate(sets):
                terms = np.flatnonzero(has[:, inputs].sum(axis=1) == orders)
                part = basis.select(terms)
                own = rule_sizes(part, points)
                if _grid_cells(part, own) <= SMALL_GRID / 8:
                    self.small.append((place, terms, Grid(part, own, inputs[None])))
                    large[place] = False
        self.large = np.flatnonzero(large)
        self.route, self.cost = choose_route(basis, sizes, len(self.large))
        routes: dict[str, Callable] = {"grid": Grid, "square": Square, "sample": Sample}
        self.main = routes[self.route](basis, sizes, sets[large])

    def __call__(self, coefficient: np.ndarray) -> np.ndarray:
        centred = np.insert(coefficient[:, 1:], 0, 0, axis=1)
        moments = np.empty((len(centred), 2, self.sets))
        moments[..., self.large] = self.main(centred)
        for place, terms, grid in self.small:
            moments[..., place] = grid(centred[:, terms])[..., 0]
        return moments

    def replicates(self, coefficient: np.ndarray) -> np.ndarray:
        """Independent estimates along a first axis; a single one if the route is exact."""
        estimates = [self(coefficient)]
        if isinstance(self.main, Sample):
            centred = np.insert(coefficient[:, 1:], 0, 0, axis=1)
            for seed in range(1, REPLICATES):
                estimates.append(estimates[0].copy())
                estimates[-1][..., self.large] = self.main(centred, seed)
        return np.array(estimates)


class Grid:
    """One tensor grid for every set: each axis has an extra node, at which its input is absent."""

    def __init__(self, basis: Basis, points: Sequence[int], sets: np.ndarray) -> None:
        used = np.flatnonzero(basis.degrees)
        self.shape = tuple(basis.degrees[used] + 1)
        self.cells = basis.multi_index[:, used] @ _strides(self.shape)
        self.places = sets[:, used] @ _strides((2,) * len(used))
        self.values, self.weights = [], []
        for i in used.tolist():
            values, weights = basis.rule(i, points[i])
            self.values.append(np.hstack([np.eye(len(values), 1), values]))
            self.weights.append(np.array([np.eye(len(weights) + 1)[0], [0, *weights]]).T)

    def __call__(self, coefficient: np.ndarray) -> np.ndarray:
        moments = np.empty((len(coefficient), 2, len(self.places)))
        step = max(1, BATCH_CELLS // math.prod(map(len, self.weights)))
        for start in range(0, len(coefficient), step):
            batch = coefficient[start : start + step]
            dense = np.zeros((math.prod(self.shape), len(batch)))
            dense[self.cells] = batch.T
            f = _along_axes(dense, self.values).reshape(len(batch), -1).T.copy()
            power = f * f
            for moment in range(2):
                power *= f
                sums = _along_axes(power, self.weights).reshape(len(batch), -1)
                moments[start : start + step, moment] = sums[:, self.places]
        return moments


class Sample:
    """Draws each input from its Gauss rule, whose moments are those of its distribution."""

    def __init__(self, basis: Basis, points: Sequence[int], sets: np.ndarray) -> None:
        self.basis = basis
        self.rules = [basis.rule(i, count) for i, count in enumerate(points)]
        self.within = ~((basis.multi_index > 0) @ ~sets.T).T

    def __call__(self, coefficient: np.ndarray, seed: int = 0) -> np.ndarray:
        uniform = qmc.Sobol(len(self.rules), rng=seed).random(SAMPLE_POINTS)
        factors = [
            values[1:, np.searchsorted(np.cumsum(weights)[:-1], column)]
            for (values, weights), column in zip(self.rules, uniform.T, strict=True)
        ]
        table = np.concatenate([np.ones((1, SAMPLE_POINTS)), *factors])
        moments = np.zeros((len(coefficient), 2, len(self.within)))
        step = max(1, 256 // len(self.within))
        for block in np.array_split(table, math.ceil(len(self.basis) / 512), axis=1):
            terms = self.basis.products(block)
            for start in range(0, len(coefficient), step):
                f = (coefficient[start : start + step, None] * self.within) @ terms
                square = f * f
                sums = np.vecdot(square, f), np.vecdot(square, square)
                moments[start : start + step] += np.stack(sums, axis=1)
        return moments / SAMPLE_POINTS


def _grid_cells(basis: Basis, points: Sequence[int]) -> float:
    # A categorical input has a node for each category, however few of its contrasts are used.
    nodes = [
        family.size if isinstance(family, Contrasts) else min(count, family.size)
        for family, count, degree in zip(basis.families, points, basis.degrees, strict=True)
        if degree
    ]
    return math.prod((count + 1.0 for count in nodes), start=1.0)


def _strides(shape: Sequence[int]) -> np.ndarray:
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], int)


def _along_axes(array: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Multiply each leading axis by its matrix. Each moves to the end, so the last comes first."""
    for matrix in matrices:
        array = array.reshape(len(matrix), -1).T @ matrix
    return array
