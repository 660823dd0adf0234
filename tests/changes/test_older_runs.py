"""After an accepted change, every view says which runs are older, and one flag makes them again."""

import json

import pandas as pd
import pytest
import xarray as xr

import uqflow as uq
from tests.changes.projects import gain, gains

MODEL = "import calls\nK = 1\ndef f(a): return K * calls.note(a)"
EDITS = {"a value": ("K = 1", "K = 10"), "the code": ("K * calls", "10 * calls")}


def mixed(project, edit="the code"):
    project.write({"model.py": MODEL})
    assert "model_version" not in project.from_file()
    project.edit("model.py", *EDITS[edit])
    runs = project.from_file(16, accept_model_change=True)
    assert project.calls() == 16
    return runs


@pytest.mark.parametrize("edit", EDITS)
def test_each_run_names_its_model_until_the_older_ones_are_made_again(project, edit):
    runs = mixed(project, edit)
    assert gains(runs) == [1] * 8 + [10] * 8
    assert runs["model_version"].values.tolist() == [1] * 8 + [2] * 8
    assert runs["model_version"].attrs["current_version"] == 2
    xr.testing.assert_identical(project.from_file(16), runs)
    assert project.calls() == 0
    runs = project.from_file(16, rerun_older=True)
    assert (gain(runs), set(runs["model_version"].values), project.calls()) == (10, {2}, 8)
    campaign = uq.open_campaign(project.store)
    assert not campaign.status.older
    if project.driver == "run":
        assert campaign.results["moments/y"]["mean"].item() == pytest.approx(runs["y"].mean())


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("flag", ["rerun_older", "accept_model_change"])
@pytest.mark.slow
def test_older_runs_that_nobody_has_accepted_are_refused(project, edit, flag):
    project.write({"model.py": MODEL})
    project.from_file(16)
    project.edit("model.py", *EDITS[edit])
    assert gain(project.from_file(8, rerun_older=True)) == gain(project.from_file(8)) == 10
    with project.refusing("changed since 8 of its runs were made.*--rerun-older"):
        project.from_file(16)
    expected = [10] * 8 + [10 if flag == "rerun_older" else 1] * 8
    assert gains(project.from_file(16, **{flag: True})) == gains(project.from_file(16)) == expected


def test_every_view_and_export_says_so(project):
    mixed(project)
    words, store = "Older runs: 8 (ids 0–7)", project.store
    for command in ("status", "show"):
        assert words in project.command(command, store).stdout
        document = json.loads(project.command(command, store, "--json").stdout)
        assert document["older_runs"] == {"count": 8, "ids": [[0, 7]], "current_version": 2}
    campaign = uq.open_campaign(store)
    campaign.report("report.html")
    pages = (project.folder / "report.html").read_text(), campaign._repr_html_(), repr(campaign)
    assert [page.count(words) for page in pages] == [1, 1, 1]
    readers = {"csv": pd.read_csv, "parquet": pd.read_parquet, "nc": xr.load_dataset}
    for suffix, read in readers.items():
        assert words in project.command("export", store, f"runs.{suffix}").stderr
        assert list(read(f"runs.{suffix}")["model_version"]) == [1] * 8 + [2] * 8
        with pytest.warns(uq.UQFlowWarning, match="mixes runs of several models"):
            assert uq.read_table(f"runs.{suffix}", outputs=["y"])["input"].values.tolist() == ["a"]
    assert words in project.command("check", "study.toml").stdout
    plain = xr.open_zarr(store, group="runs", consolidated=False)
    assert plain["model_version"].values.tolist() == [1] * 8 + [2] * 8


def test_going_back_to_the_first_model_finds_its_runs(project):
    mixed(project)
    project.write({"model.py": MODEL})
    with project.refusing("code of f"):
        project.from_file(16)
    assert gain(project.from_file(16, rerun_older=True)) == 1
    assert project.calls() == 3 + 8


def test_no_run_is_given_up_for_a_model_that_fails(project):
    project.write({"model.py": MODEL})
    project.from_file()
    project.edit("model.py", "K *", "typo *")
    with project.refusing("NameError.*stored runs stay"):
        project.from_file(rerun_older=True)


@pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")
def test_a_users_own_column_of_that_name_may_hold_text(alone):
    alone.write({"runs.csv": "a,run_status,model_version,y\n0.1,0,v1.2,1\n0.4,0,rev B,3\n"})
    assert uq.read_table("runs.csv", outputs=["y"], inputs=["a"])["y"].values.tolist() == [1, 3]
