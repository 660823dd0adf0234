"""The orthonormal functions that suit a distribution."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from uqflow.inputs.kernels.polynomials import (
    Contrasts,
    Family,
    NormalScore,
    Polynomials,
    hermite,
    jacobi,
    laguerre,
    lanczos,
)

if TYPE_CHECKING:  # it lies in a layer above this one
    from uqflow.inputs.marginal import Marginal

# An exponential tail grows as the square of the normal score. A faster one is heavy.
HEAVY_GROWTH = 2.3
FAR_SCORES = np.array([24.0, 32.0])
TABLE_SCORES = np.linspace(-12, 12, 513)
PANEL_POINTS = 16
NEAR, BOUNDED_HALF_WIDTH = 5.0, 8.0
MIN_SIZE = 32  # so that the family's own Gauss rule can stand for the law


def highest_degree(law: "Marginal", limit: int) -> int:
    """A law with n values has n functions. A category's contrasts all count, whatever `limit`."""
    if law.atoms is None:
        return limit
    spare = len(law.atoms[0]) - 1
    return spare if law.labels is not None else min(spare, limit)


def family_of(law: "Marginal", degree: int) -> Family:
    """The functions up to `degree`, and enough more to integrate products of four exactly."""
    size, given = max(2 * degree + 2, MIN_SIZE), law.parameters
    if law.atoms is not None:
        return _tabulated(size, *law.atoms) if law.labels is None else Contrasts(*law.atoms)
    if law.family == "norm":
        return Polynomials("hermite", *hermite(size), given["loc"], given["scale"])
    if law.family in ("uniform", "beta"):
        recurrence, half = jacobi(size, given.get("a", 1), given.get("b", 1)), given["scale"] / 2
        name = "jacobi" if law.family == "beta" else "legendre"
        return Polynomials(name, *recurrence, given["loc"] + half, half)
    if law.family in ("expon", "gamma"):
        recurrence = laguerre(size, given.get("a", 1))
        return Polynomials("laguerre", *recurrence, given["loc"], given["scale"])
    if law.family == "lognorm":
        score = NormalScore(1, given["loc"], given["scale"], [0.0, given["s"]], [0.0, 1.0])
    elif _has_heavy_tail(law):
        score = _tabulated_score(law)
    else:
        return _tabulated(size, *_fine_rule(law, size))
    # Such a law's own polynomials are incomplete, or do not exist.
    return Polynomials("hermite of the normal score", *hermite(size), score=score)


def _tabulated(size: int, values: np.ndarray, weights: np.ndarray) -> Polynomials:
    anchor = values[np.argmax(weights)]
    mean = float(anchor + weights @ (values - anchor))
    std = float(np.sqrt(weights @ (values - mean) ** 2)) or 1.0
    a, b = lanczos(size, (values - mean) / std, weights)
    # Exact zeros let the rules of a symmetric law share their middle node.
    return Polynomials("numerical", a if np.abs(a).max() > 1e-10 else 0 * a, b, mean, std)


def _fine_rule(law: "Marginal", size: int) -> tuple[np.ndarray, np.ndarray]:
    """Values and weights that stand for the law: Gauss panels in z, which end at its kinks."""
    half_width = min(np.sqrt(8 * size + 100), 36)
    # Far quantiles are slow to find, and add nothing once they have all but met a bound.
    met = np.abs(law.from_normal(np.array([-NEAR, NEAR])) - law.support) < 0.1 * _spread(law)
    low, high = np.where(met, BOUNDED_HALF_WIDTH, half_width) * [-1, 1]
    panels = int((high - low) * max(2, size / 10))
    edges = np.union1d(np.linspace(low, high, panels + 1), law.to_normal(law.kinks))
    nodes, weights = np.polynomial.legendre.leggauss(PANEL_POINTS)
    half = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + half * (nodes + 1)).ravel()
    values, weights = law.from_normal(z), (half * weights).ravel() * np.exp(-(z**2) / 2)
    known = np.isfinite(values)
    return values[known], weights[known] / weights[known].sum()


def _has_heavy_tail(law: "Marginal") -> bool:
    for sign, bound in zip((-1, 1), law.support, strict=True):
        if np.isinf(bound):
            median, near, far = law.from_normal(np.append(0, sign * FAR_SCORES))
            with np.errstate(all="ignore"):
                growth = np.log((far - median) / (near - median)) / np.diff(np.log(FAR_SCORES))[0]
            # A tail so heavy that it overflows seems not to grow at all.
            if not growth < HEAVY_GROWTH or abs(near - median) > 1e12 * _spread(law):
                return True
    return False


def _spread(law: "Marginal") -> float:
    return float(np.diff(law.from_normal(np.array([-1.0, 1.0])))[0] / 2)


def _tabulated_score(law: "Marginal") -> NormalScore:
    low, high = law.support
    side = 1 if np.isfinite(low) else -1 if np.isfinite(high) else 0
    origin = float(law.from_normal(0.0)) if not side else low if side > 0 else high
    score = NormalScore(side, origin, _spread(law), [], [])
    x = law.from_normal(TABLE_SCORES)
    tamed = score.tame(x)
    # Next to a bound, floats no longer tell the values apart.
    usable = np.isfinite(tamed) & (np.abs(x - origin) >= 1e-11 * abs(side * origin))
    tamed, first = np.unique(tamed[usable], return_index=True)
    return replace(score, tamed=tamed.tolist(), z=TABLE_SCORES[usable][first].tolist())
