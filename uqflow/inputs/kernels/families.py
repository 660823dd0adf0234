"""The orthonormal functions that suit a distribution."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import legendre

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
# Between the 2.3% and 97.7% points: the ratios from which a law spans one decade, or more.
DECADE, SOME_DECADES, MANY_DECADES = 8, 50, 500
LOG_UNIFORM = ("loguniform", "reciprocal")
EVEN = 0.2  # how far off the middle of such points the median may lie, on a log scale
# A panel's error, as a share of the law's range: that which shows a gap, and its part that is left.
GAP, REFINED = 1e-6, 1e-6
MAX_SPLITS, PIECES = 12, 8
JUMP = 4

OF_SCORE = "hermite of the normal score"
OF_LOGARITHM, ACROSS_MODES = "of the logarithm", "numerical, across modes"


def highest_degree(law: "Marginal", limit: int) -> int:
    """A law with n values has n functions. A category's contrasts all count, whatever `limit`."""
    if law.atoms is None:
        return limit
    values = law.atoms[0]
    # 0.3 and 3 × 0.1 differ by rounding alone, and no polynomial tells them apart.
    spare = int((np.diff(values) > 1e-12 * np.abs(values[1:])).sum())
    return spare if law.labels is not None else min(spare, limit)


def spans_decades(law: "Marginal") -> bool:
    """Whether a law is wide, and even on a log scale, as a log-uniform one is."""
    return _is_even_in_log(law, DECADE if law.family in LOG_UNIFORM else SOME_DECADES)


def may_take_log(law: "Marginal") -> bool:
    """Whether a fit should try polynomials of log x, beside those of x."""
    steps, (low, high) = _log_steps(law), law.support
    # Ends that are decades apart say that the small values differ, however rare they are.
    bounded = law.family != "empirical" and 0 < 2 * SOME_DECADES * low <= high < np.inf
    wide = steps.sum() > np.log(MANY_DECADES) or (bounded and steps.any())
    return bool(wide) or spans_decades(law) or _is_even_in_log(law, 2 * DECADE)


def family_of(law: "Marginal", degree: int, log: bool | None = None) -> Family:
    """The functions up to `degree`, and enough more to integrate products of four exactly.

    They are polynomials of log x if `log` is set: by default, for a law that spans decades.
    """
    size, given = max(2 * degree + 2, MIN_SIZE), law.parameters
    if spans_decades(law) if log is None else log:
        return _in_logarithm(law, size)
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
    elif not _has_heavy_tail(law):
        values, weights, has_gap = _fine_rule(law, size)
        family = _tabulated(size, values, weights)
        return replace(family, name=ACROSS_MODES) if has_gap else family
    elif _jumps(score := _tabulated_score(law)) and log is None:
        return _in_tamed(score, size, *_fine_rule(law, size, score.tame)[:2])
    # Such a law's own polynomials are incomplete, or do not exist.
    return Polynomials(OF_SCORE, *hermite(size), score=score)


def _is_even_in_log(law: "Marginal", ratio: float) -> bool:
    steps = _log_steps(law)
    skews = (
        abs(each[1] - each[0]) / each.sum() for each in (steps[1:3], steps.reshape(2, 2).sum(1))
    )
    return bool(steps.sum() > np.log(ratio) and steps[1:3].any() and max(skews) < EVEN)


def _log_steps(law: "Marginal") -> np.ndarray:
    """Of log x, between the normal scores −2, −1, 0, 1 and 2; zero if log x will not do."""
    few = law.atoms is not None and (law.labels is not None or len(law.atoms[0]) < 4)
    positive = law.support[0] > 0 or (law.support[0] == 0 and not law.discrete)
    if few or not positive or law.family == "lognorm":
        return np.zeros(4)
    points = law.from_normal(np.arange(-2.0, 3))
    if not points[0] > 0 or points[-1] < DECADE * points[0] or _has_heavy_tail(law):
        return np.zeros(4)
    return np.diff(np.log(points))


def _in_logarithm(law: "Marginal", size: int) -> Polynomials:
    if law.family in LOG_UNIFORM and not law.parameters["loc"]:
        score = NormalScore(1, 0.0, 1.0, np.log(law.support).tolist(), [-1.0, 1.0])
        return Polynomials(OF_LOGARITHM, *jacobi(size, 1, 1), score=score)
    score = NormalScore(1, 0.0, 1.0, [], [])
    if law.atoms is None:
        return _in_tamed(score, size, *_fine_rule(law, size, score.tame)[:2])
    return _in_tamed(score, size, score.tame(law.atoms[0]), law.atoms[1])


def _in_tamed(score: NormalScore, size: int, tamed: np.ndarray, weights: np.ndarray) -> Polynomials:
    own = _tabulated(size, tamed, weights)
    score = replace(score, tamed=[own.shift, own.shift + own.scale], z=[0.0, 1.0])
    return Polynomials(OF_LOGARITHM, own.a, own.b, score=score)


def _tabulated(size: int, values: np.ndarray, weights: np.ndarray) -> Polynomials:
    anchor = values[np.argmax(weights)]
    mean = float(anchor + weights @ (values - anchor))
    std = float(np.sqrt(weights @ (values - mean) ** 2)) or 1.0
    a, b = lanczos(size, (values - mean) / std, weights)
    # Exact zeros let the rules of a symmetric law share their middle node.
    return Polynomials("numerical", a if np.abs(a).max() > 1e-10 else 0 * a, b, mean, std)


def _fine_rule(
    law: "Marginal", size: int, variable: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Values of `variable` and weights that stand for the law; and whether it has a gap.

    They are Gauss panels in z, which end at the law's kinks. Between far modes the value jumps,
    and the panels there are split until that no longer matters.
    """
    half_width = min(np.sqrt(8 * size + 100), 36)
    # Far quantiles are slow to find, and add nothing once they have all but met a bound.
    met = np.abs(law.from_normal(np.array([-NEAR, NEAR])) - law.support) < 0.1 * _spread(law)
    low, high = np.where(met, BOUNDED_HALF_WIDTH, half_width) * [-1, 1]
    panels = int((high - low) * max(2, size / 10))
    edges = np.union1d(np.linspace(low, high, panels + 1), law.to_normal(law.kinks))
    nodes, rule = legendre.leggauss(PANEL_POINTS)
    to_ends = np.linalg.solve(
        legendre.legvander(nodes, PANEL_POINTS - 1).T,
        legendre.legvander([-1, 1], PANEL_POINTS - 1).T,
    )
    ends, parts = np.column_stack([edges[:-1], edges[1:]]), []
    tolerance = GAP * np.ptp(variable(law.from_normal(np.array([-3.0, 3.0]))))
    for splits in range(MAX_SPLITS + 1):
        half = np.diff(ends) / 2
        z = ends[:, :1] + half * (nodes + 1)
        values, at_ends = np.hsplit(variable(law.from_normal(np.hstack([z, ends]))), [PANEL_POINTS])
        weights = half * rule * np.exp(-(z**2) / 2)
        with np.errstate(invalid="ignore", over="ignore"):
            missed = np.abs(values @ to_ends - at_ends).max(axis=1) * weights.sum(axis=1)
        rough = np.isfinite(missed) & (missed > tolerance * (REFINED if splits else 1))
        rough &= splits < MAX_SPLITS and rough.sum() <= panels
        parts.append((values[~rough].ravel(), weights[~rough].ravel()))
        if not rough.any():
            break
        cuts = np.linspace(ends[rough, 0], ends[rough, 1], PIECES + 1, axis=1)
        ends = np.column_stack([cuts[:, :-1].ravel(), cuts[:, 1:].ravel()])
    values, weights = map(np.concatenate, zip(*parts, strict=True))
    known = np.isfinite(values)
    return values[known], weights[known] / weights[known].sum(), len(parts) > 1


def _jumps(score: NormalScore) -> bool:
    """Whether the law has far modes, so that a smooth model is not smooth in its normal score."""
    steps = np.diff(score.tamed)
    return bool((steps[2:-2] > JUMP * np.maximum(steps[:-4], steps[4:])).any())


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
