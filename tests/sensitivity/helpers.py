"""Chaoses to draw indices from, and answers worked out without uqflow."""

import math
from itertools import combinations

import numpy as np
from scipy import stats

import uqflow as uq

UNIT_SQUARE = {"x1": stats.uniform(), "x2": stats.uniform()}


def normals(count, **correlation):
    return uq.Inputs({f"x{i + 1}": stats.norm() for i in range(count)}, **correlation)


def model_of(function, inputs, outputs=("y",)):
    """A model from a function of the array (point, input)."""
    names = list(inputs.names)
    outputs = outputs if isinstance(outputs, dict) else list(outputs)
    return uq.Model(
        lambda **x: function(np.column_stack([x[name] for name in names])),
        outputs=outputs,
        vectorized=True,
    )


def fitted(function, inputs, degree, size=128, *, outputs=("y",), seed=0, chunks=None, **options):
    design = uq.sample(inputs, size, design="random", seed=seed, chunks=chunks)
    runs = uq.evaluate(model_of(function, inputs, outputs), design)
    return uq.fit_chaos(runs, inputs, degree=degree, **options).compute()


def projected(function, inputs, degree, *, outputs=("y",), **options):
    runs = uq.evaluate(model_of(function, inputs, outputs), uq.quadrature(inputs, degree=degree))
    return uq.fit_chaos(runs, inputs, degree=degree, **options).compute()


def along(times):
    return {"y": {"dims": {"time": list(times)}}}


def growing(x, times=(0, 1, 2)):
    """t x1 + t² x2, which does not vary at t = 0."""
    times = np.asarray(times, float)
    return times * x[:, :1] + times**2 * x[:, 1:2]


def one(result):
    return result.compute().sel(output="y")


def covers(result, name, truth):
    return (result[f"{name}_low"].values <= truth) & (truth <= result[f"{name}_high"].values)


def shapley_from(value, count):
    """Shapley effects, full first-order and independent total indices, from all subsets' values."""
    everyone = range(count)
    values = {u: value(list(u)) for size in range(count + 1) for u in combinations(everyone, size)}
    effects = np.zeros(count)
    for subset, before in values.items():
        for i in set(everyone) - set(subset):
            gain = values[tuple(sorted({*subset, i}))] - before
            effects[i] += gain / (count * math.comb(count - 1, len(subset)))
    whole = values[tuple(everyone)]
    first = [values[(i,)] for i in everyone]
    total = [whole - values[tuple(j for j in everyone if j != i)] for i in everyone]
    return np.array([effects, first, total]) / whole


def explained(weights, correlation, known):
    """Var(E[w·z | the known z]) for standard normal z."""
    shared = (correlation @ weights)[known]
    return shared @ np.linalg.solve(correlation[np.ix_(known, known)], shared) if known else 0.0
