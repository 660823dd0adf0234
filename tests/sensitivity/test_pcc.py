import json

import numpy as np
import openturns as ot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from tests import problems
from tests.support import runs_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def table(size=300, inputs=4, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((size, inputs)) @ (np.eye(inputs) + 0.3 * rng.random((inputs, inputs)))
    return x, x @ np.linspace(-1, 2, inputs) + 0.3 * np.sin(3 * x[:, 0]) + 0.1 * x[:, 1] ** 2


def by_two_regressions(x, y):
    def residual(values, at):
        others = np.column_stack([np.ones(len(x)), np.delete(x, at, axis=1)])
        return values - others @ np.linalg.lstsq(others, values)[0]

    return [np.corrcoef(residual(y, at), residual(v, at))[0, 1] for at, v in enumerate(x.T)]


@pytest.mark.parametrize("chunks", [-1, 2500])
def test_equals_openturns(chunks):
    x, y = table(9000)
    runs = runs_of(x, chunks, y=y)
    found = {**uq.pcc(runs).compute(), **uq.prcc(runs).compute()}
    oracle = ot.CorrelationAnalysis(ot.Sample(x), ot.Sample(y[:, None]))
    expected = {
        "pcc": oracle.computePCC(),
        "src": oracle.computeSRC(),
        "pearson": oracle.computeLinearCorrelation(),
        "prcc": oracle.computePRCC(),
        "srrc": oracle.computeSRRC(),
        "spearman": oracle.computeSpearmanCorrelation(),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name][0], values, atol=1e-10, rtol=0)
        assert (found[f"{name}_low"] < found[name]).all()
        assert (found[name] < found[f"{name}_high"]).all()
        assert found[name].attrs["interval"]


@given(st.integers(0, 999), st.integers(2, 6), st.integers(9, 60), st.randoms())
def test_equals_its_definition_in_any_order_of_inputs(seed, inputs, size, random):
    x, y = table(size, inputs, seed)
    order = random.sample(range(inputs), inputs)
    result = uq.pcc(runs_of(x, y=y).isel(input=order)).sel(output="y").compute()
    expected = np.array(by_two_regressions(x, y))[order]
    assert list(result["input"].values) == [f"x{at + 1}" for at in order]
    np.testing.assert_allclose(result["pcc"], expected, atol=1e-9)
    np.testing.assert_array_equal(result["ranking"], stats.rankdata(-np.abs(expected)))
    residual = np.linalg.lstsq(np.column_stack([np.ones(size), x]), y)[1].item()
    assert result["r2"].item() == pytest.approx(1 - residual / size / y.var())


@pytest.mark.parametrize("chunks", [-1, 3000])
def test_ranks_average_ties_and_skip_failed_runs(chunks):
    x, y = table(7000)
    x[:, 0], x[:, 1], y = x[:, 0].round(), 1e9 + x[:, 1] * 1e-5, y.round(1)
    y[::7] = np.nan
    good = ~np.isnan(y)
    result = uq.prcc(runs_of(x, chunks, y=y), failed="drop")
    expected = by_two_regressions(stats.rankdata(x[good], axis=0), stats.rankdata(y[good]))
    np.testing.assert_allclose(result["prcc"][0], expected, atol=1e-10)


@pytest.mark.parametrize("chunks", [-1, 3000])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1, 1e9), (1e-20, 0)])
def test_a_linear_model_gives_plus_or_minus_one(chunks, scale, shift):
    x = np.random.default_rng(0).random((21_000, 2))
    result = uq.pcc(runs_of(x, chunks, y=(x @ [1, -2]) * scale + shift)).compute()
    np.testing.assert_allclose(result["pcc"], [[1, -1]], atol=1e-12)
    slopes = [1, -2] * x.std(axis=0) / (x @ [1, -2]).std()
    np.testing.assert_allclose(result["src"][0], slopes, atol=1e-8)
    assert result["ranking"].values.tolist() == [[2, 1]]
    assert result["reason"].item() == result["warning"].item() == ""


def test_an_input_that_an_exact_model_ignores_is_undefined():
    x = np.random.default_rng(0).random((100, 3))
    result = uq.pcc(runs_of(x, y=x @ [1, 2, 0])).compute()
    np.testing.assert_allclose(result["pcc"], [[1, 1, np.nan]])
    assert result["reason"].item().startswith("x3: no effect")


@pytest.mark.parametrize("step", ["pcc", "prcc"])
def test_constant_and_duplicated_columns_alone_are_undefined(step):
    x, y = table()
    result = getattr(uq, step)(runs_of(np.column_stack([x, x[:, 0], 0 * y + 0.1]), y=y)).compute()
    if step == "prcc":
        x, y = stats.rankdata(x, axis=0), stats.rankdata(y)
    expected = [np.nan, *by_two_regressions(x, y)[1:], np.nan, np.nan]
    np.testing.assert_allclose(result[step][0], expected, atol=1e-10)
    assert "x1, x5: duplicated" in result["reason"].item()
    assert "x6: constant" in result["reason"].item()


@pytest.mark.parametrize("step", ["pcc", "prcc"])
@pytest.mark.parametrize("size", [1, 2, 5])
def test_too_few_runs_are_nan_with_the_runs_needed(step, size):
    x, y = table(size)
    result = getattr(uq, step)(runs_of(x, y=y)).compute()
    assert result[step].isnull().all()
    assert f"needs 6 runs, not {size}" in result["reason"].item()


@pytest.mark.parametrize("step", ["pcc", "prcc"])
@pytest.mark.parametrize("cells", [3, 1200])
def test_each_cell_of_a_field_is_its_own_output(step, cells):
    x, y = table(40)
    t = np.linspace(0, 2, cells)
    field = np.outer(y, t) + np.outer(x[:, 0], t**2)
    result = getattr(uq, step)(runs_of(x, 16, y=field)).sel(output="y").compute()
    alone = getattr(uq, step)(runs_of(x, y=field[:, -1])).sel(output="y").compute()
    np.testing.assert_allclose(result[f"{step}_low"][:, -1], alone[f"{step}_low"], atol=1e-10)
    assert result[step][:, 0].isnull().all()
    assert result["reason"].item() == "the output does not vary (at time position 0)"


def test_a_low_r2_warns():
    x = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    with pytest.warns(uq.UQFlowWarning, match=r"y: R² is 0\.0"):
        result = uq.pcc(runs_of(x, y=x[:, 0] ** 2)).compute()
    assert "far from linear" in result["warning"].item()


def test_a_category_is_held_fixed_but_not_ranked():
    rng = np.random.default_rng(0)
    level, x = rng.integers(3, size=200), rng.random(200)
    runs = runs_of(np.column_stack([level, x]), y=np.array([0, 9, 1])[level] - x)
    runs.attrs["inputs"] = json.dumps({"labels": {"x1": ["steel", "oak", "glass"]}})
    result = uq.pcc(runs).compute()
    np.testing.assert_allclose(result["pcc"], [[np.nan, -1]])
    assert "x1: a category has no order" in result["reason"].item()


@pytest.mark.parametrize("step", ["pcc", "prcc"])
def test_missing_or_infinite_inputs_are_refused(step):
    x, y = table(20)
    with pytest.raises(uq.UQFlowError, match="no `input_x`"):
        getattr(uq, step)(runs_of(x, y=y).drop_vars("input_x"))
    x[7, 2] = np.nan
    with pytest.raises(uq.UQFlowError, match="run 7: the input x3 is nan"):
        getattr(uq, step)(runs_of(x, y=y)).compute()


def test_the_correlated_flood():
    design = uq.sample(problems.flood_inputs(correlated=True), 2**14)
    result = uq.pcc(uq.evaluate(uq.Model(problems.flood, vectorized=True), design))
    np.testing.assert_allclose(result["pcc"][0], problems.FLOOD_CORRELATED["pcc"], atol=0.005)
