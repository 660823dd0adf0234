"""Failures in a row: an outage, or a region where the model really fails."""

import time

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqflow as uq
from tests.campaigns import finish, start, uqflow, wait_until
from tests.solvers import Solver, a_and_b
from uqflow.execution.outage import MOST_STREAK, Ends, Watch
from uqflow.store.finding import find_table
from uqflow.store.location import locate

Y = "y = { regex = 'y = (.+)' }"
NO_LICENCE = '{ echo "cannot reach the licence server" >&2; exit 1; }'


def licensed(folder, down, wait=0.2, **options):
    script = f'{down} && {NO_LICENCE}\necho "y = $1"'
    return Solver(folder, script, Y, f"outage_wait = {wait}", **{"size": 64} | options)


def down_after(count, folder):
    return f"[ $CALLS -gt {count} ] && [ ! -e {folder}/up ]"


@pytest.fixture(params=["evaluate", pytest.param("run", marks=pytest.mark.slow)])
def driver(request):
    if request.param == "run":
        request.getfixturevalue("client")
    return request.param


def counts(solver):
    return uq.open_campaign(solver.store).status.counts


def test_a_lasting_outage_fails_no_run_and_the_same_call_goes_on_later(tmp_path, driver):
    solver = licensed(tmp_path, down_after(8, tmp_path))
    hears = pytest.warns if driver == "evaluate" else pytest.raises
    kind = uq.UQFlowWarning if driver == "evaluate" else uq.FailedRunsError
    for _ in range(2):  # the second time, no run of its own has succeeded
        with hears(kind, match=r"(?s)an outage has stopped.*cannot reach the licence server"):
            getattr(solver, driver)()
        assert counts(solver)["failed"] == 0
        assert 6 <= (done := counts(solver)["done"]) <= 8
    (tmp_path / "up").touch()
    before = solver.calls()
    runs = getattr(solver, driver)()
    np.testing.assert_array_equal(runs["y"], a_and_b(runs)[0])
    assert solver.calls() - before == 64 - done


@pytest.mark.parametrize(("first", "last"), [(9, 14), (14, 17), (30, 35)])
@pytest.mark.slow
def test_the_runs_of_a_passing_outage_are_made_again(tmp_path, driver, first, last):
    solver = licensed(tmp_path, f"[ $CALLS -ge {first} ] && [ $CALLS -le {last} ]", wait=600)
    with dask.config.set({} if driver == "run" else {"scheduler": "synchronous"}):
        # One worker, so that the failures are in a row.
        runs = solver.run(workers=1) if driver == "run" else solver.evaluate()
    np.testing.assert_array_equal(runs["y"], a_and_b(runs)[0])


def test_a_process_with_no_success_of_its_own_finds_one_in_the_store(tmp_path):
    solver = licensed(tmp_path, "false")
    study = uq.Study.from_file(solver.path)
    runs = uq.evaluate(study.model, uq.sample(study.inputs, 64), store=solver.store)
    runs["input_x"].compute()
    watch = Watch(find_table(locate(solver.store), "runs"), 1, 0, retries=False)
    assert watch.good is None
    runs["y"][:16].compute()
    watch.hear(Ends.of(np.arange(16, 20), np.full(4, 3)), 4, 0.1, time.monotonic())
    assert watch.is_alarmed
    assert watch.good < 16


@pytest.mark.slow
def test_a_result_that_was_read_before_the_outage_showed_says_so(tmp_path):
    solver = licensed(tmp_path, "[ $CALLS -ge 16 ] && [ $CALLS -le 20 ]", wait=600)
    with dask.config.set(scheduler="synchronous"), pytest.warns(match="compute it again"):
        solver.evaluate()
    calls, runs = solver.calls(), solver.evaluate()
    np.testing.assert_array_equal(runs["y"], a_and_b(runs)[0])
    assert solver.calls() == calls


@pytest.mark.slow
def test_an_outage_is_found_after_a_region_that_really_fails(tmp_path):
    solver = licensed(tmp_path, "{ [ $CALLS -gt 44 ] || [ ${1#1.[0-3]} != $1 ]; }", wait=0)
    study = uq.Study.from_file(solver.path)
    x = np.column_stack([np.linspace(1.01, 1.99, 64), np.full(64, 3.5)])
    runs = uq.evaluate(study.model, uq.nataf(study.inputs, x), store=solver.store)
    with dask.config.set(scheduler="synchronous"), pytest.warns(match="an outage has stopped"):
        runs.compute()
    assert (x[solver.stored()["run_status"] > 0, 0] < 1.4).all()


@pytest.mark.slow
def test_each_worker_process_of_a_graph_keeps_watch(tmp_path, client):
    solver = licensed(tmp_path, down_after(8, tmp_path))
    with pytest.warns(uq.UQFlowWarning, match="an outage has stopped"):
        solver.evaluate()
    # One process may be left with fewer failures than make a row.
    assert counts(solver)["failed"] < MOST_STREAK
    assert solver.calls() < 40


def test_a_region_that_really_fails_costs_no_pause_and_few_runs(tmp_path, driver, capsys):
    solver = Solver(tmp_path, 'case $1 in 1.[5-9]*) exit 1;; esac; echo "y = $1"', Y)
    study = uq.Study.from_file(solver.path)
    if driver == "run":
        solver.edit("size = 16", 'method = "tensor"\ndegree = 7')
        solver.edit("[analysis.moments]", "")
        with pytest.raises(uq.FailedRunsError, match="32 of 64 runs failed"):
            solver.run()
    else:
        x = np.column_stack([np.linspace(1.01, 1.99, 64), np.full(64, 3.5)])
        uq.evaluate(study.model, uq.nataf(study.inputs, x), store=solver.store).compute()
    runs = solver.stored()
    np.testing.assert_array_equal(runs["run_status"], 3 * (a_and_b(runs)[0] >= 1.5))
    assert solver.calls() <= 64 + 6
    assert "outage" not in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:.*failures depend on")
@pytest.mark.slow
def test_scattered_failures_and_their_retry_cost_no_extra_run(tmp_path, driver):
    # By the order of the starts, since a graph may end any three runs in a row.
    script = (
        f"[ $((CALLS % 4)) = 2 ] && touch {tmp_path}/bad-$1\n"
        f'[ -e {tmp_path}/bad-$1 ] && exit 1\necho "y = $1"'
    )
    solver = Solver(tmp_path, script, Y, rest='failed = "drop"', size=64)
    with dask.config.set({"scheduler": "synchronous"} if driver == "evaluate" else {}):
        failed = int((getattr(solver, driver)()["run_status"] > 0).sum())
        getattr(solver, driver)(retry_failed=True)
    assert failed > 8
    assert solver.calls() == 64 + failed


@pytest.mark.slow
def test_a_python_model_has_outages_too_and_dropping_failures_does_not_hide_one(tmp_path, client):
    log = tmp_path / "log"

    def model(a):
        with log.open("a") as file:
            file.write("x")
        return a if log.stat().st_size <= 20 else np.nan

    inputs = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1)})
    analyses = {"moments": {}, "failed": "drop"}
    study = uq.Study(inputs, uq.Model(model, outage_wait=0), {"size": 512}, analyses)
    with pytest.raises(uq.FailedRunsError, match="an outage"):
        uq.run(study, store=tmp_path / "s.zarr")
    assert uq.open_campaign(tmp_path / "s.zarr").status.failed == 0


@pytest.mark.slow
def test_the_command_line_pauses_and_a_kill_in_the_pause_fails_no_run(tmp_path):
    solver = licensed(tmp_path, down_after(8, tmp_path), wait=600)
    with (tmp_path / "errors").open("w") as errors:
        process = start("run", solver.path, "--workers", 1, stderr=errors)
    wait_until(lambda: "Pausing for up to 10 min" in (tmp_path / "errors").read_text(), process)
    wait_until(lambda: counts(solver) == {"total": 64, "done": 8, "failed": 0, "pending": 56})
    process.kill()
    finish(process)
    solver.edit("= 600", "= 1")
    ended = uqflow("run", solver.path, "--workers", 1)
    assert ended.returncode == 3
    assert "cannot reach the licence server" in ended.stderr
    assert "8 done, 0 failed, 56 pending" in ended.stderr
    solver.edit("wait = 1", "wait = 600")
    with (tmp_path / "errors").open("w") as errors:
        process = start("run", solver.path, "--workers", 1, stderr=errors)
    wait_until(lambda: "Pausing" in (tmp_path / "errors").read_text(), process)
    (tmp_path / "up").touch()
    assert finish(process).returncode == 0
    assert counts(solver)["done"] == 64


@given(st.lists(st.booleans(), min_size=1, max_size=30))
def test_a_batch_tells_its_streaks(fails):
    ends = Ends.of(np.arange(len(fails)), np.array(fails, int))
    streaks = [len(each) for each in "".join(".x"[each] for each in fails).split(".")]
    assert (ends.streaks[0], ends.streaks[-1]) == (streaks[0], streaks[-1])
    assert list(filter(None, ends.streaks)) == list(filter(None, streaks))
