"""Which products of one-input functions a basis holds."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MAX_DEGREE = 256
SLACK = 1e-9
MAX_COUNTING_STATES = 2000


@dataclass(frozen=True)
class Truncation:
    """The multi-indices α with (Σ α_i^q)^(1/q) ≤ degree, and α_i ≤ caps[i].

    q = 1 bounds the total degree, q < 1 thins out the interactions, and q = None is a tensor
    basis. Every contrast of a categorical input has degree 1.
    """

    degree: int
    q: float | None
    caps: tuple[int, ...]
    categorical: tuple[bool, ...]

    def count(self) -> int | None:
        """The number of terms, without listing them. None if even counting would take long."""
        costs, budget = self._costs()
        if self.q is None:
            return math.prod(len(cost) + 1 for cost in costs)
        spent = Counter({0.0: 1})
        for cost in costs:
            steps = Counter(cost.tolist())
            for used, ways in list(spent.items()):
                for step, times in steps.items():
                    if used + step > budget:
                        break
                    spent[round(used + step, 11)] += ways * times
            if len(spent) > MAX_COUNTING_STATES and spent.total() > 10**6:
                return None
        return spent.total()

    def indices(self) -> np.ndarray:
        """(term, input), by rising total degree, then with the earlier inputs first."""
        costs, budget = self._costs()
        # Built from the last input to the first; a term is an earlier term times one factor.
        spent, grade = np.zeros(1), np.zeros(1, int)
        steps = []
        for position, cost in reversed(list(enumerate(costs))):
            open_terms = np.flatnonzero(spent + cost.min(initial=np.inf) <= budget)
            power, parent = np.nonzero(cost[:, None] + spent[open_terms] <= budget)
            parent = open_terms[parent]
            steps.append((position, len(spent), parent, power + 1))
            spent = np.append(spent, spent[parent] + cost[power])
            grade = np.append(
                grade, grade[parent] + (1 if self.categorical[position] else power + 1)
            )
        indices = np.zeros((len(spent), len(costs)), np.int16)
        for position, start, parent, power in steps:
            indices[start : start + len(parent)] = indices[parent]
            indices[start : start + len(parent), position] = power
        return indices[np.lexsort((-np.arange(len(grade)), grade))]

    def _costs(self) -> tuple[list[np.ndarray], float]:
        """What each power of each input, from 1, takes of the budget; and the budget."""
        costs = [
            np.ones(cap if self.degree else 0)
            if is_categorical
            else np.arange(1.0, min(cap, self.degree) + 1)
            for cap, is_categorical in zip(self.caps, self.categorical, strict=True)
        ]
        if self.q is None:
            return [0 * cost for cost in costs], SLACK
        return [cost**self.q for cost in costs], self.degree**self.q + SLACK


def union(truncations: Sequence[Truncation]) -> np.ndarray:
    """The multi-indices of any of the truncations, in the order of `Truncation.indices`."""
    if len(truncations) == 1:
        return truncations[0].indices()
    every = np.concatenate([each.indices() for each in truncations]).astype(">i2")
    _, first = np.unique(every.view(f"V{every.strides[0]}").ravel(), return_index=True)
    indices = every[first[::-1]].astype(np.int16)
    grades = np.where(truncations[0].categorical, indices > 0, indices).sum(axis=1)
    return indices[np.argsort(grades, kind="stable")]
