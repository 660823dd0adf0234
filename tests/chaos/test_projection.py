import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests import problems
from tests.sensitivity.helpers import UNIT_SQUARE, model_of, normals, one, projected
from tests.support import nothing_computes


def test_the_g_function_on_its_grid():
    inputs = problems.g_inputs()
    with nothing_computes():
        grid = uq.quadrature(inputs, degree=5)
        runs = uq.evaluate(uq.Model(problems.g_function, vectorized=True), grid)
        chaos = uq.fit_chaos(runs, inputs, degree=5, basis="tensor")
    assert grid.sizes["sample"] == 6**4
    moments, expected = one(uq.moments(chaos)), problems.G_CHAOS
    assert moments["mean"] == pytest.approx(expected["mean"], abs=1e-10)
    assert moments["variance"] == pytest.approx(expected["variance"], abs=1e-10)
    indices = one(uq.sobol(chaos))
    np.testing.assert_allclose(indices["first_order"], expected["first_order"], atol=5e-7)
    assert "first_order_low" not in indices
    assert np.isnan(one(chaos)["q2"]) and "q2 is undefined" in one(chaos)["reason"].item()


def test_a_large_gauss_rule_equals_numpys():
    grid = uq.quadrature(uq.Inputs({"x": stats.norm(10, 0.1)}), degree=128).compute()
    nodes, weights = np.polynomial.hermite_e.hermegauss(129)
    np.testing.assert_allclose(grid["input_x"].values.ravel(), 10 + 0.1 * nodes, rtol=1e-12)
    np.testing.assert_allclose(grid["sample_weight"], weights / weights.sum(), atol=1e-13)
    assert grid["sample_weight"].sum() == pytest.approx(1, abs=1e-13)


def test_a_heavy_tail_is_expanded_in_its_normal_score():
    chaos = projected(lambda x: 1 / x[:, 0], uq.Inputs({"x": stats.lognorm(1)}), 8)
    assert one(uq.moments(chaos))["variance"] == pytest.approx(np.e * (np.e - 1), rel=2e-3)


def test_a_grid_that_is_too_coarse_warns():
    with pytest.warns(uq.UQFlowWarning, match="may not have converged"):
        projected(lambda x: problems.ishigami(*x.T), problems.ishigami_inputs(), 4)


@pytest.mark.filterwarnings("ignore:.*may not have converged")
@pytest.mark.parametrize("law", [stats.uniform(-1, 2), stats.norm(), stats.gamma(2)])
def test_a_sparse_grid_recovers_every_term_of_its_degree(law):
    inputs = uq.Inputs(dict.fromkeys("abcde", law))
    weights = np.arange(1, 6) / 5

    def cubic(x):
        return (x @ weights - 1) ** 3

    grid = uq.quadrature(inputs, degree=3, rule="sparse")
    assert grid.sizes["sample"] <= 286 < 4**5
    assert grid["sample_weight"].sum().compute() == pytest.approx(1)
    chaos = uq.fit_chaos(uq.evaluate(model_of(cubic, inputs), grid), inputs)
    fresh = law.rvs((20, 5), random_state=0)
    np.testing.assert_allclose(uq.predict(chaos, fresh)["y"], cubic(fresh), atol=1e-8)


def test_a_grid_of_correlated_inputs_gives_their_moments():
    inputs = normals(2, pearson={("x1", "x2"): 0.6})
    runs = uq.evaluate(uq.Model(lambda x1, x2: x1 * x2), uq.quadrature(inputs, degree=2))
    moments = one(uq.moments(runs))
    assert [moments["mean"], moments["variance"]] == pytest.approx([0.6, 1 + 0.6**2])


def test_a_projection_needs_the_whole_grid_and_no_higher_degree():
    inputs = uq.Inputs(UNIT_SQUARE)
    model = uq.Model(lambda x1, x2: np.nan if x1 + x2 > 1.7 else x1)
    runs = uq.evaluate(model, uq.quadrature(inputs, degree=2))
    with pytest.raises(uq.UQFlowError, match="resolves degree 2, not 3"):
        uq.fit_chaos(runs, inputs, degree=3)
    with pytest.raises(uq.UQFlowError, match="needs all 9 runs of the grid, and has 8"):
        uq.fit_chaos(runs, inputs, failed="drop").compute()


def test_too_large_a_grid_is_refused_with_its_size():
    with pytest.raises(uq.UQFlowError, match=r"1,099,511,627,776 points.*sparse"):
        uq.quadrature(normals(20), degree=3)
