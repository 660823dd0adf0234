"""The first four moments of a chaos."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from uqflow.chaos.expansion import Chaos, ChaosLike, open_chaos
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit
from uqflow.chaos.results import why_undefined
from uqflow.core.columns import notes
from uqflow.core.graph import Arrays
from uqflow.core.intervals import by_kind
from uqflow.errors import UQFlowError
from uqflow.statistics.kernels.chaos_moments import (
    REPLICATES,
    SAMPLE_POINTS,
    choose_route,
    rule_sizes,
)
from uqflow.statistics.kernels.moment_shares import shape_of

SHAPES = ("skewness", "kurtosis")
SAMPLED = (
    "the chaos has too many terms to integrate exactly, so its skewness and kurtosis are sampled "
    f"at {REPLICATES * SAMPLE_POINTS:,} points; see their intervals"
)


def chaos_moments(chaos: ChaosLike, *, outputs: Sequence[str] | None, level: float) -> xr.Dataset:
    """`uq.moments` of a chaos of independent inputs."""
    opened = open_chaos(chaos, outputs=outputs)
    if opened.dependent:
        raise UQFlowError(
            "moments: the coefficients of a chaos give its moments only if the inputs are "
            "independent, and these are correlated; pass the runs themselves, or "
            "uq.predict(chaos, uq.sample(inputs, 2**17)), which costs no model run"
        )
    # Apart from the others, the mean and the variance of a wide field cost next to nothing.
    finished = opened.fits.then(partial(_mean_and_variance, level))
    first = opened.result(finished, dict.fromkeys(("mean", "variance", "std"), ()), level=level)
    finished = opened.fits.then(partial(_skewness_and_kurtosis, opened.basis, level))
    sampling = shape_sampling(opened, None, sets=1)
    shape = opened.result(finished, dict.fromkeys(SHAPES, ()), level=level, sampling=sampling)
    return first.drop_vars(["reason", "warning"]).assign(shape.data_vars).assign_attrs(shape.attrs)


def shape_sampling(chaos: Chaos, points: int | None, sets: int) -> str:
    """How third and fourth moments are sampled, where that is their only error."""
    if chaos.sampled:
        return ""
    route, _ = choose_route(chaos.basis, rule_sizes(chaos.basis, points), sets)
    return "independent replicates of the sampling" if route == "sample" else ""


def _mean_and_variance(level: float, fit: Fit) -> Arrays:
    fit = fit.select(fit.active)
    mean = fit.spread(lambda coefficient: coefficient[:, 0])
    variance = fit.spread(lambda coefficient: np.vecdot(coefficient[:, 1:], coefficient[:, 1:]))
    means = [mean.value, *mean.interval(level)]
    variances = np.maximum([variance.value, *variance.interval(level, above=fit.unexplained)], 0)
    stacked = np.stack([means, variances, np.sqrt(variances)], axis=2)
    return by_kind(("mean", "variance", "std"), *stacked)


def _skewness_and_kurtosis(basis: Basis, level: float, fit: Fit) -> Arrays:
    shape = shape_of(basis, fit, [], None, level)
    arrays = np.where(fit.varies[:, None, None], [shape.value, shape.low, shape.high], np.nan)
    return by_kind(SHAPES, *arrays[..., 0]) | {
        "reason": why_undefined(fit),
        "warning": notes(len(fit.varies), (shape.sampled, SAMPLED)),
    }
