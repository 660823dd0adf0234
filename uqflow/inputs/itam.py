"""`itam`: a valid Gaussian correlation whose Pearson correlation is near a target."""

import numpy as np
import xarray as xr

from uqflow.core.points import labels
from uqflow.errors import check_integer, check_positive, warn
from uqflow.inputs.correlation import correlation_matrix
from uqflow.inputs.distortion import check_measurable
from uqflow.inputs.gaussian import block_distortion
from uqflow.inputs.joint import Inputs, split_inputs
from uqflow.inputs.kernels.nearest_correlation import translate

MAX_ITERATIONS = 10**5


def itam(
    marginals: object,
    corr_x: object,
    *,
    beta: float = 1,
    threshold1: float = 1e-3,
    threshold2: float = 1e-2,
    max_iter: int = 100,
) -> xr.Dataset:
    """The iterative translation approximation method. It computes at once, with no model run.

    `marginals` is a dict of laws, a list of them (named x1, x2, ...) or an `Inputs`, and `corr_x`
    the Pearson correlation wanted. Each iteration multiplies the Gaussian matrix by
    (target / reached)^beta, and moves it to the nearest valid one.

    Returns `corr_z`, the best iterate, and the `corr_x` that it reaches, over (input, input2).
    Over `iteration`, `error1` is the Frobenius distance from the target and `error2` its relative
    change. It stops when both are below their thresholds, and warns if `max_iter` comes first.

    >>> import uqflow as uq
    >>> from scipy import stats
    >>> found = uq.itam([stats.lognorm(1)] * 2, [[1, 0.5], [0.5, 1]])
    >>> round(found["corr_z"].values[0, 1].item(), 6)
    0.620115
    """
    if isinstance(marginals, Inputs):
        marginals = marginals.marginals | marginals.constants
    elif isinstance(marginals, list | tuple):
        marginals = {f"x{i + 1}": law for i, law in enumerate(marginals)}
    laws, constants = split_inputs(marginals)
    target = correlation_matrix("corr_x", corr_x, list(laws), constants)
    check_measurable(laws, target, "pearson", "corr_x")
    forward = block_distortion(laws, target, "pearson").forward
    found = translate(
        target,
        forward,
        beta=check_positive("beta", beta),
        threshold1=check_positive("threshold1", threshold1),
        threshold2=check_positive("threshold2", threshold2),
        max_iter=check_integer("max_iter", max_iter, 1, MAX_ITERATIONS),
    )
    if not found.converged:
        stalled = found.error2[-1] < threshold2
        remedy = "the target may be out of reach" if stalled else "raise max_iter, or lower beta"
        warn(
            f"ITAM reached max_iter ({max_iter}) at a distance of {min(found.error1):.3g} from the "
            f"target; {remedy}"
        )
    square, names = ("input", "input2"), labels(list(laws))
    return xr.Dataset(
        {
            "corr_z": (square, found.gaussian),
            "corr_x": (square, forward(found.gaussian)),
            "error1": ("iteration", found.error1),
            "error2": ("iteration", found.error2),
        },
        {"input": names, "input2": names, "iteration": np.arange(1, len(found.error1) + 1)},
    )
