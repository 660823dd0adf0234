"""Which form of g a Gaussian process fits best: g itself, or a warp of it that keeps its sign."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uqflow.reliability.kernels.gaussian_process import Features, GaussianProcess

REFIT_GROWTH = 1.2  # of the runs, after which every form is fitted afresh


class Form(NamedTuple):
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


class FormChooser:
    """Fits a growing set of runs again and again, each time from the fit before."""

    def __init__(self) -> None:
        self._size = 0.0  # the usual one of g, before runs crowd at the limit
        self._starts: dict[Form, np.ndarray] = {}  # the best form first
        self._compared_at = 0

    def fit(
        self,
        points: Features,
        g: np.ndarray,
        at_zero: float,
        penalty: Callable[[GaussianProcess], float] = lambda _: 0.0,
    ) -> tuple[Form, GaussianProcess]:
        """The likeliest form. `at_zero` is g where the output is 0; or 0, to try no logarithm."""
        self._size = self._size or float(np.median(np.abs(g)))
        warps = [("none", self._size), *(("asinh", self._size / 8**k) for k in range(3))]
        warps += [("log", at_zero)] if at_zero else []
        forms = [Form(*warp, rough) for warp in warps for rough in (False, True)]
        leading = [form for form in self._starts if form in forms][:2]
        if len(g) >= REFIT_GROWTH * self._compared_at or not leading:
            self._starts = {form: self._starts[form] for form in leading[:1]}
            leading, self._compared_at = forms, len(g)
        fits, misfits = {}, {}
        for form in leading:
            values, log_jacobian = form.apply(g)
            fits[form] = GaussianProcess.fit(points, values, form.rough, self._starts.get(form))
            misfits[form] = fits[form].misfit - log_jacobian + penalty(fits[form])
        ranked = sorted(fits, key=misfits.__getitem__)
        self._starts = {form: fits[form].parameters for form in ranked}
        return ranked[0], fits[ranked[0]]
