"""A chaos of log y gives the figures of y. Lognormal outputs have them all in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import uqflow as uq
from tests.hard import N, U, chaos_of, holds, inputs_of, runs_of, said, silent, unheard
from tests.sensitivity.helpers import explained, shapley_from

pytestmark = pytest.mark.slow

RATES = np.array([1.2, 0.8, 0.5, 0.3, 0.1])
NORMALS = inputs_of(*[N] * 5)


def lognormal(*x, rates=RATES):
    return np.exp(rates @ np.array(x))


def closed(rates, known):
    """Var(E[y | known]) / Var(y)."""
    return np.expm1((rates[known] ** 2).sum()) / np.expm1(rates @ rates)


def totals(rates):
    return [1 - closed(rates, np.arange(len(rates)) != i) for i in range(len(rates))]


@pytest.fixture(scope="module")
def chaos():
    return chaos_of(lognormal, NORMALS, 150, seed=1)


def test_sobol_indices_are_those_of_y(chaos):
    found = silent(uq.sobol(chaos, order=2))
    assert_allclose(found["total_order"], totals(RATES), atol=1e-8)
    assert_allclose(found["total_order"][[0, 3]], [0.837, 0.094], atol=5e-4)
    pair = closed(RATES, [0, 1]) - closed(RATES, [0]) - closed(RATES, [1])
    assert_allclose(found["interaction"].sel(subset="a,b"), pair, atol=1e-8)
    grouped = silent(uq.sobol(chaos, groups=[["a", "c"], ["e"]]))
    assert_allclose(grouped["first_order"], [closed(RATES, [0, 2]), closed(RATES, [4])], atol=1e-8)


@pytest.mark.parametrize("sign", [1, -1])
def test_moments_and_predictions_are_those_of_y(sign):
    chaos = chaos_of(lambda *x: 3 * sign * lognormal(*x), NORMALS, 60)
    mean, variance, skewness, excess = stats.lognorm(np.linalg.norm(RATES), scale=3).stats("mvsk")
    found = silent(uq.moments(chaos))
    names, truths = (
        ["mean", "variance", "skewness", "kurtosis"],
        [sign * mean, variance, sign * skewness, excess + 3],
    )
    assert_allclose([found[name] for name in names], truths, rtol=1e-6)
    assert found["mean_low"] <= found["mean"] <= found["mean_high"]
    x = np.random.default_rng(0).normal(size=(20, 5))
    assert_allclose(uq.predict(chaos, x)["y"], 3 * sign * lognormal(*x.T), rtol=1e-8)


def test_moment_indices_are_those_of_y(chaos):
    def fourth(variance):
        law = stats.lognorm(np.sqrt(variance), scale=np.exp(-variance / 2))
        return (law.stats("k") + 3) * law.var() ** 2

    whole = RATES @ RATES
    truth = [1 - fourth(whole - rate**2) / fourth(whole) for rate in RATES]
    assert_allclose(silent(uq.moment_indices(chaos))["kurtosis_total"], truth, atol=1e-6)


@pytest.mark.parametrize("count", [4, 10])
def test_shapley_effects_of_independent_inputs(count):
    rates, inputs = 0.7 * 0.8 ** np.arange(count), inputs_of(*[N] * count)
    chaos = chaos_of(lambda *x: lognormal(*x, rates=rates), inputs, 10 * count)
    found, truth = (
        silent(uq.shapley(chaos, inputs)),
        shapley_from(lambda u: closed(rates, u), count),
    )
    for name, values in zip(
        ["shapley", "full_first_order", "independent_total"], truth, strict=True
    ):
        assert_allclose(found[name], values, atol=2e-3)


def test_shapley_effects_and_ancova_under_correlation():
    rates, matrix = np.array([0.5, 0.4, 0.3]), np.array([[1, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 1]])
    inputs, spread = inputs_of(N, N, N, gaussian=matrix), rates @ matrix @ rates
    chaos = chaos_of(lambda *x: lognormal(*x, rates=rates), inputs, 30)
    assert chaos["log_sign"] == 1
    truth = shapley_from(lambda u: np.expm1(explained(rates, matrix, u)), 3)
    assert_allclose(silent(uq.shapley(chaos, inputs))["shapley"], truth[0], atol=5e-3)
    ratio = np.exp((rates @ rates - spread) / 2)
    ancova = ratio * np.expm1(rates * (matrix @ rates)) / np.expm1(spread)
    assert_allclose(silent(uq.ancova(chaos, uq.sample(inputs, 2**16)))["ancova"], ancova, atol=5e-3)


@pytest.mark.parametrize("count", [3, 6], ids=["on a grid", "sampled"])
def test_interactions_in_log_y(count):
    def model(*x):
        return np.exp(3 * x[0] * x[1] - 2 * x[1] * x[2] + 1.5 * sum(x[2:]))

    inputs = inputs_of(*[U] * count)
    chaos = uq.fit_chaos(runs_of(model, inputs, 100), inputs, transform="log").compute()
    truth = stats.sobol_indices(func=lambda x: model(*x), n=2**17, dists=[U] * count, rng=0)
    found = silent(uq.sobol(chaos))
    assert_allclose(found["total_order"], truth.total_order, atol=4e-3)
    parts = silent(uq.ancova(chaos, uq.sample(inputs, 2**13)))
    assert_allclose(parts["ancova"], truth.first_order, atol=0.01)


def test_each_output_and_each_cell_decides_for_itself():
    inputs, rates = inputs_of(N, N), np.array([1.0, 0.5])
    runs = runs_of(lambda a, b: lognormal(a, b, rates=rates), inputs, 40)
    line = 100 + runs["input_x"].values @ rates
    field = runs.assign(y=(("sample", "cell"), np.column_stack([line, runs["y"], 0 * line + 2])))
    for both in (runs[["input_x"]].assign(z=("sample", line), y=runs["y"]), field):
        chaos = uq.fit_chaos(both, inputs).compute()
        assert chaos["log_sign"].values.ravel()[:2].tolist() == [0, 1]
        for found in (
            uq.sobol(chaos)["total_order"],
            uq.shapley(chaos, inputs)["independent_total"],
        ):
            values = found.transpose(..., "input").values.reshape(-1, 2)
            assert_allclose(values[:2], [[0.8, 0.2], totals(rates)], atol=1e-8)


def test_it_is_not_taken_unless_it_validates():
    rough = np.random.default_rng(0).normal(size=150) * 0.3
    with unheard():
        chaos = chaos_of(lambda *x: lognormal(*x) * np.exp(rough), NORMALS, 150)
    assert chaos["log_sign"] == 0 and said(chaos)


def test_transform_and_degree_override_the_runs():
    runs = runs_of(lognormal, NORMALS, 150)
    with unheard():
        for options in ({"transform": "none"}, {"degree": 2}):
            assert uq.fit_chaos(runs, NORMALS, **options)["q2"] < 0.999
    forced = uq.fit_chaos(runs, NORMALS, degree=1, transform="log")
    assert_allclose(silent(uq.sobol(forced))["total_order"], totals(RATES), atol=1e-8)
    grid = runs_of(lognormal, uq.quadrature(NORMALS, degree=1))
    on_grid = uq.fit_chaos(grid, NORMALS, transform="log")
    assert_allclose(silent(uq.sobol(on_grid))["total_order"], totals(RATES), atol=1e-8)


def test_refusals():
    runs = runs_of(lambda *x: x[0], NORMALS, 32)
    with pytest.raises(uq.UQFlowError, match="above 0 in every run"):
        uq.fit_chaos(runs, NORMALS, transform="log").compute()
    with pytest.raises(uq.UQFlowError, match="did you mean 'log'"):
        uq.fit_chaos(runs, NORMALS, transform="log10")


def test_a_checkpoint_keeps_it(chaos, tmp_path):
    saved = uq.checkpoint(
        uq.fit_chaos(runs_of(lognormal, NORMALS, 60), NORMALS), tmp_path / "s.zarr", "c"
    )
    assert_allclose(silent(uq.sobol(saved))["total_order"], totals(RATES), atol=1e-8)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_resonance_is_covered_or_warned_of(seed):
    def gain(k, m, w, damping):
        return 1 / np.hypot(k - m * w**2, 2 * damping * w * np.sqrt(k * m))

    laws = [*map(stats.norm, [1, 1, 0.8], [0.08, 0.05, 0.04]), stats.uniform(0.01, 0.02)]
    with unheard():
        found = uq.sobol(chaos_of(gain, inputs_of(*laws), 120, seed=seed)).compute()
    assert said(found) or holds(found.sel(input="c"), "total_order", 0.539)
