"""The Gram matrix of many candidate terms, of which a sparse fit reads few rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import iadd

import numpy as np

Terms = int | np.ndarray
MAX_WHOLE_TERMS = 4096
TERMS_PER_RUN = 4  # with more, so few rows get used that they are quicker than the whole matrix
MANY_HELD_RUNS = 150  # likewise with fewer runs in a fold


@dataclass(frozen=True)
class Gram:
    rows: Callable[[Terms], np.ndarray]
    diagonal: np.ndarray
    is_whole: bool = False

    @classmethod
    def of(cls, values: np.ndarray) -> "Gram":
        """From the terms' `values` (term, run)."""
        terms, runs = values.shape
        return cls._of(values, terms <= min(MAX_WHOLE_TERMS, TERMS_PER_RUN * runs))

    @classmethod
    def _of(cls, values: np.ndarray, whole: bool) -> "Gram":
        diagonal = np.einsum("tn,tn->t", values, values)
        if whole:
            return cls((values @ values.T).__getitem__, diagonal, whole)
        return cls(_remembered(lambda terms: values[terms] @ values.T), diagonal, whole)

    @classmethod
    def summed(cls, blocks: Iterator[np.ndarray]) -> "Gram":
        """From the values at a few runs at a time."""
        whole = reduce(iadd, (values @ values.T for values in blocks))
        return cls(whole.__getitem__, np.diag(whole), is_whole=True)

    def without(self, values: np.ndarray) -> "Gram":
        """Less the runs at which the terms have these `values`."""
        held = Gram._of(values, self.is_whole and values.shape[1] >= MANY_HELD_RUNS)
        return Gram(
            lambda terms: self.rows(terms) - held.rows(terms), self.diagonal - held.diagonal
        )


def _remembered(compute: Callable[[np.ndarray], np.ndarray]) -> Callable[[Terms], np.ndarray]:
    known: dict[int, np.ndarray] = {}

    def rows(terms: Terms) -> np.ndarray:
        wanted = np.atleast_1d(terms).tolist()
        if new := [term for term in wanted if term not in known]:
            known.update(zip(new, compute(np.array(new)), strict=True))
        return np.array([known[term] for term in wanted]) if np.ndim(terms) else known[wanted[0]]

    return rows
