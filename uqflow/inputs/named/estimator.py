"""Maximum likelihood for one named distribution, whole or cut to the range of its data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from uqflow.inputs.marginal import plain
from uqflow.inputs.named.catalogue import NamedLaw
from uqflow.inputs.scipy_law import Law

NO_ESTIMATE = (ArithmeticError, RuntimeError, ValueError)  # how SciPy's solvers give up
UNCUT = (-math.inf, math.inf)
NO_LOSS, LEAST_KEPT = 1e-9, 1e-3  # shares of a distribution that a cut takes, and leaves


@dataclass(frozen=True)
class Density:
    """A distribution, given that it lies within `cut`."""

    law: Law
    cut: tuple[float, float]

    @property
    def ends(self) -> np.ndarray:
        return np.array([0.0, 1.0]) if self.cut == UNCUT else self.law.call("cdf", self.cut)

    @property
    def kept(self) -> float:
        return float(np.ptp(self.ends))

    def log_likelihood(self, x: np.ndarray) -> float:
        return float(np.sum(self.law.call("logpdf", x)) - len(x) * np.log(self.kept))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        low, high = self.ends
        return (self.law.call("cdf", x) - low) / (high - low)

    def quantile(self, p: np.ndarray) -> np.ndarray:
        low, high = self.ends
        return self.law.call("ppf", low + p * (high - low))


@dataclass(frozen=True)
class Estimator:
    law: NamedLaw
    ends: dict[str, float]  # low and high, where they are given and not fitted
    cut: tuple[float, float] = UNCUT

    @property
    def name(self) -> str:
        return f"{self.law.name} on {plain(self.support)}" if self.ends else self.law.name

    @property
    def support(self) -> tuple[float, float]:
        lowest = -math.inf if self.law.sign == "any" else 0
        return self.ends.get("low", lowest), self.ends.get("high", math.inf)

    def parameters(self, x: np.ndarray) -> dict[str, float]:
        assert self.law.fit
        estimate = map(float, self.law.fit(x, **self.ends))
        whole = dict(zip(self.law.forms[0].required, estimate, strict=True))
        return whole if self.density(whole).kept > 1 - NO_LOSS else self._within_cut(whole, x)

    def density(self, parameters: Mapping[str, float]) -> Density:
        return Density(self.law.forms[0].build(**parameters, **self.ends), self.cut)

    def fitted_cdf(self, x: np.ndarray) -> np.ndarray:
        try:
            return self.density(self.parameters(x)).cdf(x)
        except NO_ESTIMATE:
            return np.full(len(x), np.nan)

    def _within_cut(self, start: Mapping[str, float], x: np.ndarray) -> dict[str, float]:
        """A cut has no closed form. The search is in steps that suit data of any scale."""
        # Locations move by adding, in units of the data's spread; scales and shapes by factors.
        steps = {"c": 1.0} | dict.fromkeys(
            ("mean", "loc") if self.law.sign == "any" else (), x.std()
        )

        def moved(by: np.ndarray) -> dict[str, float]:
            return {
                key: float(value + t * steps[key] if key in steps else value * np.exp(t))
                for (key, value), t in zip(start.items(), by, strict=True)
            }

        def cost(by: np.ndarray) -> float:
            value = self.density(moved(by)).log_likelihood(x)
            return -value / len(x) if math.isfinite(value) else math.inf

        origin = np.zeros(len(start))
        simplex = np.vstack([origin, 0.1 * np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-12, "maxfev": 1000}
        found = optimize.minimize(cost, origin, method="Nelder-Mead", options=options)
        if not found.success or self.density(moved(found.x)).kept < LEAST_KEPT:
            raise ArithmeticError  # the data are too even, so the spread grows without end
        return moved(found.x)
