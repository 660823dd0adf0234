"""Exact ranks."""

import numpy as np


def average_ranks(values: np.ndarray) -> np.ndarray:
    """Ranks from 1 along each row of (column, run), ties averaged. NaN and infinities stay."""
    width, size = values.shape
    order = np.argsort(values, axis=1)
    order += size * np.arange(width)[:, None]
    ordered = values.ravel().take(order)
    ranks = np.broadcast_to(np.arange(1.0, size + 1), values.shape)
    fresh = np.ones(values.shape, bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=fresh[:, 1:])
    if not fresh.all():
        starts = np.flatnonzero(fresh)
        lengths = np.diff(starts, append=fresh.size)
        ranks = np.repeat(starts % size + (lengths + 1) / 2, lengths).reshape(values.shape)
    result = np.empty(values.size)
    result[order] = ranks
    result = result.reshape(values.shape)
    np.copyto(result, values, where=~np.isfinite(values))
    return result
