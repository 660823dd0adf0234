"""Which inputs make an output lopsided, and which give it heavy tails."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from uqflow.chaos.expansion import ChaosLike, open_chaos
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import ROUNDING, Fit
from uqflow.chaos.kernels.log_chaos import LogChaos
from uqflow.chaos.results import subset_labels, subsets_up_to, why_undefined
from uqflow.core.analysis import Analysis, Figure, Ranking, Variable
from uqflow.core.columns import notes
from uqflow.core.graph import Arrays
from uqflow.core.intervals import by_kind
from uqflow.core.points import input_coords
from uqflow.errors import UQFlowError, check_integer, check_level
from uqflow.statistics.chaos_moments import SAMPLED, SHAPES, log_mean_and_variance, shape_sampling
from uqflow.statistics.kernels.moment_shares import Shape, Subsets, shape_of, shape_of_log

INDICES, TOTALS = ([f"{name}_{kind}" for name in SHAPES] for kind in ("index", "total"))
ZERO_SKEWNESS = 1e-9


def moment_indices(
    chaos: ChaosLike,
    *,
    order: int = 2,
    points: int | None = None,
    outputs: Sequence[str] | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """Sensitivity indices of the skewness and the kurtosis of each output, for independent inputs.

    It costs no model run. A polynomial chaos expansion (PCE) is integrated exactly, unless `points`
    is given, or it has so many terms (several thousand, in many inputs) that it must be sampled,
    which a warning says. The indices of all subsets sum to 1, and one may lie outside [0, 1]. A
    symmetric output has no skewness indices: they are NaN.

    Parameters
    ----------
    chaos
        The PCE: the result of `fit_chaos`, or a stored one such as `campaign.results["chaos/y"]`.
    order
        The most inputs in a subset.
    points
        The size of a smaller Gauss rule on each input, in place of the exact one. It must be above
        the degree of the PCE.
    outputs
        The outputs to analyse; all by default. It is needed where they differ in shape.
    level
        The level of the confidence intervals.

    Returns
    -------
    xarray.Dataset
        Over `output` and a field's own dimensions: `skewness` and `kurtosis`; `skewness_index` and
        `kurtosis_index`, also over `subset`; and `skewness_total` and `kurtosis_total`, also over
        `input`. A regression fit adds `_low` and `_high`.

    Raises
    ------
    UQFlowError
        If the PCE has correlated inputs.

    References
    ----------
    - Geraci, G., Congedo, P. M. and Iaccarino, G. (2014). Decomposing high-order statistics for
      sensitivity analysis. Center for Turbulence Research, Annual Research Briefs 2014.

    Examples
    --------
    The fourth central moment is 144: 60 from each input, and 6 × 2 × 2 from the pair.

    >>> import uqflow as uq
    >>> inputs = uq.Inputs(dict.fromkeys("ab", uq.distribution("normal", mean=0, std=1)))
    >>> model = uq.Model(lambda a, b: a**2 + b**2, vectorized=True)
    >>> runs = uq.evaluate(model, uq.quadrature(inputs, degree=2))
    >>> result = uq.moment_indices(uq.fit_chaos(runs, inputs, degree=2)).sel(output="y")
    >>> result["kurtosis_index"].to_series().round(3).to_dict()
    {'a': 0.417, 'b': 0.417, 'a,b': 0.167}
    """
    level = check_level(level)
    opened = open_chaos(chaos, outputs=outputs)
    opened.require_independent("Skewness and kurtosis indices")
    subsets = subsets_up_to(len(opened.names), order)
    if points is not None:
        points, degree = check_integer("points", points, 1), opened.outline.degrees.max()
        if points <= degree:
            raise UQFlowError(
                f"points: a rule of {points} cannot see a polynomial of degree {degree}; "
                f"give at least {degree + 1}, or leave it out to integrate exactly"
            )
    return opened.result(
        opened.finish(partial(_finish, subsets, points, level), partial(_of_log, subsets, level)),
        dict.fromkeys(SHAPES, ())
        | dict.fromkeys(INDICES, ("subset",))
        | dict.fromkeys(TOTALS, ("input",)),
        {"subset": subset_labels(opened.names, subsets), **input_coords(opened.inputs)},
        sampling=shape_sampling(opened, points, 1 + len(subsets) + len(opened.names)),
        level=level,
    )


@np.errstate(invalid="ignore", divide="ignore")
def _finish(subsets: Subsets, points: int | None, level: float, basis: Basis, fit: Fit) -> Arrays:
    shape = shape_of(basis, fit, subsets, points, level)
    # A large mean leaves the other coefficients few good digits.
    rounding = 8 * ROUNDING * np.abs(fit.coefficient[:, 0]) / np.sqrt(fit.variance)
    return _named(shape, len(subsets), fit, rounding) | {"variance": fit.variance}


def _of_log(subsets: Subsets, level: float, chaos: LogChaos) -> Arrays:
    named = _named(shape_of_log(chaos, subsets, level), len(subsets), chaos.fit, np.zeros(1))
    return named | {"variance": log_mean_and_variance(level, chaos)["variance"]}


def _named(shape: Shape, subsets: int, fit: Fit, rounding: np.ndarray) -> Arrays:
    arrays = np.where(fit.varies[:, None, None], [shape.value, shape.low, shape.high], np.nan)
    skewness, low, high = arrays[:, :, 0, 0]
    symmetric = np.abs(skewness) <= ZERO_SKEWNESS + rounding
    arrays[:, symmetric, 0, 1:] = np.nan
    whole, indices, totals = np.split(arrays, [1, 1 + subsets], axis=3)
    return {
        **by_kind(SHAPES, *whole[..., 0]),
        **by_kind(INDICES, *indices),
        **by_kind(TOTALS, *totals),
        "reason": why_undefined(fit)
        + notes(len(symmetric), (symmetric, "the skewness is zero, so it has no indices")),
        "warning": notes(
            len(symmetric),
            (shape.sampled, SAMPLED),
            (
                ~symmetric & (low < 0) & (high > 0),
                "the skewness cannot be told from zero, so its indices say little; "
                "go by the kurtosis indices, or make more runs",
            ),
        ),
    }


ANALYSIS = Analysis(
    "moment_indices",
    "Skewness and kurtosis indices",
    moment_indices,
    (
        *map(Variable, SHAPES),
        *(Variable(name, "index") for name in (*reversed(TOTALS), *reversed(INDICES))),
    ),
    reads="chaos",
    ranking=Ranking("kurtosis_total", tuple(TOTALS), place=70),
    figures=(
        Figure(
            "Which inputs make the distribution lopsided, and which give it its tails.",
            tuple(INDICES),
        ),
    ),
    summary="Each input's share of the third and fourth moments of the PCE (Geraci, Congedo and "
    "Iaccarino, 2014).",
)
