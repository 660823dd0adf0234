"""A surrogate of g, which knows how unsure it is of each point's side of the limit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uqflow.reliability.kernels.gaussian_process import Features, GaussianProcess

SIGMAS = 2.0  # the bounds count the points where the mean ∓ so many deviations fails
REFIT_GROWTH = 1.2  # of the runs, after which every form is fitted afresh
LARGEST_RATIO = 1e12  # of a value to the usual size; beyond it only the sign counts

Featuring = Callable[[np.ndarray], Features]


class Form(NamedTuple):
    """What is fitted: g, or a rising function of it that keeps its sign, and how smoothly."""

    warp: str  # "none"; "log", of the output; or "asinh", which flattens large values
    scale: float
    rough: bool

    def apply(self, g: np.ndarray) -> tuple[np.ndarray, float]:
        """The warped values, and the log of the Jacobian, which makes likelihoods comparable."""
        ratio, size = g / self.scale, len(g) * math.log(abs(self.scale))
        if self.warp == "log":
            return -np.sign(self.scale) * np.log1p(-ratio), -np.log1p(-ratio).sum() - size
        if self.warp == "asinh":
            return np.arcsinh(ratio), -np.log(np.hypot(1, ratio)).sum() - size
        return ratio, -size

    def suits(self, g: np.ndarray) -> bool:
        return self.warp != "log" or bool((g / self.scale < 1).all())


@dataclass(frozen=True)
class Surrogate:
    """A point fails if any of its processes is below 0: that of g, or that of failed runs."""

    featuring: Featuring
    processes: list[GaussianProcess]
    runs: np.ndarray  # the points of the first process

    def mean(self, u: np.ndarray) -> np.ndarray:
        points = self.featuring(u)
        return np.min([each.mean(points) for each in self.processes], axis=0)

    def predict(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means and deviations, as (process, point)."""
        points = self.featuring(u)
        means, deviations = zip(*(each.predict(points) for each in self.processes), strict=True)
        return np.array(means), np.array(deviations)


class Fitter:
    """Fits the runs of one search again and again, each time from the fit before."""

    def __init__(self, featuring: Featuring, at_zero: float) -> None:
        """`at_zero` is g where the output is 0, so that the output's logarithm can be tried."""
        self._featuring, self._at_zero = featuring, at_zero
        self._size = 0.0  # the usual one of g, before runs crowd at the limit
        self._forms: list[Form] = []  # the best first
        self._starts: dict[Form, np.ndarray] = {}
        self._compared_at = 0

    def fit(self, u: np.ndarray, g: np.ndarray) -> Surrogate | None:
        """None while all runs are alike."""
        points, has_value, processes = self._featuring(u), np.isfinite(g), []
        if has_value.any() and np.ptp(g[has_value]) > 0:
            processes.append(self._fit_values(points.take(has_value), g[has_value]))
        elif (g < 0).all():
            return None
        runs = u[has_value] if processes else u
        if has_value.any() and not has_value.all():
            processes.append(GaussianProcess.fit(points, np.where(has_value, 1.0, -1.0), True))
        return Surrogate(self._featuring, processes, runs) if processes else None

    def _fit_values(self, points: Features, g: np.ndarray) -> GaussianProcess:
        sizes = np.abs(g[g != 0])
        self._size = self._size or float(np.median(sizes))
        # An output that is rounded to the limit is safe, up to half a unit beyond it.
        g = np.where(g == 0, sizes.min() / 2, g)
        g = g.clip(-LARGEST_RATIO * self._size, LARGEST_RATIO * self._size)
        forms = [form for form in self._forms if form.suits(g)][:2]
        if len(g) >= REFIT_GROWTH * self._compared_at or not forms:
            forms, self._compared_at = [form for form in self._all_forms() if form.suits(g)], len(g)
            self._starts = {form: self._starts[form] for form in self._forms[:1]}
        fits = {}
        for form in forms:
            values, log_jacobian = form.apply(g)
            process = GaussianProcess.fit(points, values, form.rough, self._starts.get(form))
            fits[form], self._starts[form] = (
                (process.misfit - log_jacobian, process),
                process.parameters,
            )
        self._forms = sorted(fits, key=lambda form: fits[form][0])
        return fits[self._forms[0]][1]

    def _all_forms(self) -> list[Form]:
        warps = [("none", self._size), *(("asinh", self._size / 8**k) for k in range(3))]
        warps += [("log", self._at_zero)] if self._at_zero else []
        return [Form(*warp, rough) for warp in warps for rough in (False, True)]
