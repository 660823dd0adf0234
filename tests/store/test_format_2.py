"""Stores of format 2, with their study. Never rewrite the archive.

The model gives `gains * a`, and its seed. The gains were raised tenfold after 16 runs, and that
change was accepted. `finished.zarr` then got to 64 runs; `killed.zarr` met a SIGKILL on the way.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import uqflow as uq

pytestmark = pytest.mark.usefixtures("calls")

ARCHIVE = "format_2.zip"


def true_y(runs):
    return np.where(runs["sample"] < 16, 1, 10) * runs["input_x"].values[:, 0]


def test_the_runs_versions_results_and_checkpoint_are_whole():
    campaign = uq.open_campaign("finished.zarr")
    runs = campaign.runs.compute()
    np.testing.assert_allclose(runs["curve"], np.outer(true_y(runs), [1, 2, 3]), rtol=1e-15)
    assert runs["model_version"].values.tolist() == [1] * 16 + [2] * 48
    assert campaign.status.older == [range(16)]
    np.testing.assert_allclose(campaign.results["moments/y"]["mean"], true_y(runs).mean())
    saved = xr.open_zarr("finished.zarr", group="saved", consolidated=False)
    np.testing.assert_allclose(saved["mean"], true_y(runs).mean())


@pytest.mark.slow
def test_a_killed_campaign_resumes_with_the_same_seeds_and_repeats_no_run(calls):
    before = uq.open_campaign("killed.zarr").runs.compute()
    pending = before["input_x"].values[before["run_status"] == -1, 0]
    assert 32 < len(pending) < 48  # the runs since the change are in the journal
    resumed = uq.run("study.toml", store="killed.zarr", workers=1)
    assert sorted(map(float, calls.read_text().split())) == sorted(pending)
    xr.testing.assert_equal(resumed.runs.compute(), uq.open_campaign("finished.zarr").runs)


def test_its_first_model_is_known_again():
    Path("gains.txt").write_text("1 2 3")
    study = uq.Study.from_file("study.toml")
    design = uq.sample(study.inputs, 80, seed=7)
    runs = uq.evaluate(study.model, design, store="finished.zarr", accept_model_change=True)
    assert runs["model_version"].values.tolist() == [1] * 16 + [2] * 48 + [1] * 16
