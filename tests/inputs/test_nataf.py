import dask.array as da
import numpy as np
import openturns as ot
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import uqflow as uq
from tests.support import nothing_computes

LAWS = {"a": stats.gumbel_r(3, 2), "b": stats.lognorm(0.5), "c": stats.beta(2, 5)}
MATRIX = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])
INPUTS = uq.Inputs(LAWS | {"g": 9.81}, gaussian=MATRIX)
X = np.array([[2.0, 0.7, 0.1], [9.0, 1.5, 0.6], [4.0, 3.0, 0.3]])


def test_equals_openturns():
    laws = [ot.Gumbel(2, 3), ot.LogNormal(0, 0.5), ot.Beta(2, 5, 0, 1)]
    joint = ot.JointDistribution(laws, ot.NormalCopula(ot.CorrelationMatrix(MATRIX)))
    oracle = joint.getIsoProbabilisticTransformation()
    with nothing_computes():
        found = uq.nataf(INPUTS, X, jacobian=True)
    assert_allclose(found["input_u"], oracle(X), atol=1e-10)
    assert_allclose(found["du_dx"][1], np.array(oracle.gradient(X[1])).T, atol=1e-8)


@given(st.integers(0, 10**6))
def test_all_four_jacobians_equal_finite_differences(seed):
    rng = np.random.default_rng(seed)
    inputs = uq.Inputs(LAWS, gaussian=np.corrcoef(rng.normal(size=(3, 8))))
    at = uq.inverse_nataf(inputs, u=rng.uniform(-1.5, 1.5, (1, 3)), jacobian=True).compute()
    steps = 1e-7 * np.vstack([np.eye(3), -np.eye(3)])
    for by, of in ("ux", "zx", "xz", "xu"):
        points = at[f"input_{by}"].values + steps
        moved = uq.nataf(inputs, points) if by == "x" else uq.inverse_nataf(inputs, **{by: points})
        up, down = np.split(moved[f"input_{of}"].values, 2)
        assert_allclose(at[f"d{of}_d{by}"][0], (up - down).T / 2e-7, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "law",
    [
        *(stats.norm(5, 2), stats.lognorm(1), stats.gumbel_r(), stats.gumbel_l(), stats.gamma(2)),
        *(stats.beta(2, 5), stats.weibull_min(1.5), stats.t(3), stats.cauchy(), stats.fisk(3)),
        *(stats.uniform(-1, 1), stats.uniform(0, 1), stats.triang(0.5, 49, 2), stats.foldnorm(2)),
        *(stats.pearson3(-1), stats.semicircular(), stats.Logistic(), stats.truncnorm(0, 2)),
        uq.distribution("norm", truncate=[0, np.inf]),
        uq.distribution("norm", truncate=[10, 39]),
        uq.distribution("gumbel_r", loc=1013, scale=558, truncate=[500, 3000]),
    ],
    ids=lambda law: uq.distribution(law).text[:30],
)
def test_round_trips_hold_to_nine_wherever_floats_differ(law):
    inputs, z = uq.Inputs({"a": law}), np.linspace(-9, 9, 37)
    there = uq.inverse_nataf(inputs, z=z, jacobian=True).compute()
    x = there["input_x"].values[:, 0]
    blur = np.spacing(np.abs(x)) * there["dz_dx"].values.ravel()
    told_apart = (blur < 0.01) & ~np.isin(x, inputs.marginals["a"].support)
    assert told_apart[np.abs(z) <= 7].all() and np.isfinite(x).all()
    back = uq.nataf(inputs, x[told_apart])["input_z"].values[:, 0]
    assert (np.abs(back - z[told_apart]) <= 1e-8 + 4 * blur[told_apart]).all()


def test_far_values_are_right_and_not_only_consistent():
    laws = {
        "gumbel": stats.gumbel_r(),
        "triangle": stats.triang(0.5, -2, 2),
        "fisk": stats.fisk(3),
        "half": uq.distribution("norm", truncate=[-np.inf, 0]),
    }
    p = special.ndtr(-9)
    x = uq.inverse_nataf(uq.Inputs(laws), z=[9.0] * 4)["input_x"].values[0]
    assert_allclose(x[0], 43.628149, atol=1e-6)
    assert_allclose(x[1:], [-np.sqrt(2 * p), p ** (-1 / 3), -p * np.sqrt(np.pi / 2)], rtol=1e-6)


@pytest.mark.parametrize(
    "points",
    [
        X.tolist(),
        da.from_array(X, chunks=(2, 1)),
        pd.DataFrame(X, columns=list("abc"))[list("cab")].assign(note="text"),
        xr.DataArray(X, {"input": list("abc")}, ("sample", "input")).T[::-1],
    ],
)
def test_points_come_in_any_container(points):
    xr.testing.assert_identical(uq.nataf(INPUTS, points).compute(), uq.nataf(INPUTS, X).compute())


def test_a_design_keeps_its_ids_and_its_kind():
    design = uq.sample(INPUTS, 16, design="lhs").isel(sample=[9, 2])
    found = uq.nataf(INPUTS, design)
    assert_array_equal(found["sample"], [9, 2])
    assert found.attrs["design"] == "lhs"
    assert_allclose(found["input_u"], design["input_u"], atol=1e-9)


def test_the_result_is_a_design():
    runs = uq.evaluate(uq.Model(lambda a, b, c, g: a * g), uq.nataf(INPUTS, X))
    assert_allclose(runs["y"], X[:, 0] * 9.81)


@pytest.mark.parametrize("value", [1.2, -0.1, np.nan, np.inf])
def test_a_point_outside_the_support_is_named(value):
    x = da.from_array(np.vstack([X, [1, 1, value]]), chunks=2)
    with pytest.raises(uq.UQFlowError, match=rf"point 3 has c = {value}, .* from 0 to 1"):
        uq.nataf(INPUTS, x).compute()


def test_a_point_on_the_bound_spoils_no_other_input():
    inputs = uq.Inputs({"a": stats.uniform(7, 2), "b": stats.norm()})
    with pytest.warns(uq.UQFlowWarning, match="point 0 has a = 9, at the very end"):
        u = uq.nataf(inputs, [9, 0.5])["input_u"].values
    assert 7 < u[0, 0] < 9 and u[0, 1] == 0.5


def test_discrete_inputs_map_there_and_back_but_have_no_jacobian():
    metal = uq.distribution("choice", values=["tin", "iron"])
    inputs = uq.Inputs({"k": stats.poisson(2), "metal": metal})
    there = uq.nataf(inputs, pd.DataFrame({"k": [0, 7], "metal": ["iron", "tin"]}))
    assert_array_equal(uq.inverse_nataf(inputs, u=there)["input_x"], [[0, 1], [7, 0]])
    with pytest.raises(uq.UQFlowError, match=r"k = 0\.5, outside the support"):
        uq.nataf(inputs, [0.5, 0]).compute()
    with pytest.raises(uq.UQFlowError, match="no derivative"):
        uq.nataf(inputs, [0, 0], jacobian=True)


@pytest.mark.parametrize("matrix", [MATRIX, INPUTS.corr_z])
def test_correlate_and_decorrelate(matrix):
    with nothing_computes():
        z = uq.correlate(da.from_array(X, chunks=2), matrix)
        u = uq.decorrelate(z, matrix)
    assert_allclose(z["input_z"], X @ np.linalg.cholesky(MATRIX).T)
    assert_allclose(u["input_u"], X)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: uq.nataf(INPUTS, X[:, :2]), r"3 columns \(a, b, c\)"),
        (lambda: uq.nataf(INPUTS, pd.DataFrame({"a": [1]})), "lacks the inputs b, c"),
        (lambda: uq.inverse_nataf(INPUTS), "either u"),
        (lambda: uq.inverse_nataf(INPUTS, u=X, z=X), "either u"),
        (lambda: uq.inverse_nataf(INPUTS, z=[0, np.nan, 0]).compute(), "point 0 has nan for b"),
        (lambda: uq.correlate(X, np.ones((3, 3))), "not positive definite"),
        (lambda: uq.correlate(X, np.eye(2)), "2 columns"),
        (lambda: uq.decorrelate(X, 0.5), "square matrix"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(uq.UQFlowError, match=message):
        call()
