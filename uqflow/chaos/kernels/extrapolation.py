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
FREE_TAILS = 4  # inputs
MAX_ADJUSTED, MAX_ADJUSTED_ROWS = 1000, 2**13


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
    for position in np.flatnonzero(basis.degrees):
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
    return fit.widened(move[None]), doubt


def with_free_tails(fit: Fit, basis: Basis, term_shares: np.ndarray, x: np.ndarray) -> Fit:
    """Widen a fit's error by the freedom that each input's highest power has beyond the runs.

    That power stands in for all higher ones, a bias that no number of runs averages out. It may
    change for as long as the fit at the runs, with the other terms adjusted, hardly does.
    """
    if fit.noise is None or not term_shares.any():
        return fit
    moves = np.zeros((FREE_TAILS, *fit.coefficient.shape))
    for column, coefficient in enumerate(fit.coefficient):
        terms = np.flatnonzero(coefficient)
        powers = basis.multi_index[terms] * (term_shares[terms, None] > 0)
        alone = powers * (np.count_nonzero(powers, axis=1, keepdims=True) == 1)
        highest = alone.argmax(axis=0)[alone.any(axis=0)]
        if not len(highest) or len(terms) > MAX_ADJUSTED:
            continue
        values = basis.select(terms).values(x[:MAX_ADJUSTED_ROWS])
        inverse = np.linalg.pinv(values @ values.T / values.shape[1], 1e-13, hermitian=True)
        own = np.diag(inverse)[highest]
        size = np.fmin(np.sqrt(fit.unexplained[column] * own), np.abs(coefficient[terms[highest]]))
        for move, rank in zip(moves, np.argsort(-size), strict=False):
            move[column, terms] = inverse[highest[rank]] * size[rank] / own[rank] / 2
    return fit.widened(moves)
