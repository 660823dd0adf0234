import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from tests import problems
from tests.sensitivity.helpers import UNIT_SQUARE, along, fitted, growing, normals, one, projected


def test_ishigami():
    chaos = projected(lambda x: problems.ishigami(*x.T), problems.ishigami_inputs(), 16)
    found = one(uq.sobol(chaos, order=3))
    for name in ("first_order", "total_order"):
        np.testing.assert_allclose(found[name], problems.ISHIGAMI[name], atol=1e-6)
    assert found["interaction"].sel(subset="x1,x3") == pytest.approx(0.243684, abs=1e-6)


@given(st.integers(0, 10**6), st.permutations(range(3)))
@pytest.mark.slow
def test_all_subsets_sum_to_one_and_reordering_only_reorders(seed, order):
    weights = np.random.default_rng(seed).normal(size=3)
    laws = [stats.norm(1, 2), stats.uniform(), stats.gamma(3)]
    model = uq.Model(lambda x0, x1, x2: (1 + weights @ [x0, x1, x2]) ** 3, vectorized=True)
    results = []
    for positions in (range(3), order):
        inputs = uq.Inputs({f"x{i}": laws[i] for i in positions})
        runs = uq.evaluate(model, uq.sample(inputs, 64))
        results.append(one(uq.sobol(uq.fit_chaos(runs, inputs, degree=3), order=3)))
    assert results[0]["interaction"].sum() == pytest.approx(1)
    reordered = results[1]["total_order"].sel(input=results[0]["input"])
    np.testing.assert_allclose(reordered, results[0]["total_order"], atol=1e-8)


@pytest.mark.parametrize("method", ["least_squares", "sparse", "quadrature"])
@pytest.mark.parametrize("pieces", [1, 7])
@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-20)])
def test_offset_and_scale_change_nothing(method, pieces, offset, scale):
    inputs = uq.Inputs(UNIT_SQUARE)
    design = uq.quadrature(inputs, degree=6) if method == "quadrature" else uq.sample(inputs, 49)
    model = uq.Model(lambda x1, x2: offset + scale * (x1 + 2 * x2), vectorized=True)
    runs = uq.evaluate(model, design.chunk(sample=49 // pieces))
    found = one(uq.sobol(uq.fit_chaos(runs, inputs, degree=2, method=method)))
    np.testing.assert_allclose(found["first_order"], [0.2, 0.8], atol=1e-6)


@pytest.mark.parametrize("degree", [None, 2])
def test_a_field_has_indices_where_it_varies_and_an_aggregate(degree):
    chaos = fitted(growing, uq.Inputs(UNIT_SQUARE), degree, outputs=along([0, 1, 2]))
    found = one(uq.sobol(chaos))
    expected = [[np.nan, np.nan], [0.5, 0.5], [0.2, 0.8]]
    np.testing.assert_allclose(found["first_order"].transpose("time", ...), expected)
    assert "does not vary" in found["reason"].item()
    np.testing.assert_allclose(found["total_order_aggregated"], np.array([5, 17]) / 22)


def test_fifteen_inputs_keep_their_labels():
    inputs, i = uq.Inputs({f"x{i}": stats.uniform() for i in range(1, 16)}), np.arange(1, 16)
    found = one(uq.sobol(fitted(lambda x: x @ i, inputs, None)))["first_order"]
    np.testing.assert_allclose(found.sel(input=[f"x{each}" for each in i]), i**2 / 1240)


def test_groups():
    chaos = fitted(lambda x: x @ [1, 2, 3], normals(3), 1)
    found = one(uq.sobol(chaos, groups={"odd": ["x1", "x3"], "even": ["x2"]}))
    assert found["first_order"].to_series().to_dict() == pytest.approx(
        {"odd": 10 / 14, "even": 4 / 14}
    )
    with pytest.raises(uq.UQFlowError, match="x4"):
        uq.sobol(chaos, groups=[["x1", "x4"]])


def test_dependent_inputs_are_refused_with_the_alternatives():
    chaos = fitted(lambda x: x.sum(axis=1), normals(2, pearson={("x1", "x2"): 0.8}), 1)
    with pytest.raises(uq.UQFlowError, match=r"ANCOVA.*Shapley"):
        uq.sobol(chaos)
