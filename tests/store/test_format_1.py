"""Stores that uqflow 0.1 wrote, with their study files. Never rewrite the archives.

`finished.zarr` has failed runs, a field, results and a checkpoint; `killed.zarr` is the same study
after a SIGKILL, with runs in its journal; `grid.zarr` has a grid and a Taylor stencil. The second
archive has the stores of a function object, of a solver, and of an accepted change. The third has a
grid on a log-uniform input.
"""

import importlib
import itertools
import math
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import uqflow as uq
from uqflow.store.location import Location

pytestmark = [
    pytest.mark.usefixtures("calls"),
    pytest.mark.filterwarnings("ignore:.*failures depend on a"),
]

ARCHIVE = "format_1.zip"


def true_y(runs):
    a, b, n, is_steel = (runs["input_x"].sel(input=name).values for name in ("a", "b", "n", "kind"))
    return np.where(a > 0.9, np.nan, a + 2 * b + n + is_steel + 10)


def test_the_runs_and_failures_are_whole():
    campaign = uq.open_campaign("finished.zarr")
    runs = campaign.runs.compute()
    y = true_y(runs)
    np.testing.assert_allclose(runs["y"], y, rtol=1e-15)
    np.testing.assert_allclose(runs["curve"], np.outer(y, [1, 2, 3]), rtol=1e-15)
    np.testing.assert_array_equal(runs["run_status"], 2 * np.isnan(y))
    assert runs["y"].attrs["units"] == "m"
    failed = np.isnan(y).sum()
    assert campaign.status.counts == {
        "total": 64,
        "done": 64 - failed,
        "failed": failed,
        "pending": 0,
    }
    assert len(campaign.status.failures) == 1


def test_the_results_and_the_checkpoint_are_whole():
    campaign = uq.open_campaign("finished.zarr")
    mean = np.nanmean(true_y(campaign.runs))
    results = campaign.results
    assert set(results) == {"moments", "quantiles", "chaos", "ancova"}
    np.testing.assert_allclose(results["moments/curve"]["mean"][0], mean * np.arange(1, 4))
    predicted = uq.predict(results["chaos/y"].to_dataset(), [[0.5, 0.0, 2, 1]])
    # A chaos of degree 1 is exact for this model.
    np.testing.assert_allclose(predicted["y"], 13.5)
    moments = uq.moments(campaign.runs, outputs=["y"], failed="drop")
    with pytest.warns(uq.UQFlowWarning, match="does not say what it was computed from"):
        zeroed = moments["mean"].copy(data=0 * moments["mean"].data)
        saved = uq.checkpoint(moments.assign(mean=zeroed), "finished.zarr", "saved")
    np.testing.assert_allclose(saved["mean"], mean)
    campaign.report("report.html")
    assert "a length" in Path("report.html").read_text()


def test_a_grid_and_a_stencil_are_whole():
    results = uq.open_campaign("grid.zarr").results
    np.testing.assert_allclose(results["sobol/y"]["first_order"][0], [0.2, 0.8])
    np.testing.assert_allclose(results["taylor/y"]["gradient"][0], [1, 2], rtol=1e-6)


@pytest.mark.slow
def test_a_killed_campaign_resumes_and_repeats_no_run(calls):
    before = uq.open_campaign("killed.zarr").runs.compute()
    pending = before["input_x"].sel(input="a").values[before["run_status"] == -1]
    assert 0 < len(pending) < 48  # its one whole chunk holds 16 runs; the rest are in the journal
    resumed = uq.run("study.toml", store="killed.zarr", workers=1)
    assert sorted(map(float, calls.read_text().split())) == sorted(pending)
    finished = uq.open_campaign("finished.zarr")
    xr.testing.assert_allclose(resumed.runs.compute(), finished.runs.compute(), rtol=1e-12)


def test_a_finished_campaign_grows_and_repeats_no_run(calls):
    study = uq.Study.from_file("study.toml")
    design = uq.sample(study.inputs, 80, seed=7)
    runs = uq.evaluate(study.model, design, store="finished.zarr").compute()
    np.testing.assert_allclose(runs["y"], true_y(runs), rtol=1e-15)
    assert len(calls.read_text().split()) == 16
    assert "model_version" not in runs
    assert xr.open_datatree("finished.zarr", consolidated=False).attrs["uqflow_format"] == 2


def test_an_edit_made_before_the_upgrade_is_refused():
    Path("model.py").write_text(Path("model.py").read_text().replace("2 * b", "3 * b"))
    with pytest.raises(uq.StoreError, match=r"has changed.*\(model\.py\)"):
        uq.run("study.toml", store="finished.zarr")


class Killed(BaseException):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("store", ["finished.zarr", "killed.zarr"])
def test_the_migration_survives_a_kill_before_any_of_its_writes(store, calls, monkeypatch):
    """The lease is spared, since this process lives on."""
    study, left = uq.Study.from_file("study.toml"), math.inf
    before = uq.open_campaign(store).runs.compute()

    def mortal(change):
        def call(location, name, *arguments, **options):
            nonlocal left
            if not name.startswith("locks") and (left := left - 1) < 0:
                raise Killed
            return change(location, name, *arguments, **options)

        return call

    def open_copy():
        """Looking at the points opens the store, and makes no run."""
        runs = uq.evaluate(study.model, uq.sample(study.inputs, 64, seed=7), store="copy.zarr")
        runs["input_x"].compute(scheduler="synchronous")

    for name in ("write", "remove", "remove_tree"):
        monkeypatch.setattr(Location, name, mortal(getattr(Location, name)))
    for writes in itertools.count():
        shutil.rmtree("copy.zarr", ignore_errors=True)
        shutil.copytree(store, "copy.zarr")
        left = writes
        with suppress(Killed):
            open_copy()
            break
        left = math.inf
        xr.testing.assert_equal(uq.open_campaign("copy.zarr").runs.compute(), before)
        open_copy()
        xr.testing.assert_equal(uq.open_campaign("copy.zarr").runs.compute(), before)
    assert writes > 3
    assert not calls.read_text()


@pytest.fixture
def models(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("format_1_models.zip"), tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("models")
    del sys.modules["models"]


def grown(models, model, store, size, **flags):
    return uq.evaluate(model, uq.sample(models.INPUTS, size), store=store, **flags).compute()


@pytest.mark.slow
def test_a_function_object_replays_three_runs_once(models, calls):
    models.K = 3
    with pytest.raises(uq.StoreError, match="on a replay"):
        grown(models, uq.Model(models.function), "function.zarr", 8)
    models.K = 2
    calls.write_text("")
    for size in (16, 24):
        runs = grown(models, uq.Model(models.function), "function.zarr", size)
    np.testing.assert_array_equal(runs["y"], 2 * runs["input_x"][:, 0])
    assert len(calls.read_text().split()) == 3 + 16


def test_a_solver_repeats_no_run(models, calls):
    runs = grown(models, models.solver(), "solver.zarr", 16)
    np.testing.assert_array_equal(runs["y"], runs["input_x"][:, 0])
    assert len(calls.read_text().split()) == 8


def test_after_an_accepted_change_no_run_is_known_to_be_current(models):
    assert uq.open_campaign("accepted.zarr").status.older == [range(16)]
    runs = grown(models, uq.Model(models.function), "accepted.zarr", 24)
    assert runs["model_version"].values.tolist() == [0] * 16 + [2] * 8


@pytest.mark.slow
def test_a_grid_over_decades_keeps_its_runs_and_says_that_its_nodes_do_not_suit(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format_1_decades.zip"), tmp_path)
    study, store = uq.Study.from_file(tmp_path / "study.toml"), tmp_path / "study.zarr"
    before = uq.open_campaign(store).runs.compute()
    with pytest.warns(uq.UQFlowWarning, match="nodes do not suit the distribution of k"):
        after = uq.run(study, workers=1).runs
    np.testing.assert_array_equal(after["input_x"], before["input_x"])
    again = uq.evaluate(study.model, uq.quadrature(study.inputs, degree=4), store=store)
    np.testing.assert_array_equal(again["y"], before["y"])
    fresh = uq.run(study, store=tmp_path / "new.zarr", workers=1)
    np.testing.assert_allclose(fresh.results["sobol/y"]["first_order"], [[0.5, 0.5]])
