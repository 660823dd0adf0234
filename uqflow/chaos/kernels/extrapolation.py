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
UNVISITED = 0.4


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
            # No power counts as safer than a lower one, for which it would only stand in.
            inside[2:] = np.minimum.accumulate(inside[2:])
            covered *= inside[basis.multi_index[:, position]]
    return np.where((covered < 1 - SAFE_EXTRAPOLATION) & (basis.grades > 1), 1 - covered, 0)


def unvisited_inputs(basis: Basis, x: np.ndarray) -> list[int]:
    """Those with a category that no run has, or with most of their spread past the last run."""
    found = []
    for position, family in enumerate(basis.families):
        nodes, weights = family.gauss(family.size)
        if isinstance(family, Polynomials):
            ends = family.variable(np.array([x[:, position].min(), x[:, position].max()]))
            beyond = weights @ (nodes - np.clip(nodes, *ends)) ** 2
            missed = beyond > UNVISITED * (weights @ (nodes - weights @ nodes) ** 2)
        else:
            missed = not np.isin(nodes, x[:, position]).all()
        if missed:
            found.append(position)
    return found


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
