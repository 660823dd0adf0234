"""SciPy's distributions, frozen or of the newer classes, behind one face."""

import math
import uuid
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats
from scipy.optimize import elementwise

from uqflow.inputs.continuous import LOWER, UPPER, Continuous
from uqflow.inputs.marginal import call_text

_NEWER_NAMES = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf", "std": "standard_deviation"}
_PEAKED_AT_LOC = ("laplace", "laplace_asymmetric", "dgamma", "dweibull", "gennorm", "skewcauchy")


@dataclass(frozen=True)
class Law:
    """A distribution of `scipy.stats` by name, quick to pickle, or else the user's own object."""

    family: str
    parameters: dict[str, Any]
    custom: object = None

    def call(self, method: str, *arguments: ArrayLike) -> np.ndarray:
        if self.custom is None:
            if self.family == "zipf" and method in ("cdf", "sf"):
                return self._zipf(method, np.asarray(arguments[0]))
            return getattr(getattr(stats, self.family), method)(*arguments, **self.parameters)
        name = method if hasattr(self.custom, "ppf") else _NEWER_NAMES.get(method, method)
        return getattr(self.custom, name)(*arguments)

    @property
    def generator(self) -> stats.rv_continuous | stats.rv_discrete | None:
        """SciPy's family behind the distribution; None for the newer classes."""
        if self.custom is None:
            return getattr(stats, self.family)
        return getattr(self.custom, "dist", None)

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self.call("support")
        given = self.parameters
        # SciPy reports the whole line for these two.
        if self.family == "vonmises" and low < high:
            low, high = given["loc"] + given["scale"] * np.array([-np.pi, np.pi])
        if self.family == "pearson3" and abs(given["skew"]) > 1e-4:
            end = given["loc"] - 2 * given["scale"] / given["skew"]
            low, high = (end, high) if given["skew"] > 0 else (low, end)
        return float(low), float(high)

    @cached_property
    def text(self) -> str:
        if self.custom is None:
            defaults = (("loc", 0), ("scale", 1))
            shown = {k: v for k, v in self.parameters.items() if (k, v) not in defaults}
            return call_text(self.family, shown)
        # An object's own text may hold its address, or round its parameters.
        quantiles = self.call("ppf", np.array([0.001, 0.1, 0.3, 0.5, 0.7, 0.9, 0.999]))
        name = type(self.generator or self.custom).__name__
        return call_text(name, {"quantiles": [float(f"{x:.10g}") for x in quantiles]})

    @cached_property
    def key(self) -> str:
        # Nothing tells for certain that two objects are the same law.
        return self.text if self.custom is None else uuid.uuid4().hex

    def moments(self) -> tuple[float, float]:
        if self.family == "invweibull" and self.parameters["c"] <= 1:
            return math.inf, math.inf  # SciPy applies its formula beyond where it holds
        with warnings.catch_warnings(action="ignore"):
            mean, std = float(self.call("mean")), float(self.call("std"))
        return mean, std if math.isfinite(std) else math.inf

    def _zipf(self, method: str, x: np.ndarray) -> np.ndarray:
        """SciPy adds up every term, of which a heavy tail has too many."""
        power, count = self.parameters["a"], np.maximum(np.floor(x - self.parameters["loc"]), 0)
        above = special.zeta(power, count + 1) / special.zeta(power, 1)
        return above if method == "sf" else 1 - above


class SciPyContinuous(Continuous):
    def __init__(self, law: Law) -> None:
        self._law = law
        self.family, self.parameters, self.support = law.family, law.parameters, law.support
        self.text, self.key = law.text, law.key

    def pdf(self, x: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(self._law.call("pdf", np.asarray(x, float)))

    @cached_property
    def moments(self) -> tuple[float, float]:
        return self._law.moments()

    @property
    def kinks(self) -> tuple[float, ...]:
        given = self.parameters
        standard: dict[str, Iterable[float]] = {
            **dict.fromkeys(_PEAKED_AT_LOC, (0,)),
            "triang": [given.get("c", 0)],
            "trapezoid": [given.get("c", 0), given.get("d", 0)],
            "loglaplace": [1],
            "crystalball": [-given.get("beta", 0)],
            "irwinhall": range(1, min(int(given.get("n", 0)), 12)),
        }
        places = [given["loc"] + given["scale"] * z for z in standard.get(self.family, ())]
        return tuple(x for x in places if self.support[LOWER] < x < self.support[UPPER])

    def _rough_tail(self, x: np.ndarray, side: int) -> np.ndarray:
        return self._law.call(("cdf", "sf")[side], x)

    def _rough_quantile(self, p: np.ndarray, side: int) -> np.ndarray:
        distinct, position = np.unique(p, return_inverse=True)
        # `_ppf` is the documented hook for subclasses. Without it SciPy searches point by point.
        generator = self._law.generator
        if generator and type(generator)._ppf is stats.rv_continuous._ppf:
            return self._search(distinct, side)[position]
        return self._law.call(("ppf", "isf")[side], distinct)[position]

    def _search(self, p: np.ndarray, side: int) -> np.ndarray:
        def miss(x: np.ndarray, wanted: np.ndarray) -> np.ndarray:
            return special.ndtri(np.clip(self._rough_tail(x, side), 1e-16, 1 - 1e-16)) - wanted

        z, (low, high) = special.ndtri(p), self.support
        bracket = elementwise.bracket_root(miss, *self._quartiles, xmin=low, xmax=high, args=(z,))
        return elementwise.find_root(
            miss, bracket.bracket, args=(z,), tolerances={"fatol": 1e-14}
        ).x

    @cached_property
    def _quartiles(self) -> np.ndarray:
        return self._law.call("ppf", [0.25, 0.75])


class _ClosedForm(SciPyContinuous):
    def draw(self, z: np.ndarray) -> np.ndarray:
        return self.from_normal(z)


class Normal(_ClosedForm):
    def from_normal(self, z: ArrayLike) -> np.ndarray:
        return self.parameters["loc"] + self.parameters["scale"] * np.asarray(z, float)

    def to_normal(self, x: ArrayLike) -> np.ndarray:
        z = (np.asarray(x, float) - self.parameters["loc"]) / self.parameters["scale"]
        return np.where(np.isfinite(z), z, np.nan)


class Lognormal(_ClosedForm):
    def from_normal(self, z: ArrayLike) -> np.ndarray:
        given = self.parameters
        return given["loc"] + given["scale"] * np.exp(given["s"] * np.asarray(z, float))

    def to_normal(self, x: ArrayLike) -> np.ndarray:
        given = self.parameters
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.log((np.asarray(x, float) - given["loc"]) / given["scale"]) / given["s"]
        return np.where(z < np.inf, z, np.nan)


class Uniform(_ClosedForm):
    def from_normal(self, z: ArrayLike) -> np.ndarray:
        z = np.asarray(z, float)
        inward = self.parameters["scale"] * special.ndtr(-np.abs(z))
        return np.take(self.support, z > 0) - np.copysign(inward, np.where(z == 0, -1, z))
