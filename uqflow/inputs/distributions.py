"""`distribution`: a distribution by its name, in plain terms or in SciPy's."""

import copy
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from uqflow.errors import UQFlowError, suggest
from uqflow.inputs import from_scipy
from uqflow.inputs.discrete import Discrete
from uqflow.inputs.from_scipy import by_name, check_keys, check_number, scipy_names
from uqflow.inputs.marginal import Marginal, call_text, plain

MAX_INTEGER = 2**52  # whole numbers travel as floats
# What other tools call our laws, where the nearest spelling would suggest another law.
_OTHER_WORDS = {"categorical": "choice", "discrete": "choice", "gaussian": "normal"}


def distribution(
    name: object,
    /,
    *,
    truncate: object = None,
    units: str = "",
    description: str = "",
    **parameters: object,
) -> Marginal:
    """The distribution of one input, for `Inputs`.

    `name` is any name of `scipy.stats`, with SciPy's keywords, or one of these plain forms:

        normal(mean, std)                lognormal(mean, std) or lognormal(mu_log, sigma_log)
        uniform(low, high)               loguniform(low, high)
        triangular(low, mode, high)      integer(low, high), with both ends
        choice(values, weights=None)     empirical(file, column=None) or empirical(values)

    It may also be a SciPy distribution itself, to which the other options then apply.
    `truncate=[low, high]` is in the input's own units, and either end may be infinite; the
    parameters describe the law before it is cut. `units` and `description` go on to the results.

    >>> import uqflow as uq
    >>> law = uq.distribution("normal", mean=2, std=1, truncate=[1, 5], units="m")
    >>> law
    normal(mean=2, std=1) truncated to [1, 5]
    >>> round(law.mean, 4)
    2.2828
    """
    marginal = _named(name, parameters) if isinstance(name, str) else as_marginal(name)
    if parameters and not isinstance(name, str):
        raise UQFlowError(f"{', '.join(parameters)}: parameters go with a name, not with an object")
    notes = {"units": units or marginal.units, "description": description or marginal.description}
    if truncate is not None:
        marginal = from_scipy.truncate(marginal, *_bounds(truncate))
    marginal = copy.copy(marginal)
    for key, text in notes.items():
        if not isinstance(text, str):
            raise UQFlowError(f"{key} must be a text, not {text!r}; put it in quotes")
        setattr(marginal, key, text)
    return marginal


def as_marginal(law: object) -> Marginal:
    marginal = law if isinstance(law, Marginal) else from_scipy.from_object(law)
    if marginal is None:
        raise UQFlowError(
            f"{law!r} is not a distribution; give a SciPy distribution of one variable, "
            "uq.distribution(name, ...), or a number for a constant"
        )
    return marginal


def _named(name: str, given: dict[str, object]) -> Marginal:
    if name in ("choice", "empirical"):
        return _choice(given) if name == "choice" else _empirical(given)
    known = scipy_names()
    # These two names are both plain and SciPy's, and their keywords tell which is meant.
    scipys = {"uniform": {"loc", "scale"}, "loguniform": {"a", "b", "loc", "scale"}}
    if name in known and (name not in scipys or (given and set(given) <= scipys[name])):
        try:
            return by_name(name, given)
        except UQFlowError as error:
            twin = {"norm": "normal", "lognorm": "lognormal", "triang": "triangular"}.get(name)
            if twin and set(given) & set(_PLAIN[twin][0]):
                raise UQFlowError(
                    f"{error}, and {twin} takes {', '.join(_PLAIN[twin][0])}"
                ) from None
            raise
    if name not in _PLAIN:
        meant = _OTHER_WORDS.get(name.lower(), name)
        remedy = suggest(meant, [*_PLAIN, "choice", "empirical", *known])
        raise UQFlowError(f"the distribution {name!r} is not known; {remedy}")
    keys, build = _PLAIN[name]
    if name == "lognormal" and set(given) - {"mean", "std"}:
        check_keys(name, given, (), (*keys, "mu_log", "sigma_log"))
        if set(given) & set(keys):
            raise UQFlowError(
                f"{' and '.join(given)} cannot be mixed; give mean and std of the input itself, "
                "or mu_log and sigma_log of its logarithm"
            )
        keys, build = ("mu_log", "sigma_log"), _lognormal_of_log
    check_keys(name, given, keys)
    values = {key: check_number(key, given[key]) for key in keys}
    _check_plain(name, values)
    marginal = build(*values.values())
    marginal.text = call_text(name, values)
    if "high" in values:
        # loc + scale may round to just short of it.
        marginal.support = values["low"], values["high"]
    return marginal


def _check_plain(name: str, values: Mapping[str, float]) -> None:
    shown = {key: f"{key} ({plain(value)})" for key, value in values.items()}
    positive = ["std", "sigma_log", {"lognormal": "mean", "loguniform": "low"}.get(name)]
    for key, value in values.items():
        if key in positive and value <= 0:
            hint = "; for a constant, give the number alone" if key == "std" and not value else ""
            raise UQFlowError(f"{shown[key]} must be above 0{hint}")
        if name == "integer" and not (value.is_integer() and abs(value) <= MAX_INTEGER):
            raise UQFlowError(f"{shown[key]} must be a whole number, of size up to 2⁵²")
    if "low" in values and not values["low"] < values["high"]:
        raise UQFlowError(f"{shown['low']} must be below {shown['high']}")
    if "mode" in values and not values["low"] <= values["mode"] <= values["high"]:
        raise UQFlowError(f"{shown['mode']} must lie between {shown['low']} and {shown['high']}")
    if abs(values.get("mu_log", 0)) > 700:
        raise UQFlowError(f"{shown['mu_log']} is too large for a logarithm; give mean and std")


def _lognormal(mean: float, std: float) -> Marginal:
    variance = math.log1p((std / mean) ** 2)
    return _lognormal_of_log(math.log(mean) - variance / 2, math.sqrt(variance))


def _lognormal_of_log(mu: float, sigma: float) -> Marginal:
    return by_name("lognorm", {"s": sigma, "scale": math.exp(mu)})


def _triangular(low: float, mode: float, high: float) -> Marginal:
    return by_name("triang", {"c": (mode - low) / (high - low), "loc": low, "scale": high - low})


_PLAIN: dict[str, tuple[tuple[str, ...], Callable[..., Marginal]]] = {
    "normal": (("mean", "std"), lambda mean, std: by_name("norm", {"loc": mean, "scale": std})),
    "lognormal": (("mean", "std"), _lognormal),
    "uniform": (("low", "high"), lambda a, b: by_name("uniform", {"loc": a, "scale": b - a})),
    "loguniform": (("low", "high"), lambda a, b: by_name("loguniform", {"a": a, "b": b})),
    "triangular": (("low", "mode", "high"), _triangular),
    "integer": (("low", "high"), lambda a, b: by_name("randint", {"low": a, "high": b + 1})),
}


def _choice(given: Mapping[str, object]) -> Marginal:
    check_keys("choice", given, ["values"], ["weights"])
    values = _listed("values", given["values"])
    shown: dict[str, object] = {"values": values}
    weights = [1.0] * len(values)
    if given.get("weights") is not None:
        weights = [check_number("a weight", each) for each in _listed("weights", given["weights"])]
        shown["weights"] = weights
    if len(weights) != len(values):
        raise UQFlowError(f"has {len(values)} values but {len(weights)} weights; give one for each")
    if min(weights) < 0 or not sum(weights) > 0:
        raise UQFlowError(f"weights ({plain(weights)}) must be 0 or more, and not all 0")
    for value in values:
        if not isinstance(value, str | bool):
            check_number("each of the values, unless it is a text,", value)
    text = call_text("choice", shown)
    if not any(isinstance(value, str | bool) for value in values):
        marginal = Discrete(values, weights, "choice", text)
        marginal.integer = all(isinstance(value, int) for value in values)
        return marginal
    labels = list(dict.fromkeys(values))
    marginal = Discrete([labels.index(value) for value in values], weights, "choice", text)
    marginal.labels = labels
    return marginal


def _empirical(given: Mapping[str, Any]) -> Marginal:
    check_keys("empirical", given, [], ["file", "column", "values"])
    if ("file" in given) == ("values" in given) or {"values", "column"} <= set(given):
        raise UQFlowError("empirical takes either file and column, or values")
    if "file" in given:
        from uqflow.io import read_column

        if not isinstance(given["file"], str | os.PathLike):
            raise UQFlowError(f"file must be a path, not {given['file']!r}")
        values = read_column(given["file"], given.get("column"))
    else:
        try:
            values = np.asarray(given["values"], float)
        except (TypeError, ValueError):
            raise UQFlowError("values must be numbers; for categories, use choice") from None
    if values.ndim != 1 or not values.size:
        raise UQFlowError(f"values must be a list of numbers, not of shape {values.shape}")
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        raise UQFlowError(f"value number {bad[0] + 1} is {values[bad[0]]}; correct or remove it")
    text = f"empirical({len(values):,} values from {values.min():g} to {values.max():g})"
    return Discrete(values, np.ones(len(values)), "empirical", text)


def _listed(key: str, items: object) -> list[Any]:
    if isinstance(items, str | Mapping | set) or not isinstance(items, Iterable):
        raise UQFlowError(f"{key} must be a list, not {items!r}")
    if not (listed := [item.item() if isinstance(item, np.generic) else item for item in items]):
        raise UQFlowError(f"{key} is empty; list at least one")
    return listed


def _bounds(truncate: object) -> tuple[float, float]:
    ends = list(truncate) if isinstance(truncate, list | tuple | np.ndarray) else []
    if len(ends) != 2 or not all(end is None or isinstance(end, numbers.Real) for end in ends):
        raise UQFlowError(f"truncate must be [low, high], with inf for no bound, not {truncate!r}")
    low = -math.inf if ends[0] is None else float(ends[0])
    high = math.inf if ends[1] is None else float(ends[1])
    if not low < high:
        raise UQFlowError(f"truncate: low ({plain(low)}) must be below high ({plain(high)})")
    return low, high
