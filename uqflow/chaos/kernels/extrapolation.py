"""What a fit does beyond the farthest run, where no cross-validation looks.

A high power of an unbounded input has most of its variance out there. It can follow the runs
closely and be wild past them, and the indices, which weigh the whole distribution, then go wrong.
"""

import numpy as np

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit
from uqflow.inputs.kernels.polynomials import Polynomials

SAFE_EXTRAPOLATION = 0.3
# A fit whose residual is this many times below its extrapolated part has found the true form.
DECISIVE = 1e5
TOLERATED = 0.01
TAIL_SAFETY = 1.5


def extrapolated_share(basis: Basis, x: np.ndarray) -> np.ndarray:
    """The share of each term's square that lies beyond the runs, or 0 where that is harmless."""
    covered = np.ones(len(basis))
    for position, (family, degree) in enumerate(zip(basis.families, basis.degrees, strict=True)):
        if isinstance(family, Polynomials) and degree:
            low, high = family.variable(np.array([x[:, position].min(), x[:, position].max()]))
            nodes, weights = family.gauss(family.size)
            outside = np.maximum(low - nodes, nodes - high) / (np.gradient(nodes) / 2)
            values = family.at(nodes, degree) * np.sqrt(weights * np.clip(outside, 0, 1))
            inside = np.append(1, 1 - (values[1:] ** 2).sum(axis=1))
            covered *= inside[basis.multi_index[:, position]]
    return np.where((covered < 1 - SAFE_EXTRAPOLATION) & (basis.grades > 1), 1 - covered, 0)


def fourth_moments(basis: Basis) -> np.ndarray:
    """Of each term. With a high power of an unbounded input it is huge."""
    moments = np.ones(len(basis))
    for position in np.flatnonzero(basis.degrees).tolist():
        values, weights = basis.rule(position, basis.families[position].size)
        moments *= (values**4 @ weights)[basis.multi_index[:, position]]
    return moments


def doubtful_share(extrapolated: np.ndarray, residual: np.ndarray | float) -> np.ndarray:
    """Of a fit's share of variance beyond the runs, what its residual share fails to vouch for."""
    return np.maximum(np.minimum(extrapolated, DECISIVE * residual) - TOLERATED, 0)


def with_doubt(fit: Fit, term_shares: np.ndarray) -> tuple[Fit, np.ndarray]:
    """Widen a fit's error so that its doubtful part may be absent; and each column's doubt."""
    if fit.error is None or not term_shares.any():
        return fit, np.zeros(len(fit.coefficient))
    with np.errstate(invalid="ignore", divide="ignore"):
        extrapolated = fit.coefficient**2 @ term_shares / fit.variance
        doubt = np.nan_to_num(doubtful_share(extrapolated, fit.unexplained / fit.variance))
        # One standard error moves the variance by the doubtful share.
        move = np.nan_to_num(doubt / extrapolated)[:, None] * fit.coefficient * term_shares / 2
    return fit.widened(move), doubt


def continued(
    family: Polynomials, t: np.ndarray, degree: int, ends: np.ndarray, order: int
) -> np.ndarray:
    """As `family.at`, but past the `ends` each goes on as a line (order 1) or a parabola."""
    inside, step = np.clip(t, *ends), 1e-4 * np.ptp(ends) or 1.0
    values = family.at(inside, degree)
    if (beyond := np.flatnonzero(t != inside)).size:
        up, down = (family.at(inside[beyond] + each, degree) for each in (step, -step))
        steps = (t - inside)[beyond] / step
        bend = (up + down - 2 * values[:, beyond]) * steps**2 if order > 1 else 0
        values[:, beyond] += ((up - down) * steps + bend) / 2
    return values


@np.errstate(invalid="ignore", divide="ignore")
def tail_margins(basis: Basis, fit: Fit) -> np.ndarray:
    """(column, 3): how far the variance, skewness and kurtosis hang on the bend past the runs.

    It is their change if each input's own effect went on from its last run with a lower degree.
    The cumulants of the effects add. An exact fit has found its true degree, and has no margin.
    """
    changes = np.zeros((3, len(fit.coefficient)))
    alone = np.count_nonzero(basis.multi_index, axis=1) == 1
    for position in np.flatnonzero(basis.degrees > 1).tolist():
        family, powers = basis.families[position], basis.multi_index[:, position]
        if not isinstance(family, Polynomials) or fit.run_range is None:
            continue
        (nodes, weights), degree = family.gauss(family.size), basis.degrees[position]
        own = np.zeros((len(fit.coefficient), degree + 1))
        own[:, powers[alone & (powers > 0)]] = fit.coefficient[:, alone & (powers > 0)]
        top = (np.arange(degree + 1) * (own != 0)).max(axis=1)
        ends = family.variable(fit.run_range[position])
        line, parabola = (own @ continued(family, nodes, degree, ends, k) for k in (1, 2))
        change = _cumulants(np.where(top[:, None] > 2, parabola, line), weights)
        change -= _cumulants(own @ family.at(nodes, degree), weights)
        unsure = np.minimum(DECISIVE * fit.unexplained / own[np.arange(len(own)), top] ** 2, 1)
        # The input's interactions bend with its own effect.
        in_all = np.minimum(fit.coefficient**2 @ (powers > 0) / (own**2).sum(axis=1), 4)
        changes += np.abs(change) * np.nan_to_num(unsure * in_all)
    return TAIL_SAFETY * np.nan_to_num(changes / fit.variance ** np.array([[0], [1.5], [2]])).T


def _cumulants(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centred = values - (values @ weights)[:, None]
    second, third, fourth = (centred**k @ weights for k in (2, 3, 4))
    return np.array([second, third, fourth - 3 * second**2])
