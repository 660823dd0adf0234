import dask
import numpy as np
import openturns as ot
import pandas as pd
import pytest
import xarray as xr

import uqflow as uq
from tests.problems import FLOOD_CORRELATED, flood, flood_inputs
from tests.sensitivity.helpers import (
    UNIT_SQUARE,
    along,
    covers,
    fitted,
    growing,
    normals,
    one,
    projected,
)
from tests.support import nothing_computes, runs_of

CHAIN = [[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]]


def curved(x):
    return np.exp(0.3 * x[:, 0]) + x[:, 0] * x[:, 1] + np.sin(x[:, 2]) + 0.2 * x.prod(axis=1)


@pytest.fixture(scope="module")
def inputs():
    return normals(3, gaussian=CHAIN)


@pytest.fixture(scope="module")
def chaos(inputs):
    return fitted(curved, inputs, 3, 400)


def test_linear_case_fitted_on_independent_runs():
    inputs = normals(2, spearman={("x1", "x2"): 0.3})
    chaos = fitted(lambda x: x @ [4, 5], inputs.independent(), 4, 100)
    result = one(uq.ancova(chaos, uq.sample(inputs, 2**16)))
    np.testing.assert_allclose(result["ancova"], [0.415911, 0.584089], atol=1e-4)
    np.testing.assert_allclose(result["uncorrelated"], [0.298983, 0.467161], atol=1e-4)
    np.testing.assert_allclose(result["correlated"], 0.116928, atol=1e-4)


@pytest.mark.parametrize(
    ("weights", "rho", "expected"), [([1, 1], 0.8, [0.5, 0.5]), ([1, 2], -0.9, [-4 / 7, 11 / 7])]
)
def test_indices_are_not_clipped(weights, rho, expected):
    inputs = normals(2, pearson={("x1", "x2"): rho})
    result = one(uq.ancova(fitted(lambda x: x @ weights, inputs, 1), uq.sample(inputs, 2**15)))
    np.testing.assert_allclose(result["ancova"], expected, atol=1e-3)


@pytest.mark.parametrize("correlated_runs", [False, True])
@pytest.mark.parametrize("degree", [2, 5])  # by the Gram matrix, and point by point
def test_equals_openturns(inputs, correlated_runs, degree):
    rng = np.random.default_rng(1)
    points = rng.multivariate_normal(np.zeros(3), CHAIN, 3000)
    x = points[:500] if correlated_runs else rng.standard_normal((500, 3))
    law = inputs if correlated_runs else inputs.independent()
    chaos = uq.fit_chaos(runs_of(x, y=curved(x)), law, degree=degree)
    ours = one(uq.ancova(chaos, points))

    basis = ot.OrthogonalProductPolynomialFactory([ot.HermiteFactory()] * 3)
    terms = ot.FixedStrategy(
        basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(degree)
    )
    algorithm = ot.FunctionalChaosAlgorithm(
        x, curved(x)[:, None], ot.Normal(3), terms, ot.LeastSquaresStrategy()
    )
    algorithm.run()
    theirs = ot.ANCOVA(algorithm.getResult(), points)
    np.testing.assert_allclose(ours["ancova"], theirs.getIndices(), rtol=0, atol=1e-8)
    uncorrelated = theirs.getUncorrelatedIndices()
    np.testing.assert_allclose(ours["uncorrelated"], uncorrelated, rtol=0, atol=1e-8)


def test_every_order_equals_the_definition():
    x = np.random.default_rng(2).multivariate_normal([0.3, 0, -1], CHAIN, 500)
    a, b, c = x.T
    parts = np.array([a, b**2 - 1, 0 * c, 2 * a * b, 0 * c, -b * c, 0.5 * a * b * c])

    def model(x):
        a, b, c = x.T
        return a + b**2 + 2 * a * b - b * c + 0.5 * a * b * c

    result = one(uq.ancova(fitted(model, normals(3), 3), x, order=5))
    assert list(result["subset"]) == ["x1", "x2", "x3", "x1,x2", "x1,x3", "x2,x3", "x1,x2,x3"]
    covariance = np.cov(parts) / np.cov(parts).sum()
    np.testing.assert_allclose(result["ancova"], covariance.sum(axis=0), atol=1e-10)
    np.testing.assert_allclose(result["uncorrelated"], np.diag(covariance), atol=1e-10)
    assert result["ancova"].sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("design", ["sobol", "random"])
def test_chunks_change_nothing(chaos, inputs, design):
    whole, pieces = (
        uq.ancova(chaos, uq.sample(inputs, 3000, design=design, chunks=chunks), order=2).compute()
        for chunks in (3000, 700)
    )
    xr.testing.assert_allclose(whole, pieces, rtol=1e-9)


def test_is_lazy_and_the_same_on_a_cluster(chaos, inputs, client):
    with nothing_computes():
        result = uq.ancova(chaos.chunk(), uq.sample(inputs, 1024))
    with dask.config.set(scheduler="threads"):
        expected = uq.ancova(chaos, uq.sample(inputs, 1024)).compute()
    xr.testing.assert_allclose(result.compute(), expected)


def test_own_sample_is_matched_by_name(chaos):
    x = np.random.default_rng(3).multivariate_normal(np.zeros(3), CHAIN, 8000)
    frame = pd.DataFrame(x, columns=["x1", "x2", "x3"]).sort_values("x1")[["x3", "x1", "x2"]]
    plain, labelled = one(uq.ancova(chaos, x)), one(uq.ancova(chaos, frame))
    np.testing.assert_allclose(labelled["ancova"], plain["ancova"], atol=1e-12)


def test_a_sorted_sample_gets_no_narrower_interval():
    x = np.random.default_rng(3).standard_normal((8000, 2))
    chaos = projected(lambda x: x.sum(axis=1), normals(2), 1)
    result = one(uq.ancova(chaos, x[np.argsort(x[:, 0] ** 2 - x[:, 1] ** 2)]))
    # The index is ½ + mean(x1² − x2²) / 4, to first order.
    width = 2 * 1.96 * 0.5 / np.sqrt(len(x))
    np.testing.assert_allclose(result["ancova_high"] - result["ancova_low"], width, rtol=0.5)


def test_correlated_flood():
    inputs = flood_inputs(correlated=True)
    runs = uq.evaluate(uq.Model(flood, vectorized=True), uq.sample(inputs, 4096, seed=1))
    result = one(uq.ancova(uq.fit_chaos(runs, inputs, degree=4), uq.sample(inputs, 2**15)))
    for name in ("ancova", "uncorrelated"):
        np.testing.assert_allclose(result[name], FLOOD_CORRELATED[name], atol=0.002)


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-20)])
def test_offset_and_scale_change_nothing(offset, scale):
    inputs = uq.Inputs(UNIT_SQUARE)
    chaos = fitted(lambda x: offset + scale * (x @ [1, 2]), inputs, 2, 140, chunks=20)
    result = one(uq.ancova(chaos, uq.sample(inputs, 4096)))
    np.testing.assert_allclose(result["ancova"], [0.2, 0.8], atol=1e-4)


def test_field_has_an_index_at_each_point_and_an_aggregate():
    inputs = uq.Inputs(UNIT_SQUARE)
    chaos = fitted(growing, inputs, 1, outputs=along([0, 1, 2]))
    result = one(uq.ancova(chaos, uq.sample(inputs, 4096)))
    expected = [[np.nan, 0.5, 0.2], [np.nan, 0.5, 0.8]]
    np.testing.assert_allclose(result["ancova"], expected, atol=1e-4)
    np.testing.assert_allclose(result["ancova_aggregated"], [5 / 22, 17 / 22], atol=1e-4)
    assert result["reason"].item() == "the output does not vary (at time = 0)"


def test_a_field_in_many_tiles_equals_its_cells_alone(inputs, monkeypatch):
    def field(x):
        return curved(x)[:, None] + np.arange(40) * x[:, 1:2] / 10

    chaos, design = fitted(field, inputs, 4, 300, outputs=along(range(40))), uq.sample(inputs, 2048)
    cell = one(uq.ancova(chaos.isel(time=33, drop=True), design))
    monkeypatch.setattr("uqflow.chaos.expansion.TILE_CELLS", 2**15)
    tiled = one(uq.ancova(chaos, design)).isel(time=33)
    for name in ("ancova", "correlated_low", "uncorrelated_high"):
        np.testing.assert_allclose(tiled[name], cell[name], atol=1e-9)


def test_interval_narrows_with_the_sample_and_holds_the_truth():
    inputs = normals(2, gaussian={("x1", "x2"): 0.5})
    chaos = projected(lambda x: x @ [1, 2], inputs.independent(), 1)
    small, large = (one(uq.ancova(chaos, uq.sample(inputs, n))) for n in (256, 2**14))
    assert covers(small, "ancova", np.array([2, 5]) / 7).all()
    assert covers(large, "ancova", np.array([2, 5]) / 7).all()
    assert (large["ancova_high"] - large["ancova_low"]).max() < 0.003


def test_sample_without_spread_has_no_indices(chaos):
    result = one(uq.ancova(chaos, np.ones((50, 3))))
    assert result["ancova"].isnull().all()
    assert "on this sample" in result["reason"].item()


def test_bad_samples_are_refused(chaos, inputs):
    points = np.zeros((9, 3))
    points[4, 1] = np.nan
    with pytest.raises(uq.UQFlowError, match="point 4 has x2 = nan"):
        uq.ancova(chaos, points).compute()
    for design, message in [
        (inputs, "not Inputs"),
        (points[:, :2], "3 columns"),
        (points[:1], "1 point"),
        (uq.quadrature(inputs.independent(), degree=2), "not a plain sample"),
    ]:
        with pytest.raises(uq.UQFlowError, match=message):
            uq.ancova(chaos, design)
    with pytest.raises(uq.UQFlowError, match="order: must be at least 1"):
        uq.ancova(chaos, points, order=0)
