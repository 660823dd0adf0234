"""The Gram matrix of many candidate terms, of which a sparse fit reads few rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import iadd

import numpy as np

Terms = int | np.ndarray
MAX_WHOLE_TERMS = 4096
MANY_RUNS = 150  # from here, the whole matrix is quicker than the rows that get used


@dataclass(frozen=True)
class Gram:
    rows: Callable[[Terms], np.ndarray]
    diagonal: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Gram":
        """From the terms' `values` (term, run)."""
        diagonal = np.einsum("tn,tn->t", values, values)
        if values.shape[1] >= MANY_RUNS and len(values) <= MAX_WHOLE_TERMS:
            return cls((values @ values.T).__getitem__, diagonal)
        return cls(_remembered(lambda terms: values[terms] @ values.T), diagonal)

    @classmethod
    def summed(cls, blocks: Iterator[np.ndarray]) -> "Gram":
        """From the values at a few runs at a time."""
        whole = reduce(iadd, (values @ values.T for values in blocks))
        return cls(whole.__getitem__, np.diag(whole))

    def without(self, values: np.ndarray) -> "Gram":
        """Less the runs at which the terms have these `values`."""
        held = Gram.of(values)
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
