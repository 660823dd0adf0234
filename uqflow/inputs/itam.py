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
    """Find a Gaussian correlation by the iterative translation approximation method (ITAM).

    Each iteration multiplies the Gaussian matrix by (target / reached)^beta, and moves it to the
    nearest valid one. So it also serves for a target that no Gaussian copula reaches exactly. It
    computes at once, with no model run.

    Parameters
    ----------
    marginals
        A dict of distributions, a list of them (named x1, x2, ...) or an `Inputs`.
    corr_x
        The Pearson correlation wanted, in any form that `Inputs` takes.
    beta
        The exponent of the update. A lower one takes smaller steps.
    threshold1, threshold2
        It stops when `error1` and `error2` are both below these.
    max_iter
        The most iterations. It warns if this limit comes first.

    Returns
    -------
    xarray.Dataset
        Over (input, input2): `corr_z`, the best iterate, and the `corr_x` that it reaches. Over
        `iteration`: `error1`, the Frobenius distance from the target, and `error2`, its relative
        change.

    References
    ----------
    - Kim, H. and Shields, M. D. (2015). Modeling strongly non-Gaussian non-stationary stochastic
      processes using the Iterative Translation Approximation Method and Karhunen–Loève expansion.
      Computers and Structures 161, 31–42.
    - Higham, N. J. (2002). Computing the nearest correlation matrix—a problem from finance. IMA
      Journal of Numerical Analysis 22(3), 329–343.

    Examples
    --------
    The exact answer is ln(1 + (e − 1) / 2):

    >>> import uqflow as uq
    >>> from scipy import stats
    >>> found = uq.itam([stats.lognorm(1)] * 2, [[1, 0.5], [0.5, 1]])
    >>> round(found["corr_z"].values[0, 1].item(), 4)
    0.6201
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
