import math

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import uqflow as uq
from tests.sensitivity.helpers import (
    UNIT_SQUARE,
    along,
    covers,
    explained,
    fitted,
    growing,
    normals,
    one,
    projected,
    shapley_from,
)
from tests.support import nothing_computes

KINDS = ["shapley", "full_first_order", "independent_total"]
CHAIN = 0.6 ** np.abs(np.subtract.outer(range(4), range(4))) * np.outer(
    [1, -1, 1, 1], [1, -1, 1, 1]
)
WEIGHTS = np.array([1, 0.5, -0.7, 0])


def table(result):
    return np.array([result[name] for name in KINDS])


def ridge(weights, correlation, bend=0.5):
    """s + bend s² for a standard normal s = w·x, and the value of knowing some inputs."""
    weights = weights / np.sqrt(weights @ correlation @ weights)

    def value(known):
        share = explained(weights, correlation, known)
        return share + 2 * (bend * share) ** 2

    return lambda x: x @ weights + bend * (x @ weights) ** 2, value


def test_linear_case_with_one_correlated_pair():
    marginals = {"x1": stats.norm(), "x2": stats.norm(), "x3": stats.norm(0, 2)}
    inputs = uq.Inputs(marginals, pearson={("x2", "x3"): 0.9})
    result = one(uq.shapley(fitted(lambda x: x.sum(axis=1), inputs, 2), inputs))
    np.testing.assert_allclose(result["shapley"], [0.104167, 0.418229, 0.477604], atol=1e-6)


def test_symmetric_pair():
    inputs = normals(2, pearson={("x1", "x2"): 0.8})
    result = one(uq.shapley(fitted(lambda x: x.sum(axis=1), inputs, 1), inputs))
    np.testing.assert_allclose(table(result), [[0.5] * 2, [0.9] * 2, [0.1] * 2], atol=1e-8)


def test_independent_inputs_split_each_interaction_evenly():
    inputs = normals(3)
    chaos = projected(lambda x: x[:, 0] + 2 * x[:, 0] * x[:, 1] + 3 * x.prod(axis=1), inputs, 3)
    result = one(uq.shapley(chaos, inputs))
    expected = np.array([[6, 5, 3], [1, 0, 0], [14, 13, 9]]) / 14
    np.testing.assert_allclose(table(result), expected, atol=1e-12)
    assert "shapley_low" not in result


@pytest.mark.parametrize("correlated_runs", [False, True])
def test_nonlinear_model_equals_the_sum_over_all_subsets(correlated_runs):
    model, value = ridge(WEIGHTS, CHAIN)
    inputs = normals(4, gaussian=CHAIN)
    chaos = fitted(model, inputs if correlated_runs else inputs.independent(), 2)
    result = one(uq.shapley(chaos, inputs))
    np.testing.assert_allclose(table(result), shapley_from(value, 4), atol=0.003)
    assert result["shapley"].sum() == pytest.approx(1, abs=1e-12)


def test_lognormal_inputs():
    correlation, weights = CHAIN[:3, :3], np.array([0.3, 0.2, 0.4])
    marginals = {f"x{i + 1}": stats.lognorm(sigma) for i, sigma in enumerate(weights)}
    inputs = uq.Inputs(marginals, gaussian=correlation)
    chaos = fitted(lambda x: x.prod(axis=1), inputs.independent(), 5, 500)
    truth = shapley_from(lambda known: math.expm1(explained(weights, correlation, known)), 3)
    np.testing.assert_allclose(table(one(uq.shapley(chaos, inputs))), truth, atol=0.003)


def test_inputs_of_few_data_are_sampled_only_as_finely_as_they_allow():
    """The data are quantiles of a normal, so the closed form holds to within their coarseness."""
    values = stats.norm.ppf((np.arange(800) + 0.5) / 800)
    laws = {"data": uq.distribution("empirical", values=values), "normal": stats.norm()}
    function, value = ridge(WEIGHTS, CHAIN)
    widths = {}
    for kind, law in laws.items():
        inputs = uq.Inputs({f"x{i + 1}": law for i in range(4)}, gaussian=CHAIN)
        result = one(uq.shapley(fitted(function, inputs.independent(), 2), inputs))
        np.testing.assert_allclose(table(result), shapley_from(value, 4), atol=0.01)
        assert not result["warning"].item()
        widths[kind] = (result["shapley_high"] - result["shapley_low"]).max()
    assert widths["normal"] < widths["data"] < 0.01


@pytest.mark.slow
def test_twenty_correlated_inputs():
    correlation = 0.3 + 0.7 * np.eye(20)
    model, value = ridge(np.array([5.0] + [1] * 19), correlation)
    inputs = normals(20, gaussian=correlation)
    result = one(uq.shapley(fitted(model, inputs, 2, 400), inputs))
    # The other inputs are alike, so only how many of them came before x1 matters.
    gains = [value(list(range(k + 1))) - value(list(range(1, k + 1))) for k in range(20)]
    first = np.mean(gains) / value(list(range(20)))
    np.testing.assert_allclose(result["shapley"], [first] + [(1 - first) / 19] * 19, atol=0.005)


def test_a_discrete_input_tells_only_its_value():
    rho = 0.8
    marginals = {"k": uq.distribution("integer", low=0, high=1), "x": stats.norm()}
    inputs = uq.Inputs(marginals, gaussian={("k", "x"): rho})
    # E[x | k] = ±ρ √(2/π): knowing k's normal score would explain ρ² of x.
    values = {(): 0, (0,): 2 * rho**2 / math.pi, (1,): 1, (0, 1): 1}
    result = one(uq.shapley(fitted(lambda x: x[:, 1], inputs, 1), inputs))
    truth = shapley_from(lambda known: values[tuple(known)], 2)
    np.testing.assert_allclose(table(result), truth, atol=0.005)


def test_two_correlated_discrete_inputs():
    coin = uq.distribution("integer", low=0, high=1)
    inputs = uq.Inputs({"a": coin, "b": coin}, gaussian={("a", "b"): 0.7})
    pearson = 2 * math.asin(0.7) / math.pi
    correlation, weights = np.array([[1, pearson], [pearson, 1]]), np.array([1, 2])
    result = one(uq.shapley(fitted(lambda x: x @ weights, inputs, 1), inputs))
    truth = shapley_from(lambda known: explained(weights, correlation, known), 2)
    np.testing.assert_allclose(table(result), truth, atol=0.005)


def test_inputs_are_matched_by_name():
    chaos = fitted(lambda x: x @ [1, 2, 3], normals(3), 1)
    pair = {("x1", "x3"): 0.6}
    turned = uq.Inputs(dict.fromkeys(["x3", "x1", "x2"], stats.norm()), gaussian=pair)
    expected = uq.shapley(chaos, normals(3, gaussian=pair)).compute()
    xr.testing.assert_allclose(uq.shapley(chaos, turned).compute(), expected)


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-20)])
@pytest.mark.parametrize("rho", [0, 1e-6])
def test_offset_and_scale_change_nothing(offset, scale, rho):
    inputs = uq.Inputs(UNIT_SQUARE, gaussian={("x1", "x2"): rho})
    chaos = fitted(lambda x: offset + scale * (x @ [1, 2]), inputs, 2)
    np.testing.assert_allclose(one(uq.shapley(chaos, inputs))["shapley"], [0.2, 0.8], atol=0.003)


@pytest.mark.parametrize("rho", [0, 0.5])
@pytest.mark.parametrize("cells", [3, 300])
def test_field_has_effects_at_each_point_and_an_aggregate(rho, cells):
    inputs, times = normals(2, gaussian={("x1", "x2"): rho}), np.linspace(0, 2, cells)
    chaos = fitted(lambda x: growing(x, times), inputs, 1, outputs=along(times))
    result = one(uq.shapley(chaos, inputs))
    a, b = times[1:], times[1:] ** 2
    variance = a**2 + b**2 + 2 * rho * a * b
    first = ((a + rho * b) ** 2 + a**2 * (1 - rho**2)) / 2
    np.testing.assert_allclose(result["shapley"][0], [np.nan, *first / variance], atol=1e-8)
    assert result["shapley_aggregated"][0] == pytest.approx(first.sum() / variance.sum())
    assert result["reason"].item() == "the output does not vary (at time = 0.0)"


def test_the_error_of_the_fit_is_that_of_the_exact_formula():
    """With next to no correlation, the sampled intervals must be those of independent inputs."""
    noise = np.random.default_rng(0).normal(0, 0.3, 100)
    chaos = fitted(lambda x: x[:, 0] + x[:, 1] * x[:, 2] + noise, normals(3), 2, 100)
    exact = one(uq.shapley(chaos, normals(3)))
    sampled = one(uq.shapley(chaos, normals(3, gaussian={("x1", "x2"): 1e-9})))
    for end in ("_low", "_high"):
        for name in KINDS:
            np.testing.assert_allclose(sampled[name + end], exact[name + end], atol=0.015)


def test_size_and_seed_set_the_sampling():
    model, value = ridge(WEIGHTS, CHAIN, bend=3)
    inputs = normals(4, gaussian=CHAIN)
    chaos = projected(model, inputs.independent(), 2)
    with pytest.warns(uq.UQFlowWarning, match="size of shapley above 2,048"):
        small, again, other = (one(uq.shapley(chaos, inputs, size=100, seed=s)) for s in (1, 1, 2))
    xr.testing.assert_identical(small, again)
    assert (small["shapley"] != other["shapley"]).all()
    assert covers(small, "shapley", shapley_from(value, 4)[0]).sum() >= 3


def test_is_lazy_and_the_same_on_a_cluster(client):
    inputs = uq.Inputs({"a": stats.gamma(3), "b": stats.uniform()}, spearman={("a", "b"): 0.4})
    with dask.config.set(scheduler="threads"):
        chaos = fitted(lambda x: x.prod(axis=1), inputs, 2)
        expected = uq.shapley(chaos, inputs).compute()
    with nothing_computes():
        result = uq.shapley(chaos.chunk(), inputs)
    xr.testing.assert_allclose(result.compute(), expected)


def test_other_inputs_are_refused():
    chaos = fitted(lambda x: x.sum(axis=1), normals(2), 1)
    for inputs, message in [
        (normals(3), "the PCE has x1, x2;"),
        (uq.Inputs({"x1": stats.norm(), "x2": stats.norm(1)}), "another distribution of x2"),
        (uq.sample(normals(2), 8), r"must be a uq\.Inputs"),
    ]:
        with pytest.raises(uq.UQFlowError, match=message):
            uq.shapley(chaos, inputs)
    with pytest.raises(uq.UQFlowError, match="size: must be at least 1"):
        uq.shapley(chaos, normals(2), size=0)
