"""`distribution`: a distribution by its name, in plain terms or in SciPy's, or fitted to data."""

import copy
import math
import numbers
from collections.abc import Mapping

import numpy as np

from uqflow.errors import UQFlowError, warn
from uqflow.inputs import from_scipy
from uqflow.inputs.marginal import Marginal, plain
from uqflow.inputs.named import data
from uqflow.inputs.named.catalogue import folded
from uqflow.inputs.named.estimator import UNCUT
from uqflow.inputs.named.fitting import fitted_law
from uqflow.inputs.named.forms import stated_law
from uqflow.inputs.pitfalls import little_left, other_prefix


def distribution(
    name: object,
    /,
    *,
    truncate: object = None,
    units: str = "",
    description: str = "",
    **parameters: object,
) -> Marginal:
    """The probability distribution of one input, by its parameters, moments, percentiles or data.

    A form that is legal but nearly always a mistake gets a warning, and so does a poor fit to data.
    Later results take a fitted distribution as exact.

    Parameters
    ----------
    name
        The usual name in any letter case, such as normal, lognormal, uniform, gumbel, weibull,
        gamma or beta. It may also be any name of `scipy.stats`, with SciPy's keywords, or a SciPy
        distribution itself. Of a list of names, each is fitted to the data, and the one with the
        lowest Bayesian information criterion (BIC) is taken.
    truncate
        `[low, high]`, in the input's own units; either end may be infinite. The parameters describe
        the distribution before it is cut.
    units, description
        Texts that go on to the results, tables and plots.
    **parameters
        Most distributions take any one of:

        - `mean` with `std` or `cov`, the coefficient of variation: 0.1 or "10%";
        - `percentiles={5: a, 95: b}`: two values, by their levels in percent;
        - `values`, or `file` and `column`: data, for a maximum likelihood fit.

        The distributions' own forms include:

        - uniform and loguniform: `low`, `high`;
        - lognormal: `mu_log` and `sigma_log`, or `median` and `cov`;
        - weibull: `shape`, `scale`;
        - gamma: `shape`, and `scale` or `rate`;
        - exponential: `mean` or `rate`;
        - triangular and pert: `low`, `mode`, `high`;
        - beta: `a`, `b`, `low`, `high`;
        - integer: `low` and `high`, both included;
        - choice: `values`, and optionally `weights`;
        - empirical: `values`, or `file` and optionally `column`.

    Returns
    -------
    Marginal
        The distribution, for `Inputs`. It has `mean`, `std`, `support` and `pdf(x)`.

    References
    ----------
    - Schwarz, G. (1978). Estimating the dimension of a model. The Annals of Statistics 6(2),
      461–464.

    Examples
    --------
    >>> import uqflow as uq
    >>> round(uq.distribution("Gumbel", mean=300, cov=0.1).std, 4)
    30.0

    A half-normal distribution has the mean √(2/π):

    >>> half = uq.distribution("normal", mean=0, std=1, truncate=[0, float("inf")], units="m")
    >>> half
    normal(mean=0, std=1) truncated to [0, inf]
    >>> round(half.mean, 4)
    0.7979
    """
    options = {"truncate": truncate, "units": units, "description": description}
    marginal = make_law(name, parameters | options)
    if not isinstance(name, Marginal):
        for caution in marginal.cautions:
            warn(caution)
    return marginal


def make_law(name: object, keywords: Mapping[str, object]) -> Marginal:
    """As `distribution`, but it leaves the warnings, in `cautions`, to its caller."""
    given = dict(keywords)
    truncate = given.pop("truncate", None)
    notes = {key: given.pop(key, "") for key in ("units", "description")}
    if isinstance(name, str) and (uncut := _uncut_name(name, given)):
        name, truncate = uncut, _own_bounds(name, given, truncate)
    bounds = UNCUT if truncate is None else _bounds(truncate)
    whole = _uncut(name, given, bounds)
    cut = whole if truncate is None else from_scipy.truncate(whole, *bounds)
    marginal = copy.copy(cut)
    marginal.cautions, marginal.fit = whole.cautions, whole.fit
    if cut is not whole:
        marginal.cautions += little_left(cut)
    if "file" in given:
        marginal.cautions += other_prefix(notes["units"], whole.units)
    for key, text in notes.items():
        if text and not isinstance(text, str):
            raise UQFlowError(f"{key} must be a text, not {text!r}; put it in quotes")
        setattr(marginal, key, text or getattr(whole, key))
    return marginal


def as_marginal(law: object) -> Marginal:
    marginal = law if isinstance(law, Marginal) else from_scipy.from_object(law)
    if marginal is None:
        raise UQFlowError(
            f"{law!r} is not a distribution; give a SciPy distribution of one variable, "
            "uq.distribution(name, ...), or a number for a constant"
        )
    return marginal


def _uncut(name: object, given: Mapping[str, object], cut: tuple[float, float]) -> Marginal:
    if isinstance(name, list | tuple):
        return fitted_law(name, given, cut)
    if not isinstance(name, str):
        marginal = as_marginal(name)
        if given:
            raise UQFlowError(f"{', '.join(given)}: parameters go with a name, not with an object")
        return marginal
    if build := {"choice": data.choice, "empirical": data.empirical}.get(folded(name)):
        return build(given)
    return (
        fitted_law([name], given, cut) if given.keys() & data.DATA_KEYS else stated_law(name, given)
    )


def _uncut_name(name: str, given: Mapping[str, object]) -> str:
    """For a name such as "truncated normal", that of the whole distribution."""
    word = folded(name)
    if word == "truncnormal" or (word == "truncnorm" and ("mean" in given or "a" not in given)):
        return "normal"
    return word.removeprefix("truncated") if word.startswith("truncated") else ""


def _own_bounds(name: str, given: dict[str, object], truncate: object) -> object:
    """Takes low and high out of `given`."""
    ends = [given.pop("low", None), given.pop("high", None)]
    if all(end is None for end in ends) == (truncate is None):
        raise UQFlowError(
            f"{name} takes its bounds once, in the input's own units: as low, high or both, or as "
            "truncate = [low, high]"
        )
    return ends if truncate is None else truncate


def _bounds(truncate: object) -> tuple[float, float]:
    ends = list(truncate) if isinstance(truncate, list | tuple | np.ndarray) else []
    if len(ends) != 2 or not all(end is None or isinstance(end, numbers.Real) for end in ends):
        raise UQFlowError(f"truncate must be [low, high], with inf for no bound, not {truncate!r}")
    low = -math.inf if ends[0] is None else float(ends[0])
    high = math.inf if ends[1] is None else float(ends[1])
    if not low < high:
        raise UQFlowError(f"truncate: low ({plain(low)}) must be below high ({plain(high)})")
    return low, high
