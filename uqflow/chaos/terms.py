"""The terms of a chaos: those asked for, or the candidates that a number of runs can afford."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.enrichment import MAX_CHOSEN_DEGREE
from uqflow.core.kernels.multi_index import MAX_DEGREE, Truncation, union
from uqflow.core.text import spelt
from uqflow.errors import UQFlowError
from uqflow.inputs.joint import Inputs, check_inputs
from uqflow.inputs.kernels.families import family_of, highest_degree, may_take_log, spans_decades
from uqflow.inputs.kernels.polynomials import Family

MAX_TERMS = 200_000
MAX_DENSE_TERMS = 10_000

RUNS_PER_DENSE_TERM = 5
CANDIDATES_PER_RUN, MAX_CANDIDATES = 25, 2500
MAX_PAIR_TERMS = 1400  # every pair of 50 inputs
MAX_COEFFICIENTS = 2**24
FEW_INTERACTIONS, NO_INTERACTIONS = 0.6, 0.1  # values of q


@dataclass(frozen=True)
class Terms:
    """The bases that can be built on some inputs."""

    inputs: Inputs
    caps: tuple[int, ...]
    categorical: tuple[bool, ...]

    @classmethod
    def on(cls, inputs: Inputs) -> "Terms":
        laws = check_inputs(inputs).marginals.values()
        caps = tuple(highest_degree(law, MAX_DEGREE) for law in laws)
        categorical = tuple(law.labels is not None for law in laws)
        return cls(inputs, caps, categorical)

    def up_to(self, degree: int, q: float | None) -> Truncation:
        return Truncation(degree, q, self.caps, self.categorical)

    def within(self, budget: float, q: float | None, least: int = 1) -> Truncation:
        """The highest degree that has at most `budget` terms, and is at least `least`."""
        degree = least
        while degree < MAX_CHOSEN_DEGREE and _size(self.up_to(degree + 1, q)) <= budget:
            degree += 1
        return self.up_to(degree, q)

    def candidates(self, runs: int, columns: int, q: float | None) -> list[Truncation]:
        """What a sparse fit chooses from: a few seconds' work, and never less for more runs."""
        room = MAX_COEFFICIENTS / columns
        budget = min(CANDIDATES_PER_RUN * runs, MAX_CANDIDATES, room)
        if q != 1:
            return [self.within(budget, q)]
        pairs = _size(self.up_to(2, 1.0)) <= min(max(budget, MAX_PAIR_TERMS), room)
        # Most models owe their high degrees to single inputs, or to few.
        alone = min(MAX_CHOSEN_DEGREE, max(budget / 4, min(room / 2, 200)) // len(self.caps))
        return [
            self.within(0.85 * budget, 1.0, least=2 if pairs else 1),
            self.within(budget / 2, FEW_INTERACTIONS),
            self.up_to(max(1, int(alone)), NO_INTERACTIONS),
        ]

    def dense(self, runs: int, columns: int, q: float | None) -> Truncation:
        """A basis that plain least squares can be trusted with."""
        quick = max(2**23 / runs, min(max(math.sqrt(1e11 / runs), 400), 1000))
        affordable = min(_size(self.candidates(runs, columns, q)[0]), quick)
        return self.within(min(math.sqrt(runs) * 3, runs / RUNS_PER_DENSE_TERM, affordable), q)

    def basis(
        self, truncations: list[Truncation], *, log: bool | None = None, grows: bool = False
    ) -> Basis:
        """One that `grows` has polynomials up to the highest degree that a search may choose."""
        indices = union(truncations)
        degrees = indices.max(axis=0).tolist()
        reach = np.maximum(degrees, np.minimum(self.caps, MAX_CHOSEN_DEGREE * grows)).tolist()
        laws = self.inputs.marginals.values()
        families = tuple(map(partial(family_of, log=log), laws, reach))
        for name, family, degree in zip(self.inputs.names, families, degrees, strict=True):
            if family.size <= degree:
                raise UQFlowError(
                    f"degree: the distribution of {name} has polynomials up to degree "
                    f"{family.size - 1} only, not {degree}; lower the degree"
                )
        return Basis(families, indices)

    def alternatives(self, basis: Basis) -> dict[int, Family]:
        """For each input over decades, polynomials of log x in place of x, or the other way."""
        found = {}
        for position, law in enumerate(self.inputs.marginals.values()):
            if may_take_log(law):
                size = basis.families[position].size
                other = family_of(law, (size - 1) // 2, log=not spans_decades(law))
                if other.size > min(basis.degrees[position], size - 1):
                    found[position] = other
        return found


def check_size(truncation: Truncation, limit: int, remedy: str) -> None:
    count = truncation.count()
    if count is None or count > limit:
        asked = "more than a million" if count is None else spelt(count)
        raise UQFlowError(
            f"degree: {truncation.degree} in {len(truncation.caps)} inputs gives {asked} terms, "
            f"above the limit of {limit:,}; {remedy}"
        )


def _size(truncation: Truncation) -> float:
    return truncation.count() or math.inf
