import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from benchmarks.small_budget import CASES, worst_error
from tests import problems
from tests.sensitivity.helpers import fitted, normals, one
from tests.support import runs_of


def cube(count):
    return uq.Inputs({f"x{i + 1}": stats.uniform(-1, 2) for i in range(count)})


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.name}-{case.runs}")
@pytest.mark.slow
def test_few_runs_give_the_indices_on_nine_of_ten_seeds(case):
    errors = np.array([worst_error(case, "sobol", seed) for seed in range(10)])
    assert (errors <= case.tolerance).sum() >= 9


def test_a_few_terms_are_found_among_many_more_than_the_runs():
    def function(x):
        return 3 * x[:, 0] + x[:, 4] * x[:, 9] - 2 * x[:, 14] ** 3

    chaos = one(fitted(function, cube(15), 3, 80, method="sparse"))
    assert chaos.sizes["term"] == 816
    assert (np.abs(chaos["coefficient"]) > 1e-9).sum() == 4  # x³ is two Legendre terms
    fresh = np.random.default_rng(1).uniform(-1, 1, (50, 15))
    np.testing.assert_allclose(uq.predict(chaos, fresh)["y"], function(fresh), atol=1e-9)


def test_outputs_that_are_fitted_side_by_side_each_get_their_own_terms():
    """The last needs a term that is no candidate at first, after the others have settled."""

    def outputs(x):
        return {
            "a": x[:, 0] * x[:, 1],
            "b": 2 + x[:, 2] - 3 * x[:, 7] ** 2,
            "c": x[:, 3]
            * x[:, 4]
            * (1 + x[:, 5] + x[:, 5] * x[:, 6] + x[:, 5] * x[:, 6] * x[:, 8]),
        }

    x, fresh = np.random.default_rng(0).uniform(-1, 1, (2, 600, 10))
    runs = runs_of(x, names=cube(10).names, **outputs(x))
    chaos = uq.fit_chaos(runs, cube(10)).compute()
    assert (np.abs(chaos["coefficient"]) > 1e-9).sum("term").values.tolist() == [1, 3, 4]
    for name, expected in outputs(fresh).items():
        np.testing.assert_allclose(uq.predict(chaos, fresh)[name], expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")
@pytest.mark.parametrize(
    ("inputs", "function", "size"),
    [
        (problems.g_inputs(), lambda x: problems.g_function(*x.T), 80),
        (cube(10), lambda x: np.exp(x @ (1 / np.arange(1, 11))), 60),
    ],
    ids=["g_function", "exponential"],
)
@pytest.mark.slow
def test_q2_does_not_flatter_the_chosen_terms(inputs, function, size):
    x = uq.sample(inputs, 4096, seed=99)["input_x"].values
    y, claimed, found = function(x), [], []
    for seed in range(8):
        chaos = one(fitted(function, inputs, None, size, seed=seed, transform="none"))
        claimed.append(1 - chaos["q2"].item())
        found.append(np.mean((uq.predict(chaos, x)["y"].values - y) ** 2) / y.var())
    assert 0.8 < np.mean(claimed) / np.mean(found) < 2


def test_outputs_choose_their_own_terms():
    def both(x):
        return {"a": x[:, 0] ** 4, "b": x[:, 1] * x[:, 2]}

    indices = uq.sobol(fitted(both, cube(6), None, 50, outputs=["a", "b"])).compute()
    expected = [[1, 0, 0, 0, 0, 0], [0, 1, 1, 0, 0, 0]]
    np.testing.assert_allclose(indices["total_order"], expected, atol=1e-9)


def test_the_cells_of_a_wide_field_share_their_terms():
    t = np.linspace(0.1, 1, 200)
    outputs = {"y": {"dims": {"time": t}}}
    chaos = fitted(
        lambda x: t * x[:, :1] + x[:, 3:4] * x[:, 5:6], cube(8), None, 60, outputs=outputs
    )
    first = one(uq.sobol(chaos))["first_order"].sel(input="x1")
    np.testing.assert_allclose(first, t**2 / (t**2 + 1 / 3), atol=1e-8)


@pytest.mark.slow
def test_very_many_runs_choose_from_merged_sums():
    chaos = fitted(
        lambda x: problems.ishigami(*x.T), problems.ishigami_inputs(), None, 20_000, chunks=6000
    )
    indices = one(uq.sobol(chaos))
    for name in ("first_order", "total_order"):
        np.testing.assert_allclose(indices[name], problems.ISHIGAMI[name], atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*skewness cannot be told")
@pytest.mark.parametrize("degree", [None, 2])
def test_every_index_of_a_chaos_fitted_to_noise_has_a_warning(degree):
    inputs, noise = normals(3), np.random.default_rng(0).normal(size=60)
    with pytest.warns(uq.UQFlowWarning, match="fits poorly"):
        chaos = fitted(lambda x: noise, inputs, degree, 60, chunks=60)
    steps = [uq.sobol(chaos), uq.shapley(chaos, inputs), uq.moment_indices(chaos)]
    for step in [*steps, uq.ancova(chaos, uq.sample(inputs, 256)), uq.moments(chaos)]:
        with pytest.warns(uq.UQFlowWarning, match="fits poorly"):
            assert "fits poorly" in one(step)["warning"].item()
