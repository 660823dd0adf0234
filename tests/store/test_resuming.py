"""`evaluate` with a store: what is kept, what is made again, and what is refused."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import uqflow as uq
from tests.campaigns import DAMAGES, contents

INPUTS = uq.Inputs({"a": stats.uniform(), "b": stats.norm()})
OUTPUTS = {"y": {}, "zero": {}, "T": {"dims": {"time": 3}}}


class Campaign:
    def __init__(self, folder):
        self.store, self.log = folder / "runs.zarr", folder / "calls.log"
        self.flag = folder / "failing"
        self.log.touch()
        log, flag = self.log, self.flag

        def function(a, b):
            with log.open("a") as file:
                file.write("x")
            if a > 0.75 and flag.exists():
                raise ValueError(f"a = {a} is too large")
            return {"y": a + b, "zero": 0, "T": a * np.arange(3)}

        self.function = function

    def lazy(self, size=40, inputs=INPUTS, version=None, design="sobol", seed=0, **options):
        model = uq.Model(self.function, outputs=OUTPUTS, version=version, isolate=False)
        points = (
            size
            if isinstance(size, xr.Dataset)
            else uq.sample(inputs, size, design=design, seed=seed)
        )
        # If Dask happens to put failures in a row, the watch for an outage makes two more calls.
        options.setdefault("stop_early", not self.flag.exists())
        return uq.evaluate(model, points, store=self.store, **options)

    def run(self, *arguments, **options):
        runs = self.lazy(*arguments, **options).compute()
        check(runs)
        return runs

    def calls(self):
        """Since the last time that this was asked."""
        count = len(self.log.read_text())
        self.log.write_text("")
        return count


def check(runs):
    good = runs.isel(sample=runs["run_status"].values == 0)
    a, b = good["input_x"].values.T
    np.testing.assert_array_equal(good["y"], a + b)
    np.testing.assert_array_equal(good["T"], np.outer(a, range(3)))
    np.testing.assert_array_equal(good["zero"], 0)


@pytest.fixture
def campaign(tmp_path):
    return Campaign(tmp_path)


def test_no_run_is_made_twice_and_xarray_reads_the_store(campaign, recwarn):
    lazy = campaign.lazy()
    first = lazy.compute()
    xr.testing.assert_identical(lazy.compute(), first)
    xr.testing.assert_identical(campaign.run(), first)
    assert campaign.calls() == 40
    plain = xr.open_datatree(campaign.store, engine="zarr", consolidated=False)["runs"]
    for name, variable in first.data_vars.items():
        np.testing.assert_array_equal(plain[name], variable)
    assert list(plain["input"].values) == ["a", "b"]
    assert not recwarn.list


def test_looking_at_the_design_makes_no_run(campaign):
    np.testing.assert_array_equal(campaign.lazy()["input_x"], uq.sample(INPUTS, 40)["input_x"])
    assert campaign.calls() == 0
    opened = uq.open_campaign(campaign.store)
    assert opened.status.pending == 40
    assert opened.runs["y"].isnull().all()


@pytest.mark.parametrize("design", ["random", "sobol", "halton", "pick_freeze"])
def test_growing_keeps_every_run_and_a_smaller_size_needs_none(campaign, design):
    each = 4 if design == "pick_freeze" else 1
    small = campaign.run(21, design=design)
    large = campaign.run(50, design=design)
    assert campaign.calls() == 50 * each
    xr.testing.assert_equal(large.isel(sample=slice(21 * each)), small)
    xr.testing.assert_equal(campaign.run(21, design=design), small)
    assert campaign.calls() == 0
    assert uq.open_campaign(campaign.store).status.done == 50 * each


def test_a_campaign_that_grows_a_lot_gets_larger_chunks(campaign):
    campaign.flag.touch()
    campaign.run(40)
    campaign.flag.unlink()
    grown = campaign.run(2100)
    assert campaign.calls() == 2100
    assert len(list((campaign.store / "runs/y").iterdir())) < 20
    failed = uq.open_campaign(campaign.store).status.failures
    assert failed[0].count == (grown["input_x"][:40, 0] > 0.75).sum() == grown["run_status"].sum()
    assert "too large" in failed[0].message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 1}, "design.seed: was 0, is now 1"),
        ({"design": "halton"}, 'design.method: was "sobol", is now "halton"'),
        ({"inputs": uq.Inputs({"a": stats.uniform(), "b": stats.norm(0, 2)})}, "inputs.b: was"),
        ({"inputs": uq.Inputs(INPUTS.marginals, gaussian={("a", "b"): 0.5})}, "a–b: was absent"),
        ({"version": "2"}, "model has changed .*version.*accept-model-change"),
    ],
)
def test_another_study_is_refused_with_the_difference(campaign, change, words):
    campaign.run(4)
    before = contents(campaign.store)
    with pytest.raises(uq.StoreError, match=words):
        campaign.lazy(4, **change)
    assert contents(campaign.store) == before


def test_a_latin_hypercube_says_why_it_cannot_grow(campaign):
    campaign.run(8, design="lhs")
    with pytest.raises(uq.StoreError, match=r"cannot grow.*strata"):
        campaign.lazy(16, design="lhs")


def test_an_accepted_change_of_the_model_keeps_the_runs_and_is_recorded(campaign):
    campaign.run(8)
    campaign.run(12, version="2", accept_model_change=True)
    campaign.run(12, version="2")
    assert campaign.calls() == 12
    record = xr.open_zarr(campaign.store, group="runs", consolidated=False).attrs["uqflow"]
    assert [each["changed"] for each in json.loads(record)["model_changes"]] == [["version"]]


def test_points_of_ones_own_are_compared_before_anything_changes(campaign):
    x = np.random.default_rng(0).uniform(0.1, 0.9, (40, 2))
    campaign.run(uq.nataf(INPUTS, x[:20]))
    before, other = contents(campaign.store), x.copy()
    other[17, 1] += 0.01
    with pytest.raises(uq.StoreError, match="in run 17, b was"):
        campaign.run(uq.nataf(INPUTS, other))
    assert contents(campaign.store) == before
    campaign.run(uq.nataf(INPUTS, x))
    assert campaign.calls() == 40


def test_failed_runs_are_repeated_only_on_request(campaign):
    campaign.flag.touch()
    assert campaign.run(32)["run_status"].sum() == 8
    campaign.flag.unlink()
    assert campaign.run(32)["run_status"].sum() == 8
    assert campaign.calls() == 32
    assert not campaign.run(32, retry_failed=True)["run_status"].any()
    assert campaign.calls() == 8


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize(
    ("chunk", "repeated"),
    [("zero/c.1", 16), ("T/c.2.0", 8), ("run_status/c.0", 16), ("input_x/c.1.0", 0)],
)
@pytest.mark.slow
def test_a_damaged_chunk_is_never_data_and_is_computed_again(campaign, damage, chunk, repeated):
    whole = campaign.run()
    campaign.calls()
    DAMAGES[damage](campaign.store / "runs" / chunk)
    with pytest.raises(uq.StoreError, match=chunk):
        uq.open_campaign(campaign.store).runs.compute()
    with pytest.warns(uq.UQFlowWarning, match=chunk):
        xr.testing.assert_identical(campaign.run(), whole)
    assert campaign.calls() == repeated


def test_lost_metadata_of_an_array_is_written_again(campaign):
    whole = campaign.run()
    (campaign.store / "runs/y/zarr.json").write_text("{")
    campaign.run()
    plain = xr.open_zarr(campaign.store, group="runs", consolidated=False)
    np.testing.assert_array_equal(plain["y"], whole["y"])
    assert campaign.calls() == 40


def test_a_moved_store_resumes(campaign, tmp_path):
    campaign.lazy(128).isel(sample=slice(48)).compute()
    assert campaign.calls() == 48
    campaign.store = shutil.move(campaign.store, tmp_path / "elsewhere.zarr")
    assert not campaign.run(128)["run_status"].any()
    assert campaign.calls() == 80


def test_every_run_is_synced_before_its_status_says_done(campaign, monkeypatch):
    synced, events, fsync, replace = set(), [], os.fsync, Path.replace

    def note_sync(descriptor):
        fsync(descriptor)
        synced.add(os.fstat(descriptor).st_ino)

    def note_rename(path, target):
        events.append((target.parent.name, path.stat().st_ino in synced))
        synced.discard(path.stat().st_ino)
        return replace(path, target)

    campaign.lazy(16)["input_x"].compute()
    monkeypatch.setattr(os, "fsync", note_sync)
    monkeypatch.setattr(Path, "replace", note_rename)
    campaign.lazy(16).compute(scheduler="synchronous")
    written = [event for event in events if event[0] != "locks"]
    assert written == [(name, True) for name in [*["journal_runs"] * 16, *OUTPUTS, "run_status"]]


@pytest.mark.slow
def test_a_million_cheap_runs_make_few_files(tmp_path):
    model = uq.Model(lambda a, b: a + b, vectorized=True, isolate=False)
    runs = uq.evaluate(model, uq.sample(INPUTS, 10**6), store=tmp_path / "runs.zarr")
    assert float(runs["y"].mean()) == pytest.approx(0.5, abs=1e-4)
    assert len(list(tmp_path.rglob("*"))) < 200


def test_a_wide_field_is_cut_along_its_own_dimension(tmp_path):
    cells = np.arange(20_000)
    outputs = {"T": {"dims": {"cell": len(cells)}}}
    model = uq.Model(lambda a, b: a * cells, outputs=outputs, isolate=False)
    runs = uq.evaluate(model, uq.sample(INPUTS, 20), store=tmp_path / "runs.zarr")
    assert len(runs.chunks["cell"]) == 3
    np.testing.assert_array_equal(runs["T"], np.outer(runs["input_x"][:, 0], cells))


@pytest.mark.parametrize("kind", ["file", "folder", "other Zarr"])
def test_a_path_that_holds_something_else_is_left_alone(campaign, tmp_path, kind):
    if kind == "file":
        campaign.store.write_text("mine")
    elif kind == "folder":
        campaign.store.mkdir()
        (campaign.store / "thesis.tex").write_text("mine")
    else:
        xr.Dataset({"v": ("k", [1])}).to_zarr(campaign.store, consolidated=False)
    before = contents(tmp_path)
    with pytest.raises(uq.StoreError, match="another path"):
        campaign.run()
    assert contents(tmp_path) == before


def test_a_newer_format_is_refused_by_name(campaign):
    campaign.run(2)
    root = campaign.store / "zarr.json"
    root.write_text(root.read_text().replace('"uqflow_format": 2', '"uqflow_format": 3'))
    for use in (campaign.lazy, lambda: uq.open_campaign(campaign.store)):
        with pytest.raises(uq.StoreError, match=r"format 3.*reads format 2"):
            use()
