import logging

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from tests.support import nothing_computes

INPUTS = uq.Inputs({"a": stats.uniform(), "b": stats.norm(), "c": 1.5})
OUTPUTS = {"y": {"units": "m"}, "T": {"dims": {"time": [0, 1, 2], "side": ["left", "right"]}}}


def both(a, b, c):
    return {"y": a + c * b, "T": np.multiply.outer(a, np.arange(6.0).reshape(3, 2))}


def check_both(runs):
    a, b = runs["input_x"].values.T
    np.testing.assert_array_equal(runs["y"], a + 1.5 * b)
    np.testing.assert_array_equal(runs["T"].sel(time=2, side="right"), 5 * a)
    assert runs["T"].dims == ("sample", "time", "side")
    assert runs["y"].attrs["units"] == "m"
    assert not runs["run_status"].any()


@pytest.mark.parametrize("stored", [False, True])
def test_building_computes_and_writes_nothing(tmp_path, stored):
    store = tmp_path / "runs.zarr" if stored else None
    with nothing_computes():
        runs = uq.evaluate(uq.Model(both, outputs=OUTPUTS), uq.sample(INPUTS, 1000), store=store)
    assert all(variable.chunks for variable in runs.data_vars.values())
    assert sum(runs.chunks["sample"]) == 1000
    assert not list(tmp_path.iterdir())


@given(size=st.integers(1, 70), chunks=st.integers(1, 70), vectorized=st.booleans())
def test_outputs_follow_their_points_in_any_chunking(size, chunks, vectorized):
    model = uq.Model(both, outputs=OUTPUTS, vectorized=vectorized)
    check_both(uq.evaluate(model, uq.sample(INPUTS, size, chunks=chunks)).compute())


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.slow
def test_threads_and_worker_processes_give_the_same_runs(tmp_path, client, stored):
    model, design = uq.Model(both, outputs=OUTPUTS), uq.sample(INPUTS, 40, chunks=7)
    runs = uq.evaluate(model, design, store=tmp_path / "runs.zarr" if stored else None).compute()
    check_both(runs)
    xr.testing.assert_identical(runs, uq.evaluate(model, design).compute(scheduler="threads"))


def test_each_run_is_made_once_for_all_its_outputs_and_analyses():
    calls = []
    model = uq.Model(lambda a, b, c: calls.append(a) or {"p": a, "q": b}, outputs=["p", "q"])
    runs = uq.evaluate(model, uq.sample(INPUTS, 50, chunks=16))
    xr.merge([uq.moments(runs)["mean"], uq.pcc(runs)["pcc"]]).compute()
    assert len(calls) == 50


def test_a_few_slow_runs_still_make_a_task_each():
    runs = uq.evaluate(uq.Model(lambda a, b, c: a), uq.sample(INPUTS, 64))
    assert sum(key[0].startswith("evaluate") for key in runs["y"].data.dask if key[1:]) == 64


def test_a_failure_has_a_status_and_its_message_is_logged(caplog):
    def model(a, b, c):
        return np.nan if a < 0.25 else 1 / 0 if a > 0.75 else 0.0

    with caplog.at_level(logging.WARNING, "uqflow"):
        runs = uq.evaluate(uq.Model(model), uq.sample(INPUTS, 32)).compute()
    a = runs["input_x"].sel(input="a")
    np.testing.assert_array_equal(runs["run_status"], np.select([a < 0.25, a > 0.75], [2, 1]))
    np.testing.assert_array_equal(runs["y"], np.where(runs["run_status"], np.nan, 0))
    assert caplog.text.count("failed: ZeroDivisionError") == 1


def test_an_earlier_models_outputs_do_not_carry_over():
    first = uq.evaluate(uq.Model(both, outputs=OUTPUTS), uq.sample(INPUTS, 4))
    second = uq.evaluate(uq.Model(lambda a, b, c: b, outputs=["z"]), first)
    assert list(second.data_vars) == ["input_u", "input_z", "input_x", "z", "run_status"]


@pytest.mark.parametrize(
    ("model", "design", "words"),
    [
        (both, uq.sample(INPUTS, 4), r"uq\.Model\(function\)"),
        (uq.Model(both), np.ones((4, 2)), "uq.sample"),
        (uq.Model(lambda a, bb, c: a), uq.sample(INPUTS, 4), "bb"),
    ],
)
def test_wrong_arguments_are_refused_at_once(model, design, words):
    with pytest.raises(uq.UQFlowError, match=words):
        uq.evaluate(model, design)


def test_no_model_gets_a_point_that_is_not_finite():
    design = uq.sample(INPUTS, 4).compute()
    design["input_x"][2, 1] = np.inf
    with pytest.raises(uq.UQFlowError, match="b is inf in run 2"):
        uq.evaluate(uq.Model(lambda a, b, c: a), design).compute()


@pytest.mark.parametrize("shape", [(9000,), (300, 70)])
@pytest.mark.slow
def test_a_field_of_several_tiles_is_read_back_with_its_failed_runs(tmp_path, shape):
    cells = np.arange(np.prod(shape)).reshape(shape)
    inputs = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1)})
    dims = dict(zip("ij", shape, strict=False))
    model = uq.Model(lambda a: cells + (a if a < 0.8 else np.nan), outputs={"y": {"dims": dims}})
    uq.evaluate(model, uq.sample(inputs, 600), store=tmp_path / "s.zarr")["run_status"].compute()
    runs = uq.open_campaign(tmp_path / "s.zarr").runs
    assert min(runs["y"].data.numblocks[:2]) > 1
    a = runs["input_x"].values[:, 0]
    np.testing.assert_array_equal(runs["y"], np.add.outer(np.where(a < 0.8, a, np.nan), cells))
