"""A chaos reads points as the inputs that it was fitted with would."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq

WORTH = {"oak": 100, "pine": 0, "elm": 10}
MODEL = uq.Model(lambda wood, a, k: k * a + WORTH[wood])


def inputs(*woods, k=2, weights=None):
    wood = uq.distribution("choice", values=woods, weights=weights)
    return uq.Inputs({"wood": wood, "a": stats.uniform(), "k": k})


@pytest.fixture(scope="module")
def chaos():
    return uq.fit_chaos(uq.evaluate(MODEL, uq.sample(inputs(*WORTH), 64)), inputs(*WORTH)).compute()


@pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")
@pytest.mark.parametrize("woods", [("elm", "oak", "pine"), ("pine", "elm")])
def test_categories_are_matched_by_label(chaos, woods):
    design = uq.sample(inputs(*woods), 4096)
    y = uq.evaluate(MODEL, design)["y"].values
    np.testing.assert_allclose(uq.predict(chaos, design)["y"], y, atol=1e-9)
    share = 1 - (4 / 12) / y.var()
    assert uq.ancova(chaos, design)["uncorrelated"][0, 0] == pytest.approx(share, abs=1e-3)


def test_a_fit_matches_them_too():
    runs = uq.evaluate(MODEL, uq.sample(inputs("pine", "oak"), 32))
    fitted = uq.fit_chaos(runs, inputs("oak", "pine", weights=[1, 3]))
    assert uq.moments(fitted)["mean"].values == pytest.approx(26)


def test_a_table_may_hold_labels(chaos):
    table = pd.DataFrame({"a": [0.5, 1.0], "wood": ["elm", "oak"]})
    np.testing.assert_allclose(uq.predict(chaos, table)["y"], [11, 102])
    for points, words in [
        (table.replace("elm", "ash"), "'ash' is not known"),
        ([["oak", 1]], "DataFrame"),
    ]:
        with pytest.raises(uq.UQFlowError, match=words):
            uq.predict(chaos, points)


def test_another_constant_is_not_passed_over(chaos):
    with pytest.warns(uq.UQFlowWarning, match="predicts for k = 2.*design's 10"):
        uq.predict(chaos, uq.sample(inputs(*WORTH, k=10), 4))
