"""No single file of metadata, and nothing that xarray appends, costs a campaign."""

import shutil

import numpy as np
import pytest
import xarray as xr

import uqflow as uq
from tests.campaigns import DAMAGES
from tests.changes.projects import gain

pytestmark = pytest.mark.slow

MODEL = "import calls\ndef f(a): return 2 * calls.note(a)"


@pytest.fixture
def finished(project):
    project.write({"model.py": MODEL})
    project.from_file()
    project.calls()
    return project


def check_whole(project):
    campaign = uq.open_campaign(project.store)
    runs = campaign.runs.compute()
    assert (gain(runs), campaign.status.done) == (2, 8)
    if project.driver == "run":
        assert campaign.results["moments/y"]["mean"].item() == pytest.approx(runs["y"].mean())


@pytest.mark.parametrize("damage", ["missing", "truncated"])
def test_any_one_file_of_metadata_may_go(finished, damage):
    store, whole = finished.store, shutil.copytree(finished.store, finished.folder / "whole")
    files = sorted(path.relative_to(whole) for path in whole.rglob("*.json"))
    assert len(files) > 8
    for file in files:
        shutil.rmtree(store)
        shutil.copytree(whole, store)
        DAMAGES[damage](store / file)
        check_whole(finished)
        finished.from_file()
        assert (store / file).read_bytes()[-1:] == b"}", file
        tree = xr.open_datatree(store, engine="zarr", consolidated=False)
        assert gain(tree["runs"].to_dataset()) == 2
    assert finished.calls() == 0


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("consolidated", [None, False])
@pytest.mark.parametrize("what", ["a variable", "the dataset", "a group", "the root"])
def test_xarray_may_append_to_the_store(finished, what, consolidated):
    runs = xr.open_zarr(finished.store, group="runs", consolidated=False).load()
    extra = (
        runs.assign(half=runs["y"] / 2)
        if what == "the dataset"
        else xr.Dataset({"half": ("sample", runs["y"].values / 2)})
    )
    group = {"a group": "mine", "the root": None}.get(what, "runs")
    extra.to_zarr(finished.store, group=group, mode="a", consolidated=consolidated)
    check_whole(finished)
    assert gain(finished.from_file(16)) == 2
    assert finished.calls() == 8
    kept = xr.open_zarr(finished.store, group=group, consolidated=False)
    np.testing.assert_array_equal(kept["half"][:8], runs["y"] / 2)
    assert gain(xr.open_zarr(finished.store, group="runs", consolidated=False)) == 2
