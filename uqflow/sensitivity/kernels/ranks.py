"""Exact ranks."""

import numpy as np

LONG_ROW = 2**12


def average_ranks(values: np.ndarray) -> np.ndarray:
    """Ranks from 1 along each row of (column, run), ties averaged. NaN and infinities stay."""
    if values.shape[1] < LONG_ROW:
        ranks = _by_argsort(values)
    else:
        ranks = np.empty(values.shape)
        for row, out in zip(values, ranks, strict=True):
            _by_packed_keys(row, out)
    np.copyto(ranks, values, where=~np.isfinite(values))
    return ranks


def _by_packed_keys(row: np.ndarray, out: np.ndarray) -> None:
    """Sort integers that hold a value's leading bits and its position: far faster than argsort."""
    bits = len(row).bit_length()
    keys = (row + 0.0).view(np.int64)  # adding zero turns −0 into 0
    keys ^= (keys >> 63) & np.iinfo(np.int64).max  # negative floats count backwards
    keys &= -1 << bits
    keys |= np.arange(len(row))
    keys.sort()
    order = keys & ((1 << bits) - 1)
    out[order] = np.arange(1.0, len(row) + 1)
    # Values that share their leading bits, ties among them, are ranked again in full.
    keys >>= bits
    same = np.concatenate([[False], keys[1:] == keys[:-1], [False]])
    crowded = np.flatnonzero(same[1:] | same[:-1])
    if len(crowded):
        order = order[crowded]
        within = _by_argsort(row[None, order])[0]
        out[order] = within + (crowded - np.arange(len(crowded)))[within.astype(np.intp) - 1]


def _by_argsort(values: np.ndarray) -> np.ndarray:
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
    return result.reshape(values.shape)
