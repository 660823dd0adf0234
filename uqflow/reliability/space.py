"""The Nataf map as a search uses it: between independent normal scores and the inputs' values."""

from functools import cached_property

import numpy as np

from uqflow.inputs.discrete import Discrete
from uqflow.inputs.joint import Inputs
from uqflow.inputs.mapping import draw, inverse, mix
from uqflow.reliability.kernels.gaussian_process import Features

GRID = 2.0**-30  # points lie on it, so that another processor's rounding gives the stored ones
FARTHEST = 12.0  # the score of a value at the very end of a bounded distribution is below this
SURE = 8.0  # and up to this one, any distribution can give its quantile
KNOTS = np.linspace(-SURE, SURE, 1025)
USUAL = 3.0  # a score at which a term of the trend is about 1
LARGEST_TERM = 100.0


class Space:
    def __init__(self, inputs: Inputs) -> None:
        self._laws, self.lower = list(inputs.marginals.values()), inputs.cholesky.values
        self._inverse = inverse(self.lower)
        self.is_discrete = np.array([law.discrete for law in self._laws])
        self._is_labelled = [bool(law.labels) for law in self._laws]
        # A rare label between two common ones would be a thin slab, which no search meets. So the
        # labels of an independent input go by their probability, with the rarest in the tail.
        self._orders: dict[int, np.ndarray] = {}
        for column, law in enumerate(self._laws):
            if law.labels and law.atoms and np.count_nonzero(inputs.corr_z.values[column]) == 1:
                order = np.argsort(-law.atoms[1], kind="stable")
                self._orders[column] = law.atoms[0][order]
                self._laws[column] = Discrete(range(len(order)), law.atoms[1][order], "choice", "")

    def values(self, u: np.ndarray) -> np.ndarray:
        x = draw(self._laws, mix(self.lower, np.round(u / GRID) * GRID), exact=True)
        for column, order in self._orders.items():
            x[:, column] = order[x[:, column].astype(int)]
        return x

    def scores(self, x: np.ndarray) -> np.ndarray:
        x = x.copy()
        for at, order in self._orders.items():
            x[:, at] = np.equal.outer(x[:, at], order).argmax(axis=1)
        z = [law.to_normal(column) for law, column in zip(self._laws, x.T, strict=True)]
        return mix(self._inverse, np.clip(np.transpose(z), -FARTHEST, FARTHEST))

    def as_run(self, u: np.ndarray) -> np.ndarray:
        return self.scores(self.values(u))

    def features(self, u: np.ndarray) -> Features:
        """Each input's own score; for the trend also its value, in which many models are linear."""
        z, columns, terms = u @ self.lower.T, [], []
        for law, is_labelled, score in zip(self._laws, self._is_labelled, z.T, strict=True):
            x = law.from_normal(score.clip(-SURE, SURE)) if law.discrete else score
            if is_labelled and law.atoms:  # with no order, each is unknown until it has been run
                columns.extend(USUAL * np.equal.outer(law.atoms[0], x))
            elif law.discrete:
                columns.append(law.to_normal(x))
                terms.append((x - law.mean) / (USUAL * law.std) if 0 < law.std < np.inf else 0 * x)
            else:
                columns.append(score)
        position = np.transpose(columns)
        terms += [np.interp(z[:, column], KNOTS, each) for column, each in self._terms.items()]
        return Features(position, np.column_stack([position / USUAL, *terms]))

    def by_input(self, u: np.ndarray) -> np.ndarray:
        """Directions in u, as slopes in each input's own score, which no order of inputs alters."""
        return u @ self._inverse

    @cached_property
    def axes(self) -> np.ndarray:
        """For each input, the unit direction in u along which no other input changes."""
        return (self._inverse / np.linalg.norm(self._inverse, axis=0)).T

    @cached_property
    def _terms(self) -> dict[int, np.ndarray]:
        """At the knots, for each continuous input whose value is not linear in its score."""
        terms = {}
        for column, law in enumerate(self._laws):
            if not law.discrete and law.family != "norm":
                with np.errstate(all="ignore"):
                    low, middle, high = law.from_normal(np.array([-USUAL, 0, USUAL]))
                    term = 2 * (law.from_normal(KNOTS) - middle) / (high - low)
                terms[column] = np.nan_to_num(term).clip(-LARGEST_TERM, LARGEST_TERM)
        return terms
