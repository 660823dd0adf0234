"""Each method against closed forms, quadrature and OpenTURNS."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from benchmarks.peers import reliability as openturns
from benchmarks.rare_event_problems import FIRST, PROBLEMS
from tests.reliability.helpers import METHODS, N, holds, rare, solve

pytestmark = pytest.mark.filterwarnings("error")
# How far each method may be off, as a factor: about three of its standard errors.
LEEWAY = {"active": 1.05, "form": 1.0001, "importance": 1.15, "subset": 2.5}


def assert_near(result, truth, factor):
    assert abs(np.log(result["probability"].item() / truth)) < np.log(factor)


@pytest.mark.parametrize("method", METHODS)
def test_correlated_lognormals_give_the_closed_form(method):
    laws = {"a": stats.lognorm(0.3), "idle": N, "b": stats.lognorm(0.2)}
    inputs = uq.Inputs(laws, gaussian={("a", "b"): 0.5, ("a", "idle"): 0.6})
    found = rare(lambda a, idle, b: a / b, inputs, above=3.5, method=method)
    beta = np.log(3.5) / np.sqrt(0.07)  # log y = 0.3 z_a - 0.2 z_b
    assert found["converged"]
    assert_near(found, N.sf(beta), LEEWAY[method])
    scores = beta * np.array([0.2, 0.18, -0.05]) / np.sqrt(0.07)
    point = [np.exp(0.3 * scores[0]), scores[1], np.exp(0.2 * scores[2])]
    is_sampled = method == "subset"
    np.testing.assert_allclose(found["design_point"], point, rtol=0.15 if is_sampled else 0.02)
    np.testing.assert_allclose(found["importance"], np.array([9, 0, 4]) / 13, atol=0.04)
    assert found["beta"] == pytest.approx(beta, abs=0.2 if is_sampled else 0.03)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "RP54")) for n in FIRST]
)
def test_active_learning_solves_a_public_problem(name):
    found = solve(problem := FIRST[name], seed=11)
    assert found["converged"]
    assert_near(found, problem.probability, 1.15)
    assert holds(found, problem.probability)
    assert found["runs"] <= 60 + 5 * len(problem.laws)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["RP110", "RP25", "RP111", "steep second mode", "two oblique"])
def test_exploring_finds_the_regions_that_the_slope_hides(name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*has not converged")  # as at a kink in six inputs
        found = solve(PROBLEMS[name], seed=11)
    assert_near(found, PROBLEMS[name].probability, 1.15)
    assert holds(found, PROBLEMS[name].probability)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(1, 5), st.floats(-4, 6), st.integers(0, 99), st.sampled_from([1e-9, 1, 1e9]))
def test_any_plane_in_any_units_has_its_index(width, beta, seed, unit):
    normal = stats.uniform_direction(max(width, 2)).rvs(random_state=seed)[:width]
    normal /= np.linalg.norm(normal)
    inputs = uq.Inputs({f"x{i}": N for i in range(width)})
    model = uq.Model(lambda x: unit * (7 + x @ normal), array=True, vectorized=True)
    for method, error in (("form", 1e-6), ("active", 0.05)):
        found = rare(model, inputs, above=unit * (7 + beta), method=method, seed=seed)
        assert found["converged"]
        assert found["beta"] == pytest.approx(beta, abs=error)
        np.testing.assert_allclose(found["design_point"], beta * normal, atol=error)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", [-2, 0, 2])
def test_a_probability_that_is_not_small(method, limit):
    found = rare(lambda a, b: 2 * a + b, below=limit, method=method)
    assert found["converged"]
    assert found["probability"] == pytest.approx(N.cdf(limit / np.sqrt(5)), abs=0.04)


@pytest.mark.parametrize("name", ["RP8", "RP14", "RP22", "RP38", "RP60", "RP91", "oscillator"])
def test_form_has_the_index_of_openturns(name):
    theirs = openturns.form(PROBLEMS[name])["beta"]
    assert solve(PROBLEMS[name], method="form")["beta"] == pytest.approx(theirs, abs=1e-3)


def test_sorm_is_breitungs_formula_for_a_paraboloid_with_turned_axes():
    def y(a, b, c):
        return a - 0.05 * (b + c) ** 2 + 0.02 * (b - c) ** 2  # curvatures 0.2 and -0.08

    found = rare(y, uq.Inputs(dict.fromkeys("abc", N)), above=3, method="form")
    assert found["probability"] == pytest.approx(N.sf(3) / np.sqrt(1.6 * 0.76), rel=1e-3)
    assert found["probability_high"] == pytest.approx(N.sf(3) * np.exp(0.004), rel=1e-3)


@pytest.mark.parametrize("name", ["RP28", "RP75", "RP89", "four branches", "RP33", "five bars"])
@pytest.mark.slow
def test_several_starts_find_every_design_point(name):
    assert_near(solve(PROBLEMS[name], method="form"), PROBLEMS[name].probability, 1.05)


@pytest.mark.parametrize("name", ["RP54", "RP24", "RP55", "RP57", "ball", "jump"])
@pytest.mark.slow
def test_form_warns_where_it_is_far_off(name):
    with pytest.warns(uq.UQFlowWarning, match='use method "active"'):
        solve(PROBLEMS[name], method="form")


@pytest.mark.parametrize("method", METHODS)
def test_two_modes_share_the_importance_by_their_probability(method):
    found = rare(lambda a, b: np.maximum(a, b), above=3, method=method)
    np.testing.assert_allclose(found["importance"], 0.5, atol=0.15 if method == "subset" else 0.05)


@pytest.mark.parametrize("method", ["form", "importance"])
def test_a_chain_has_more_modes_than_there_are_starts(method):
    model = uq.Model(lambda x: x.max(axis=1), array=True, vectorized=True)
    found = rare(model, uq.Inputs({f"x{i}": N for i in range(14)}), above=4.5, method=method)
    assert_near(found, 1 - N.cdf(4.5) ** 14, max(1.001, LEEWAY[method]))


@pytest.mark.parametrize(
    ("y", "limit"),
    [
        (lambda a, b: np.minimum(a + b, 6.001), 6),
        (lambda a, b: np.minimum(a + b, 6 + (a + b - 6) / 100), 6),
        (lambda a, b: np.maximum(a + b, 5.999), 6),
        (lambda a, b: np.minimum(np.exp(a + b), 1.001 * np.exp(6)), np.exp(6)),
    ],
    ids=["clipped", "hardening", "slack", "clipped exponential"],
)
def test_an_output_that_flattens_at_the_limit(y, limit):
    found = rare(y, above=limit, seed=2)
    assert found["converged"]
    assert holds(found, N.sf(6 / np.sqrt(2)))
    np.testing.assert_allclose(found["design_point"], 3, atol=0.1)


@pytest.mark.parametrize(
    "y",
    [lambda a, b: np.where(b > 3.1, a / 2, a / 5), lambda a, b: np.maximum(a / 5, 1 + 9 * (b - 4))],
)
def test_subset_simulation_says_when_its_chains_have_missed_a_mode(y):
    with pytest.warns(uq.UQFlowWarning, match="missed a region|few chains"):
        found = rare(y, above=1, method="subset")
    assert found["probability_high"] > 3.2e-5


@pytest.mark.parametrize("method", METHODS)
def test_no_run_goes_much_farther_out_than_matters(method):
    found = rare(lambda a, b: np.where(np.hypot(a, b) < 7, a, np.nan), above=4, method=method)
    assert found["converged"]


def test_subset_simulation_takes_a_hundred_inputs():
    found = solve(PROBLEMS["RP63"], method="subset")
    assert found["converged"]
    assert holds(found, PROBLEMS["RP63"].probability)
    assert found["probability_high"] < 3 * found["probability_low"]


@pytest.mark.parametrize("method", ["active", "importance"])
@pytest.mark.slow
def test_a_count_and_a_rare_label(method):
    counts = stats.poisson(2)
    truth = counts.pmf(range(40)) @ N.sf(11 - np.arange(40))
    found = rare(lambda a, n: a + n, uq.Inputs({"a": N, "n": counts}), above=11, method=method)
    assert_near(found, truth, LEEWAY[method])

    weld = uq.distribution(
        "choice", values=["good", "cracked", "fair"], weights=[0.5, 0.001, 0.499]
    )
    inputs = uq.Inputs({"a": N, "weld": weld})
    found = rare(
        lambda a, weld: a + 3 * (weld == "cracked"), inputs, above=4.5, method=method, seed=1
    )
    assert_near(found, 0.001 * N.sf(1.5) + 0.999 * N.sf(4.5), LEEWAY[method])
    assert found["design_point"].sel(input="weld") == 1


def test_subset_simulation_counts_a_models_noise():
    def y(a, b, seed):
        return a + stats.norm.ppf((seed + 0.5) / 2**31)

    model = uq.Model(y, vectorized=True, stochastic=True)
    assert holds(rare(model, above=4, method="subset"), N.sf(4 / np.sqrt(2)))


def test_an_output_of_four_digits_is_safe_where_it_rounds_to_the_limit():
    found = rare(lambda a, b: np.round(100 + 7 * a + 7 * b, 1), above=140)
    assert found["converged"]
    assert holds(found, N.sf(40.05 / 7 / np.sqrt(2)))
