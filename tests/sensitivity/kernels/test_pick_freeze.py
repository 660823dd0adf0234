from functools import reduce

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from uqflow.sensitivity.kernels.pick_freeze import BlockSums

SIZE = 40  # each block is a fold of its own


def blocks_of(seed):
    """(block, 2 + input, column), of two outputs with a large mean."""
    a, b = np.random.default_rng(seed).random((2, SIZE, 1, 3))
    x = np.concatenate([a, b, np.where(np.eye(3), b, a)], axis=1)
    return 1e6 + np.stack([x[..., 0] * x[..., 1], 5 * x.sum(axis=2) ** 2], axis=2)


def estimated(blocks):
    """The variance, and its first-order and total parts, by Saltelli's and Jansen's formulas."""
    y = blocks - blocks[0, 0]
    y -= y[:, :2].mean(axis=(0, 1))
    change = y[:, 2:] - y[:, :1]
    return (
        y[:, :2].var(axis=(0, 1)),
        (y[:, 1:2] * change).mean(axis=0),
        (change**2).mean(axis=0) / 2,
    )


@given(st.integers(0, 999), st.sets(st.integers(1, SIZE - 1), max_size=4))
def test_chunks_of_any_size_merge_to_the_estimators_of_saltelli_and_jansen(seed, cuts):
    blocks = blocks_of(seed)
    parts = [BlockSums.of(blocks[ids], ids) for ids in np.split(np.arange(SIZE), sorted(cuts))]
    found = reduce(BlockSums.merge, parts).variances().indices(0.95)
    variance, first, total = estimated(blocks)
    assert_allclose(found["first_order"][0], first / variance, atol=1e-12)
    assert_allclose(found["total_order"][0], total / variance, atol=1e-12)


def test_the_interval_is_that_of_estimating_again_without_each_block():
    blocks = blocks_of(0)
    samples = [blocks, *(np.delete(blocks, i, axis=0) for i in range(SIZE))]
    whole, *others = (first / variance for variance, first, _ in map(estimated, samples))
    error = np.linalg.norm(others - whole, axis=0) * np.sqrt((SIZE - 1) / SIZE)
    _, bounds = BlockSums.of(blocks, np.arange(SIZE)).variances().indices(0.9)["first_order"]
    assert_allclose(bounds, whole + np.multiply.outer(stats.t.interval(0.9, 39), error), atol=1e-10)


def test_the_cells_of_a_field_are_pooled_by_their_variance():
    blocks = blocks_of(0)
    variance, _, total = estimated(blocks)
    pooled = BlockSums.of(blocks, np.arange(SIZE)).variances().pooled(np.array([0, 0]), 1)
    found, _ = pooled.indices(0.95)["total_order"]
    assert_allclose(found[:, 0], total.sum(axis=1) / variance.sum(), rtol=1e-12)


def test_a_constant_output_has_no_indices():
    found = BlockSums.of(np.full((SIZE, 4, 1), 0.1), np.arange(SIZE)).variances().indices(0.95)
    assert np.isnan([found["first_order"][0], found["total_order"][0]]).all()
