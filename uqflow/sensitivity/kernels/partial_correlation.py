"""Partial correlations and their kin, from the sums of a regression.

With C the inputs' correlation matrix, b the standardised slopes and u = 1 − R², input i has
the semipartial correlation t = b / √(C⁻¹)ᵢᵢ, and the partial correlation t / √(t² + u).
Unlike the inverse of the joint correlation matrix, this form stays finite for a linear model.
"""

from dataclasses import dataclass

import numpy as np

from uqflow.core.kernels import jackknife
from uqflow.sensitivity.kernels.regression_sums import RegressionSums
from uqflow.sensitivity.kernels.reranking import RankBins, rank_noise

COLLINEAR = 1e-12  # an eigenvalue of C, or a relative variance, below which it is rounding error
EXACT = 1e-22  # the same for a share of the output's variance
NEARLY_ONE = 1 - 2**-52


@dataclass(frozen=True)
class Correlations:
    """Estimates over (input, column), or over (column,) for `r2`, and what left some undefined."""

    estimates: dict[str, np.ndarray]  # partial, slope, plain, r2, ranking
    intervals: dict[str, np.ndarray]  # the same but for the ranking, with (low, high) first
    constant: np.ndarray  # (input,)
    collinear: np.ndarray  # (input,)
    flat: np.ndarray  # (column,): the output does not vary
    idle: np.ndarray  # (input, column): the other inputs alone explain all of the output
    runs_needed: int  # 0 if there are enough


@np.errstate(all="ignore")
def correlations(
    sums: RegressionSums, bins: RankBins | None, hidden: np.ndarray, level: float
) -> Correlations:
    """`hidden` marks the regressors that are held fixed, but get no estimate of their own.

    `bins` is given if the sums are of ranks.
    """
    counts = sums.counts
    corr, plane, xe, ee = _standardise(*_centred(sums, bins), sums.plane[1:])
    constant = corr.diagonal(axis1=1, axis2=2) == 0
    inverse, collinear, rank = _invert(corr, constant)
    refit = inverse @ xe
    xy = corr @ plane + xe
    yy = np.einsum("rij,rij->rj", plane, xy + xe) + ee
    yy[~(yy > COLLINEAR * yy[0])] = np.nan
    unexplained = np.maximum(ee - np.einsum("rij,rij->rj", refit, xe), 0) / yy
    size = np.sqrt(yy)[:, None]
    slope, plain = (plane + refit) / size, xy / size
    noise = None if bins is None else rank_noise(corr[0], plain[0], slope[0], counts.sum())
    plain[constant | hidden] = np.nan
    slope[constant | collinear | hidden] = np.nan

    needed = 2 + int((~constant[0]).sum() if counts.sum() > 1 else len(hidden))
    too_few_runs = counts.sum() < rank + 2
    if too_few_runs:
        slope[:], unexplained[:] = np.nan, np.nan
    semipartial = slope / np.sqrt(inverse.diagonal(axis1=1, axis2=2))[:, :, None]
    # What rounding can leave: in the output's own digits, and in the sums of the residual.
    floor = EXACT + (np.finfo(float).eps * sums.offset) ** 2 * counts.sum() / yy[0]
    floor += COLLINEAR * ee[0] / yy[0]
    unexplained[:, unexplained[0] < floor] = 0
    idle = (unexplained[0] == 0) & (semipartial[0] ** 2 < floor)
    semipartial[:, idle] = np.nan
    partial = semipartial / np.sqrt(semipartial**2 + unexplained[:, None])

    r2 = np.maximum(1 - unexplained, 0)
    plain = plain.clip(-1, 1)
    estimates = {"partial": partial[0], "slope": slope[0], "plain": plain[0], "r2": r2[0]}
    intervals = {
        "partial": _on_fisher_scale(partial, counts, level),
        "slope": jackknife.interval(slope, counts, level),
        "plain": _on_fisher_scale(plain, counts, level),
        "r2": np.maximum(_on_fisher_scale(np.sqrt(r2), counts, level), 0) ** 2,
    }
    if noise is not None:
        _allow_for_noise(intervals, np.fmin(1, np.fmax(1 - noise / unexplained[0], COLLINEAR)))
    for name, (low, high) in intervals.items():
        intervals[name] = np.array(
            [np.minimum(low, estimates[name]), np.maximum(high, estimates[name])]
        )
    estimates["ranking"] = _ranking(semipartial[0])
    return Correlations(
        {name: estimate.copy() for name, estimate in estimates.items()},
        intervals,
        constant[0],
        collinear[0] & ~too_few_runs,
        np.isnan(yy[0]),
        idle,
        needed if too_few_runs else 0,
    )


def _centred(
    sums: RegressionSums, bins: RankBins | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each replicate's centred sums of products of the inputs, x, and of the residual, e."""
    vv, ve, ee = (jackknife.replicate(each, sums.counts) for each in (sums.vv, sums.ve, sums.ee))
    count = np.maximum(vv[:, :1, :1], 1)
    mean = vv[:, 1:, :1] / count
    xx, xe = vv[:, 1:, 1:] - mean * vv[:, :1, 1:], ve[:, 1:] - mean * ve[:, :1]
    ee = ee - ve[:, 0] ** 2 / count[:, 0]
    if bins is not None:
        more_xx, more_xy, more_yy = (each[sums.counts > 0] for each in bins.changes())
        more_xe = more_xy - more_xx @ sums.plane[1:]
        xx[1:] += more_xx
        xe[1:] += more_xe
        ee[1:] += more_yy - np.einsum("ij,rij->rj", sums.plane[1:], more_xy + more_xe)
    return xx, xe, ee


def _standardise(
    xx: np.ndarray, xe: np.ndarray, ee: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Scale every input to a sum of squares of 1."""
    squares = xx.diagonal(axis1=1, axis2=2)[:, :, None]
    varies = squares > COLLINEAR * squares[0]
    shrink = np.where(varies, 1 / np.sqrt(squares), 0)
    norms = np.sqrt(np.where(varies, squares, 0))
    return xx * shrink * shrink.swapaxes(1, 2), slopes * norms, xe * shrink, ee


def _invert(corr: np.ndarray, constant: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """The pseudo-inverses, the inputs that the others determine, and the whole sample's rank."""
    values, vectors = np.linalg.eigh(corr)
    null = values <= COLLINEAR * values[:, -1:]
    inverse = (vectors * np.where(null, 0, 1 / values)[:, None]) @ vectors.swapaxes(1, 2)
    collinear = (vectors**2 * null[:, None]).sum(axis=2) > COLLINEAR
    return inverse, collinear & ~constant, int((~null[0]).sum())


def _on_fisher_scale(replicates: np.ndarray, counts: np.ndarray, level: float) -> np.ndarray:
    z = np.arctanh(replicates.clip(-NEARLY_ONE, NEARLY_ONE))
    return np.tanh(jackknife.interval(z, counts, level))


def _allow_for_noise(intervals: dict[str, np.ndarray], real: np.ndarray) -> None:
    """Widen the bounds to hold even if only the share `real` of the residual is the model's."""
    bounds = intervals["partial"]
    outer = bounds / np.sqrt(bounds**2 + real * (1 - bounds**2))
    bounds[:] = np.minimum(bounds[0], outer[0]), np.maximum(bounds[1], outer[1])
    intervals["r2"][1] = 1 - real * (1 - intervals["r2"][1])


def _ranking(semipartial: np.ndarray) -> np.ndarray:
    """By |t|, which orders as |PCC| does, and still tells inputs apart when every PCC is ±1."""
    order = np.argsort(-np.abs(semipartial), axis=0, kind="stable")
    return np.where(np.isnan(semipartial), np.nan, 1 + order.argsort(axis=0))
