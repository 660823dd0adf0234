"""From a name and its keywords to a distribution: which form is meant, and whether it can be."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from uqflow.core.text import listed
from uqflow.errors import UQFlowError
from uqflow.inputs.from_scipy import by_name, in_scipy_terms, scipy_keywords
from uqflow.inputs.keywords import check_known, check_number
from uqflow.inputs.marginal import Marginal, call_text, plain
from uqflow.inputs.named.catalogue import Form, NamedLaw, folded
from uqflow.inputs.named.names import find_law
from uqflow.inputs.named.percentiles import fraction, read_percentiles, written
from uqflow.inputs.pitfalls import WIDEST_LOG

# The value that each keyword must exceed; and for a positive distribution, those of `LOCATIONS`.
LIMITS = dict.fromkeys(
    ("std", "cov", "sigma", "sigma_log", "shape", "scale", "rate", "a", "b", "df"), 0
)
LIMITS |= {"gsd": 1, "error_factor": 1}
LOCATIONS = ("mean", "median", "low", "percentiles")
LARGEST_LOG = 70  # e⁷⁰ is 10³⁰


def stated_law(name: str, given: Mapping[str, object]) -> Marginal:
    law = find_law(name)
    if _is_in_scipy_terms(law, name, given):
        return in_scipy_terms(law.scipy, given)
    form = next((f for f in law.forms if set(f.required) <= set(given) <= set(f.keys)), None)
    if form is None:
        _refuse(law, given)
    values = read_values(law, {**form.defaults, **given})
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            built = form.build(**values)
    except ArithmeticError:
        raise UQFlowError(
            f"{call_text(law.name, given)} is beyond the range of floats; correct its numbers"
        ) from None
    marginal = by_name(built.family, built.parameters)
    shown = {key: values[key] for key in form.keys if values[key] != form.defaults.get(key)}
    if "percentiles" in shown:
        shown["percentiles"] = written(shown["percentiles"])
    marginal.text = call_text(law.name, shown)
    marginal.cautions = tuple(_cautions(law, given, values))
    if "high" in values:
        # loc + scale may round to just short of it.
        marginal.support = values["low"], values["high"]
    return marginal


def read_values(law: NamedLaw, given: Mapping[str, object]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    limits = LIMITS | dict.fromkeys(LOCATIONS if law.sign != "any" else (), 0)
    for key, value in given.items():
        if key == "percentiles":
            values[key] = read_percentiles(value)
            least = min(values[key].values(), default=np.inf)
        else:
            least = values[key] = (fraction if key == "cov" else check_number)(key, value)
        if least <= limits.get(key, -np.inf):
            is_constant = key in ("std", "cov") and not least
            hint = "; for a constant, give the number alone" if is_constant else ""
            raise UQFlowError(
                f"{key} ({plain(least)}) must be above {limits[key]} for {law.name}{hint}"
            )
    shown = {key: f"{key} ({plain(value)})" for key, value in values.items()}
    if "low" in values and not values["low"] < values["high"]:
        raise UQFlowError(f"{shown['low']} must be below {shown['high']}")
    if "mode" in values and not values["low"] <= values["mode"] <= values["high"]:
        raise UQFlowError(f"{shown['mode']} must lie between {shown['low']} and {shown['high']}")
    return values


def _is_in_scipy_terms(law: NamedLaw, name: str, given: Collection[str]) -> bool:
    if not law.forms:
        return True
    if not law.scipy:
        return False
    shapes, placing = scipy_keywords(law.scipy)
    if not set(shapes) <= set(given) <= {*shapes, *placing}:
        return False
    if shapes or "scale" in given:
        return True
    # Only SciPy's own name brings its scale of 1, and a bare uniform is not [0, 1].
    return folded(name) == folded(law.scipy) and (bool(given) or "low" not in law.keys)


def _refuse(law: NamedLaw, given: Collection[str]) -> NoReturn:
    forms = sorted(law.forms, key=lambda form: "mean" not in form.required)
    ways = dict.fromkeys(map(_in_words, forms))
    takes = f"{law.name} takes {'; or '.join(ways)}"
    takes += "; or values or a file to fit" if law.fit else ""
    shapes, placing = scipy_keywords(law.scipy) if law.scipy else ([], {})
    data = ["values", "file"] if law.fit else []
    scipys = [*shapes, *placing]
    # Among plain keywords, a shape of SciPy's is a slip for one of them, as s is for std.
    is_plain = any(key in law.keys and key not in scipys for key in given)
    own = [key for key in given if key in (placing if is_plain else scipys)]
    rest = list(placing) if set(own) & set(shapes) else []
    check_known(given, [*law.keys, *data, *own, *rest], takes)
    partial = [form for form in forms if set(given) <= set(form.keys)]
    if not partial and not set(given) <= set(scipys):
        raise UQFlowError(f"{listed(list(given))} cannot be mixed; {takes}")
    required = partial[0].required if partial else [*shapes, "scale"]
    missing = [key for key in required if key not in given]
    raise UQFlowError(f"{listed(missing)} must be given; {takes}")


def _in_words(form: Form) -> str:
    return ", ".join(form.required) + (f" [{', '.join(form.defaults)}]" if form.defaults else "")


def _cautions(
    law: NamedLaw, given: Mapping[str, object], values: Mapping[str, Any]
) -> Iterator[str]:
    cov, sigma, mu = (values.get(key, 0) for key in ("cov", "sigma_log", "mu_log"))
    # A positive quantity may well vary by more than its mean.
    if cov >= (1 if law.sign == "any" else 2) and not isinstance(given["cov"], str):
        yield (
            f"cov = {cov:g} is a standard deviation of {cov:g} times the mean; for {cov:g}%, write "
            f'{cov / 100:g} or "{cov:g}%", and if you do mean it, "{100 * cov:g}%"'
        )
    if sigma > WIDEST_LOG or abs(mu) > LARGEST_LOG:
        key = "sigma_log" if sigma > WIDEST_LOG else "mu_log"
        yield (
            f"{key} = {values[key]:g} belongs to the natural logarithm, so it stands for a factor "
            f"of 10^{values[key] / np.log(10):.0f}; for the input itself, give mean and std"
        )
