import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from uqflow.sensitivity.kernels.partial_correlation import correlations
from uqflow.sensitivity.kernels.regression_sums import RegressionSums

RNG = np.random.default_rng(0)
X = RNG.standard_normal((30, 3)) @ [[1, 0.5, 0], [0, 1, 0.5], [0, 0, 1]]
Y = X @ [1, -3, 0.2] + RNG.standard_normal(30)


def found_for(x, y, hidden=()):
    """With each run in a fold of its own."""
    sums = RegressionSums.of(x, y[:, None], np.arange(len(x)), len(x))
    return correlations(sums, None, np.isin(np.arange(x.shape[1]), hidden), 0.9)


def partial(x, y):
    precision = np.linalg.inv(np.corrcoef(x.T, y))
    return -precision[-1, :-1] / np.sqrt(np.diag(precision)[:-1] * precision[-1, -1])


def test_the_estimates_equal_their_definitions_in_any_units():
    slope, residual, *_ = np.linalg.lstsq(stats.zscore(X), stats.zscore(Y))
    found = found_for(X * [1e-9, 1, 1e9] + [0, 100, 0], 1e6 * Y).estimates
    assert_allclose(found["partial"][:, 0], partial(X, Y), atol=1e-12)
    assert_allclose(found["slope"][:, 0], slope, atol=1e-12)
    assert_allclose(found["plain"][:, 0], np.corrcoef(X.T, Y)[-1, :-1], atol=1e-12)
    assert_allclose(found["r2"], 1 - residual / 30, atol=1e-12)
    assert_allclose(found["ranking"][:, 0], stats.rankdata(-np.abs(partial(X, Y))))


def test_the_interval_is_the_jackknifes_on_fishers_scale():
    whole = np.arctanh(partial(X, Y))
    others = np.arctanh([partial(X[kept], Y[kept]) for kept in ~np.eye(30, dtype=bool)])
    error = np.linalg.norm(others - whole, axis=0) * np.sqrt(29 / 30)
    expected = np.tanh(whole + np.outer(stats.t.interval(0.9, 29), error))
    assert_allclose(found_for(X, Y).intervals["partial"][..., 0], expected, atol=1e-10)


def test_a_linear_model_gives_plus_or_minus_one_and_nothing_for_an_unused_input():
    found = found_for(X, X @ [1, -3, 0])
    assert_allclose(found.estimates["partial"][:, 0], [1, -1, np.nan], rtol=0)
    assert_allclose(found.estimates["ranking"][:, 0], [2, 1, np.nan], rtol=0)
    assert found.idle[:, 0].tolist() == [False, False, True]


def test_constant_collinear_and_hidden_inputs_get_no_estimate_and_spoil_no_other():
    found = found_for(np.column_stack([X, 2 * X[:, 0], np.ones(30)]), Y, hidden=[2])
    assert np.flatnonzero(found.constant).tolist() == [4]
    assert np.flatnonzero(found.collinear).tolist() == [0, 3]
    expected = [np.nan, partial(X, Y)[1], np.nan, np.nan, np.nan]
    assert_allclose(found.estimates["partial"][:, 0], expected, atol=1e-12)


def test_three_inputs_need_five_runs():
    assert [found_for(X[:size], Y[:size]).runs_needed for size in (4, 5)] == [5, 0]
