import itertools
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import uqflow as uq
from tests.support import nothing_computes, runs_of

pytestmark = pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")

COVARIANCE = np.array([[1, 0, 0], [0, 1, 1.8], [0, 1.8, 4]])


def ishigami(rng, n):
    a, b, c = x = rng.uniform(-np.pi, np.pi, (3, n))
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    variance = parts.sum() + 0.08 * np.pi**8 / 225
    return x.T, np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2, parts / variance


def correlated(rng, n):
    x = rng.multivariate_normal([0, 0, 0], COVARIANCE, n)
    return x, x.sum(axis=1), COVARIANCE.sum(axis=0) ** 2 / np.diag(COVARIANCE) / COVARIANCE.sum()


def curved(rng, n):
    """x2 is the square of x1, so it explains the part of y that is even in x1."""
    a, c = rng.uniform(-1, 1, (2, n))
    return np.column_stack([a, a**2, c]), a + 3 * a**2, [1, 0.8 / (0.8 + 1 / 3), 0]


def lognormal(rng, n):
    variances = np.array([0.25, 0.09, 0.01])
    x = np.exp(rng.normal(0, np.sqrt(variances), (n, 3)))
    return x, x.prod(axis=1), np.expm1(variances) / np.expm1(variances.sum())


def step(rng, n):
    x, parts = rng.random((n, 3)), np.array([0.37 * 0.63, 1 / 12, 0])
    return x, (x[:, 0] > 0.37) + x[:, 1], parts / parts.sum()


def mostly_zero(rng, n):
    u = rng.random((n, 3))
    x, parts = np.where(u < [0.6, 0, 0], 0, u), np.array([0.24, 1 / 12, 0])
    return x, (x[:, 0] > 0) + x[:, 1], parts / parts.sum()


def replicated(rng, n):
    x = np.repeat(rng.normal(size=(n // 4, 3)), 4, axis=0)
    return x, x @ [2, 1, 0], [0.8, 0.2, 0]


CASES = [ishigami, correlated, curved, lognormal, step, mostly_zero, replicated]


def ratio(x, y, chunks=-1, **options):
    result = uq.correlation_ratio(runs_of(x, chunks, y=y), **options)
    return result.compute(scheduler="synchronous").isel(output=0)


@pytest.mark.parametrize("case", CASES)
def test_closed_forms(case):
    x, y, truth = case(np.random.default_rng(0), 80_000)
    np.testing.assert_allclose(ratio(x, y, 30_000)["first_order"], truth, atol=0.012)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_intervals_cover_and_the_bias_is_gone(case):
    found = []
    for seed in range(60):
        x, y, truth = case(np.random.default_rng(seed), 600)
        found.append(ratio(x, y))
    found, truth = xr.concat(found, "seed"), np.array(truth)
    covered = (found["first_order_low"] <= truth) & (truth <= found["first_order_high"])
    assert covered.mean("seed").min() >= 0.85
    np.testing.assert_allclose(found["first_order"].mean("seed"), truth, atol=0.025)


def test_few_values_give_the_analysis_of_variance():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"k": rng.integers(0, 7, 200) ** 2.0})
    frame["y"] = np.sin(frame["k"]) + rng.normal(size=200)
    within = frame.groupby("k")["y"].transform("var").mean()
    found = ratio(frame[["k"]].to_numpy(), frame["y"].to_numpy())
    assert found["first_order"].item() == pytest.approx(1 - within / frame["y"].var())


def test_the_exact_shares_of_a_small_grid_lie_in_the_intervals():
    x = np.array(list(itertools.product(range(3), range(2), range(9))), float)
    terms = np.array([x[:, 0] ** 2, 3 * x[:, 1], np.cos(x[:, 2])])
    found, truth = ratio(x, terms.sum(axis=0)), terms.var(axis=1) / terms.var(axis=1).sum()
    assert ((found["first_order_low"] < truth) & (truth < found["first_order_high"] + 1e-12)).all()


def test_a_category_has_no_order():
    rng = np.random.default_rng(2)
    effects, codes = rng.normal(size=60), np.arange(6000) % 60
    runs = runs_of(codes[:, None] * 1.0, y=effects[codes] + rng.normal(size=6000))
    runs.attrs["inputs"] = json.dumps({"labels": {"x1": [f"c{i}" for i in range(60)]}})
    found = uq.correlation_ratio(runs)["first_order"].values.item()
    assert found == pytest.approx(effects.var() / (effects.var() + 1), abs=0.02)


def test_it_is_lazy_and_the_same_for_any_chunks_order_and_scale(client):
    x, y, _ = ishigami(np.random.default_rng(3), 5000)
    with nothing_computes():
        lazy = uq.correlation_ratio(runs_of(x[::-1] * 1e-150, 700, y=1e6 + y[::-1] / 100))
    found, whole = lazy.compute().isel(output=0), ratio(x, y * 1e120)
    for name in ("first_order", "first_order_low", "first_order_high"):
        np.testing.assert_allclose(found[name], whole[name], atol=1e-6)


def test_a_field_and_its_aggregate():
    x = np.random.default_rng(4).normal(size=(20_000, 2))
    found = ratio(x, x @ [[1, 1, 0], [0, 2, 0]], 6000)
    np.testing.assert_allclose(
        found["first_order"], [[1, 0.2, np.nan], [0, 0.8, np.nan]], atol=0.02
    )
    np.testing.assert_allclose(found["first_order_aggregated"], [1 / 3, 2 / 3], atol=0.02)
    assert "does not vary" in found["reason"].item()


def test_failed_runs_are_refused_or_dropped():
    x, y, _ = correlated(np.random.default_rng(5), 900)
    bad = np.arange(900) < 300
    with pytest.raises(uq.FailedRunsError):
        ratio(x, np.where(bad, np.nan, y))
    dropped = ratio(x, np.where(bad, np.nan, y), 250, failed="drop")
    np.testing.assert_allclose(dropped["first_order"], ratio(x[~bad], y[~bad])["first_order"])


def test_what_is_undefined_says_why():
    x = np.column_stack([np.linspace(0, 1, 50), np.full(50, 9.81)])
    found = ratio(x, x[:, 0])
    np.testing.assert_allclose(found["first_order"], [1, np.nan])
    assert found["reason"].item() == "x2: constant over the runs"
    assert "too few runs" in ratio(x[:3, :1], x[:3, 0])["reason"].item()


def test_a_few_runs_that_carry_the_variance_are_warned_of():
    x = np.random.default_rng(6).normal(size=(500, 2))
    with pytest.warns(uq.UQFlowWarning, match="a handful of runs"):
        ratio(x, np.exp(3 * x[:, 0]))


def test_a_quadrature_grid_is_refused():
    inputs = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1)})
    runs = uq.evaluate(uq.Model(lambda a: a), uq.quadrature(inputs, degree=3))
    with pytest.raises(uq.UQFlowError, match="not a sample"):
        uq.correlation_ratio(runs)
