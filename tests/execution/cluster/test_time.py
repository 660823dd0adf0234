"""Ends of jobs that are wrong, suspensions, and workers that never answer."""

import os
import signal
import threading
import time
from contextlib import suppress

import psutil
import pytest

from tests.campaigns import Study, descendants, finish, start, wait_until
from tests.execution.cluster.helpers import python, until
from uqflow.execution.cluster import connect, dispatch

TIMES_ITSELF = """
import sys, time
from uqflow.core import clock

start = clock.now()
print(flush=True)
sys.stdin.readline()
print(clock.now() - start)
start, real = clock.now(), time.monotonic()
sum(range(int(sys.argv[1])))  # holds the GIL
print((clock.now() - start) / (time.monotonic() - real))
"""


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_JOB_START_TIME": "1600000000", "SLURM_JOB_END_TIME": "1600003600"},
        {"UQFLOW_DEADLINE": "1600000000", "SLURM_JOB_END_TIME": "Unknown"},
    ],
)
@pytest.mark.slow
def test_the_end_of_an_earlier_job_keeps_no_worker_idle(variables, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with connect(workers=1) as pool:
        assert pool.submit(abs, -1, seconds=1).result(30) == 1


@pytest.mark.slow
def test_an_end_that_passes_without_ending_anything_is_named_and_then_forgotten(monkeypatch):
    monkeypatch.setenv("UQFLOW_DEADLINE", str(time.time() + 1))
    with connect(workers=1) as pool:
        run = pool.submit(abs, -1, seconds=60)
        until(lambda: "too little time left for a run" in pool.poll())
        monkeypatch.setattr(dispatch, "OVERDUE_SECONDS", 0)
        assert run.result(30) == 1


@pytest.mark.slow
def test_a_worker_whose_checks_hang_is_named_and_the_others_go_on(tmp_path, monkeypatch, capsys):
    def check():
        try:
            (tmp_path / "first").symlink_to(str(os.getpid()))
        except FileExistsError:
            return
        threading.Event().wait(60)

    with connect(workers=2) as pool:
        monkeypatch.setattr(dispatch, "CHECK_SECONDS", 2)
        pool.require(check)
        assert pool.slots() == 1
        hanging = int((tmp_path / "first").readlink().name)
        assert pool.submit(os.getpid, seconds=1).result(30) != hanging
    assert "no answer to its checks within 2 s" in capsys.readouterr().err


@pytest.mark.slow
def test_the_clock_leaves_out_a_suspension_but_not_a_call_that_holds_the_gil():
    begin = time.process_time()
    sum(range(10**7))
    steps = int(3 * 10**7 / (time.process_time() - begin))
    with python("-c", TIMES_ITSELF, steps, stdin=-1) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGSTOP)
        time.sleep(4)
        process.send_signal(signal.SIGCONT)
        awake, share = map(float, process.communicate("\n")[0].split())
    assert awake < 2
    assert share == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_a_study_that_is_suspended_past_its_deadline_goes_on_and_repeats_no_run(tmp_path):
    hold = tmp_path / "hold"
    hold.touch()
    study = Study(tmp_path, 8, body=f"while os.path.exists({str(hold)!r}): time.sleep(0.05)")
    deadline = time.time() + 25
    settings = {"UQFLOW_DEADLINE": str(deadline), "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "10s"}
    driver = start("run", study.path, "--workers=2", env=os.environ | settings)
    wait_until(lambda: study.calls() == 2, driver)
    everyone = [psutil.Process(driver.pid), *descendants(driver)]
    for process in everyone:
        with suppress(psutil.NoSuchProcess):
            process.suspend()
    time.sleep(max(12, deadline + 1 - time.time()))
    for process in everyone:  # the scheduler first, which then has heard of no worker for long
        with suppress(psutil.NoSuchProcess):
            process.resume()
        time.sleep(0.1)
    hold.unlink()
    ended = finish(driver)
    assert ended.returncode == 0, ended.stderr
    assert "waiting for workers" not in ended.stderr
    assert study.calls() == 8
