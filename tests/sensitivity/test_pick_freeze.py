import json
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from tests import problems
from tests.support import nothing_computes, runs_of
from uqflow.sensitivity.pick_freeze import sobol_from_runs

SINGLE = {"x1": ["x1"], "x2": ["x2"], "x3": ["x3"]}


def linear(x):
    return x[:, 0] + 2 * x[:, 1]


def rough(x):
    return np.abs(4 * x[:, 0] - 2) * (1 + x[:, 1]) + (x[:, 2] > 0.7)


def pick_freeze(n, groups=SINGLE, chunks=-1, **models):
    """Runs on U(0, 1)³, laid out here and not by `sample`."""
    a, b = np.hsplit(stats.qmc.Sobol(6, rng=0).random(n), 2)
    mixed = [np.where(np.isin(list(SINGLE), members), b, a) for members in groups.values()]
    x = np.stack([a, b, *mixed], axis=1).reshape(-1, 3)
    runs = runs_of(x, chunks, **{name: model(x) for name, model in models.items()})
    return runs.assign_attrs(design="pick_freeze", groups=json.dumps(groups))


def assert_equals_scipy(result, blocks):
    found = {"f_A": blocks[None, :, 0], "f_B": blocks[None, :, 1], "f_AB": blocks.T[2:, None]}
    expected = stats.sobol_indices(func=found, n=len(blocks))
    np.testing.assert_allclose(result["first_order"][0], expected.first_order, atol=1e-12)
    np.testing.assert_allclose(result["total_order"][0], expected.total_order, atol=1e-12)


@given(st.integers(1, 400))
def test_equals_scipy_in_any_chunks(chunks):
    runs = pick_freeze(64, chunks=max(chunks, 3), y=rough)
    with nothing_computes():
        result = sobol_from_runs(runs)
    assert_equals_scipy(result.compute(), runs["y"].values.reshape(64, 5))


def test_blocks_that_straddle_tall_chunks_give_the_same_intervals(client):
    whole = sobol_from_runs(pick_freeze(4096, y=rough)).compute(scheduler="sync")
    rows = (3001, 1, 2, 0, 4093, 13383)
    split = sobol_from_runs(pick_freeze(4096, chunks=rows, y=rough)).compute()
    for name in ("first_order", "first_order_low", "total_order", "total_order_high"):
        np.testing.assert_allclose(split[name], whole[name], atol=1e-12)
    assert "jackknife" in split["total_order"].attrs["interval"]


def test_shuffled_runs_are_aligned_by_id():
    runs = pick_freeze(128, chunks=100, y=rough)
    shuffled = runs.isel(sample=np.random.default_rng(0).permutation(640))
    assert_equals_scipy(sobol_from_runs(shuffled).compute(), runs["y"].values.reshape(-1, 5))
    for renumbered in (shuffled.drop_vars("sample"), shuffled.assign_coords(sample=range(640))):
        with pytest.raises(uq.UQFlowError, match="not a pick-freeze block"):
            sobol_from_runs(renumbered).compute()


@pytest.mark.parametrize("chunks", [-1, 2926])
@pytest.mark.parametrize(("scale", "shift"), [(1, 1e9), (1e-20, 0)])
def test_offset_and_scale_change_nothing(chunks, scale, shift):
    runs = pick_freeze(4096, chunks=chunks, y=lambda x: linear(x) * scale + shift)
    result = sobol_from_runs(runs).compute()
    for name in ("first_order", "total_order"):
        np.testing.assert_allclose(result[name][0], [0.2, 0.8, 0], atol=1e-3)


def test_a_failed_or_missing_run_drops_its_whole_block():
    runs = pick_freeze(128, chunks=33, y=rough).compute()
    blocks = runs["y"].values.reshape(-1, 5).copy()
    rng = np.random.default_rng(1)
    lost = rng.choice(128, 64, replace=False)
    bad = 5 * lost + rng.integers(5, size=64)
    runs["run_status"][bad], runs["y"][bad] = 1, np.nan
    with pytest.raises(uq.FailedRunsError, match="64 of 640"):
        sobol_from_runs(runs).compute()
    with pytest.raises(uq.UQFlowError, match="incomplete"):
        sobol_from_runs(runs.drop_sel(sample=bad))
    for damaged in (runs, runs.drop_sel(sample=bad)):
        result = sobol_from_runs(damaged.chunk(sample=33), failed="drop").compute()
        assert_equals_scipy(result, np.delete(blocks, lost, axis=0))


def test_failures_that_depend_on_an_input_warn_of_that_input_alone():
    runs = pick_freeze(1024, y=lambda x: np.where(x[:, 0] > 0.5, np.nan, linear(x)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = sobol_from_runs(runs, failed="drop").compute()
    assert any("failures depend on x1:" in str(each.message) for each in caught)
    assert "256 of 1,024 are left" in result["warning"].item()
    # What is left has x1 on (0, 0.5).
    np.testing.assert_allclose(result["total_order"][0], [1 / 17, 16 / 17, 0], atol=0.01)


def test_no_whole_block_is_a_refusal():
    runs = pick_freeze(8, y=lambda x: np.where(np.arange(40) % 5 == 3, np.nan, 1.0))
    with pytest.raises(uq.FailedRunsError, match="every block"):
        sobol_from_runs(runs, failed="drop").compute()


def test_groups():
    groups = {"outer": ["x1", "x3"], "x2": ["x2"]}
    runs = pick_freeze(2048, groups, y=lambda x: x @ [1, 2, 3])
    result = sobol_from_runs(runs).compute()
    assert list(result["input"].values) == ["outer", "x2"]
    np.testing.assert_allclose(result["first_order"][0], [10 / 14, 4 / 14], atol=1e-3)
    renamed = sobol_from_runs(runs, groups={"b": ["x2"], "a": ["x3", "x1"]})
    assert renamed["first_order"].sel(input="a") == result["first_order"].sel(input="outer")
    with pytest.raises(uq.UQFlowError, match="not a group of this pick-freeze design"):
        sobol_from_runs(runs, groups={"a": ["x1"]})


@pytest.mark.parametrize("repeats", [1, 400])
def test_a_field_and_its_aggregate(repeats):
    t = np.repeat([0, 1, 2], repeats)
    runs = pick_freeze(256, y=lambda x: x[:, :1] * t + x[:, 1:2] * t**2, z=lambda x: x[:, 2:] * t)
    result = sobol_from_runs(runs).compute()
    y = result.sel(output="y")
    expected = [[np.nan, 0.5, 0.2], [np.nan, 0.5, 0.8]]
    np.testing.assert_allclose(y["first_order"][:2, ::repeats], expected, atol=0.01)
    assert "does not vary" in y["reason"].item()
    assert "time position 0" in y["reason"].item()
    pooled = result["total_order_aggregated"]
    np.testing.assert_allclose(pooled, [[5 / 22, 17 / 22, 0], [0, 0, 1]], atol=0.01)
    assert (result["total_order_aggregated_low"] <= pooled).all()
    assert y["total_order_aggregated_high"][0] > pooled[0, 0]


def test_refusals():
    runs = pick_freeze(8, y=linear)
    with pytest.raises(uq.UQFlowError, match=r"'lhs'.*chaos"):
        sobol_from_runs(runs.assign_attrs(design="lhs"))
    with pytest.raises(uq.UQFlowError, match="chaos"):
        sobol_from_runs(runs_of(np.ones((8, 2)), y=np.ones(8)).assign_attrs(design="pick_freeze"))
    with pytest.raises(uq.UQFlowError, match="not order 2"):
        sobol_from_runs(runs, order=2)
    with pytest.raises(uq.UQFlowError, match="3 occurs twice"):
        sobol_from_runs(runs.isel(sample=[0, 1, 2, 3, 3]))
    with pytest.raises(uq.UQFlowError, match="runs 35 to 39 is incomplete"):
        sobol_from_runs(runs.isel(sample=slice(38)))
    inputs = {"correlation": [[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]]}
    with pytest.raises(uq.UQFlowError, match=r"x1 and x3 are correlated.*ANCOVA"):
        sobol_from_runs(runs.assign_attrs(inputs=json.dumps(inputs)))


def test_sample_statistics_use_only_the_independent_runs():
    runs = pick_freeze(256, chunks=300, y=rough)
    independent = runs["y"].values.reshape(-1, 5)[:, :2]
    assert uq.moments(runs)["mean"].values == pytest.approx(independent.mean())
    assert uq.quantiles(runs, 0.3)["value"].values == np.quantile(independent, 0.3)


def test_ishigami_through_the_public_steps():
    design = uq.sample(problems.ishigami_inputs(), 2**13, design="pick_freeze")
    runs = uq.evaluate(uq.Model(problems.ishigami, vectorized=True), design)
    result = uq.sobol(runs).compute()
    assert_equals_scipy(result, runs["y"].values.reshape(-1, 5))
    for name in ("first_order", "total_order"):
        np.testing.assert_allclose(result[name][0], problems.ISHIGAMI[name], atol=0.005)


def test_a_correlated_block_is_one_group():
    inputs = uq.Inputs(dict.fromkeys("abc", stats.norm()), gaussian={("a", "b"): 0.5})
    design = uq.sample(inputs, 2**12, design="pick_freeze", groups=[["a", "b"]])
    runs = uq.evaluate(uq.Model(lambda a, b, c: a + b + c, vectorized=True), design)
    result = uq.sobol(runs)["first_order"].sel(input=["a,b", "c"])
    np.testing.assert_allclose(result, [[0.75, 0.25]], atol=0.005)
