"""Pseudo-spectral projection on a sparse grid."""

import math

import numpy as np
from scipy import sparse

from uqflow.chaos.kernels.basis import Basis
from uqflow.designs.kernels.grids import Smolyak
from uqflow.inputs.kernels.polynomials import Contrasts


def smolyak_projector(grid: Smolyak, basis: Basis) -> sparse.csc_array:
    """(term, point), from values to coefficients.

    Each small grid is projected on just the terms that it resolves, so that none is aliased
    (Constantine, Eldred and Phipps, 2012).
    """
    flat = np.array([isinstance(family, Contrasts) for family in basis.families])
    needs = np.where(flat, basis.multi_index > 0, basis.multi_index)
    term_of = {row.tobytes(): term for term, row in enumerate(needs.astype(np.int16))}
    x, parts = grid.rows(np.arange(grid.size))[0], []
    for levels, ids, weights in grid.parts():
        terms = _terms_within(levels, needs, None if flat.any() else term_of)
        values = basis.select(terms).values(x[ids]) * weights
        parts.append((values.ravel(), np.repeat(terms, len(ids)), np.tile(ids, len(terms))))
    values, terms, ids = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csc_array((values, (terms, ids)), shape=(len(basis), grid.size))


def _terms_within(
    levels: np.ndarray, needs: np.ndarray, term_of: dict[bytes, int] | None
) -> np.ndarray:
    """The terms that need no more than these levels, looked up if each has needs of its own."""
    if term_of is None:
        return np.flatnonzero((needs <= levels).all(axis=1))
    raised = np.flatnonzero(levels)
    box = np.zeros((math.prod(levels[raised] + 1), len(levels)), np.int16)
    box[:, raised] = np.indices(levels[raised] + 1).reshape(len(raised), len(box)).T
    found = (term_of.get(row.tobytes()) for row in box)
    return np.array([term for term in found if term is not None])
