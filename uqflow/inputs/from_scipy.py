"""Check a SciPy distribution, given by name or as an object, and make a `Marginal` of it."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from scipy import stats

from uqflow.errors import UQFlowError, suggest
from uqflow.inputs.continuous import Continuous, Truncated
from uqflow.inputs.counts import ManyCounts, counts
from uqflow.inputs.discrete import Discrete
from uqflow.inputs.marginal import Marginal, call_text, plain
from uqflow.inputs.scipy_law import Law, Lognormal, Normal, SciPyContinuous, Uniform

_GENERATORS = (stats.rv_continuous, stats.rv_discrete)


def scipy_names() -> list[str]:
    return [name for name, item in vars(stats).items() if isinstance(item, _GENERATORS)]


def check_keys(
    name: str, given: Collection[str], required: Collection[str], optional: Collection[str] = ()
) -> None:
    takes = f"{name} takes {', '.join([*required, *optional])}"
    for key in given:
        if key not in (*required, *optional):
            hint = suggest(key, [*required, *optional, "truncate", "units", "description"])
            remedy = f"{hint} ({takes})" if hint.endswith("?") else takes
            raise UQFlowError(f"{key!r} is not known; {remedy}")
    if missing := [key for key in required if key not in given]:
        raise UQFlowError(f"{' and '.join(missing)} must be given; {takes}")


def check_number(key: str, value: object) -> float:
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise UQFlowError(f"{key} must be a finite number, not {plain(value)}")
    return float(value)


def by_name(name: str, given: Mapping[str, Any]) -> Marginal:
    generator = getattr(stats, name)
    shapes, placing = _keywords(generator)
    check_keys(name, given, shapes, placing)
    parameters: dict[str, float | list[float]] = {}
    for key in (*shapes, *placing):
        value = given.get(key, placing.get(key))
        if name == "poisson_binom" and key == "p" and np.ndim(value) == 1:
            parameters[key] = [check_number(key, each) for each in value]
        elif key in shapes and isinstance(value, float) and math.isinf(value):
            parameters[key] = float(value)  # such as an open end of truncnorm
        else:
            parameters[key] = check_number(key, value)
    law = Law(name, parameters)
    if law.parameters.get("scale", 1) <= 0:
        raise UQFlowError(f"scale ({plain(parameters['scale'])}) must be above 0")
    if np.isnan(law.support).any():
        raise UQFlowError(
            f"{law.text} is not a valid law; see scipy.stats.{name} for the range of "
            f"{', '.join(shapes)}"
        )
    return _marginal(law, isinstance(generator, stats.rv_discrete))


def from_object(law: Any) -> Marginal | None:
    """None if the object is no distribution of SciPy's."""
    if isinstance(law, _GENERATORS):
        if law.shapes or _is_stock(law):
            raise UQFlowError(f"{law.name} has no parameters yet; call it, as in {law.name}(...)")
        law = law()
    if isinstance(generator := getattr(law, "dist", None), _GENERATORS):
        if _is_stock(generator):
            shapes, placing = _keywords(generator)
            keys = [*shapes, *placing]
            return by_name(generator.name, dict(zip(keys, law.args, strict=False)) | law.kwds)
        if hasattr(generator, "xk"):
            values = generator.xk + (law.support()[0] - generator.xk.min())
            text = call_text("choice", {"values": values, "weights": generator.pk})
            listed = Discrete(values, generator.pk, "choice", text)
            listed.integer = values.dtype.kind in "iu"
            return listed
        return _custom(law, isinstance(generator, stats.rv_discrete))
    if isinstance(law, type) or not all(hasattr(law, name) for name in ("icdf", "ccdf", "support")):
        return None
    if isinstance(law, stats.Normal):
        return by_name("norm", {"loc": law.mean(), "scale": law.standard_deviation()})
    if isinstance(law, stats.Uniform):
        return by_name("uniform", {"loc": law.a, "scale": law.b - law.a})
    return _custom(law, any(kind.__name__ == "DiscreteDistribution" for kind in type(law).__mro__))


def truncate(marginal: Marginal, low: float, high: float) -> Marginal:
    if marginal.labels is not None:
        raise UQFlowError("truncate: categories have no order; leave values out instead")
    first, last = marginal.support
    if low <= first and last <= high:
        return marginal
    if low >= last or high <= first:
        raise UQFlowError(
            f"truncate: {plain([low, high])} lies outside {marginal.text}, which runs from "
            f"{first:g} to {last:g}; give it in the input's own units"
        )
    if isinstance(marginal, Continuous):
        return Truncated(marginal, low, high)
    suffix = f" truncated to {plain([low, high])}"
    listed = counts(marginal.law, low, high) if isinstance(marginal, ManyCounts) else marginal
    if listed is None or listed.atoms is None:
        raise UQFlowError(f"truncate: {marginal.text}{suffix} has too many values; narrow it")
    values, weights = listed.atoms
    if not (inside := (low <= values) & (values <= high)).any():
        raise UQFlowError(f"truncate: {marginal.text}{suffix} has no value left; widen it")
    family = "empirical" if marginal.family == "empirical" else "truncated"
    kept = Discrete(values[inside], weights[inside], family, marginal.text + suffix)
    kept.integer = marginal.integer
    return kept


def _custom(source: Any, discrete: bool) -> Marginal:
    ends = np.asarray(source.support(), float)
    if ends.shape != (2,):
        raise UQFlowError("holds an array of distributions; give each its own input")
    if np.isnan(ends).any():
        raise UQFlowError("the distribution's parameters are not valid; check their range")
    return _marginal(Law("custom", {}, source), discrete)


def _marginal(law: Law, discrete: bool) -> Marginal:
    if discrete:
        return counts(law) or ManyCounts(law)
    closed_forms = {"norm": Normal, "lognorm": Lognormal, "uniform": Uniform}
    return closed_forms.get(law.family, SciPyContinuous)(law)


def _keywords(
    generator: stats.rv_continuous | stats.rv_discrete,
) -> tuple[list[str], dict[str, float]]:
    shapes = (generator.shapes or "").replace(",", " ").split()
    scaled = isinstance(generator, stats.rv_continuous)
    return shapes, {"loc": 0.0, "scale": 1.0} if scaled else {"loc": 0.0}


def _is_stock(generator: stats.rv_continuous | stats.rv_discrete) -> bool:
    stock = getattr(stats, str(generator.name), None)
    if stock is None or type(stock) is not type(generator):
        return False
    return (stock.a, stock.b) == (generator.a, generator.b)
