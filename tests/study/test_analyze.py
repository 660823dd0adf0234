import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uqflow as uq
from uqflow.report.findings import findings
from uqflow.report.ranking import leading
from uqflow.report.results import by_output
from uqflow.report.tables import sections
from uqflow.study.analyze import analyze

PIPELINE = Path(__file__).parents[2] / "pipelines" / "table"


def test_independent_columns_get_sobol_indices(tmp_path):
    x1, x2 = np.random.default_rng(1).random((2, 300))
    pd.DataFrame({"x1": x1, "x2": x2, "g": 9.81, "y": x1 + 2 * x2}).to_parquet(tmp_path / "t")
    with pytest.warns(uq.UQFlowWarning, match="g is the same"):
        results = analyze(tmp_path / "t", outputs=["y"]).results
    assert "g is the same" in results["sobol/y"]["warning"].values[0]
    assert {"moments", "pcc", "prcc", "chaos", "sobol"} <= set(results)
    assert "ancova" not in results
    assert leading(by_output(results)["y"]).method == "total Sobol' indices"
    parts = np.array([x1.var(), 4 * x2.var()])
    assert results["sobol/y"]["first_order"].values[0] == pytest.approx(parts / parts.sum())


@pytest.mark.slow
def test_dependent_columns_get_ancova_and_shapley_effects(tmp_path):
    covariance = [[1, 0, 0], [0, 1, 1.8], [0, 1.8, 4]]
    x = np.random.default_rng(0).multivariate_normal([0, 0, 0], covariance, 20_000)
    frame = pd.DataFrame(x, columns=["x1", "x2", "x3"]).assign(y=x.sum(axis=1))
    frame.to_csv(tmp_path / "t", index=False)
    results = analyze(tmp_path / "t", outputs=["y"]).results
    assert "sobol" not in results
    ancova = np.sum(covariance, axis=0) / np.sum(covariance)
    assert results["ancova/y"]["ancova"].values[0] == pytest.approx(ancova, abs=0.006)
    shapley = [0.104167, 0.418229, 0.477604]
    assert results["shapley/y"]["shapley"].values[0] == pytest.approx(shapley, abs=0.006)


@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")
@pytest.mark.slow
def test_the_pipeline(tmp_path):
    runpy.run_path(shutil.copy(PIPELINE / "make_table.py", tmp_path))
    table, options = PIPELINE / "runs.csv", {"outputs": ["deflection"], "store": tmp_path / "s"}
    kept, made = (
        uq.read_table(each, outputs="deflection") for each in (table, tmp_path / "runs.csv")
    )
    np.testing.assert_allclose(kept["deflection"], made["deflection"], rtol=1e-4)
    with pytest.raises(uq.FailedRunsError, match="2 of 400"):
        analyze(table, **options)

    campaign = analyze(table, failed="drop", **options)
    # The deflection is a product of powers, so to first order the relative deviations add up.
    deviations = np.array([0.15, -0.10, 3 * 0.04 / 4, -5 / 120, -3 * 8 / 240])
    covariance = np.diag(deviations**2)
    covariance[3, 4] = covariance[4, 3] = 0.6 * deviations[3] * deviations[4]
    ancova = campaign.results["ancova/deflection"]["ancova"].values[0]
    assert ancova == pytest.approx(covariance.sum(axis=0) / covariance.sum(), abs=0.06)

    uq.export(uq.open_campaign(tmp_path / "s").runs, tmp_path / "back.csv")
    back = uq.read_table(tmp_path / "back.csv", outputs=["deflection"])
    for name in ("input_x", "deflection", "run_status"):
        np.testing.assert_array_equal(back[name], kept[name])


def buildings(shapes):
    """A grid of shapes, each of which sets three columns, crossed with two free ones."""
    rng = np.random.default_rng(shapes)
    kinds = pd.DataFrame(
        {"compact": np.linspace(0.6, 1, shapes), "wall": rng.integers(3, 9, shapes)}
    )
    kinds["height"] = np.where(kinds["compact"] > 0.8, 7, 3.5)
    grid = kinds.merge(pd.DataFrame({"glass": [0, 0.1, 0.25, 0.4]}), how="cross")
    grid = grid.merge(pd.DataFrame({"turn": np.arange(8) * 45.5}), how="cross")
    return grid.assign(y=grid.eval("height * (2 + 3 * glass) + 2 * wall + sin(turn) / 4"))


@pytest.mark.parametrize("shapes", [12, pytest.param(20, marks=pytest.mark.slow)])
def test_columns_that_fix_each_other_get_correlation_ratios_alone(tmp_path, shapes):
    (grid := buildings(shapes)).to_csv(tmp_path / "t", index=False)
    with pytest.warns(uq.UQFlowWarning, match="no Gaussian copula fits them: compact fixes wall"):
        campaign = analyze(tmp_path / "t", outputs=["y"])
    found = campaign.results["correlation_ratio/y"]["first_order"].isel(output=0).to_series()
    for name, index in found.items():
        means = grid.groupby(name)["y"].transform("mean")
        assert index == pytest.approx(means.var() / grid["y"].var(), abs=0.02)
    shapley = campaign.results["shapley/y"]
    assert shapley["full_first_order"].isnull().all()
    assert shapley["reason"].values.tolist() == ["no Gaussian copula fits the inputs"]
    results = by_output(campaign.results)["y"]
    assert findings(results).headline.startswith(f"compact ({found['compact']:.0%})")
    assert sections(results)[0].title == "Correlation ratios"
    assert uq.plot.indices(campaign.results).get_yticklabels()[0].get_text() == "compact"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*far from")
def test_a_dependence_that_no_pair_shows_is_found_by_the_contradiction(tmp_path):
    a, b, noise = np.random.default_rng(0).uniform(-1, 1, (3, 1500))
    c = np.sign(a * b) * np.abs(noise)  # independent of a, and of b
    pd.DataFrame({"a": a, "b": b, "c": c, "y": a * b + c / 4}).to_csv(tmp_path / "t", index=False)
    with pytest.warns(uq.UQFlowWarning, match="the runs contradict .* c alone explains"):
        results = analyze(tmp_path / "t", outputs=["y"]).results
    assert "contradict" in results["sobol/y"]["warning"].values[0]
    # E[y | c] = (sign(c) + c) / 4, and y adds the variance of |a b|.
    explained = (1 + 1 + 1 / 3) / 16
    share = results["correlation_ratio/y"]["first_order"].sel(input="c").values.item()
    assert share == pytest.approx(explained / (explained + 1 / 9 - 1 / 16), abs=0.03)
    assert findings(by_output(results)["y"]).headline.startswith("c (")


@pytest.mark.filterwarnings("ignore:.*(far from|fits poorly)")
def test_other_rules_for_failed_runs_never_get_the_stored_results(tmp_path):
    x = np.random.default_rng(2).random(100)
    pd.DataFrame({"x": x, "y": np.where(np.arange(100) < 90, x, -1)}).to_csv(tmp_path / "t")
    options = {"outputs": ["y"], "store": tmp_path / "s", "failed": "drop"}
    with pytest.warns(uq.UQFlowWarning, match="failed_values"):
        results = analyze(tmp_path / "t", **options).results
    assert "exactly -1 in 10 of 100" in results["sobol/y"]["warning"].values[0]
    with pytest.raises(uq.StoreError, match="as it is read now"):
        analyze(tmp_path / "t", failed_values=[-1], **options)


@pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")
def test_replicates_and_rounded_levels_are_no_cause_for_a_warning(tmp_path):
    rng = np.random.default_rng(3)
    a, k = np.repeat(rng.random(30), 10), np.repeat(rng.integers(0, 10, 30), 10)
    b = np.where(np.arange(300) % 2, k * 0.1, k / 10)
    c = np.repeat(rng.random(30), 10)
    pd.DataFrame({"a": a, "b": b, "c": c, "y": a + b + c}).to_csv(tmp_path / "t", index=False)
    parts = np.var([a, b, c], axis=1)
    indices = analyze(tmp_path / "t", outputs=["y"]).results["sobol/y"]["first_order"].values[0]
    assert indices == pytest.approx(parts / parts.sum())


@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")
def test_the_largest_float_is_refused(tmp_path):
    (tmp_path / "t").write_text("x,y\n1.5,1\n2.5,1.7976931348623157e308\n0.5,2\n3.5,4\n")
    with pytest.raises(uq.UQFlowError, match="'y' has values beyond"):
        analyze(tmp_path / "t", outputs=["y"])


@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")
@pytest.mark.slow
def test_noisy_replicates_do_not_vouch_for_a_wrong_chaos(tmp_path):
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random((30, 3)), 10, axis=0)
    frame = pd.DataFrame(x, columns=list("abc"))
    frame.assign(y=x.sum(axis=1) + 0.05 * rng.normal(size=300)).to_csv(tmp_path / "t", index=False)
    sobol = analyze(tmp_path / "t", outputs=["y"]).results["sobol/y"].isel(output=0)
    is_right = np.allclose(sobol["first_order"], x.var(axis=0) / x.var(axis=0).sum(), atol=0.05)
    assert is_right or "fits poorly" in str(sobol["warning"].values)
