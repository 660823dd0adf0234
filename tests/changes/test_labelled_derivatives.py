"""Supplied derivatives of y = a + 2 b + 3 c + a b, at zero, with their labels in another order."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import uqflow as uq

STD = {"a": 1, "b": 2, "c": 5}
INPUTS = uq.Inputs({name: uq.distribution("normal", mean=0, std=std) for name, std in STD.items()})
MODEL = uq.Model(lambda a, b, c: a + 2 * b + 3 * c + a * b)
PAIR = uq.Model(lambda a, b, c: {"y": a + 2 * b + 3 * c, "z": -c}, outputs=["y", "z"])
SLOPES = pd.Series({"c": 3.0, "a": 1.0, "b": 2.0})
TABLE = pd.DataFrame({"z": {"c": -1.0, "a": 0.0, "b": 0.0}, "y": SLOPES})
VARIANCE = 1 + 4**2 + 15**2


@pytest.mark.parametrize(
    "gradient",
    [SLOPES, xr.DataArray(SLOPES, dims="input"), lambda a, b, c: SLOPES, pd.Series([1, 2, 3])],
    ids=["Series", "DataArray", "function", "row numbers"],
)
def test_a_gradient_goes_by_its_labels(gradient):
    result = uq.taylor(MODEL, INPUTS, order=1, gradient=gradient).compute()
    assert result["variance"].item() == pytest.approx(VARIANCE)


@pytest.mark.parametrize("gradient", [TABLE, TABLE.T, dict(TABLE)], ids=["rows", "columns", "dict"])
def test_so_do_the_gradients_of_several_outputs(gradient):
    result = uq.taylor(PAIR, INPUTS, order=1, gradient=gradient).compute()
    assert result["variance"].values == pytest.approx([VARIANCE, 25])


def test_so_does_a_hessian():
    hessian = pd.DataFrame(0.0, index=list("cab"), columns=list("bca"))
    hessian.loc["a", "b"] = hessian.loc["b", "a"] = 1
    result = uq.taylor(MODEL, INPUTS, gradient=SLOPES, hessian=hessian).compute()
    assert result["hessian"].squeeze().values.tolist() == [[0, 1, 0], [1, 0, 0], [0, 0, 0]]


def test_a_misspelt_label_is_refused():
    with pytest.raises(uq.UQFlowError, match="gradient: lacks c"):
        uq.taylor(MODEL, INPUTS, order=1, gradient=SLOPES.rename({"c": "C"})).compute()


def test_an_array_that_is_filled_again_changes_no_earlier_graph():
    slopes = np.array([1.0, 2, 3])
    lazy = uq.taylor(MODEL, INPUTS, order=1, gradient=slopes)
    slopes[:] = 0
    assert lazy["variance"].values.item() == pytest.approx(VARIANCE)
