import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from uqflow.core.kernels import jackknife


@pytest.mark.parametrize("start", [0, 64 * 1023, 64 * 10**9])
@pytest.mark.parametrize("folds", [8, 64])
def test_each_64_runs_are_dealt_evenly_by_their_ids_alone(start, folds):
    ids = np.arange(start, start + 128)
    fold = jackknife.fold_of(ids, folds)
    for hand in fold.reshape(2, 64):
        assert np.bincount(hand).tolist() == [64 // folds] * folds
    assert_array_equal(jackknife.fold_of(ids[::-3], folds), fold[::-3])


def test_sums_and_rows_by_fold_equal_a_loop():
    rng = np.random.default_rng(0)
    fold, values = rng.choice([0, 1, 3], 20), rng.random((20, 2, 3))
    expected = [values[fold == each].sum(axis=0) for each in range(4)]
    assert_allclose(jackknife.sum_by_fold(values, fold, 4), expected, rtol=1e-14)
    for each, (rows, real) in enumerate(zip(*jackknife.rows_by_fold(fold, 4), strict=True)):
        assert_array_equal(rows[real], np.flatnonzero(fold == each))


def test_with_a_run_in_each_fold_the_interval_of_a_mean_is_students():
    y = np.random.default_rng(0).random(12)
    sums, counts = np.append(y, 0), np.append(np.ones(12), 0)  # the last fold is empty
    means = jackknife.replicate(sums, counts) / jackknife.replicate(counts, counts)
    expected = stats.t.interval(0.9, 11, y.mean(), stats.sem(y))
    assert_allclose(jackknife.interval(means, counts, 0.9), expected, rtol=1e-10)


def test_folds_of_unequal_size_give_an_unbiased_variance():
    counts = np.array([1, 2, 5, 12])
    # One column for each independent source of noise, so that the squares add to their mean.
    sums = np.diag(np.sqrt(counts))
    means = jackknife.replicate(sums, counts) / jackknife.replicate(counts, counts)[:, None]
    low, high = jackknife.interval(means, counts, 0.9)
    error = (high - low) / 2 / stats.t.ppf(0.95, 3)
    assert error @ error == pytest.approx(1 / counts.sum(), rel=1e-10)


def test_a_single_fold_gives_no_interval():
    assert np.isnan(jackknife.interval(np.ones((2, 3)), np.array([5, 0]), 0.9)).all()
