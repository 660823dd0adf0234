"""Third and fourth moments of a chaos f from its square: E f³ = ⟨f², f⟩ and E f⁴ = ⟨f², f²⟩.

The product of two terms is a short sum of basis functions, so this needs no grid, and its cost
grows with the square of the number of terms whatever the number of inputs.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from uqflow.chaos.kernels.basis import Basis

BATCH_CELLS = 2**21
PROBED_PAIRS = 4096


def triple_products(basis: Basis, position: int, points: int) -> np.ndarray:
    """E[ψ_p ψ_q ψ_s] for one input, with p and q up to its degree and every s that can arise."""
    family = basis.families[position]
    nodes, weights = family.gauss(points)
    every = family.at(nodes, len(nodes) - 1)
    own = every[: basis.degrees[position] + 1]
    pairs, weighted = own[:, None] * own, (every * weights).T
    triples = pairs @ weighted
    triples[np.abs(triples) <= 1e-12 * (np.abs(pairs) @ np.abs(weighted))] = 0
    return triples


def count_products(basis: Basis, points: Sequence[int]) -> float:
    """Roughly, how many summands the square has before like ones are joined."""
    left, right = np.random.default_rng(0).integers(len(basis), size=(2, PROBED_PAIRS))
    summands = np.ones(PROBED_PAIRS)
    for i in np.flatnonzero(basis.degrees).tolist():
        counts = np.count_nonzero(triple_products(basis, i, points[i]), axis=2)
        summands *= counts[basis.multi_index[left, i], basis.multi_index[right, i]]
    return summands.mean() * len(basis) * (len(basis) + 1) / 2


class Square:
    """The moments of the terms within each of some `sets` of inputs, a mask (set, input).

    A multi-index is known by a 64-bit hash: the sum of a random key for each of its powers. A
    *piece* of the square joins the summands with one multi-index that came from the same inputs.
    """

    def __init__(self, basis: Basis, points: Sequence[int], sets: np.ndarray) -> None:
        self.left, self.right = (each.astype(np.int32) for each in np.triu_indices(len(basis)))
        triples = [triple_products(basis, i, count) for i, count in enumerate(points)]
        shape = len(points), max(each.shape[2] for each in triples)
        keys = np.random.default_rng(0).integers(2**64, size=shape, dtype=np.uint64)
        # Key 0 marks an input that both terms had, and their product has lost.
        own = np.where(basis.multi_index > 0, keys[np.arange(len(keys)), basis.multi_index], 0)
        term_hash = own.sum(axis=1, dtype=np.uint64)
        pair, piece_hash, lost_hash, weight = self._summands(basis, triples, keys, term_hash)

        order = np.argsort(piece_hash)
        first = _starts(piece_hash[order])
        indptr = np.append(first, len(order))
        pieces = sparse.csr_array(
            (weight[order], pair[order], indptr), shape=(len(first), len(self.left))
        )
        pair, index_hash = pair[order[first]], (piece_hash - lost_hash)[order[first]]
        order = np.argsort(index_hash)
        self.pieces, pair, index_hash = pieces[order], pair[order], index_hash[order]

        has = np.packbits(basis.multi_index > 0, axis=1)
        inputs = (has[self.left[pair]] | has[self.right[pair]]).T.copy()
        self.sets = [
            _join(index_hash, inputs, outside, term_hash) for outside in np.packbits(~sets, axis=1)
        ]

    def _summands(
        self, basis: Basis, triples: list[np.ndarray], keys: np.ndarray, term_hash: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Multiply out each pair of terms, one shared input at a time."""
        pair: np.ndarray = np.arange(len(self.left), dtype=np.int32)
        piece = term_hash[self.left] + term_hash[self.right]
        lost: np.ndarray = np.zeros(len(pair), np.uint64)
        weight = np.where(self.left == self.right, 1.0, 2.0)
        for powers, triple, key in zip(basis.multi_index.T, triples, keys, strict=True):
            having = np.flatnonzero(powers)
            a, b = having[np.array(np.triu_indices(len(having)))]
            shared = np.zeros(len(self.left), bool)
            shared[a * len(basis) - a * (a + 1) // 2 + b] = True
            rows = np.flatnonzero(shared[pair])
            p, q = powers[self.left[pair[rows]]], powers[self.right[pair[rows]]]
            options = sparse.csr_array(triple.reshape(-1, triple.shape[2]))
            chosen = options[p.astype(int) * len(triple) + q]
            source = np.repeat(np.arange(len(rows)), np.diff(chosen.indptr))
            power, old = chosen.indices, rows[source]
            made = (
                pair[old],
                piece[old] + key[power] - (key[p] + key[q])[source],
                lost[old] + np.where(power == 0, key[0], 0),
                weight[old] * chosen.data,
            )
            # New summands take the places of those that they came from, and the rest are appended.
            grown = []
            for array, new in zip((pair, piece, lost, weight), made, strict=True):
                array[rows[: len(new)]] = new[: len(rows)]
                grown.append(np.concatenate([array, new[len(rows) :]]))
            grown[-1][rows[len(old) :]] = 0
            pair, piece, lost, weight = grown
        return pair, piece, lost, weight

    def __call__(self, coefficient: np.ndarray) -> np.ndarray:
        """(column, term) to (column, moment, set), for the third and the fourth moment."""
        moments = np.empty((len(coefficient), 2, len(self.sets)))
        step = max(1, BATCH_CELLS // len(self.left))
        for start in range(0, len(coefficient), step):
            batch = np.ascontiguousarray(coefficient[start : start + step].T)
            pieces = self.pieces @ (batch.take(self.left, axis=0) * batch.take(self.right, axis=0))
            for place, (join, terms, rows) in enumerate(self.sets):
                square = join @ pieces
                moments[start : start + step, :, place] = np.transpose(
                    [
                        np.einsum("tc,tc->c", batch[terms], square[rows]),
                        np.einsum("tc,tc->c", square, square),
                    ]
                )
        return moments


def _join(
    index_hash: np.ndarray, inputs: np.ndarray, outside: np.ndarray, term_hash: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """From pieces to the square of one set's terms; and which terms are which of its rows."""
    kept = np.flatnonzero(~(inputs & outside[:, None]).any(axis=0))
    first = _starts(index_hash[kept])
    indptr = np.append(first, len(kept)).astype(np.int32)
    join = sparse.csr_array(
        (np.ones(len(kept)), kept.astype(np.int32), indptr), shape=(len(first), len(index_hash))
    )
    found = index_hash[kept[first]]
    rows = np.minimum(np.searchsorted(found, term_hash), len(found) - 1)
    terms = np.flatnonzero(found[rows] == term_hash)
    return join, terms, rows[terms]


def _starts(ordered: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
