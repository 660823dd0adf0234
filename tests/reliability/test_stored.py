"""A search in a store and in a study: resumed, extended, killed and reported."""

import json
import warnings
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import uqflow as uq
from tests.campaigns import Study, are_gone, descendants, kill, start, uqflow, wait_until
from tests.solvers import Solver

pytestmark = pytest.mark.usefixtures("client")
EVENT = "[analysis.rare_event]\nabove = 2.99\n"
TRUTH = 0.01**2 / 4  # of x1 + 2 x2 above that


def event(campaign):
    return campaign.results["rare_event/y"].to_dataset()


def assert_right(found, truth=TRUTH):
    assert found["converged"].item()
    assert found["probability"].item() == pytest.approx(truth, rel=0.15)


def call(study, **options):
    read = uq.Study.from_file(study.path)
    usual = {"above": 2.99, "store": study.store, "batch": 4}
    return uq.rare_event(read.model, read.inputs, **usual | options)


@pytest.mark.slow
def test_a_study_lends_its_runs_and_keeps_its_statistics(tmp_path, capsys):
    study = Study(tmp_path, analyses="[analysis.moments]\n" + EVENT)
    campaign = uq.run(study.path)
    assert_right(found := event(campaign))
    assert found["earlier_runs"] == 32
    assert study.calls() == 32 + found["runs"].item()
    assert campaign.status.total == 32
    assert campaign.results["moments/y"]["mean"].item() == pytest.approx(1.5, abs=0.01)
    assert "of at most 400 done; probability 2." in capsys.readouterr().err

    xr.testing.assert_identical(event(uq.run(study.path)), found)
    assert "Rare event" not in capsys.readouterr().err
    chosen = xr.open_zarr(study.store, group="rare_event_runs", consolidated=False)
    uq.export(chosen, tmp_path / "chosen.csv")
    assert len((tmp_path / "chosen.csv").read_text().splitlines()) == 1 + found["runs"].item()
    campaign.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    for text in (
        'above 2.99 is <span class="uq-whole">2.',
        "Rare event: convergence",
        "Rare event: importance",
    ):
        assert text in page
    assert "Not drawn" not in page


@pytest.mark.slow
@pytest.mark.parametrize(("method", "most"), [("active", 18), ("form", 22), ("subset", 2300)])
def test_a_larger_max_runs_goes_on_to_the_unbroken_result(tmp_path, method, most):
    study, options = Study(tmp_path), {"method": method, "above": 2.5}
    with pytest.warns(uq.UQFlowWarning, match="has not converged"):
        call(study, max_runs=most, **options)
    found = call(study, **options)
    assert study.calls() == found["runs"].item() > most
    with dask.config.set(scheduler="sync"):
        xr.testing.assert_identical(found, call(study, store=None, **options))


@pytest.mark.slow
def test_another_batch_size_keeps_every_run(tmp_path):
    study = Study(tmp_path)
    with pytest.warns(uq.UQFlowWarning, match="has not converged"):
        call(study, max_runs=20)
    assert_right(found := call(study, batch=7))
    assert study.calls() == found["runs"].item()


@pytest.mark.slow
def test_a_call_on_a_studys_store_uses_its_runs_and_leaves_its_results(tmp_path):
    study = Study(tmp_path)
    uq.run(study.path)
    assert call(study)["earlier_runs"] == 32
    assert "moments" in uq.open_campaign(study.store).results

    study.edit("x1 + 2 * x2", "2 * x1 + 2 * x2", "model.py")
    with pytest.raises(uq.StoreError, match="the model has changed"):
        call(study)
    assert_right(found := call(study, above=3.99), 0.005**2 / 2)
    assert found["earlier_runs"] == 0


@pytest.mark.slow
def test_a_changed_limit_or_model_gives_no_stale_result(tmp_path):
    study = Study(tmp_path, analyses=EVENT)
    study.edit("[design]\nsize = 32", "")
    assert_right(event(uq.run(study.path)))
    study.edit("2.99", "2.9")
    before = study.calls()
    assert_right(found := event(uq.run(study.path)), 0.1**2 / 4)
    assert found["earlier_runs"] == before
    study.edit("x1 + 2 * x2", "x1 + 2 * x2 + 0.1", "model.py")
    with pytest.raises(uq.StoreError, match="the model has changed"):
        uq.run(study.path)
    assert_right(event(uq.run(study.path, rerun_older=True)), 0.2**2 / 4)


@pytest.mark.slow
def test_a_failed_run_stops_the_search_until_it_is_repeated(tmp_path):
    flag = tmp_path / "broken"
    study = Study(tmp_path, analyses='[analysis]\nfailed = "drop"\n' + EVENT, size=8)
    study.edit("pass", f"assert x1 != 0.5 or not os.path.exists({str(flag)!r})", "model.py")
    flag.touch()
    for _ in range(2):
        with pytest.raises(uq.FailedRunsError, match=r"(?s)never taken for safe.*AssertionError"):
            uq.run(study.path)
    flag.unlink()
    assert_right(found := event(uq.run(study.path, retry_failed=True)))
    assert study.calls() == 8 + found["runs"].item() + 1


def test_a_run_that_a_study_drops_is_not_taken_for_safe(tmp_path):
    analyses = '[analysis]\nfailed = "drop"\n[analysis.moments]\n' + EVENT
    study = Study(tmp_path, analyses=analyses, body="assert x2 > 0.05")
    with (
        warnings.catch_warnings(action="ignore", category=uq.UQFlowWarning),
        pytest.raises(uq.FailedRunsError, match=r"the study's run \d+ gave no value"),
    ):
        uq.run(study.path)
    campaign = uq.open_campaign(study.store)
    assert list(campaign.results) == ["moments"]
    assert "The rare event has no result" in campaign.status.note


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("metod = 1", "rare_event.metod: unknown key; did you mean 'method'"),
        ("max_runs = 0", "rare_event.max_runs: must be at least 1"),
        ('output = "z"', "rare_event.output: 'z' is not known"),
        ('failed = "drop"', "rare_event.failed: to drop a run"),
    ],
)
def test_a_wrong_table_is_refused_before_any_run(tmp_path, line, message):
    study = Study(tmp_path, analyses=EVENT + line)
    with pytest.raises(uq.UQFlowError, match=message):
        uq.run(study.path)
    assert not study.calls()
    assert not study.store.exists()


def solver(folder):
    """Its 19th start waits while there is a file `hold`, two runs into the search's third batch."""
    script = f"""
        while [ "$CALLS" -eq 19 ] && [ -e {folder}/hold ]; do sleep 0.05; done
        awk "BEGIN {{ printf \\"y = %.8e\\", $1 * $2 }}"
    """
    rest = "[analysis.rare_event]\nabove = 7.98\nbatch = 4"
    return Solver(folder, script, "y = { regex = 'y = (\\S+)' }", rest=rest, size=8)


@pytest.mark.slow
def test_a_solver_study_that_is_killed_in_mid_batch_ends_as_an_unbroken_one(tmp_path):
    for name in ("killed", "unbroken"):
        (tmp_path / name).mkdir()
    killed, unbroken = solver(tmp_path / "killed"), solver(tmp_path / "unbroken")
    (killed.folder / "hold").touch()
    with start("run", killed.path, "--workers", 1) as driver:
        try:
            wait_until(lambda: killed.calls() == 19, driver)
            progress = "Rare event runs: 10 of 12 done"
            wait_until(lambda: progress in uq.open_campaign(killed.store).status.note, driver)
        finally:
            kill(everyone := [*descendants(driver), driver.pid])
    wait_until(lambda: are_gone(everyone[:-1]))
    (killed.folder / "hold").unlink()
    resumed = uqflow("run", killed.path, "--workers", 1)
    assert resumed.returncode == 0, resumed.stderr
    assert "The probability that y is above 7.98 is" in resumed.stdout

    found = event(uq.open_campaign(killed.store))
    xr.testing.assert_identical(found, event(uq.run(unbroken.path)))
    assert killed.calls() == unbroken.calls() + 1  # the run that was under way
    assert_right(found, 0.02 - 7.98 * np.log(8 / 7.98))
    document = json.loads(uqflow("show", killed.store, "--json").stdout)
    assert document["results"]["rare_event"]["y"]["design_point"].keys() == {"a", "b"}


@pytest.mark.slow
def test_a_batch_fills_the_workers(tmp_path):
    study = Study(tmp_path, analyses=EVENT)
    study.edit("[design]\nsize = 32", "")
    steps = event(uq.run(study.path, workers=3))["history_runs"].values[0]
    assert set(np.diff(steps)) == {6}


@pytest.mark.slow
def test_the_low_dyke_overflows_as_often_as_plain_sampling_says(tmp_path):
    path = Path(__file__).parents[2] / "pipelines/flood/low_dyke.toml"
    found = uq.run(path, store=tmp_path / "dyke.zarr").results["rare_event/overflow"]
    # All but the flow are sampled; the chance of too large a flow is then known.
    z = np.random.default_rng(0).standard_normal((7, 400_000))
    z[2], z[6] = (0.3 * z[i] + np.sqrt(0.91) * z[i + 1] for i in (1, 5))
    Zv, Zm, Cb, L, B = (
        stats.triang(0.5, low, width).ppf(stats.norm.cdf(z[i]))
        for i, low, width in ((1, 49, 2), (2, 54, 2), (4, 55, 1), (5, 4990, 20), (6, 295, 10))
    )
    Ks = stats.truncnorm(-15 / 8, np.inf, 30, 8).ppf(stats.norm.cdf(z[0]))
    depth = 2 + 2 * stats.norm.cdf(z[3]) + Cb - Zv
    flow, Q = depth ** (5 / 3) * B * Ks * np.sqrt((Zm - Zv) / L), stats.gumbel_r(1013, 558)
    truth = stats.norm.sf(stats.norm.isf(Q.sf(flow) / Q.sf(500)), 0.5 * z[0], np.sqrt(0.75)).mean()
    assert_right(found, truth)
