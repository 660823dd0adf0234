"""Forward selection on a Gram matrix: a Cholesky factor that grows by the terms that gain most.

Once there are many terms, several are taken in one step, as in generalised orthogonal matching
pursuit (Wang, Kwon and Shim, 2012). Products of matrices then do the work of many with vectors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from uqflow.chaos.kernels.tsqr import squares

EXACT = 1e-13  # a share of the scatter that a Gram matrix cannot tell from none
DISTINCT = 1e-9  # the least share of a term that the chosen ones must leave
TRACE_PENALTY = 0.08

# A step takes one term for so many chosen ones, and for so many degrees of freedom that are left:
# terms that are taken together disturb each other by about their share of those.
PER_CHOSEN_TERM, PER_FREEDOM = 4, 40
SMALLEST_BLOCK, LARGEST_BLOCK = 4, 64
KEPT_SHARE = 0.5  # of what a term explains alone; with less, it is the twin of one in its block


@dataclass(frozen=True)
class NormalEquations:
    """Sums over the runs of products of terms and centred outputs."""

    count: int
    gram_rows: Callable[[int | np.ndarray], np.ndarray]
    norms: np.ndarray  # (term,): the diagonal of the Gram matrix
    cross: np.ndarray  # (term, column)
    scatter: float  # of all columns together


class Step(NamedTuple):
    gain: float  # in the score
    size: int  # of the set, with this term
    residual: float


class _Block(NamedTuple):
    """Terms that would come next, each made orthogonal to all before it."""

    terms: np.ndarray
    gram: np.ndarray  # (new, term)
    above: np.ndarray  # (chosen, new): their columns of the factor, over the diagonal block
    inverse: np.ndarray  # (chosen + new, new): their columns of its inverse
    z: np.ndarray  # (new, column)

    def first(self, count: int) -> "_Block":
        new, inverse = slice(count), self.inverse[: len(self.above) + count, :count]
        return _Block(self.terms[new], self.gram[new], self.above[:, new], inverse, self.z[new])


class State(NamedTuple):
    """What the first `size` terms leave of the outputs, and of every other term."""

    size: int
    residual: float
    cross: np.ndarray  # (term, column)
    left: np.ndarray  # of each term's square, over the runs
    length: np.ndarray  # the same part's square, under the distribution


class ForwardSelection:
    """The factor of up to `limit` terms, the constant first. Set an earlier `state` to go back."""

    def __init__(self, equations: NormalEquations, limit: int) -> None:
        size, width = equations.cross.shape
        self.equations, self.exact = equations, EXACT * equations.scatter
        self.terms, self.z = np.empty(limit, int), np.empty((limit, width))
        self.inverse = np.zeros((limit, limit))
        self.state = State(0, equations.scatter, equations.cross, equations.norms, np.ones(size))
        self._rows = np.empty((limit, size))
        self._least = DISTINCT * np.maximum(equations.norms, equations.count)
        self._add(0)

    @property
    def has_room_for_blocks(self) -> bool:
        return self.equations.count - self.state.size >= SMALLEST_BLOCK * PER_FREEDOM

    def take(self, wanted: Sequence[int]) -> None:
        """Add these in order, while there is room, but none that earlier terms make up."""
        terms = np.array(wanted, int)
        while room := min(len(self.terms) - self.state.size, LARGEST_BLOCK):
            if not len(terms := terms[self.state.left[terms] > self._least[terms]]):
                break
            self._add_block(block := self._block(terms[:room]))
            terms = terms[len(block.terms) :]

    def advance(self, penalty: np.ndarray, room: int) -> list[Step]:
        """Add the term that gains most, or up to `room` of them; none if none can be added."""
        size, residual, cross, left, length = self.state
        usable = left > self._least
        left = np.where(usable, left, np.inf)
        explained = squares(cross.T) / left
        gains = self._gains(size, residual, explained, length / left) - penalty
        gains[~usable] = -np.inf
        most = min(room, size // PER_CHOSEN_TERM, (self.equations.count - size) // PER_FREEDOM)
        if most >= SMALLEST_BLOCK:
            terms = np.argpartition(-gains, most - 1)[:most]
            terms = terms[np.argsort(-gains[terms], kind="stable")]
            if gains[terms[-1]] > -np.inf:
                return self._advance_by(terms, explained, penalty)
        if gains[term := int(gains.argmax())] == -np.inf:
            return []
        self._add(term)
        return [Step(gains[term], size + 1, self.state.residual)]

    def _advance_by(self, terms: np.ndarray, alone: np.ndarray, penalty: np.ndarray) -> list[Step]:
        block = self._block(terms)
        block = block.first(_leading(squares(block.z.T) >= KEPT_SHARE * alone[block.terms]))
        explained, sizes = squares(block.z.T), self.state.size + np.arange(len(block.terms))
        after = np.maximum(self.state.residual - np.cumsum(explained), self.exact)
        before = np.append(self.state.residual, after[:-1])
        gains = self._gains(sizes, before, explained, squares(block.inverse)) - penalty[block.terms]
        self._add_block(block)
        return list(map(Step, gains.tolist(), (sizes + 1).tolist(), after.tolist()))

    def _gains(
        self,
        size: int | np.ndarray,
        residual: float | np.ndarray,
        explained: np.ndarray,
        amplified: np.ndarray,
    ) -> np.ndarray:
        """In log-likelihood, less the penalty for the noise that a term amplifies."""
        count = self.equations.count
        gains = np.log(residual / np.maximum(residual - explained, self.exact))
        return gains * ((count - size) / 2) - TRACE_PENALTY * count * amplified

    def _block(self, terms: np.ndarray) -> _Block:
        """Of these usable terms, as many as come before one that the others make up."""
        step, _, cross, left, _ = self.state
        gram, above = self.equations.gram_rows(terms), self._rows[:step, terms]
        schur = gram[:, terms] - above.T @ above
        np.fill_diagonal(schur, left[terms])  # so that rounding cannot bar the first
        root, failed_at = lapack.dpotrf(schur)
        size = failed_at - 1 if failed_at else len(terms)
        size = _leading(root.diagonal()[:size] ** 2 > self._least[terms[:size]])
        terms, above, own = terms[:size], above[:, :size], lapack.dtrtri(root[:size, :size])[0]
        inverse = np.concatenate([self.inverse[:step, :step] @ (above @ -own), own])
        return _Block(terms, gram[:size], above, inverse, own.T @ cross[terms])

    def _add_block(self, block: _Block) -> None:
        step, residual, cross, left, length = self.state
        new = slice(step, step + len(block.terms))
        rows = block.gram - block.above.T @ self._rows[:step]
        rows = np.matmul(block.inverse[new].T, rows, out=self._rows[new])
        # Lengths only rank the terms, so this omits a costly part that is zero on average.
        length = length + np.einsum("nt,nt->t", rows, (block.inverse.T @ block.inverse) @ rows)
        left = left - squares(rows)
        left[block.terms] = 0
        self.terms[new], self.z[new] = block.terms, block.z
        self.inverse[: new.stop, new] = block.inverse
        residual = max(residual - squares(block.z).sum(), self.exact)
        self.state = State(new.stop, residual, cross - rows.T @ block.z, left, length)

    def _add(self, term: int) -> None:
        """One term needs no factor of its own, and its lengths are exact."""
        step, residual, cross, left, length = self.state
        above, inverse, pivot = self._rows[:step], self.inverse[:step, :step], np.sqrt(left[term])
        column = above[:, term].copy()
        weights = inverse @ column  # the new term, regressed on the chosen ones
        self._rows[step] = row = (self.equations.gram_rows(term) - column @ above) / pivot
        ratio = row / pivot
        longer = ratio * (1 + weights @ weights) - 2 * (weights @ inverse) @ above
        length, left = np.maximum(length + ratio * longer, 1), left - row * row
        left[term] = 0
        self.terms[step], self.z[step] = term, (z := cross[term] / pivot)
        self.inverse[:step, step], self.inverse[step, step] = -weights / pivot, 1 / pivot
        residual = max(residual - z @ z, self.exact)
        self.state = State(step + 1, residual, cross - row[:, None] * z, left, length)


def _leading(holds: np.ndarray) -> int:
    """How many come before the first that fails. The very first always counts."""
    return len(holds) if holds.all() else max(1, int(holds.argmin()))
