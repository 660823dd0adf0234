"""Check a SciPy distribution, given by name or as an object, and make a `Marginal` of it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from uqflow.errors import UQFlowError
from uqflow.inputs.continuous import Continuous, Truncated
from uqflow.inputs.counts import ManyCounts, counts
from uqflow.inputs.discrete import Discrete
from uqflow.inputs.keywords import check_keys, check_number
from uqflow.inputs.marginal import Marginal, call_text, plain
from uqflow.inputs.pitfalls import pitfalls
from uqflow.inputs.scipy_law import Law, Lognormal, Normal, SciPyContinuous, Uniform

_GENERATORS = (stats.rv_continuous, stats.rv_discrete)


def scipy_names() -> list[str]:
    return [name for name, item in vars(stats).items() if isinstance(item, _GENERATORS)]


def scipy_keywords(name: str) -> tuple[list[str], dict[str, float]]:
    """A family's shapes, and the defaults of its other keywords."""
    generator = getattr(stats, name)
    shapes = (generator.shapes or "").replace(",", " ").split()
    scaled = isinstance(generator, stats.rv_continuous)
    return shapes, {"loc": 0.0, "scale": 1.0} if scaled else {"loc": 0.0}


def in_scipy_terms(name: str, given: Mapping[str, Any]) -> Marginal:
    """For keywords that a user has written, who may have misread them."""
    marginal = by_name(name, given)
    marginal.cautions = pitfalls(marginal, given)
    return marginal


def by_name(name: str, given: Mapping[str, Any]) -> Marginal:
    generator = getattr(stats, name)
    shapes, placing = scipy_keywords(name)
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
            f"{law.text} is not a valid distribution; see scipy.stats.{name} for the range of "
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
            shapes, placing = scipy_keywords(generator.name)
            given = dict(zip([*shapes, *placing], law.args, strict=False)) | law.kwds
            return in_scipy_terms(generator.name, given)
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


def _is_stock(generator: stats.rv_continuous | stats.rv_discrete) -> bool:
    stock = getattr(stats, str(generator.name), None)
    if stock is None or type(stock) is not type(generator):
        return False
    return (stock.a, stock.b) == (generator.a, generator.b)
