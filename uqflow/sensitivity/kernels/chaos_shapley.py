"""Shapley effects of the columns of a chaos, and how the error of its fit moves them.

Values are variances, as (row, column) with the rows of `shapley.sample_values`. Shares are
(column, kind, input): the Shapley effect, the full first-order and the independent total index.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice, product

import numpy as np
from scipy import special
from scipy.stats import qmc

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit, FitError
from uqflow.chaos.kernels.log_chaos import LogChaos
from uqflow.chaos.kernels.log_integrals import Integrals
from uqflow.inputs.kernels.copula import Copula
from uqflow.sensitivity.kernels.shapley import Functions, sample_values

MAX_PLAIN_COLUMNS = 256
EXACT, ROUGH = 1e-7, 1e-2  # the part of a column that a factorisation may miss
GRADIENT_POINTS = 512
ALL_SUBSETS, ORDERS = 9, 64  # inputs, and the orders that stand for more
BIAS_POINTS, BIAS_COLUMNS, BIAS_DRAWS = 128, 16, 8


def independent_values(basis: Basis, coefficient: np.ndarray) -> np.ndarray:
    """Exact for independent inputs: each term's variance is split evenly among its inputs."""
    has = (basis.multi_index > 0).T
    order = has.sum(axis=0)
    weights = np.vstack([has / np.maximum(order, 1), has & (order == 1), has, order > 0])
    return weights @ (coefficient**2).T


def independent_log_shares(chaos: LogChaos) -> FitError:
    """For exp(chaos) of independent inputs, as (entry,): the variance, then the `shares` flat.

    With few inputs in use it takes every subset. With more, the inputs become known in some
    evenly spread orders.
    """
    inputs, used = len(chaos.basis.families), np.flatnonzero(chaos.basis.degrees)
    if len(used) <= ALL_SUBSETS:
        known = np.array(list(product([False, True], repeat=len(used))), bool, ndmin=2)
        sizes, count = known.sum(axis=1, keepdims=True), max(len(used), 1)
        gains = (2.0 * known - 1) / (count * special.comb(count - 1, sizes - known))
    else:
        places = _orders(len(used))
        steps = np.arange(len(used) + 1)[:, None, None]
        known = (places < steps).reshape(-1, len(used))
        gains = (1.0 * (places + 1 == steps) - (places == steps)).reshape(known.shape) / len(places)
    alone, sets = np.eye(inputs, dtype=bool), np.zeros((len(known), inputs), bool)
    weights = np.zeros(sets.shape)
    sets[:, used], weights[:, used] = known, gains

    def statistic(_mean: np.ndarray, variances: np.ndarray) -> np.ndarray:
        whole, first, rest, some = np.split(
            variances[:, 0], [1, 1 + inputs, 1 + 2 * inputs], axis=1
        )
        return np.hstack([whole, some @ weights / whole, first / whole, 1 - rest / whole])

    every = np.vstack([np.ones((1, inputs), bool), alone, ~alone, sets])
    return Integrals.of(chaos).estimate(statistic, [2], every)


def _orders(count: int) -> np.ndarray:
    """Each input's place in some orders, in which any two inputs come as often either way."""
    first = qmc.Sobol(count, rng=0).random(ORDERS // 2).argsort(axis=1).argsort(axis=1)
    return np.vstack([first, count - 1 - first])


def shares(values: np.ndarray) -> np.ndarray:
    return _by_column(values[:-1] / values[-1])


@dataclass(frozen=True)
class CorrelatedChaos:
    basis: Basis
    copula: Copula
    from_normal: Sequence[Callable[[np.ndarray], np.ndarray]]  # for each input

    def values(self, factors: "Factors", size: int, rng: np.random.Generator) -> np.ndarray:
        """One estimate, from `size` pairs of points."""
        evaluate = partial(self._evaluate, factors.functions)
        products = _own_products if factors.mix is None else _all_products
        sums = sample_values(
            Functions(evaluate, len(factors.functions), products), self.copula, size, rng
        )
        if factors.mix is None:
            return sums
        return np.array([np.vecdot(factors.mix, factors.mix @ each) for each in sums])

    def cost(self, factors: "Factors") -> float:
        """Roughly, the work for one pair of points, in products of two numbers."""
        inputs, count = len(self.from_normal), len(factors.functions)
        mixing = 0 if factors.mix is None else count**2 / 40
        evaluation = len(self.basis) * (1 + count / 20) + 40 * inputs + 10 * count + mixing
        return (3 * inputs + 3) * evaluation

    def fit_error(self, fit: Fit, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The standard error of the shares, from their gradient in the coefficients."""
        factors = Factors.of(fit.coefficient, ROUGH)
        count = len(factors.functions)
        mix = np.eye(count) if factors.mix is None else factors.mix
        functions = Functions(
            partial(self._beside_terms, factors.functions),
            count + len(self.basis),
            partial(_products_with_terms, count),
        )
        gradients = sample_values(functions, self.copula, GRADIENT_POINTS, rng)
        squares, draws = np.zeros_like(values[:-1]), 0
        for deviation in fit.deviations():
            change = np.array([np.vecdot(mix, deviation @ each.T) for each in gradients])
            squares += _change_of_shares(values, change) ** 2
            draws += 1
        return _by_column(np.sqrt(squares / draws))

    def fit_bias(self, fit: Fit, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """What the noise in the coefficients adds to the shares, on average.

        It is sampled for a few columns. The others take the nearest one's, at their own scale.
        """
        noise = np.array(list(islice(fit.deviations(), BIAS_DRAWS)))
        scale = (noise[..., 1:] ** 2).sum(axis=(0, 2))
        noisy = np.flatnonzero(scale > 0)
        if not len(noisy):
            return np.zeros_like(shares(values))
        chosen = noisy[:: int(np.ceil(len(noisy) / BIAS_COLUMNS))]
        draws = Factors.plain(noise[:, chosen].reshape(-1, len(self.basis)))
        added = self.values(draws, BIAS_POINTS, rng).reshape(len(values), len(noise), -1)
        nearest = np.abs(np.arange(len(scale))[:, None] - chosen).argmin(axis=1)
        change = (added.mean(axis=1) / scale[chosen])[:, nearest] * scale
        return _by_column(_change_of_shares(values, change))

    def log_values(
        self, chaos: LogChaos, draws: np.ndarray, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        """As `values` for exp(chaos), with a column for each draw of its coefficients."""
        functions = Functions(
            lambda z: chaos.at(self._physical(z), draws).T, len(draws), _own_products
        )
        return sample_values(functions, self.copula, size, rng)

    def _physical(self, z: np.ndarray) -> np.ndarray:
        x = np.zeros(z.shape[::-1]).T
        for i in np.flatnonzero(self.basis.degrees).tolist():
            x[:, i] = self.from_normal[i](z[:, i])
        return x

    def _evaluate(self, coefficient: np.ndarray, z: np.ndarray) -> np.ndarray:
        result = np.empty((len(z), len(coefficient)))
        for rows, terms in self.basis.blocks(self._physical(z)):
            result[rows] = terms.T @ coefficient.T
        return result

    def _beside_terms(self, coefficient: np.ndarray, z: np.ndarray) -> np.ndarray:
        terms = self.basis.values(self._physical(z)).T
        return np.hstack([terms @ coefficient.T, terms])


@dataclass(frozen=True)
class Factors:
    """Columns as mix @ functions: the cells of a field have much in common."""

    functions: np.ndarray  # (function, term), with no constant
    mix: np.ndarray | None  # (column, function); None where the functions are the columns

    @classmethod
    def plain(cls, coefficient: np.ndarray) -> "Factors":
        return cls(np.insert(coefficient[:, 1:], 0, 0, axis=1), None)

    @classmethod
    def of(cls, coefficient: np.ndarray, tolerance: float = EXACT) -> "Factors":
        plain = cls.plain(coefficient)
        norms = np.linalg.norm(plain.functions, axis=1, keepdims=True)
        unit = plain.functions / np.where(norms > 0, norms, 1)
        _, singular, functions = np.linalg.svd(np.linalg.qr(unit, mode="r"), full_matrices=False)
        functions = functions[: max(1, np.count_nonzero(singular > tolerance))]
        if len(coefficient) <= min(2 * len(functions), MAX_PLAIN_COLUMNS):
            return plain
        return cls(functions, plain.functions @ functions.T)


def _own_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("nf,nf->f", left, right)


def _all_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left.T @ right


def _products_with_terms(count: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The derivative of each of the first `count` functions' own product, along each term."""
    return left[:, :count].T @ right[:, count:] + right[:, :count].T @ left[:, count:]


def _change_of_shares(values: np.ndarray, change: np.ndarray) -> np.ndarray:
    return (change[:-1] - values[:-1] / values[-1] * change[-1]) / values[-1]


def _by_column(rows: np.ndarray) -> np.ndarray:
    return rows.T.reshape(rows.shape[1], 3, -1)
