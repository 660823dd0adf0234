"""How far the moments of a chaos hang on the tails of its inputs, which no run has met."""

from collections.abc import Iterator

import numpy as np

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.extrapolation import DECISIVE, continued
from uqflow.chaos.kernels.fit import Fit
from uqflow.inputs.kernels.polynomials import Polynomials

SAFETY = 1.5
OPEN_TAIL = 0.25  # of the runs' range: an input whose nodes reach farther has a tail


@np.errstate(invalid="ignore", divide="ignore")
def with_unseen_bends(basis: Basis, fit: Fit) -> Fit:
    """Widen a fit's error, so that one standard error moves the variance as `_bends` do."""
    move = np.zeros_like(fit.coefficient)
    for position, (change, *_) in _bends(basis, fit):
        own = fit.coefficient * (basis.multi_index[:, position] > 0)
        move += own * np.minimum(np.nan_to_num(change / (own**2).sum(axis=1)), 1)[:, None] / 2
    return fit.widened(move)


@np.errstate(invalid="ignore", divide="ignore")
def tail_margins(basis: Basis, fit: Fit) -> np.ndarray:
    """(column, 4): for the mean, the variance, the skewness and the kurtosis."""
    margins = _unseen_residual(basis, fit)
    for _, change in _bends(basis, fit):  # the cumulants of independent effects add
        margins[:, 2:] += SAFETY * (change[1:] / fit.variance ** np.array([[1.5], [2]])).T
    return np.nan_to_num(margins)


def _bends(basis: Basis, fit: Fit) -> Iterator[tuple[int, np.ndarray]]:
    """For each input, the change in cumulants 2 to 4 if its own effect went on from its last run
    with a lower degree. An exact fit has found its true degree, and has none.
    """
    for position, family, ends, own, in_all in _effects(basis, fit):
        (nodes, weights), degree = family.gauss(family.size), basis.degrees[position]
        top = (np.arange(degree + 1) * (own != 0)).max(axis=1)
        if top.max() > 1:
            line, parabola = (own @ continued(family, nodes, degree, ends, k) for k in (1, 2))
            change = _cumulants(np.where(top[:, None] > 2, parabola, line), weights)
            change -= _cumulants(own @ family.at(nodes, degree), weights)
            unsure = np.minimum(DECISIVE * fit.unexplained / own[np.arange(len(own)), top] ** 2, 1)
            yield position, np.abs(change) * np.nan_to_num(unsure * in_all) * (top > 1)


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
