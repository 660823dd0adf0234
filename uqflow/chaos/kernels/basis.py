"""A chaos basis: products of functions of one input each, and their values at points."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqflow.inputs.kernels.polynomials import Contrasts, Family

BLOCK_CELLS = 2**21
MAX_BLOCK_ROWS = 2**13


@dataclass(frozen=True, eq=False)
class Basis:
    families: tuple[Family, ...]
    multi_index: np.ndarray  # (term, input); in a whole basis, term 0 is the constant

    def __len__(self) -> int:
        return len(self.multi_index)

    def select(self, terms: np.ndarray | slice) -> "Basis":
        return Basis(self.families, self.multi_index[terms])

    def with_parents(self, terms: np.ndarray) -> np.ndarray:
        """These terms, and the few more that make each an earlier one times a single factor.

        Such a basis is evaluated several times as fast as a sparse selection is.
        """
        rows = [tuple(row) for row in self.factors.tolist()]
        place = {row: term for term, row in enumerate(rows)}
        kept = set()
        for term in terms.tolist():
            while term not in kept:
                kept.add(term)
                term = place.get((*rows[term][1:], 0), 0)
        return np.array(sorted(kept))

    def with_families(self, others: Mapping[int, Family]) -> "Basis":
        families = (others.get(position, each) for position, each in enumerate(self.families))
        return Basis(tuple(families), self.multi_index)

    @cached_property
    def degrees(self) -> np.ndarray:
        """The highest power of each input."""
        return self.multi_index.max(axis=0, initial=0).astype(int)

    @cached_property
    def grades(self) -> np.ndarray:
        """The total degree of each term."""
        categorical = np.array([isinstance(family, Contrasts) for family in self.families])
        return np.where(categorical, self.multi_index > 0, self.multi_index).sum(axis=1, dtype=int)

    def rule(self, position: int, points: int) -> tuple[np.ndarray, np.ndarray]:
        """A Gauss rule for one input: its functions at the nodes (power, node), and the weights.

        It is exact to degree 2 points − 1. It may have fewer nodes than asked where those are
        already exact for a product of four terms, and has a node for each category.
        """
        family = self.families[position]
        nodes, weights = family.gauss(points)
        return family.at(nodes, self.degrees[position]), weights

    def first_undefined(self, x: np.ndarray) -> tuple[int, int] | None:
        """The (point, input) of a value at which some term has none."""
        defined = np.isfinite(x)
        for position, family in enumerate(self.families):
            if (isinstance(family, Contrasts) or family.score) and self.degrees[position]:
                defined[:, position] &= np.isfinite(family.values(x[:, position], 1)[1])
        return None if defined.all() else divmod(int(np.argmin(defined)), x.shape[1])

    def values(self, x: np.ndarray) -> np.ndarray:
        """Every term at physical points (point, input), as (term, point). Mind the size."""
        return self.products(self.table(x))

    def blocks(self, x: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """`values` for a few rows of `x` at a time. Each block overwrites the one before."""
        step = min(MAX_BLOCK_ROWS, max(16, BLOCK_CELLS // max(len(self), 1)))
        buffer = np.empty((len(self), min(step, len(x))))
        for start in range(0, len(x), step):
            rows = slice(start, min(start + step, len(x)))
            yield rows, self.products(self.table(x[rows]), buffer[:, : rows.stop - start])

    def evaluate(self, coefficient: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The expansions (column, term) at points, as (point, column). Zero terms cost nothing."""
        used = np.asarray(coefficient.any(axis=0))
        basis = self if used.all() else self.select(used)
        coefficient = coefficient[:, used]
        result = np.empty((len(x), len(coefficient)))
        for rows, values in basis.blocks(x):
            result[rows] = values.T @ coefficient.T
        return result

    def table(self, x: np.ndarray) -> np.ndarray:
        """The factors at points: a row of ones, then the powers from 1 of each input in turn."""
        parts = [
            family.values(x[:, position], degree)[1:]
            for position, (family, degree) in enumerate(
                zip(self.families, self.degrees, strict=True)
            )
            if degree
        ]
        return np.concatenate([np.ones((1, len(x))), *parts])

    @cached_property
    def factors(self) -> np.ndarray:
        """For each term, the rows of the table that it multiplies, padded with row 0."""
        terms, inputs = np.nonzero(self.multi_index)
        slots = np.arange(len(terms)) - np.searchsorted(terms, terms)
        factors = np.zeros((len(self), slots.max(initial=0) + 1), np.int32)
        offsets = np.cumsum(self.degrees) - self.degrees
        factors[terms, slots] = offsets[inputs] + self.multi_index[terms, inputs]
        return factors

    def products(self, table: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty((len(self), table.shape[1])) if out is None else out
        if self._stretches is None:
            out[:] = multiply_rows(table, self.factors)
            return out
        out[0] = 1
        for start, stop, parent, factor in self._stretches:
            np.multiply(out[parent : parent + stop - start], table[factor], out=out[start:stop])
        return out

    @cached_property
    def _stretches(self) -> list[tuple[int, int, int, int]] | None:
        """Stretches of terms that are a stretch of earlier terms times one factor, if all are."""
        if not len(self) or self.factors[0].any():
            return None
        rows = [tuple(row) for row in self.factors.tolist()]
        place = {row: term for term, row in enumerate(rows)}
        stretches: list[tuple[int, int, int, int]] = []
        for term, row in enumerate(rows[1:], 1):
            parent = place.get((*row[1:], 0), term)
            if parent >= term:
                return None
            start, _, first, factor = stretches[-1] if stretches else (0, 0, 0, -1)
            if factor == row[0] and parent == first + term - start and parent < start:
                stretches[-1] = (start, term + 1, first, factor)
            else:
                stretches.append((term, term + 1, parent, row[0]))
        return stretches


def multiply_rows(table: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The terms with these `factors` (term, slot), from a table of factors at points."""
    values = table[factors[:, 0]]
    for rows in factors.T[1:]:
        if rows.any():
            values *= table[rows]
    return values
