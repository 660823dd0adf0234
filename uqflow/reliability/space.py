"""The Nataf map as a search uses it: between independent normal scores and the inputs' values."""

import numpy as np
from scipy import linalg

from uqflow.inputs.joint import Inputs
from uqflow.inputs.mapping import draw, mix
from uqflow.reliability.kernels.gaussian_process import Features

GRID = 2.0**-30  # points lie on it, so that another processor's rounding gives the stored ones
FARTHEST = 12.0  # the score of a value at the very end of a bounded distribution is below this
KNOTS = np.linspace(-FARTHEST, FARTHEST, 1537)
USUAL = 3.0  # a score at which a term of the trend is about 1
LARGEST_TERM = 100.0


class Space:
    def __init__(self, inputs: Inputs) -> None:
        self._laws, self.lower = list(inputs.marginals.values()), inputs.cholesky.values
        self._inverse = linalg.solve_triangular(self.lower, np.eye(len(self.lower)), lower=True)
        self._terms: dict[int, np.ndarray] | None = None

    def values(self, u: np.ndarray) -> np.ndarray:
        return draw(self._laws, mix(self.lower, np.round(u / GRID) * GRID), exact=True)

    def scores(self, x: np.ndarray) -> np.ndarray:
        z = [law.to_normal(column) for law, column in zip(self._laws, x.T, strict=True)]
        return mix(self._inverse, np.clip(np.transpose(z), -FARTHEST, FARTHEST))

    def features(self, u: np.ndarray) -> Features:
        """Each input's own score; for the trend also its value, in which many models are linear."""
        z = u @ self.lower.T
        for column, law in enumerate(self._laws):
            if law.discrete:
                z[:, column] = law.to_normal(law.from_normal(z[:, column].clip(-8, 8)))
        terms = [np.interp(z[:, column], KNOTS, each) for column, each in self._values().items()]
        return Features(z, np.column_stack([z / USUAL, *terms]))

    def by_input(self, u: np.ndarray) -> np.ndarray:
        """Directions in u, as slopes in each input's own score, which no order of inputs alters."""
        return u @ self._inverse

    def _values(self) -> dict[int, np.ndarray]:
        """At the knots, for each input whose value is not just a multiple of its score."""
        if self._terms is None:
            self._terms = {}
            for column, law in enumerate(self._laws):
                with np.errstate(all="ignore"):
                    low, middle, high = law.from_normal(np.array([-USUAL, 0, USUAL]))
                    term = (law.from_normal(KNOTS.clip(-8, 8)) - middle) / (high - low) * 2
                if high > low and law.family != "norm":
                    self._terms[column] = np.nan_to_num(term).clip(-LARGEST_TERM, LARGEST_TERM)
        return self._terms
