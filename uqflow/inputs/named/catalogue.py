"""The distributions that have a name in the field: one record each."""

import inspect
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

from scipy.special import gammaln

from uqflow.errors import UQFlowError
from uqflow.inputs.from_scipy import scipy_names
from uqflow.inputs.kernels import likelihood
from uqflow.inputs.named import matching
from uqflow.inputs.named.matching import LocationScale, Power, scipy_law
from uqflow.inputs.scipy_law import Law

MAX_INTEGER = 2**52  # whole numbers travel as floats


@dataclass(frozen=True)
class Form:
    """One way to state a distribution. Its keywords are the parameters of `build`."""

    build: Callable[..., Law]
    required: list[str]
    defaults: dict[str, float]

    @classmethod
    def of(cls, build: Callable[..., Law]) -> "Form":
        parameters = inspect.signature(build).parameters
        defaults = {k: v.default for k, v in parameters.items() if v.default is not v.empty}
        return cls(build, [key for key in parameters if key not in defaults], defaults)

    @property
    def keys(self) -> list[str]:
        return [*self.required, *self.defaults]


@dataclass(frozen=True)
class NamedLaw:
    name: str
    scipy: str  # SciPy's name for the same family, whose keywords it takes too
    aliases: Sequence[str] = ()
    builders: Sequence[Callable[..., Law]] = ()
    matcher: matching.Matcher | None = None  # adds mean with std or cov, and percentiles
    fit: Callable[..., likelihood.Estimate] | None = None  # for the first builder's keywords
    sign: Literal["any", "positive", "non-negative"] = "any"

    @cached_property
    def forms(self) -> list[Form]:
        by = self.matcher
        matched: list[Callable[..., Law]]
        matched = [by.by_std, by.by_cov, by.by_percentiles] if by else []
        return [Form.of(build) for build in (*self.builders, *matched)]

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for form in self.forms for key in form.keys))


def _located(
    name: str, scipy: str, aliases: Sequence[str], fit: Callable[..., likelihood.Estimate]
) -> NamedLaw:
    builders = [lambda loc, scale: scipy_law(scipy, loc=loc, scale=scale)]
    return NamedLaw(name, scipy, aliases, builders, LocationScale(scipy), fit)


def _power(
    name: str, aliases: Sequence[str], power: Power, fit: Callable[..., likelihood.Estimate]
) -> NamedLaw:
    def build(shape: float, scale: float, loc: float = 0) -> Law:
        return Law(power.family, {power.shape: shape, "loc": loc, "scale": scale})

    return NamedLaw(name, power.family, aliases, [build], power, fit, "positive")


def _triangular(low: float, mode: float, high: float) -> Law:
    return scipy_law("triang", c=(mode - low) / (high - low), loc=low, scale=high - low)


def _integer(low: float, high: float) -> Law:
    for key, value in {"low": low, "high": high}.items():
        if not value.is_integer() or abs(value) > MAX_INTEGER:
            raise UQFlowError(f"{key} ({value:g}) must be a whole number, of size up to 2⁵²")
    return scipy_law("randint", low=low, high=high + 1)


_LOGNORMAL, _BETA = matching.Lognormal(), matching.Beta()
_EXPONENTIAL = matching.ScaleOnly("expon", "shifted_exponential")
_RAYLEIGH = matching.ScaleOnly("rayleigh", "shifted_rayleigh")

LAWS = (
    NamedLaw(
        "normal",
        "norm",
        ["gaussian", "gauss"],
        [lambda mean, std: scipy_law("norm", loc=mean, scale=std)],
        LocationScale("norm"),
        likelihood.normal,
    ),
    NamedLaw(
        "lognormal",
        "lognorm",
        builders=[
            _LOGNORMAL.by_median,
            _LOGNORMAL.by_median_and_cov,
            _LOGNORMAL.by_median_and_std,
            _LOGNORMAL.by_gsd,
            _LOGNORMAL.by_error_factor,
            _LOGNORMAL.by_logarithm,
            _LOGNORMAL.by_mean_and_error_factor,
        ],
        matcher=_LOGNORMAL,
        fit=likelihood.lognormal,
        sign="positive",
    ),
    NamedLaw(
        "uniform",
        "uniform",
        ["rectangular"],
        [lambda low, high: scipy_law("uniform", loc=low, scale=high - low)],
        LocationScale("uniform"),
        likelihood.uniform,
    ),
    NamedLaw(
        "loguniform",
        "loguniform",
        builders=[lambda low, high: scipy_law("loguniform", a=low, b=high)],
        matcher=matching.Loguniform(),
        fit=likelihood.uniform,
        sign="positive",
    ),
    NamedLaw("triangular", "triang", ["triangle"], [_triangular]),
    NamedLaw("pert", "", ["beta pert"], [_BETA.by_mode]),
    NamedLaw("beta", "beta", [], [_BETA.by_shapes], _BETA, likelihood.beta),
    _located("gumbel", "gumbel_r", ["gumbel max", "largest extreme value"], likelihood.gumbel),
    _located("gumbel_min", "gumbel_l", ["smallest extreme value"], likelihood.gumbel_min),
    _power(
        "weibull", [], Power("weibull_min", "c", lambda t: gammaln(1 + t), 0.1), likelihood.weibull
    ),
    _power(
        "frechet",
        ["inverse weibull"],
        Power("invweibull", "c", lambda t: gammaln(1 - t), 2),
        likelihood.frechet,
    ),
    NamedLaw(
        "gamma",
        "gamma",
        builders=[
            lambda shape, scale, loc=0: scipy_law("gamma", a=shape, loc=loc, scale=scale),
            lambda shape, rate, loc=0: scipy_law("gamma", a=shape, loc=loc, scale=1 / rate),
            lambda a, rate: scipy_law("gamma", a=a, scale=1 / rate),
        ],
        matcher=matching.Gamma(),
        fit=likelihood.gamma,
        sign="positive",
    ),
    NamedLaw(
        "exponential",
        "expon",
        builders=[_EXPONENTIAL.by_mean, lambda rate: scipy_law("expon", scale=1 / rate)],
        matcher=_EXPONENTIAL,
        fit=likelihood.exponential,
        sign="non-negative",
    ),
    NamedLaw(
        "rayleigh",
        "rayleigh",
        builders=[
            lambda scale: scipy_law("rayleigh", scale=scale),
            lambda sigma: scipy_law("rayleigh", scale=sigma),
            _RAYLEIGH.by_mean,
        ],
        matcher=_RAYLEIGH,
        fit=likelihood.rayleigh,
        sign="positive",
    ),
    NamedLaw("shifted_exponential", "expon", matcher=LocationScale("expon")),
    NamedLaw("shifted_rayleigh", "rayleigh", matcher=LocationScale("rayleigh")),
    _located("logistic", "logistic", [], likelihood.logistic),
    _located("laplace", "laplace", ["double exponential"], likelihood.laplace),
    _power(
        "loglogistic",
        [],
        Power("fisk", "c", lambda t: gammaln(1 + t) + gammaln(1 - t), 2),
        likelihood.loglogistic,
    ),
    _power("pareto", [], Power("pareto", "b", lambda t: -math.log1p(-t), 2), likelihood.pareto),
    NamedLaw(
        "student",
        "t",
        ["student t", "student's t"],
        [
            lambda df, loc, scale: scipy_law("t", df=df, loc=loc, scale=scale),
            matching.student_by_std,
            matching.student_by_cov,
        ],
        fit=likelihood.student,
    ),
    NamedLaw(
        "gev",
        "genextreme",
        ["generalized extreme value", "generalised extreme value"],
        [lambda c, loc, scale: scipy_law("genextreme", c=c, loc=loc, scale=scale)],
        fit=likelihood.gev,
    ),
    NamedLaw("integer", "", ["discrete uniform"], [_integer]),
    NamedLaw("binomial", "binom"),
    NamedLaw("geometric", "geom"),
    NamedLaw("negative_binomial", "nbinom"),
    NamedLaw("chi_squared", "chi2", ["chi square"]),
    NamedLaw("half_normal", "halfnorm"),
    NamedLaw("inverse_gamma", "invgamma"),
    NamedLaw("inverse_gaussian", "invgauss"),
)


def folded(name: str) -> str:
    """Alike for "Log-Normal" and "lognormal", and for "Fréchet" and "frechet"."""
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold())
    return letters.removesuffix("distribution")


@cache
def laws_by_name() -> dict[str, NamedLaw]:
    """By every folded name, SciPy's among them. The first record with a name has it."""
    found: dict[str, NamedLaw] = {}
    for law in (*LAWS, *(NamedLaw(name, name) for name in scipy_names())):
        for name in filter(None, (law.name, law.scipy, *law.aliases)):
            found.setdefault(folded(name), law)
    return found
