"""Shapley effects (Owen, 2014) of a polynomial chaos under a Gaussian copula.

The value of a set of inputs u is Var(E[Y | X_u]). Y is split into its regression on the normal
scores and a residual. The conditional means of the first stay linear, so they are uncorrelated with
those of the second, and the two values add. The linear part has a closed form for each order of
the inputs. Only the residual is sampled, by letting the inputs become known one by one in a random
order.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy import special
from scipy.stats import qmc

from uqflow.inputs.kernels.copula import Copula

POINTS_PER_ORDER = 16
ALL_ORDERS = 720  # a block with no more orders than this has an exact linear part
BATCH_CELLS = 2**21


@dataclass(frozen=True)
class Functions:
    """Functions of the scores, and the products of them whose values are wanted.

    `evaluate` maps scores (point, input) to (point, function). `products` maps two such arrays to
    sums over the points, and is linear in each.
    """

    evaluate: Callable[[np.ndarray], np.ndarray]
    count: int
    products: Callable[[np.ndarray, np.ndarray], np.ndarray]

    def at(self, z: np.ndarray) -> np.ndarray:
        return self.evaluate(_as_rows(z))


def sample_values(
    functions: Functions, copula: Copula, size: int, rng: np.random.Generator
) -> np.ndarray:
    """One estimate from `size` pairs of points (a power of two), as (3 inputs + 1, *products).

    The rows are each input's Shapley value, its full first-order variance, its independent total
    variance, and last the variance of the output, which the Shapley values add up to.
    """
    inputs = len(copula.correlation)
    z, other = _scores(copula, size, rng)
    ranks = _ranks(inputs, len(z), rng)
    fits = _regress(functions, copula, z), _regress(functions, copula, other)
    fit = (fits[0] + fits[1]) / 2
    sums = sum(
        _sum_products(functions, fit, copula, z[batch], other[batch], ranks[batch], rng)
        for batch in _batches(len(z), (3 * inputs + 1) * max(functions.count, inputs))
    )
    # The product of two independent fits is free of the bias that a square would have.
    forms = _linear_forms(copula, size, rng)
    return sums / size + np.array([functions.products(fits[0][1:], m @ fits[1][1:]) for m in forms])


def _sum_products(
    functions: Functions,
    fit: np.ndarray,
    copula: Copula,
    z: np.ndarray,
    other: np.ndarray,
    ranks: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    inputs = ranks.shape[1]
    single = np.eye(inputs, dtype=bool)[:, None]
    known = [*(ranks < count for count in range(inputs + 1)), *single, *~single]
    scores = _as_rows(np.concatenate([copula.redraw(z, other, each, rng) for each in known]))
    residual = functions.evaluate(scores) - fit[0]
    residual -= scores @ fit[1:]
    chain, alone, without = np.split(
        residual.reshape(len(known), -1, functions.count), [inputs + 1, 2 * inputs + 1]
    )
    none, everything = chain[0], chain[-1]
    points = np.arange(len(none))
    shapley, first, total = [], [], []
    for i in range(inputs):
        rank = ranks[:, i].repeat(POINTS_PER_ORDER)
        before, after = chain[rank, points], chain[rank + 1, points]
        # Half the fall in the squared distance from Y as input i becomes known.
        shapley.append(functions.products(everything - (before + after) / 2, after - before))
        first.append(functions.products(everything, alone[i] - none))
        change = everything - without[i]
        total.append(functions.products(change, change) / 2)
    return np.stack([*shapley, *first, *total, sum(shapley)])


def _linear_forms(copula: Copula, orders: int, rng: np.random.Generator) -> np.ndarray:
    """Matrices M, one for each row of `sample_values`, such that a·z has the value aᵀ M a."""
    correlation = copula.correlation
    inputs = len(correlation)
    shapley, total = np.zeros((2, inputs, inputs, inputs))
    for block in copula.blocks:
        shapley[np.ix_(block, block, block)] = _linear_shapley(copula.matrix(block), orders, rng)
    first = correlation[:, :, None] * correlation[:, None, :]
    total[np.diag_indices(inputs, 3)] = 1 / np.diag(np.linalg.inv(correlation))
    return np.concatenate([shapley, first, total, correlation[None]])


def _linear_shapley(correlation: np.ndarray, orders: int, rng: np.random.Generator) -> np.ndarray:
    """In a given order, an input adds the square of its column of the Cholesky factor."""
    inputs = len(correlation)
    if math.factorial(inputs) <= max(orders, ALL_ORDERS):
        ranks = np.array(list(permutations(range(inputs))))
    else:
        ranks = _ranks(inputs, orders // 4 ** (inputs // 40), rng)
    forms = np.zeros((inputs,) * 3)
    for part in np.array_split(ranks, math.ceil(ranks.size * inputs / BATCH_CELLS)):
        order = part.argsort(axis=1)
        factors = np.linalg.cholesky(correlation[order[:, :, None], order[:, None, :]])
        columns = factors[np.arange(len(part))[:, None], part[None], part.T[:, :, None]]
        forms += columns.swapaxes(1, 2) @ columns
    return forms / len(ranks)


def _regress(functions: Functions, copula: Copula, z: np.ndarray) -> np.ndarray:
    """The intercept and the slopes on z, of shape (1 + input, function).

    Given a discrete input, the mean of a score in its block is not linear: those have no slope.
    """
    used = np.ones(1 + len(copula.correlation), bool)
    for block in copula.blocks:
        used[1 + block] = not any(i in copula.borders for i in block)
    design = np.insert(_as_rows(z), 0, 1, axis=1)[:, used]
    grouped = design.reshape(len(z), POINTS_PER_ORDER, -1)
    moments = sum(
        grouped[batch].reshape(-1, design.shape[1]).T @ functions.at(z[batch])
        for batch in _batches(len(z), functions.count)
    )
    fit = np.zeros((len(used), functions.count))
    fit[used] = np.linalg.solve(design.T @ design, moments)
    return fit


def _scores(copula: Copula, size: int, rng: np.random.Generator) -> np.ndarray:
    """Two independent samples, each (group, input, point); a group shares an order."""
    inputs = len(copula.correlation)
    # Half a step off the grid of the sequence, no point lies at 0.
    u = special.ndtri(qmc.Sobol(2 * inputs, bits=30, rng=rng).random(size) + 2.0**-31)
    return copula.cholesky @ u.reshape(-1, POINTS_PER_ORDER, 2, inputs).transpose(2, 0, 3, 1)


def _ranks(inputs: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Each input's place in `count` evenly spread orders, which come in no pattern themselves."""
    keys = rng.permutation(qmc.Sobol(inputs, rng=rng).random(max(count, 1)))
    return keys.argsort(axis=1).argsort(axis=1)


def _batches(groups: int, width: int) -> Iterator[slice]:
    step = min(256, max(1, BATCH_CELLS // (width * POINTS_PER_ORDER)))
    return (slice(start, start + step) for start in range(0, groups, step))


def _as_rows(z: np.ndarray) -> np.ndarray:
    """(group, input, point) as (point, input), with each input contiguous."""
    return z.swapaxes(0, 1).reshape(z.shape[1], -1).T
