"""A model whose first runs all fail is stopped early, by either driver."""

import time

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from uqflow.execution.pilot import Note, Pilot

INPUTS = uq.Inputs({"a": stats.uniform()})
SIZE = 256


class Failing:
    """A model that takes 25 ms to fail, unless `a` is above a limit or it has been mended."""

    def __init__(self, folder, seconds=0.025, above=1.0):
        self.log, self.mended = log, mended = folder / "calls", folder / "mended"

        def function(a):
            with log.open("a") as file:
                file.write("x")
            if a <= above and not mended.exists():
                time.sleep(seconds)
                raise KeyError("licence")
            return a

        self.model = uq.Model(function, isolate=False)

    def calls(self):
        return len(self.log.read_text())


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("on_workers", [False, True])
@pytest.mark.slow
def test_evaluate_leaves_the_rest_pending_and_goes_on_once_mended(
    tmp_path, request, stored, on_workers
):
    if on_workers:
        request.getfixturevalue("client")
    failing, store = Failing(tmp_path), tmp_path / "s.zarr" if stored else None
    lazy = uq.evaluate(failing.model, uq.sample(INPUTS, SIZE), store=store)
    with pytest.warns(uq.UQFlowWarning, match="first 32.*licence.*stop_early=False") as said:
        status = lazy.compute()["run_status"].values
    assert sum("all failed" in str(each.message) for each in said) == 1
    assert 32 <= (status == 1).sum() == failing.calls() < SIZE / 2
    assert set(status) == {-1, 1}
    failing.mended.touch()
    again = lazy.compute()["run_status"].values
    np.testing.assert_array_equal(again, (status == 1) if stored else 0)


def test_run_stops_the_same_model(tmp_path, client):
    failing = Failing(tmp_path)
    with pytest.raises(uq.FailedRunsError, match=r"(?s)first 16 runs all failed.*licence"):
        uq.run(uq.Study(INPUTS, failing.model, {"size": SIZE}), store=tmp_path / "s.zarr")
    assert 16 <= failing.calls() < SIZE / 2


@pytest.mark.slow
def test_a_screening_of_many_inputs_stops_after_two_trajectories(tmp_path, client):
    inputs = uq.Inputs({f"x{i}": stats.uniform() for i in range(63)})
    study = uq.Study(inputs, uq.Model(lambda **x: 1 / 0), {"method": "morris", "size": 20})
    with pytest.raises(uq.FailedRunsError, match="first 128 runs all failed"):
        uq.run(study, store=tmp_path / "s.zarr")


def test_one_long_batch_stops_by_itself(tmp_path):
    failing = Failing(tmp_path)
    lazy = uq.evaluate(failing.model, uq.sample(INPUTS, 2**16))
    with pytest.warns(uq.UQFlowWarning, match="all failed"):
        lazy.compute(scheduler="synchronous")
    assert failing.calls() == 32


@pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")
@pytest.mark.parametrize(
    ("model", "design", "options"),
    [
        ({"seconds": 0}, uq.sample(INPUTS, 2048), {}),
        ({"above": 0.9}, uq.sample(INPUTS, SIZE), {}),
        ({}, uq.sample(INPUTS, SIZE), {"stop_early": False}),
        ({"above": 0.99}, uq.nataf(INPUTS, np.linspace(0.001, 0.999, SIZE)), {}),
    ],
    ids=["quick", "mostly failing", "told not to stop", "sorted points"],
)
def test_evaluate_makes_every_run_otherwise(tmp_path, model, design, options):
    failing = Failing(tmp_path, **model)
    runs = uq.evaluate(failing.model, design, **options).compute(num_workers=16)
    np.testing.assert_array_equal(
        runs["run_status"], runs["input_x"][:, 0] <= model.get("above", 1)
    )


def test_quick_failures_do_not_count_while_an_earlier_run_is_under_way():
    for succeeds in (False, True):
        pilot = Pilot(4)
        pilot.hear("slow", Note(0))
        for order in range(1, 9):
            pilot.hear(str(order), Note(order, [0.1], ended=True))
        assert not pilot.failed
        pilot.hear("slow", Note(0, [] if succeeds else [9.0], succeeds, ended=True))
        assert (pilot.passed, pilot.failed) == (succeeds, not succeeds)
