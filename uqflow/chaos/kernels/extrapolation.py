"""What a fit does beyond the farthest run, where no cross-validation looks.

A high power of an unbounded input has most of its variance out there. It can follow the runs
closely and be wild past them, and the indices, which weigh the whole distribution, then go wrong.
"""

from collections.abc import Iterator

import numpy as np

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit
from uqflow.inputs.kernels.polynomials import Polynomials

SAFE_EXTRAPOLATION = 0.3
# A fit whose residual is this many times below its extrapolated part has found the true form.
DECISIVE = 1e5
TOLERATED = 0.01
TAIL_SAFETY = 1.5
UNVISITED = 0.4
OPEN_TAIL = 0.25  # of the runs' range: an input whose nodes reach farther has a tail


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


def tail_margins(basis: Basis, fit: Fit) -> np.ndarray:
    """(column, 4): how far the mean, variance, skewness and kurtosis hang on the unseen tails."""
    return np.nan_to_num(_unseen_bend(basis, fit) + _unseen_residual(basis, fit))


@np.errstate(invalid="ignore", divide="ignore")
def _unseen_bend(basis: Basis, fit: Fit) -> np.ndarray:
    """Their change if each input's own effect went on from its last run with a lower degree.

    The cumulants of the effects add. An exact fit has found its true degree, and has no margin.
    """
    changes = np.zeros((4, len(fit.coefficient)))
    for position, family, ends, own, in_all in _effects(basis, fit):
        (nodes, weights), degree = family.gauss(family.size), basis.degrees[position]
        top = (np.arange(degree + 1) * (own != 0)).max(axis=1)
        line, parabola = (own @ continued(family, nodes, degree, ends, k) for k in (1, 2))
        change = _cumulants(np.where(top[:, None] > 2, parabola, line), weights)
        change -= _cumulants(own @ family.at(nodes, degree), weights)
        unsure = np.minimum(DECISIVE * fit.unexplained / own[np.arange(len(own)), top] ** 2, 1)
        changes[1:] += np.abs(change) * np.nan_to_num(unsure * in_all) * (top > 1)
    return TAIL_SAFETY * (changes / fit.variance ** np.array([[0], [0], [1.5], [2]])).T


@np.errstate(invalid="ignore", divide="ignore")
def _unseen_residual(basis: Basis, fit: Fit) -> np.ndarray:
    """(column, 4): what the first four moments may gain from a residual past the runs.

    It grows out there, and may well hold as much variance as all of it does within them. By
    Cauchy and Schwarz, it adds up to k √(that × E[f^(2k − 2), out there]) to the k-th moment.
    """
    beyond = np.zeros((4, len(fit.coefficient)))
    for position, family, ends, own, in_all in _effects(basis, fit):
        nodes, weights = family.gauss(family.size)
        distance = np.abs(nodes - np.clip(nodes, *ends))
        if distance.max() > OPEN_TAIL * np.ptp(ends):
            mass = weights * np.clip(distance / np.gradient(nodes) + 0.5, 0, 1) * (distance > 0)
            squares = (own @ family.at(nodes, basis.degrees[position])) ** 2 * in_all[:, None]
            squares /= fit.variance[:, None]
            beyond += [(squares @ weights) * mass.sum(), *(squares**k @ mass for k in (1, 2, 3))]
    sizes = np.arange(1, 5)[:, None] * np.sqrt(beyond * fit.unexplained / fit.variance)
    return (sizes * fit.variance ** np.array([[0.5], [1], [0], [0]])).T


def _effects(
    basis: Basis, fit: Fit
) -> Iterator[tuple[int, Polynomials, np.ndarray, np.ndarray, np.ndarray]]:
    """For each input in use: its position, its family, the ends of the runs, the coefficients
    (column, power) of its own effect, and how many times as much it holds with its interactions.
    """
    alone = np.count_nonzero(basis.multi_index, axis=1) == 1
    for position in np.flatnonzero(basis.degrees).tolist():
        family, powers = basis.families[position], basis.multi_index[:, position]
        if isinstance(family, Polynomials) and fit.run_range is not None:
            own = np.zeros((len(fit.coefficient), basis.degrees[position] + 1))
            own[:, powers[alone & (powers > 0)]] = fit.coefficient[:, alone & (powers > 0)]
            in_all = (fit.coefficient[:, powers > 0] ** 2).sum(axis=1) / (own**2).sum(axis=1)
            ends = family.variable(fit.run_range[position])
            yield position, family, ends, own, np.minimum(np.nan_to_num(in_all), 4)


def _cumulants(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centred = values - (values @ weights)[:, None]
    second, third, fourth = (centred**k @ weights for k in (2, 3, 4))
    return np.array([second, third, fourth - 3 * second**2])
