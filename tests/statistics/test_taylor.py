import numpy as np
import openturns as ot
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import uqflow as uq
from tests.problems import FLOOD_NAMES, flood, flood_inputs
from tests.support import nothing_computes
from uqflow.statistics.taylor import taylor_from_runs, taylor_stencil

pytestmark = pytest.mark.filterwarnings("error::uqflow.errors.UQFlowWarning")

PAIR = uq.Inputs({"x1": stats.norm(2, 0.5), "x2": stats.norm(3, 0.2)}, pearson={("x1", "x2"): 0.4})
TWO = uq.Model(lambda x1, x2: {"p": x1 * x2, "q": x1**2 + x2}, outputs=["p", "q"])
PRODUCT = uq.Model(lambda x1, x2: x1 * x2)


def normals(size, **correlation):
    return uq.Inputs({f"x{i}": stats.norm(1 + i, 0.1) for i in range(size)}, **correlation)


def check_two_outputs(result):
    assert_allclose(result["mean_first_order"], [6, 7])
    assert_allclose(result["mean_second_order"], [6.04, 7.25])
    assert_allclose(result["covariance"], [[2.89, 3.52], [3.52, 4.36]])
    assert_allclose(result["variance"], [2.89, 4.36])
    assert_allclose(result["importance"][0], [0.861592, 0.138408], atol=1e-6)
    assert_allclose(result["gradient"], [[3, 2], [4, 1]])
    assert_allclose(result["hessian"], [[[0, 1], [1, 0]], [[2, 0], [0, 0]]], atol=1e-7)


def test_two_outputs_of_correlated_inputs():
    with nothing_computes():
        result = uq.taylor(TWO, PAIR)
    check_two_outputs(result.compute())


def test_on_a_cluster(client):
    model = uq.Model(lambda x1, x2: {"p": x1 * x2, "q": x1**2 + x2}, outputs=["p", "q"])
    check_two_outputs(uq.taylor(model, PAIR).compute())


def test_steps_follow_inputs_of_any_size():
    inputs = uq.Inputs({"E": stats.norm(2e11, 1e10), "J": stats.norm(1e-6, 5e-8), "k": 1})
    result = uq.taylor(uq.Model(lambda E, J, k: k / (E * J)), inputs).compute()
    assert_allclose(result["std"], 3.5355e-7, rtol=2e-5)
    assert_allclose(result["mean_second_order"], 5.025e-6, rtol=1e-7)
    assert_allclose(result["importance"], [[0.5, 0.5]])


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-20)])
def test_importance_ignores_the_outputs_level_and_scale(shift, scale):
    inputs = uq.Inputs(dict.fromkeys("ab", stats.uniform()))
    result = uq.taylor(uq.Model(lambda a, b: (a + 2 * b) * scale + shift), inputs, order=1)
    assert_allclose(result["importance"], [[0.2, 0.8]], atol=1e-4)


@pytest.mark.slow
def test_equals_openturns_on_the_correlated_flood():
    def triangle(low, high):
        return ot.Triangular(low, (low + high) / 2, high)

    laws = [
        ot.TruncatedDistribution(ot.Gumbel(558, 1013), ot.Interval(500, 3000)),
        ot.TruncatedDistribution(ot.Normal(30, 8), 15.0, ot.TruncatedDistribution.LOWER),
        *(triangle(49, 51), triangle(54, 56), ot.Uniform(7, 9)),
        *(triangle(55, 56), triangle(4990, 5010), triangle(295, 305)),
    ]
    inputs = flood_inputs(correlated=True)
    joint = ot.JointDistribution(laws, ot.NormalCopula(ot.CorrelationMatrix(inputs.corr_z.values)))
    formula = "Zv + (Q / (B * Ks * sqrt((Zm - Zv) / L)))^0.6 - Hd - Cb"
    output = ot.CompositeRandomVector(
        ot.SymbolicFunction(FLOOD_NAMES, [formula]), ot.RandomVector(joint)
    )
    oracle = ot.TaylorExpansionMoments(output)
    result = uq.taylor(uq.Model(flood, vectorized=True), inputs).compute()
    assert_allclose(result["mean_first_order"], oracle.getMeanFirstOrder(), atol=1e-5)
    assert_allclose(result["mean_second_order"], oracle.getMeanSecondOrder(), atol=1e-5)
    assert_allclose(result["covariance"], np.array(oracle.getCovariance()), rtol=1e-5)
    assert_allclose(result["importance"][0], oracle.getImportanceFactors(), atol=1e-5)


def test_the_covariance_is_that_of_the_values_and_not_of_their_scores():
    law = stats.lognorm(1)
    inputs = uq.Inputs({"a": law, "b": law}, gaussian={("a", "b"): 0.620114507})
    result = uq.taylor(uq.Model(lambda a, b: a + b), inputs)
    assert_allclose(result["variance"], 3 * law.var())


@given(st.integers(0, 10**6), st.permutations(range(4)))
def test_a_quadratic_is_exact_in_any_order_of_the_inputs(seed, order):
    rng = np.random.default_rng(seed)
    slope, bend = rng.normal(size=4) + 5, rng.normal(size=(4, 4)) / 10
    correlation, std = np.corrcoef(rng.normal(size=(4, 12))), rng.uniform(0.1, 1, 4)

    def quadratic(x0, x1, x2, x3):
        x = np.array([x0, x1, x2, x3]) - 1
        return slope @ x + x @ bend @ x

    laws = {f"x{i}": stats.norm(1, std[i]) for i in order}
    inputs = uq.Inputs(laws, pearson=correlation[np.ix_(order, order)])
    result = uq.taylor(uq.Model(quadratic), inputs).compute().sortby("input", "input2")
    sigma = correlation * np.outer(std, std)
    assert_allclose(result["mean_second_order"], np.sum(bend * sigma), atol=1e-7)
    assert_allclose(result["importance"][0], slope * (sigma @ slope) / (slope @ sigma @ slope))


def test_a_field_has_results_for_each_cell():
    time = np.array([0.0, 1, 2])
    field = {"dims": {"time": time}}
    model = uq.Model(
        lambda a, b: {"y": time * a + time**2 * b, "w": time * a}, outputs={"y": field, "w": field}
    )
    result = uq.taylor(model, uq.Inputs(dict.fromkeys("ab", stats.uniform()))).compute()
    y = result.sel(output="y")
    assert_allclose(y["importance"], [[np.nan, 0.5, 0.2], [np.nan, 0.5, 0.8]])
    assert_allclose(y["importance_aggregated"], [5 / 22, 17 / 22])
    assert_allclose(y["covariance"], np.array([time**2 + time**4, time**2]) / 12)
    assert "does not vary" in y["reason"].item() and "time = 0" in y["reason"].item()


def test_a_wide_field_is_worked_in_tiles():
    cells = np.arange(1.0, 20_001)
    model = uq.Model(lambda x1, x2: cells * x1 + x2, outputs={"y": {"dims": {"cell": len(cells)}}})
    slopes = np.array([cells, cells**0])
    for gradient in (None, slopes):
        result = uq.taylor(model, PAIR, gradient=gradient)
        assert len(result["variance"].chunksizes["cell"]) > 1
        assert_allclose(result["variance"][0], 0.25 * cells**2 + 0.04 + 0.08 * cells)


@pytest.mark.parametrize(
    ("size", "options", "runs"),
    [
        (3, {}, 13),
        (3, {"order": 1}, 7),
        (3, {"hessian": False}, 9),
        (20, {}, 43),
        (20, {"hessian": True}, 421),
        (3, {"order": 1, "gradient": [1, 1, 1]}, 1),
        (3, {"gradient": [1, 1, 1], "hessian": np.eye(3)}, 1),
    ],
)
@pytest.mark.slow
def test_cost_in_runs(size, options, runs):
    calls = []
    model = uq.Model(lambda **x: calls.append(x) or sum(x.values()))
    inputs = normals(size, pearson={("x0", "x2"): 0.5})
    uq.taylor(model, inputs, **options).compute(scheduler="sync")
    assert len(calls) == runs


def test_cross_terms_that_were_not_run_are_nan_and_leave_the_mean_right():
    model = uq.Model(lambda x0, x1, x2: x0 * x1 + x0 * x2)
    result = uq.taylor(model, normals(3, pearson={("x0", "x2"): 0.5}), hessian=False).compute()
    assert_allclose(result["hessian"][0, 0], [0, np.nan, 1], atol=1e-6)
    assert_allclose(result["mean_second_order"], 5.005)
    assert "hessian" in result["reason"].item()


@pytest.mark.parametrize(
    "gradient",
    [
        lambda x1, x2: {"p": [x2, x1], "q": {"x2": 1, "x1": 2 * x1}},
        [[3, 2], [4, 1]],
    ],
)
def test_supplied_derivatives(gradient):
    def hessian(x1, x2):
        return {"p": [[0, 1], [1, 0]], "q": [[2, 0], [0, 0]]}

    check_two_outputs(uq.taylor(TWO, PAIR, gradient=gradient, hessian=hessian).compute())
    check_two_outputs(uq.taylor(TWO, PAIR, gradient=gradient).compute())


def test_steps_stay_inside_the_support():
    x = taylor_stencil(uq.Inputs({"a": stats.gamma(0.05), "b": stats.uniform()}), step=3)["input_x"]
    assert (x > 0).all() and (x[:, 1] < 1).all()


@pytest.mark.parametrize("rounded", [lambda y: float(f"{y:.5e}"), np.float32])
def test_a_solver_with_few_digits_is_noticed_and_a_larger_step_mends_it(rounded):
    model = uq.Model(lambda x1, x2: rounded(100 + x1 * x2))
    with pytest.warns(uq.UQFlowWarning, match="few digits.*raise step"):
        uq.taylor(model, PAIR).compute()
    result = uq.taylor(model, PAIR, step={"x1": 0.5, "x2": 1}).compute()
    assert_allclose(result["mean_second_order"], 106.04, atol=2e-3)
    assert_allclose(result["variance"], 2.89, rtol=2e-3)


def test_a_stationary_point_has_no_importance_and_warns():
    with pytest.warns(uq.UQFlowWarning, match="far from linear"):
        result = uq.taylor(uq.Model(lambda a: a**2), uq.Inputs({"a": stats.norm()})).compute()
    assert_allclose(result["mean_second_order"], 1)
    assert result["importance"].isnull().all() and result["reason"].item()


def test_a_failed_run_is_named():
    model = uq.Model(lambda x1, x2: np.nan if x2 > 3 else x1)
    with pytest.raises(uq.FailedRunsError, match=r"2 of 7 runs.*in x2"):
        uq.taylor(model, PAIR).compute()
    result = uq.taylor(model, PAIR, failed="drop").compute()
    assert result["variance"].isnull().all() and "2 of 7 runs" in result["reason"].item()


def test_a_stored_stencil_is_run_once(tmp_path):
    log = tmp_path / "calls"

    def product(x1, x2):
        with log.open("a") as file:
            file.write(".")
        return x1 * x2

    for _ in range(2):
        result = uq.taylor(uq.Model(product), PAIR, store=tmp_path / "s.zarr").compute()
        assert_allclose(result["variance"], 2.89)
    assert len(log.read_text()) == 7
    # Another step makes a stencil of its own, and the first one stays.
    for step in (0.5, None):
        uq.taylor(uq.Model(product), PAIR, store=tmp_path / "s.zarr", step=step).compute()
        assert len(log.read_text()) == 14


def test_runs_of_another_stencil_are_refused():
    runs = uq.evaluate(PRODUCT, taylor_stencil(PAIR, step=0.5))
    with pytest.raises(uq.UQFlowError, match="another step"):
        taylor_from_runs(runs, PAIR).compute()


@pytest.mark.parametrize(
    ("law", "options", "message"),
    [
        (stats.cauchy(), {}, "x2 has no finite variance"),
        (stats.randint(0, 3), {}, "x2 takes separate values"),
        (stats.norm(), {"order": 3}, "order"),
        (stats.norm(), {"step": 0}, "step: must be a number above 0"),
        (stats.norm(), {"step": {"x3": 1}}, "'x3' is not known"),
        (stats.norm(1e20, 1), {}, "no step that a float can take"),
        (stats.norm(), {"gradient": [1, 2, 3]}, r"gradient: has shape \(3,\)"),
        (stats.norm(), {"gradient": {"x1": 1}}, "gradient: lacks x2"),
        (stats.norm(), {"hessian": "yes"}, "hessian: must be a function"),
        (stats.norm(), {"outputs": ["z"]}, "outputs"),
    ],
)
def test_refusals(law, options, message):
    with nothing_computes(), pytest.raises(uq.UQFlowError, match=message):
        uq.taylor(PRODUCT, uq.Inputs({"x1": stats.norm(), "x2": law}), **options)
