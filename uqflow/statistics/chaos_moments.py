"""The first four moments of a chaos: by integration for independent inputs, else by sampling."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from uqflow.chaos.expansion import Chaos, ChaosLike, open_chaos
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit
from uqflow.chaos.kernels.log_chaos import LogChaos
from uqflow.chaos.kernels.log_integrals import Integrals
from uqflow.chaos.kernels.tails import tail_margins
from uqflow.chaos.results import why_undefined
from uqflow.core.columns import notes
from uqflow.core.graph import Arrays
from uqflow.core.intervals import by_kind
from uqflow.statistics.chaos_sampling import SAMPLING, sampled
from uqflow.statistics.kernels import chaos_sample
from uqflow.statistics.kernels.chaos_moments import (
    REPLICATES,
    SAMPLE_POINTS,
    choose_route,
    rule_sizes,
)
from uqflow.statistics.kernels.moment_shares import Shape, shape_of, shape_of_log

FIRST, SHAPES = ("mean", "variance", "std"), ("skewness", "kurtosis")
TOO_HEAVY = "the tail is so heavy that the higher moments hang on values rarer than 1 in 10¹²"
SAMPLED = (
    "the PCE has too many terms to integrate exactly, so its skewness and kurtosis are sampled "
    f"at {REPLICATES * SAMPLE_POINTS:,} points; see their confidence intervals"
)


def chaos_moments(chaos: ChaosLike, *, outputs: Sequence[str] | None, level: float) -> xr.Dataset:
    """`uq.moments` of a chaos."""
    opened = open_chaos(chaos, outputs=outputs)
    if opened.dependent:
        finished = sampled(opened, partial(_of_sample, level))
        variables = dict.fromkeys(FIRST + SHAPES, ())
        return opened.result(finished, variables, level=level, sampling=SAMPLING)
    # Apart from the others, the mean and the variance of a wide field cost next to nothing.
    finished = opened.finish(
        partial(_mean_and_variance, level), partial(log_mean_and_variance, level)
    )
    first = opened.result(finished, dict.fromkeys(FIRST, ()), level=level)
    finished = opened.finish(partial(_skewness_and_kurtosis, level), partial(_log_shape, level))
    sampling = shape_sampling(opened, None, sets=1)
    shape = opened.result(finished, dict.fromkeys(SHAPES, ()), level=level, sampling=sampling)
    return first.drop_vars(["reason", "warning"]).assign(shape.data_vars).assign_attrs(shape.attrs)


def shape_sampling(chaos: Chaos, points: int | None, sets: int) -> str:
    """How third and fourth moments are sampled, where that is their only error."""
    if chaos.sampled:
        return ""
    route, _ = choose_route(chaos.outline, rule_sizes(chaos.outline, points), sets)
    return SAMPLING if route == "sample" else ""


def log_mean_and_variance(level: float, chaos: LogChaos) -> Arrays:
    found = Integrals.of(chaos).mean_and_variance()
    # What the chaos misses is a factor with a mean above 1, and it may lie with the large values.
    missed = chaos.fit.unexplained[0]
    below = found.value * [0, 2] * np.sqrt(chaos.lost * min(missed, 1))
    above = below + found.value * [np.expm1(missed / 2), chaos.lost + missed]
    means, variances = np.array([found.value, *found.interval(level, below, above)]).T
    means = means[[0, 1, 2] if chaos.sign > 0 else [0, 2, 1]]
    return _named(means[:, None] * chaos.scale, variances[:, None] * chaos.scale**2)


def _mean_and_variance(level: float, basis: Basis, fit: Fit) -> Arrays:
    basis, fit = basis.select(fit.active), fit.select(fit.active)
    mean = fit.spread(lambda coefficient: coefficient[:, 0])
    variance = fit.spread(lambda coefficient: np.vecdot(coefficient[:, 1:], coefficient[:, 1:]))
    shift, tails = tail_margins(basis, fit).T[:2]
    bounds = variance.interval(level, tails, tails + fit.unexplained)
    return _named(
        np.array([mean.value, *mean.interval(level, shift, shift)]),
        np.array([variance.value, *bounds]),
    )


def _named(means: np.ndarray, variances: np.ndarray) -> Arrays:
    """From (estimate or bound, column)."""
    variances = np.maximum(variances, 0)
    return by_kind(FIRST, *np.stack([means, variances, np.sqrt(variances)], axis=2))


def _skewness_and_kurtosis(level: float, basis: Basis, fit: Fit) -> Arrays:
    return _named_shape(shape_of(basis, fit, [], None, level), fit)


def _log_shape(level: float, chaos: LogChaos) -> Arrays:
    return _named_shape(shape_of_log(chaos, [], level), chaos.fit)


def _named_shape(shape: Shape, fit: Fit) -> Arrays:
    arrays = np.where(fit.varies[:, None, None], [shape.value, shape.low, shape.high], np.nan)
    return by_kind(SHAPES, *arrays[..., 0]) | {
        "reason": why_undefined(fit),
        "warning": notes(len(fit.varies), (shape.sampled, SAMPLED)),
    }


def _of_sample(level: float, sample: chaos_sample.ChaosSample) -> Arrays:
    found, fit = chaos_sample.moments(sample, level), sample.columns.fit
    found[:, (unknown := chaos_sample.beyond_reach(sample))] = np.nan
    shape = np.where(fit.varies[:, None], found[..., 2:], np.nan)
    named = _named(found[..., 0], found[..., 1]) | by_kind(SHAPES, *shape)
    return named | {
        "reason": why_undefined(fit) + notes(len(unknown), (unknown.any(axis=1), TOO_HEAVY))
    }
