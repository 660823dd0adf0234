import itertools

import numpy as np
import pandas as pd
import pytest

import uqflow as uq
from tests.support import runs_of
from uqflow.study import analyze
from uqflow.study.analyze import infer_inputs


def test_constant_and_duplicated_columns_are_set_aside():
    a, b = np.divmod(np.arange(100.0), 10)
    x = np.column_stack([a, np.full(100, 9.81), 25.4 * a, b])
    found = infer_inputs(runs_of(x, names=["a", "g", "a_mm", "b,1"], y=a + b), "t")
    assert found.inputs.names == list(found.runs["input"].values) == ["a", "b;1"]
    assert (found.inputs.constants, found.inputs.dependent) == ({"g": 9.81}, False)
    assert [text[:19] for text in found.warnings] == ["g is the same in ev", "a_mm follows from a"]


def test_a_factorial_design_with_a_category_gives_exact_indices(tmp_path):
    frame = pd.DataFrame(itertools.product(["oak", "elm", "ash"], [0, 1], np.linspace(-1, 1, 9)))
    frame.columns = ["wood", "k", "x"]
    terms = [frame["wood"].map({"oak": 1, "elm": -2, "ash": 0}), 3 * frame["k"], frame["x"] ** 2]
    frame.assign(y=sum(terms)).to_csv(tmp_path / "t.csv", index=False)
    runs = uq.read_table(tmp_path / "t.csv", outputs=["y"], inputs=["wood", "k", "x"])
    found = infer_inputs(runs, "t")
    indices = uq.sobol(uq.fit_chaos(found.runs, found.inputs))["first_order"].values[0]
    variances = np.var(terms, axis=1)
    np.testing.assert_allclose(indices, variances / variances.sum(), atol=1e-8)


def test_a_curved_dependence_is_not_taken_for_independence():
    a, noise = np.random.default_rng(0).uniform(-1, 1, (2, 400))
    found = infer_inputs(runs_of(np.column_stack([a, a**2 + noise / 5]), y=a), "t")
    assert found.inputs.dependent
    assert "x1 and x2" in found.warnings[0]


def test_a_large_table_is_surveyed_by_its_good_runs_and_keeps_its_range(monkeypatch):
    monkeypatch.setattr(analyze, "SURVEY_ROWS", 2000)
    a = np.linspace(0, 1, 20_000)
    x = np.column_stack([a, np.arange(20_000) % 10, np.arange(20_000) == 777])
    found = infer_inputs(runs_of(x, chunks=3000, y=np.where(a < 0.5, a, np.nan)), "t")
    laws = found.inputs.marginals
    assert [law.support for law in laws.values()] == [(0, a[9999]), (0, 9), (0, 1)]
    assert len(laws["x1"].atoms[0]) < 2200
    assert (laws["x1"].mean, laws["x2"].mean) == pytest.approx((0.25, 4.5), rel=0.05)


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([1, 2, 3], [np.nan] * 3, "all 3 runs failed"),
        ([1, 2, 3], [1, 2, np.nan], "2 good runs are too few"),
        ([1, 1, 1], [1, 2, 3], "no input varies"),
    ],
)
def test_refusals(x, y, message):
    with pytest.raises(uq.UQFlowError, match=message):
        infer_inputs(runs_of(np.array(x, float)[:, None], y=np.array(y, float)), "t")
