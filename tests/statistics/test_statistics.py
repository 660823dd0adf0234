"""Moments, quantiles and exceedance."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from tests.support import runs_of


def runs_with(y, chunks=-1):
    return runs_of(np.zeros((len(y), 1)), chunks, y=y)


@st.composite
def uneven_chunks(draw, size):
    cuts = draw(st.lists(st.integers(0, size), max_size=11))
    return tuple(np.diff([0, *sorted(cuts), size]).tolist())


@given(uneven_chunks(200), st.sampled_from([(1, 0), (1, 1e9), (1e-20, 0), (1e100, 0)]))
def test_moments_equal_scipy(chunks, change):
    scale, shift = change
    y = np.random.default_rng(0).gamma(2, size=200) * scale + shift
    result = uq.moments(runs_with(y, chunks)).compute()
    plain = (y - shift) / scale
    expected = {
        "mean": y.mean(),
        "variance": plain.var(ddof=1) * scale**2,
        "std": plain.std(ddof=1) * scale,
        "skewness": stats.skew(plain),
        "kurtosis": stats.kurtosis(plain, fisher=False),
    }
    for name, value in expected.items():
        assert result[name].item() == pytest.approx(value, rel=1e-10, abs=0)
        assert result[f"{name}_low"] < result[name] < result[f"{name}_high"]
        assert result[name].attrs["interval"]


@pytest.mark.parametrize("level", [0.8, 0.99])
def test_the_mean_of_a_symmetric_sample_has_students_interval(level):
    y = np.linspace(1, 5, 20)
    result = uq.moments(runs_with(y), level=level).compute()
    bounds = result["mean_low"].item(), result["mean_high"].item()
    assert bounds == pytest.approx(tuple(stats.ttest_1samp(y, 0).confidence_interval(level)))


@pytest.mark.filterwarnings("error")
def test_undefined_moments_say_why():
    constant = uq.moments(runs_with(np.full(30, 0.1), 7)).compute()
    assert [constant[name].item() for name in ("mean_low", "mean", "std", "std_high")] == [
        *(0.1, 0.1, 0, 0)
    ]
    assert np.isnan(constant["skewness"].item())
    assert "does not vary" in constant["reason"].item()
    for size in (1, 2, 3):
        few = uq.moments(runs_with(np.arange(1.0, size + 1))).compute()
        assert few["mean"] == (size + 1) / 2
        assert np.isnan(few["kurtosis"].item())
        assert f"not {size}" in few["reason"].item()


def gauss_grid():
    x, weights = np.polynomial.hermite_e.hermegauss(9)
    runs = runs_of(x[:, None], 4, y=x**2).assign_attrs(design="tensor")
    return runs.assign(sample_weight=("sample", weights / weights.sum()))


def test_a_grid_gives_weighted_moments():
    result = uq.moments(gauss_grid()).compute()
    found = [result[name].item() for name in ("mean", "variance", "skewness", "kurtosis")]
    assert found == pytest.approx([1, 2, np.sqrt(8), 15])
    assert "mean_low" not in result


def test_a_grid_must_be_whole():
    grid = gauss_grid()
    with pytest.raises(uq.UQFlowError, match="whole grid"):
        uq.moments(grid.isel(sample=slice(5)))
    with pytest.raises(uq.UQFlowError, match="sample_weight"):
        uq.moments(grid.drop_vars("sample_weight"))
    broken = grid.assign(run_status=("sample", np.eye(9, dtype=np.int8)[2]))
    for failed in ("refuse", "drop"):
        with pytest.raises(uq.FailedRunsError, match="cannot drop a point"):
            uq.moments(broken, failed=failed).compute()


@given(uneven_chunks(30_000), st.sampled_from(["smooth", "ties", "sorted", "constant", "holes"]))
def test_quantiles_equal_numpy(chunks, kind):
    rng = np.random.default_rng(len(chunks))
    y = rng.standard_cauchy(30_000)
    holes = np.where(rng.random(30_000) < 0.3, np.nan, y)
    y = {"ties": y.round(), "sorted": np.sort(y), "constant": y * 0, "holes": holes}.get(kind, y)
    q = [0, 1e-5, 0.05, 0.5, 0.123456, 0.999, 1]
    result = uq.quantiles(runs_with(y, chunks), q, failed="drop")
    np.testing.assert_array_equal(result["value"][0], np.nanquantile(y, q))


@pytest.mark.parametrize(("size", "chunks"), [(500, -1), (20_000, 5000)])
def test_quantile_bounds_equal_scipy(size, chunks):
    y = np.random.default_rng(1).random(size)
    result = uq.quantiles(runs_with(y, chunks)).sel(output="y").compute()
    assert list(result["quantile"]) == [0.05, 0.5, 0.95]
    for q in result["quantile"].values:
        bounds = [result[name].sel(quantile=q).item() for name in ("value_low", "value_high")]
        assert bounds == list(stats.quantile_test(y, p=q).confidence_interval())


def test_a_bound_beyond_the_sample_is_nan_with_the_runs_needed():
    few, enough = (uq.quantiles(runs_with(np.arange(n) + 0.0), 0.95).compute() for n in (71, 72))
    assert np.isnan(few["value_high"].item())
    assert "needs 72" in few["reason"].item()
    assert enough["value_high"].item() == 71


def test_exceedance_is_strict_and_has_the_mid_p_interval():
    result = uq.exceedance(runs_with(np.arange(100.0), 33), [89, 200, -np.inf]).compute()
    assert result["probability"].values.tolist() == [[0.1, 0, 1]]
    low, high = result["probability_low"].values[0], result["probability_high"].values[0]
    for p, tail in ((low[0], 0.975), (high[0], 0.025)):
        assert stats.binom.cdf([9, 10], 100, p).mean() == pytest.approx(tail)
    assert [low[1], high[1], high[2]] == pytest.approx([0, 1 - 0.05**0.01, 1])


@pytest.mark.parametrize("shape", [(3, 4), (3, 3000)])
def test_fields_keep_their_dimensions_and_coordinates(shape):
    y = np.random.default_rng(2).random((2, 12, *shape))
    dims = ("sample", "row", "column")
    runs = xr.Dataset({"a": (dims, y[0]), "b": (dims, y[1])}, {"row": [10, 20, 30]})
    runs = runs.chunk(sample=5, row=2).transpose("row", "sample", "column")
    np.testing.assert_allclose(uq.moments(runs)["mean"], y.mean(axis=1))
    median = uq.quantiles(runs, 0.5)["value"].compute()
    assert median.dims == ("output", "quantile", "row", "column")
    assert list(median["row"]) == [10, 20, 30]
    np.testing.assert_allclose(median[:, 0], np.median(y, axis=1))
    above = uq.exceedance(runs, 0.3, outputs=["b"])["probability"]
    np.testing.assert_allclose(above[0, 0], (y[1] > 0.3).mean(axis=0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda runs: uq.quantiles(runs, 95), "between 0 and 1"),
        (lambda runs: uq.quantiles(runs, []), "q: must be a number"),
        (lambda runs: uq.exceedance(runs, "high"), "threshold: must be a number"),
        (lambda runs: uq.exceedance(runs, np.nan), "threshold: must be a number"),
        (lambda runs: uq.moments(runs, level=95), "level"),
        (lambda runs: uq.moments(runs, failed="dorp"), "did you mean 'drop'"),
        (lambda runs: uq.moments(runs, outputs=["z"]), "'z' is not known"),
        (lambda runs: uq.moments(runs, outputs=3), "outputs"),
        (lambda runs: uq.moments(runs.drop_vars("y")), "no outputs"),
        (lambda runs: uq.moments(runs["y"].values), "runs"),
        (lambda runs: uq.moments(runs.assign(f=runs["y"].expand_dims(t=2))), "differ in shape"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(uq.UQFlowError, match=message):
        call(runs_with(np.arange(9.0)))
