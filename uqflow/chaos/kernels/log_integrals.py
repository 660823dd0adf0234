"""Conditional moments of exp(g), where g is a chaos of independent inputs.

The terms of g that hold one input each make a product of factors, whose integrals are exact. What
interactions add comes from a Gauss grid in a few inputs. In more it is sampled, at points that are
tilted toward large values of the output.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Self

import numpy as np
from scipy.stats import qmc

from uqflow.chaos.kernels.basis import multiply_rows
from uqflow.chaos.kernels.fit import FitError
from uqflow.chaos.kernels.log_chaos import LogChaos, bounded_exp

POINTS, DRAW_POINTS, INNER_POINTS = 2**15, 2**10, 2**7
REPLICATES, PILOT_POINTS = 4, 2**12
MAX_GRID_INPUTS, GRID_CELLS = 4, 2**18
STRENGTHS = (1.0, 0.7, 0.4, 0.0)
MAX_CELLS = 2**21  # of one sample
MAX_WORK = 4e8  # points times terms times sets

Statistic = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Integrals:
    chaos: LogChaos
    strength: float  # the power of that product which guides the sampling

    @classmethod
    def of(cls, chaos: LogChaos) -> Self:
        """Strong interactions can make the product a poor guide, so a pilot picks its strength."""
        trials = [cls(chaos, strength) for strength in STRENGTHS]
        return min(trials, key=cls._noise) if trials[0]._interacts else trials[0]

    def _noise(self) -> float:
        """Of the estimate of the variance from one point, beside that variance."""
        (table,), (weights,) = self._tilted(PILOT_POINTS, REPLICATES, copies=1)
        fitted, weight = self.chaos.draws[:1], weights.prod(axis=0)
        product = fitted * self._single * self.strength
        values = self.chaos.of_table(table, np.vstack([fitted, product]))
        terms = weight * (values - np.average(values, 1, weight, keepdims=True)) ** 2
        # The pilot may miss the product's own tail, and its exact variance shows that.
        everything = np.ones((1, len(weights)), bool)
        missed = self._of_product(product, [2], everything)[1].item() - terms[1].mean()
        return float(np.hypot(np.std(terms[0] - terms[1]), missed) / terms[0].mean())

    def estimate(self, statistic: Statistic, orders: Sequence[int], sets: np.ndarray) -> FitError:
        """A `statistic` of the mean (draw,) and of `_moments` (draw, order, set)."""
        used = self.chaos.basis.degrees > 0
        distinct, place = np.unique(sets & used, axis=0, return_inverse=True)
        if self._interacts and used.sum() <= MAX_GRID_INPUTS:
            mean, moments = self._on_grid(orders, distinct)
            return self.chaos.spread(statistic(mean, moments[..., place.ravel()]))
        affordable = MAX_WORK / (len(self.chaos.basis) * len(distinct) * max(orders) * REPLICATES)
        affordable = min(affordable, MAX_CELLS / (max(used.sum(), 1) * max(orders)))
        points = int(np.clip(2 ** np.floor(np.log2(affordable)), 256, POINTS))

        def of(coefficient: np.ndarray, size: int, seeds: range) -> list[tuple[np.ndarray, ...]]:
            found = (self._moments(coefficient, orders, distinct, size, seed) for seed in seeds)
            return [(mean, moments[..., place.ravel()]) for mean, moments in found]

        replicates = of(self.chaos.draws[:1], points, range(REPLICATES))
        value = statistic(*(np.mean(part, axis=0) for part in zip(*replicates, strict=True)))[0]
        each = [statistic(*replicate)[0] for replicate in replicates]
        effect = self.chaos.spread(
            statistic(*of(self.chaos.draws, min(points, DRAW_POINTS), range(1))[0])
        )
        # With so few replicates, their own deviation is about Student's bound on their mean's.
        return FitError(value, effect.bias, np.hypot(effect.error, np.std(each, axis=0)))

    def mean_and_variance(self) -> FitError:
        everything = np.ones((1, len(self.chaos.basis.families)), bool)
        return self.estimate(lambda m, v: np.column_stack([m, v[:, 0]]), [2], everything)

    def conditional_means(
        self, x: np.ndarray, coefficient: np.ndarray, subsets: Sequence[tuple[int, ...]]
    ) -> np.ndarray:
        """E[y | a subset] at points, with the other inputs independent: (subset, draw, point)."""
        (inner,), (weights,) = self._tilted(INNER_POINTS if self._interacts else 1, 0, copies=1)
        table, factors = self.chaos.table(x), self.chaos.basis.factors
        factor_means = self._factor_means(self.strength * coefficient)
        means = np.empty((len(subsets), len(coefficient), len(x)))
        for mean, subset in zip(means, subsets, strict=True):
            known = np.isin(np.arange(len(factor_means)), subset)
            given = np.append(False, known)[self._owner][factors]
            has_known, has_other = given.any(axis=1), (~given & (factors > 0)).any(axis=1)
            # Each term is a part in the known inputs times a part in the others.
            own = multiply_rows(table, (factors * given)[~has_other])
            mixed = multiply_rows(table, (factors * given)[has_known & has_other])
            rest = multiply_rows(inner, factors * ~given)
            weight, free = weights[~known].prod(axis=0), has_other & ~has_known
            for draw, c in enumerate(coefficient):
                mass = weight * bounded_exp((c * free) @ rest)
                mass /= weight @ bounded_exp((self.strength * c * (free & self._single)) @ rest)
                joint = (c[:, None] * rest)[has_known & has_other]
                mean[draw] = bounded_exp(mixed.T @ joint) @ mass if len(joint) else mass.sum()
                mean[draw] *= bounded_exp(c[~has_other] @ own) * factor_means[~known, draw].prod()
        return means

    def _moments(
        self, coefficient: np.ndarray, orders: Sequence[int], sets: np.ndarray, size: int, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the central moments of E[y | the inputs of each set]."""
        product = coefficient * self._single * self.strength
        mean, moments = self._of_product(product, orders, sets)
        if self._interacts:
            tables, weights = self._tilted(size, seed, copies=max(orders))
            both = np.vstack([coefficient, product])
            means, sampled = self._pick_freeze(both, orders, sets, tables, weights)
            mean, moments = mean + np.subtract(*np.split(means, 2)), moments.copy()
            moments += np.subtract(*np.split(sampled, 2))
        return mean, moments

    def _of_product(
        self, product: np.ndarray, orders: Sequence[int], sets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same exactly. Central moments are multiplied out, since raw ones would cancel."""
        highest = max(orders)
        means = self._factor_means(product)
        central = np.zeros((highest + 1, len(product), len(sets)))
        central[0] = 1
        for position in self._rules:
            e = self._factor(product, position) / means[position, :, None] - 1
            weights = self._rules[position][1]
            # (1 + a)(1 + e) − 1 = a (1 + e) + e, for independent a and e.
            grown = [
                sum(
                    math.comb(k, j)
                    * central[j]
                    * (((1 + e) ** j * e ** (k - j)) @ weights)[:, None]
                    for j in range(k + 1)
                )
                for k in range(highest + 1)
            ]
            central = np.where(sets[:, position], grown, central)
        mean = bounded_exp(product[:, 0]) * means.prod(axis=0)
        return mean, np.stack([central[k] * mean[:, None] ** k for k in orders], axis=1)

    def _on_grid(self, orders: Sequence[int], sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `_moments`, for all the draws."""
        basis, draws = self.chaos.basis, self.chaos.draws
        used = np.flatnonzero(basis.degrees).tolist()
        rules = [self._rule(position, int(GRID_CELLS ** (1 / len(used)))) for position in used]
        mean, moments = np.empty(len(draws)), np.empty((len(draws), len(orders), len(sets)))
        for draw, coefficient in enumerate(draws):
            g = np.zeros(basis.degrees[used] + 1)
            g[tuple(basis.multi_index[:, used].T)] = coefficient
            for values, _ in rules:
                g = np.tensordot(g, np.insert(values, 0, 1, axis=0), (0, 0))
            y, weights = bounded_exp(g), [weights for _, weights in rules]
            mean[draw] = _average(y, weights, np.ones(len(used), bool)).item()
            y -= mean[draw]
            for place, known in enumerate(sets[:, used]):
                given = _average(y, weights, ~known)
                powers = accumulate([given] * max(orders), np.multiply)
                moments[draw, :, place] = [
                    _average(each, weights, known).item()
                    for k, each in enumerate(powers, 1)
                    if k in orders
                ]
        return mean, moments

    def _pick_freeze(
        self,
        coefficient: np.ndarray,
        orders: Sequence[int],
        sets: np.ndarray,
        tables: np.ndarray,
        weights: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean product of k centred values that share a set's inputs, and no others."""
        first, whole = self.chaos.of_table(tables[0], coefficient), weights[0].prod(axis=0)
        mean = first @ whole / whole.sum()
        first = first - mean[:, None]
        moments = np.zeros((len(coefficient), len(orders), len(sets)))
        for place in np.flatnonzero(sets.any(axis=1)):
            shared, running = np.append(False, sets[place])[self._owner, None], first * whole
            for k in range(2, max(orders) + 1):
                values = self.chaos.of_table(
                    np.where(shared, tables[0], tables[k - 1]), coefficient
                )
                running = running * (values - mean[:, None]) * weights[k - 1][~sets[place]].prod(0)
                if k in orders:
                    moments[:, list(orders).index(k), place] = running.mean(axis=1)
        return mean, moments

    def _tilted(self, size: int, seed: int, copies: int) -> tuple[np.ndarray, np.ndarray]:
        """Independent samples of the inputs' Gauss nodes, each likelier as its factor is larger.

        They are tables (copy, row, point), with the weights (copy, input, point) that undo this.
        """
        used = list(self._rules)
        uniform = (
            qmc.Sobol(copies * len(used), rng=seed).random(size).T.reshape(len(used), copies, size)
        )
        rows, weights = (
            [np.ones((1, copies, size))],
            np.ones((copies, len(self.chaos.basis.families), size)),
        )
        for position, own in zip(used, uniform, strict=True):
            values, mass = self._rules[position]
            tilted = mass * self._factor(self.strength * self.chaos.draws[:1], position)[0]
            tilted /= tilted.sum()
            nodes = np.searchsorted(np.cumsum(tilted)[:-1], own)
            rows.append(values[:, nodes])
            weights[:, position] = mass[nodes] / tilted[nodes]
        return np.concatenate(rows).swapaxes(0, 1).copy(), weights

    def _factor(self, coefficient: np.ndarray, position: int) -> np.ndarray:
        """The exponential of an input's own terms, at its nodes."""
        terms = np.flatnonzero(self._single & (self.chaos.basis.multi_index[:, position] > 0))
        values = self._rules[position][0][self.chaos.basis.multi_index[terms, position] - 1]
        return bounded_exp(coefficient[:, terms] @ values)

    def _factor_means(self, coefficient: np.ndarray) -> np.ndarray:
        """(input, draw)."""
        moments = np.ones((len(self.chaos.basis.families), len(coefficient)))
        for position, (_, weights) in self._rules.items():
            moments[position] = self._factor(coefficient, position) @ weights
        return moments

    @cached_property
    def _rules(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """For each input in use, its functions from the first at Gauss nodes, and the weights."""
        used = np.flatnonzero(self.chaos.basis.degrees).tolist()
        return {position: self._rule(position, GRID_CELLS) for position in used}

    def _rule(self, position: int, points: int) -> tuple[np.ndarray, np.ndarray]:
        family = self.chaos.basis.families[position]
        nodes, weights = family.gauss(points)
        return self.chaos.functions(family, position, nodes), weights

    @cached_property
    def _single(self) -> np.ndarray:
        return np.count_nonzero(self.chaos.basis.multi_index, axis=1) <= 1

    @property
    def _interacts(self) -> bool:
        return not self._single.all()

    @cached_property
    def _owner(self) -> np.ndarray:
        """For each row of a table, its input's position plus 1; 0 for the row of ones."""
        return np.append(
            0, np.repeat(1 + np.arange(len(self.chaos.basis.families)), self.chaos.basis.degrees)
        )


def _average(y: np.ndarray, weights: list[np.ndarray], axes: np.ndarray) -> np.ndarray:
    """Over the marked axes of a grid, which stay with a length of 1."""
    for axis in np.flatnonzero(axes):
        y = np.expand_dims(np.tensordot(y, weights[axis], (axis, 0)), axis)
    return y
