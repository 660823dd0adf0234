import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from uqflow.sensitivity.kernels.reranking import RankBins, rank_noise

SIZE, FOLDS = 3000, 16
RNG = np.random.default_rng(0)
VALUES = RNG.standard_normal((SIZE, 3)) @ [[1, 0.5, 1], [0, 1, -2], [0, 0, 0.5]]
FOLD = np.arange(SIZE) % FOLDS


def scaled_ranks(values):
    return (stats.rankdata(values, axis=0) - 0.5) / len(values) - 0.5


def bins_of(rows):
    ranks = scaled_ranks(VALUES)[rows]
    return RankBins.of(ranks[:, :2], ranks[:, 2:], FOLD[rows], FOLDS)


def test_merging_equals_one_pass():
    merged = bins_of(slice(77)).merge(bins_of(slice(77, None)))
    for found, expected in zip(merged.changes(), bins_of(slice(None)).changes(), strict=True):
        assert_allclose(found, expected, atol=1e-12)


def test_the_changes_follow_those_of_ranking_again_without_each_fold():
    xx, xy, yy = bins_of(slice(None)).changes()
    found = np.block([[xx, xy], [xy.swapaxes(1, 2), yy[:, None]]])
    expected = []
    for fold in range(FOLDS):
        old, new = scaled_ranks(VALUES)[fold != FOLD], scaled_ranks(VALUES[fold != FOLD])
        expected.append(np.cov(new.T) - np.cov(old.T))
    expected = np.array(expected) * (len(old) - 1)
    # Steps in 15 bins miss √5 / 15 = 0.15 of the spread of a squared rank, on average.
    assert np.linalg.norm(found - expected) < 0.2 * np.linalg.norm(expected)


def test_one_input_has_the_noise_of_morans_mean_of_spearmans_correlation():
    gaussian, runs = 0.8, 50
    rho = 6 / np.pi * np.arcsin(gaussian / 2)
    mean = 6 / np.pi / (runs + 1) * (np.arcsin(gaussian) + (runs - 2) * np.arcsin(gaussian / 2))
    found = rank_noise(np.ones((1, 1)), np.array([[rho]]), np.array([[rho]]), runs)
    # To first order, the growth of 1 − ρ² as ρ falls to its mean in a sample.
    assert found.item() == pytest.approx(2 * rho * (rho - mean), rel=1e-6)
