"""Problems for the coverage benchmark, with true values that use none of uqflow's estimators."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import comb

import numpy as np
from scipy import stats

import uqflow as uq
from tests import problems

QUANTILES = np.array([0.05, 0.5, 0.95])


@dataclass(frozen=True)
class Problem:
    inputs: uq.Inputs
    function: Callable
    truth: dict  # by (analysis, variable)


def by_large_sample(inputs: uq.Inputs, function: Callable) -> dict:
    x = uq.sample(inputs, 2**18, seed=10**7)["input_x"].values
    table = np.column_stack([x, function(*x.T)])
    y = table[:, -1]
    truth = {
        ("moments", "mean"): y.mean(),
        ("moments", "variance"): y.var(),
        ("moments", "skewness"): stats.skew(y),
        ("moments", "kurtosis"): stats.kurtosis(y, fisher=False),
        ("quantiles", "value"): np.quantile(y, QUANTILES),
        ("exceedance", "probability"): 1 - QUANTILES,
    }
    for values, names in (
        (table, ("pcc", "src", "pearson", "r2")),
        (stats.rankdata(table, axis=0), ("prcc", "srrc", "spearman", "r2")),
    ):
        corr = np.corrcoef(values.T)
        inverse = np.linalg.inv(corr)
        last, corner = inverse[-1, :-1], inverse[-1, -1]
        partial = -last / np.sqrt(inverse.diagonal()[:-1] * corner)
        found = partial, -last / corner, corr[-1, :-1], 1 - 1 / corner
        truth |= {(names[0], name): value for name, value in zip(names, found, strict=True)}
    return truth


def by_quadrature(function: Callable, width: int, low: float, high: float) -> dict:
    """For uniform inputs, on a Gauss rule in each half of each axis."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    nodes = low + (high - low) * np.concatenate([nodes + 1, nodes + 3]) / 4
    weights, every = np.tile(weights / 4, 2), tuple(range(width))

    def mean(values: np.ndarray, given: tuple = ()) -> np.ndarray:
        for axis in reversed(range(values.ndim)):
            if axis not in given:
                values = np.tensordot(values, weights, (axis, 0))
        return values

    y = function(*np.meshgrid(*[nodes] * width, indexing="ij"))
    centred = y - mean(y)

    @cache
    def share(given: tuple, power: int = 2) -> float:
        return mean(mean(centred, given) ** power) / mean(centred**power)

    def total(power: int) -> np.ndarray:
        return np.array([1 - share(every[:i] + every[i + 1 :], power) for i in every])

    variance = mean(centred**2)
    truth = {
        ("moments", "mean"): mean(y),
        ("moments", "variance"): variance,
        ("moments", "skewness"): mean(centred**3) / variance**1.5,
        ("moments", "kurtosis"): mean(centred**4) / variance**2,
        ("sobol", "first_order"): np.array([share((i,)) for i in every]),
        ("sobol", "total_order"): total(2),
        ("shapley", "shapley"): shapley_values(share, width),
        ("moment_indices", "kurtosis_total"): total(4),
    }
    truth["correlation_ratio", "first_order"] = truth["sobol", "first_order"]
    # A symmetric output has no such index, whatever skewness the rule's own error gives it.
    if abs(truth["moments", "skewness"]) > 1e-6:
        truth["moment_indices", "skewness_total"] = total(3)
    return truth


def shapley_values(worth: Callable[[tuple], float], width: int) -> np.ndarray:
    values = np.zeros(width)
    for size in range(width):
        for team in combinations(range(width), size):
            for i in set(range(width)) - set(team):
                gain = worth(tuple(sorted((*team, i)))) - worth(team)
                values[i] += gain / (width * comb(width - 1, size))
    return values


@cache
def flood() -> Problem:
    inputs = problems.flood_inputs(correlated=True)
    return Problem(inputs, problems.flood, by_large_sample(inputs, problems.flood))


@cache
def ishigami() -> Problem:
    inputs, function = problems.ishigami_inputs(), problems.ishigami
    truth = by_large_sample(inputs, function) | by_quadrature(function, 3, -np.pi, np.pi)
    return Problem(inputs, function, truth)


@cache
def g_function() -> Problem:
    function = problems.g_function
    return Problem(problems.g_inputs(), function, by_quadrature(function, 4, 0, 1))


@cache
def correlated() -> Problem:
    """y = Σ exp(rate × x) on correlated normals, where every covariance has a closed form."""
    rate = np.array([0.5, 0.4, 0.3])
    corr = np.array([[1, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 1]])
    means = np.exp(rate**2 / 2)

    def covariance(given: tuple) -> np.ndarray:
        """Of the three terms' expectations, given these inputs."""
        seen = list(given)
        explained = corr[:, seen] @ np.linalg.solve(corr[np.ix_(seen, seen)], corr[seen])
        return np.outer(means, means) * np.expm1(np.outer(rate, rate) * explained)

    def function(x1, x2, x3):
        return np.exp(rate[0] * x1) + np.exp(rate[1] * x2) + np.exp(rate[2] * x3)

    whole = covariance((0, 1, 2))
    truth = {
        ("ancova", "ancova"): whole.sum(axis=1) / whole.sum(),
        ("ancova", "uncorrelated"): whole.diagonal() / whole.sum(),
        ("shapley", "shapley"): shapley_values(lambda u: covariance(u).sum() / whole.sum(), 3),
    }
    inputs = uq.Inputs(dict.fromkeys(["x1", "x2", "x3"], stats.norm()), gaussian=corr)
    return Problem(inputs, function, truth)


PROBLEMS = {
    "flood": flood,
    "Ishigami": ishigami,
    "G-function": g_function,
    "correlated": correlated,
}
