"""Stores that uqflow 0.1 wrote, with their study files. Never rewrite the archive.

`finished.zarr` has failed runs, a field, results and a checkpoint; `killed.zarr` is the same study
after a SIGKILL, with runs in its journal; `grid.zarr` has a grid and a Taylor stencil.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import uqflow as uq

pytestmark = pytest.mark.filterwarnings("ignore:.*failures depend on a")


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    """The file in which the archive's model notes the `a` of each call."""
    shutil.unpack_archive(Path(__file__).with_name("format_1.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CALLS", str(tmp_path / "calls"))
    (tmp_path / "calls").touch()
    return tmp_path / "calls"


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
    saved = uq.checkpoint(moments.assign(mean=0 * moments["mean"]), "finished.zarr", "saved")
    np.testing.assert_allclose(saved["mean"], mean)
    campaign.report("report.html")
    assert "a length" in Path("report.html").read_text()


def test_a_grid_and_a_stencil_are_whole():
    results = uq.open_campaign("grid.zarr").results
    np.testing.assert_allclose(results["sobol/y"]["first_order"][0], [0.2, 0.8])
    np.testing.assert_allclose(results["taylor/y"]["gradient"][0], [1, 2], rtol=1e-6)


def test_a_killed_campaign_resumes_and_repeats_no_run(calls):
    before = uq.open_campaign("killed.zarr").runs.compute()
    pending = before["input_x"].sel(input="a").values[before["run_status"] == -1]
    assert 0 < len(pending) < 48  # its one whole chunk holds 16 runs; the rest are in the journal
    resumed = uq.run("study.toml", store="killed.zarr", workers=1)
    assert sorted(map(float, calls.read_text().split())) == sorted(pending)
    finished = uq.open_campaign("finished.zarr")
    xr.testing.assert_allclose(resumed.runs.compute(), finished.runs.compute(), rtol=1e-12)
