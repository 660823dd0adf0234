"""Whole studies, on two worker processes."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import uqflow as uq
from tests import problems
from tests.campaigns import DAMAGES, Study, contents
from uqflow.execution import session

PIPELINES = Path(__file__).parents[2] / "pipelines"
SOBOL = "[analysis.chaos]\ndegree = 2\n[analysis.sobol]"

pytestmark = pytest.mark.usefixtures("client")


def value(campaign, analysis, name):
    (leaf,) = campaign.results[analysis].children.values()
    return leaf[name].values[0]


def refuse_workers(monkeypatch):
    monkeypatch.setattr(session.Session, "_start_workers", lambda _: pytest.fail("work was done"))


@pytest.mark.parametrize(
    ("file", "known", "analyses"),
    [
        ("study.toml", problems.FLOOD, ["sobol"]),
        ("correlated.toml", problems.FLOOD_CORRELATED, ["ancova", "shapley"]),
    ],
)
@pytest.mark.slow
def test_the_flood_studies_give_the_known_answers(tmp_path, file, known, analyses):
    campaign = uq.run(PIPELINES / "flood" / file, store=tmp_path / "flood.zarr")
    assert [name for name in campaign.results if name != "rare_event"] == [
        *("moments", "quantiles", "pcc", "chaos", *analyses)
    ]
    for name, expected in known.items():
        analysis = {"mean": "moments", "std": "moments", "pcc": "pcc"}.get(name, analyses[0])
        np.testing.assert_allclose(value(campaign, analysis, name), expected, atol=0.005)
    assert campaign.results["moments"]["overflow"]["output_units"].item() == "m"
    if file == "study.toml":  # its bounded inputs keep the water below the top
        assert 0 < value(campaign, "rare_event", "probability_high") < 1e-11
    plain = xr.open_datatree(tmp_path / "flood.zarr", engine="zarr", consolidated=False)
    np.testing.assert_array_equal(plain["runs/overflow"], campaign.runs["overflow"])
    assert plain["results/moments/scalar/mean"].item() == value(campaign, "moments", "mean")


@pytest.mark.slow
def test_the_ishigami_study_finds_the_interaction(tmp_path):
    campaign = uq.run(PIPELINES / "ishigami", store=tmp_path / "ishigami.zarr")
    for name in ("first_order", "total_order"):
        np.testing.assert_allclose(
            value(campaign, "sobol", name), problems.ISHIGAMI[name], atol=1e-3
        )
    pair = campaign.results["sobol"]["y"]["interaction"].sel(subset="x1,x3")
    assert pair.item() == pytest.approx(0.243684, abs=1e-3)


@pytest.mark.slow
def test_the_g_function_study_projects_on_its_grid(tmp_path):
    campaign = uq.run(PIPELINES / "g_function", store=tmp_path / "g.zarr")
    assert value(campaign, "moments", "mean") == pytest.approx(problems.G_CHAOS["mean"])
    found = campaign.results["moment_indices"]["y"].to_dataset().isel(output=0)
    row = [
        each
        for name in ("skewness", "kurtosis")
        for each in (found[name], *found[f"{name}_index"].sel(subset=["x0", "x0,x1"]))
    ]
    np.testing.assert_allclose(row, problems.G_MOMENT_INDICES["exact"], atol=1e-6)


def test_a_second_run_repeats_nothing_and_other_analyses_make_no_run(tmp_path, monkeypatch):
    study = Study(tmp_path, analyses=SOBOL)
    np.testing.assert_allclose(value(uq.run(study.path), "sobol", "first_order"), [0.2, 0.8])
    before, chaos = contents(study.store), study.store / "results/chaos/scalar/coefficient/c.0.0"
    written = chaos.stat().st_mtime_ns
    study.edit("def model", "# A comment is no change.\ndef model", "model.py")
    with monkeypatch.context() as patch:
        refuse_workers(patch)
        uq.run(study.path)
    assert contents(study.store) == before
    study.edit("[analysis.sobol]", "[analysis.shapley]\n[analysis.exceedance]\nthreshold = 1.5")
    campaign = uq.run(study.path)
    assert set(campaign.results) == {"exceedance", "chaos", "shapley"}
    assert chaos.stat().st_mtime_ns == written
    assert study.calls() == 32


@pytest.mark.slow
def test_a_large_finished_store_is_read_again_only_if_a_file_has_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(session, "ALWAYS_VERIFIED_BYTES", 0)
    study = Study(tmp_path)
    uq.run(study.path)
    with monkeypatch.context() as patch:
        refuse_workers(patch)
        patch.setattr("uqflow.store.table.RunTable.prepare", None)
        patch.setattr("uqflow.store.table.RunTable.load", None)
        assert uq.run(study.path).status.done == 32
    DAMAGES["flipped"](study.store / "runs/y/c.1")
    with pytest.warns(uq.UQFlowWarning, match="runs/y/c.1"):
        uq.run(study.path)
    assert study.calls() == 48


@pytest.mark.parametrize("finder", ["an analysis", "a reader"])
@pytest.mark.slow
def test_a_bit_that_flips_without_a_trace_is_mended_once_it_is_found(tmp_path, monkeypatch, finder):
    monkeypatch.setattr(session, "ALWAYS_VERIFIED_BYTES", 0)
    study = Study(tmp_path)
    before = uq.run(study.path).runs.compute()
    chunk = study.store / "runs/y/c.1"
    facts = chunk.stat()
    DAMAGES["flipped"](chunk)
    os.utime(chunk, ns=(facts.st_atime_ns, facts.st_mtime_ns))
    if finder == "a reader":
        with pytest.raises(uq.StoreError, match="run the study again"):
            uq.open_campaign(study.store).runs.compute()
    else:
        study.edit("[analysis.moments]", "[analysis.quantiles]")
    with pytest.warns(uq.UQFlowWarning, match="runs/y/c.1"):
        assert uq.run(study.path).runs.compute().equals(before)
    assert study.calls() == 48
    assert not list(study.store.glob("damaged*"))


def test_a_damaged_result_is_refused_and_then_computed_again(tmp_path):
    study, file = Study(tmp_path, analyses=SOBOL), "results/sobol/scalar/first_order/c.0.0"
    uq.run(study.path)
    DAMAGES["truncated"](study.store / file)
    with pytest.raises(uq.StoreError, match=file):
        uq.open_campaign(study.store).results  # noqa: B018
    with pytest.warns(uq.UQFlowWarning, match=file):
        np.testing.assert_allclose(value(uq.run(study.path), "sobol", "first_order"), [0.2, 0.8])
    assert study.calls() == 32


@pytest.mark.slow
def test_a_larger_size_in_a_moved_folder_keeps_the_runs_and_refreshes_the_results(tmp_path):
    study = Study(tmp_path, 20)
    uq.run(study.path)
    study.folder = shutil.move(study.folder, tmp_path / "moved")
    for old, new in ((20, 45), (45, 30)):
        study.edit(f"size = {old}", f"size = {new}")
        campaign = uq.run(study.path)
        assert (study.calls(), campaign.status.done) == (45, new)
        assert value(campaign, "moments", "mean") == pytest.approx(campaign.runs["y"].values.mean())


def test_a_changed_model_is_refused_until_it_is_accepted(tmp_path):
    study = Study(tmp_path, 8)
    uq.run(study.path)
    study.edit("2 * x2", "x2 * 2", "model.py")
    with pytest.raises(uq.StoreError, match="model has changed"):
        uq.run(study.path)
    uq.run(study.path, accept_model_change=True)
    assert uq.run(study.path).status.done == study.calls() == 8


def test_failed_runs_are_refused_then_dropped_then_repeated(tmp_path):
    flag = tmp_path / "mended"
    study = Study(
        tmp_path, 64, body=f"assert x1 < 0.5 or os.path.exists({str(flag)!r}), x1", analyses=SOBOL
    )
    with pytest.raises(uq.FailedRunsError, match=r"32 of 64 runs failed \(ids \d"):
        uq.run(study.path)
    (group,) = uq.open_campaign(study.store).status.failures
    assert (group.count, group.cause) == (32, "exception")
    assert all(inputs["x1"] >= 0.5 for inputs in group.examples.values())
    study.edit("[analysis.chaos]", '[analysis]\nfailed = "drop"\n[analysis.chaos]')
    for _ in range(2):  # the second time, from the store
        with pytest.warns(uq.UQFlowWarning, match="failures depend on x1"):
            uq.run(study.path)
    assert study.calls() == 64
    flag.touch()
    campaign = uq.run(study.path, retry_failed=True)
    assert (study.calls(), campaign.status.failed) == (96, 0)
    assert value(campaign, "sobol", "warning") == ""


@pytest.mark.parametrize("vectorized", ["false", "true"])
@pytest.mark.slow
def test_a_model_that_always_fails_stops_early_and_may_be_mended_freely(tmp_path, vectorized):
    study = Study(tmp_path, 2**14, body="raise KeyError('licence')")
    study.edit("[model]", f"[model]\nvectorized = {vectorized}")
    study.edit("{x1!r}", "0", "model.py")
    with pytest.raises(uq.FailedRunsError, match=r"(?s)stopped early.*KeyError: 'licence'"):
        uq.run(study.path)
    assert study.calls() < 2**14 / 8
    study.edit("raise KeyError('licence')", "pass", "model.py")
    study.edit(f"size = {2**14}", "size = 8")
    assert uq.run(study.path).status.done == 8


def test_wrong_output_names_are_told_on_the_first_run(tmp_path):
    study = Study(tmp_path, 1000, body="return {'z': x1}")
    with pytest.raises(uq.ModelError, match="'z'"):
        uq.run(study.path)
    assert study.calls() < 100


@pytest.mark.slow
def test_scalars_and_fields_are_analysed_together(tmp_path):
    body = "return {'a/b': x2, 'T': [t * x1 + t**2 * x2 for t in range(3)]}"
    study = Study(tmp_path, body=body, analyses=SOBOL)
    study.edit("[model]", '[model]\noutputs = { "a/b" = {}, T = { dims = { t = [0, 1, 2] } } }')
    scalar, field = uq.run(study.path).results["sobol"].children.values()
    assert scalar["output"].item() == "a/b"
    np.testing.assert_allclose(scalar["first_order"], [[0, 1]], atol=1e-12)
    np.testing.assert_allclose(field["first_order"], [[[np.nan, 0.5, 0.2], [np.nan, 0.5, 0.8]]])
    assert "t = 0" in field["reason"].item()


@pytest.mark.slow
def test_taylor_needs_no_design_and_its_options_may_change(tmp_path):
    study = Study(tmp_path, analyses="[analysis.taylor]\norder = 1")
    study.edit("[design]\nsize = 32", "")
    assert value(uq.run(study.path), "taylor", "variance") == pytest.approx(5 / 12)
    assert uq.run(study.path).status.total == study.calls() == 5
    study.edit("order = 1", "order = 2")
    assert value(uq.run(study.path), "taylor", "mean_second_order") == pytest.approx(1.5)
    study.edit("high = 1 }\nx2", "high = 2 }\nx2")
    with pytest.raises(uq.StoreError, match=r"inputs\.x1: was"):
        uq.run(study.path)


def test_default_analyses_that_need_more_runs_are_left_out(tmp_path):
    with pytest.warns(uq.UQFlowWarning, match="left out of the default analyses.*chaos"):
        campaign = uq.run(Study(tmp_path, 1, analyses="").path)
    assert "moments" in campaign.results
    assert "sobol" not in campaign.results


@pytest.mark.slow
def test_a_tolerance_doubles_the_design_and_says_which_limit_ended_it(tmp_path):
    study = Study(tmp_path, 100, analyses="[analysis.sobol]")
    study.edit("size = 100", 'method = "pick_freeze"\ntolerance = 0.12\nsize = 100')
    with pytest.warns(uq.UQFlowWarning, match="size limit ended the campaign, at 400 runs"):
        uq.run(study.path)
    study.edit("size = 100", "size = 65536")
    campaign = uq.run(study.path)
    assert "tolerance ended the campaign" in campaign.status.note
    assert 400 < uq.run(study.path).status.total == study.calls() < 65536
    for name in ("first_order", "total_order"):
        low, found, high = (value(campaign, "sobol", name + end) for end in ("_low", "", "_high"))
        assert max(*(found - low), *(high - found)) <= 0.12
        np.testing.assert_allclose(found, [0.2, 0.8], atol=0.12)
