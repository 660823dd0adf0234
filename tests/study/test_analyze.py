import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uqflow as uq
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
