"""Candidates that follow the runs: a basis-adaptive chaos.

A fixed list cannot hold the high powers and the interactions of many inputs. So the candidates
that a first fit makes least likely give way to the neighbours of the terms that it chose.
"""

import math
from collections.abc import Sequence

import numpy as np

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.omp import ActiveSet
from uqflow.chaos.kernels.sparse_fit import mixtures
from uqflow.chaos.kernels.tsqr import squares

MAX_CHOSEN_DEGREE = 20
STRONG_TERMS, STRONG_INPUTS, SCREENED = 40, 12, 64
MAX_TRIPLE_WORK, LEAST_TRIPLE_RUNS = 6e10, 256  # inputs cubed times runs; and runs
MAX_REPLACED = 1 / 3  # of the candidates, in one round
EVIDENCE = 4  # in log-likelihood, beyond what the best of many useless terms gains
SETTLED = 1e-5  # a residual share that is not worth more candidates


def promising_terms(basis: Basis, active: ActiveSet, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Multi-indices to add, the likeliest first; none unless one of them clearly helps."""
    nothing = basis.multi_index[:0]
    if active.residual < SETTLED:
        return nothing
    # With the terms of one input first, the same QR also gives what those alone leave.
    joint = np.count_nonzero(basis.multi_index[active.terms], axis=1) > 1
    chosen = np.linalg.qr(basis.select(active.terms[np.argsort(joint, kind="stable")]).values(x).T)[
        0
    ]
    target, single = mixtures(y), chosen[:, : np.count_nonzero(~joint)]
    residual = target - chosen @ (chosen.T @ target)
    order = np.argsort(-active.energy)[: min(STRONG_TERMS, len(active.terms) - 1)]
    strong = basis.multi_index[active.terms[order]]
    screened, searched = _screened(basis, strong, x, residual)
    triples = _triples(basis, x, target - single @ (single.T @ target))
    searched += math.comb(x.shape[1], 3)
    proposed = _unknown(basis, _in_turn([_neighbours(strong), screened, triples]))
    if not len(proposed):
        return nothing
    values = Basis(basis.families, proposed).values(x)
    norms = squares(values.T)
    left = np.maximum(norms - squares((values @ chosen).T), 1e-9 * norms + 1e-300)
    explained = squares((values @ residual).T) / left / squares(residual).sum()
    gain = -np.log1p(-min(explained.max(), 1 - 1e-12)) * (len(x) - len(active.terms)) / 2
    return proposed if gain > np.log(searched + len(proposed)) + EVIDENCE else nothing


def replace_least_likely(
    basis: Basis, likelihood: np.ndarray, proposals: Sequence[np.ndarray]
) -> Basis:
    """As many candidates as before. A term of infinite `likelihood` stays, as linear ones do."""
    likelihood = np.where(basis.grades <= 1, np.inf, likelihood)
    room = int(min(MAX_REPLACED * len(basis), np.isfinite(likelihood).sum()))
    new = _unknown(basis, _in_turn(proposals))[:room]
    kept = np.sort(np.argsort(likelihood, kind="stable")[len(new) :])
    joined = Basis(basis.families, np.vstack([basis.multi_index[kept], new]))
    return joined.select(np.argsort(joined.grades, kind="stable"))


def _in_turn(lists: Sequence[np.ndarray]) -> np.ndarray:
    """The first row of each, then the second of each, and so on."""
    ranks = np.concatenate([np.arange(len(each)) for each in lists])
    return np.vstack(lists)[np.argsort(ranks, kind="stable")]


def _neighbours(strong: np.ndarray) -> np.ndarray:
    """Each strong term, times one or two more powers of an input that some strong term has."""
    first_use = np.where(strong.any(axis=0), (strong > 0).argmax(axis=0) if len(strong) else 0, -1)
    inputs = np.flatnonzero(first_use >= 0)
    inputs = inputs[np.argsort(first_use[inputs], kind="stable")[:STRONG_INPUTS]]
    units = np.eye(strong.shape[1], dtype=strong.dtype)[inputs]
    return (strong[:, None] + np.vstack([units, 2 * units])).reshape(-1, strong.shape[1])


def _screened(
    basis: Basis, strong: np.ndarray, x: np.ndarray, residual: np.ndarray
) -> tuple[np.ndarray, int]:
    """Products that resemble the residual, among all pairs of inputs and more; and of how many.

    They find an input that acts only with another, which no neighbour of a chosen term may hold.
    """
    units = np.eye(x.shape[1], dtype=strong.dtype)
    left = _valid(basis, np.vstack([units, strong]))
    right = _valid(basis, np.vstack([units, 2 * units]))
    first, second = (Basis(basis.families, each).values(x) for each in (left, right))
    likeness = sum(((first * column) @ second.T) ** 2 for column in residual.T)
    likeness = np.where((left > 0).astype(float) @ (right > 0).T, 0, likeness)
    best = np.argsort(-likeness, axis=None, kind="stable")[: 2 * SCREENED]
    rows, columns = np.unravel_index(best, likeness.shape)
    return left[rows] + right[columns], likeness.size


def _triples(basis: Basis, x: np.ndarray, interactions: np.ndarray) -> np.ndarray:
    """The products of three inputs that most resemble what the single inputs leave.

    On a Sobol' design a few other terms can mimic such a product, at held-out runs too. So the
    residual of a whole fit would not show it.
    """
    units = _valid(basis, np.eye(x.shape[1], dtype=basis.multi_index.dtype))
    rows = min(len(x), int(MAX_TRIPLE_WORK / len(units) ** 3))
    if len(units) < 3 or rows < min(len(x), LEAST_TRIPLE_RUNS):
        return units[:0]
    values = Basis(basis.families, units).values(x[:rows]).astype(np.float32)
    weighted = values * interactions[:rows].sum(axis=1).astype(np.float32)
    found = []
    for first in range(len(units) - 2):
        later = values[first + 1 :]
        likeness = np.triu(np.abs((later * weighted[first]) @ later.T), 1).ravel()
        best = np.argpartition(-likeness, min(SCREENED, len(likeness) - 1))[:SCREENED]
        second, third = first + 1 + np.array(np.divmod(best, len(later)))
        found.append([-likeness[best], 0 * best + first, second, third])
    scores, *inputs = np.hstack(found)
    best = np.argsort(scores, kind="stable")[: min(4 * SCREENED, np.count_nonzero(scores))]
    return units[np.array(inputs, int)[:, best]].sum(axis=0, dtype=units.dtype)


def _valid(basis: Basis, indices: np.ndarray) -> np.ndarray:
    caps = [min(family.size - 1, MAX_CHOSEN_DEGREE) for family in basis.families]
    return indices[(indices <= caps).all(axis=1)]


def _unknown(basis: Basis, indices: np.ndarray) -> np.ndarray:
    """Those that the families reach and the basis lacks, each once and in their order."""
    indices = _valid(basis, indices)
    known = {row.tobytes() for row in basis.multi_index}
    first = {row.tobytes(): place for place, row in reversed(list(enumerate(indices)))}
    return indices[sorted(place for key, place in first.items() if key not in known)]
