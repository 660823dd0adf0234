"""The ngspice study on a real SLURM. `make test-cluster` runs these, as root."""

import json
import math
import os
import re
import shutil
import time
from concurrent.futures import wait
from pathlib import Path

import pytest
import xarray as xr

import uqflow as uq
from tests.execution.cluster.helpers import ROOT, python, stray_lines, until, write_site
from tests.execution.cluster.slurm_commands import (
    PATIENCE,
    UQFLOW,
    job_facts,
    log_of_completed,
    queue,
    sbatch,
    shell,
)
from uqflow.execution.cluster import connect

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("slurm")]

STUDY = ROOT / "pipelines" / "rc_filter" / "study.toml"
RUNS = 128
# Notes each run that ngspice finishes. While `hold` is there, runs after the 40th wait before
# they start, so that a test can strike mid-study at a moment that it knows.
NGSPICE = """#!/usr/bin/env bash
if [[ -e {folder}/hold && $(wc -l <{folder}/finished) -ge 40 ]]; then
    touch {folder}/waiting-$SLURM_JOB_ID-$$
    while [[ -e {folder}/hold ]]; do sleep 0.2; done
fi
{ngspice} "$@" && echo "$(cksum <filter.cir) $SLURM_JOB_ID" >>{folder}/finished
"""


def job_with_two_waiting_runs(besides=()):
    def find():
        jobs = [path.name.split("-")[1] for path in Path().glob("waiting-*")]
        return next((job for job in jobs if jobs.count(job) >= 2 and job not in besides), None)

    return until(find, PATIENCE)


@pytest.fixture(scope="module")
def local_run(tmp_path_factory):
    store = tmp_path_factory.mktemp("local") / "study.zarr"
    return uq.run(STUDY, store=store, workers=2)


@pytest.fixture(autouse=True)
def study(here, local_run, tmp_path, monkeypatch):
    """A copy of the study as the current folder, in which ngspice is watched."""
    shutil.copy(STUDY.with_name("filter.cir.in"), tmp_path)
    # The default analyses take longer than the runs, so only the first test has them all.
    (tmp_path / "study.toml").write_text(f"{STUDY.read_text()}\n[analysis.moments]\n")
    (tmp_path / "bin").mkdir()
    wrapper = tmp_path / "bin" / "ngspice"
    wrapper.write_text(NGSPICE.format(folder=tmp_path, ngspice=shutil.which("ngspice")))
    wrapper.chmod(0o755)
    (tmp_path / "finished").touch()
    monkeypatch.setenv("PATH", str(wrapper.parent), prepend=os.pathsep)


def assert_nothing_left_behind():
    assert queue() == []
    assert not [*Path().glob("private/*"), *Path().glob(".uqflow-keys-*")]


def assert_as_if_local(local_run):
    """Returns the jobs that made the runs."""
    campaign = uq.open_campaign("study.zarr")
    xr.testing.assert_equal(campaign.runs.compute(), local_run.runs.compute())
    assert "moments" in campaign.results
    for name, result in campaign.results.children.items():
        xr.testing.assert_equal(result, local_run.results[name])
    finished = [line.split() for line in Path("finished").read_text().splitlines()]
    assert len(finished) == len({checksum for checksum, *_ in finished}) == RUNS
    assert_nothing_left_behind()
    return {job for _, _, job in finished}


def test_the_study_waits_in_the_queue_and_then_runs_in_jobs(tmp_path, local_run):
    shutil.copy(STUDY, tmp_path)
    hog = shell("sbatch", "--parsable", "--exclusive", "--wrap=sleep 300")
    until(lambda: job_facts(hog)["JobState"] == "RUNNING")
    site = write_site(tmp_path, queue="debug")
    with (
        Path("log").open("w") as log,
        python(UQFLOW, "run", "study.toml", "--cluster", site, "--json", stderr=log) as driver,
    ):
        until(lambda: "1 job waits in the queue" in Path("log").read_text())
        until(lambda: "waits in the queue" in uq.open_campaign("study.zarr").status.note)
        shell("scancel", hog)
        output, _ = driver.communicate(timeout=PATIENCE)
    assert driver.returncode == 0
    assert json.loads(output)["runs"] == {"total": RUNS, "done": RUNS, "failed": 0, "pending": 0}
    assert stray_lines(Path("log").read_text()) == []
    assert set(json.loads(output)["results"]) == set(local_run.results)
    assert_as_if_local(local_run)


def test_a_rare_event_fills_its_jobs_and_keeps_them_between_batches(tmp_path):
    text = STUDY.read_text().partition("[design]")[0]
    Path("study.toml").write_text(f'{text}[analysis.rare_event]\noutput = "cutoff"\nabove = 215\n')
    before = int(shell("sbatch", "--parsable", "--wrap=true"))
    campaign = uq.run("study.toml", cluster=write_site(tmp_path, cores=1, max_jobs=3))
    found = campaign.results["rare_event/cutoff"]
    assert set(found["history_runs"].diff("step").values.ravel()) == {6}
    # The cut-off is 1 / (2 pi R C), with R the two resistors in parallel: nearly lognormal.
    assert found["beta"].item() == pytest.approx(math.log(215 / 175.2) / 0.0444, abs=0.1)
    assert_nothing_left_behind()
    assert int(shell("sbatch", "--parsable", "--wrap=true")) == before + 4


def test_a_worker_job_that_is_cancelled_is_replaced(tmp_path, local_run):
    Path("hold").touch()
    with python(UQFLOW, "run", "study.toml", "--cluster", write_site(tmp_path, max_jobs=1)) as run:
        first = job_with_two_waiting_runs()
        until(lambda: uq.open_campaign("study.zarr").status.seconds_left)
        assert re.search(r"/(s|min).* left", shell(UQFLOW, "status", "study.zarr"))
        shell("scancel", first)
        second = job_with_two_waiting_runs(besides=[first])
        Path("hold").unlink()
        _, log = run.communicate(timeout=PATIENCE)
    assert (run.returncode, stray_lines(log)) == (0, [])
    assert assert_as_if_local(local_run) == {first, second}


def test_a_driver_job_that_is_requeued_resumes(tmp_path, local_run):
    Path("hold").touch()
    site = write_site(tmp_path, max_jobs=1)
    job = sbatch("requeue.sbatch", "--time=20", "study.toml", "--cluster", site)
    first = job_with_two_waiting_runs()
    shell("scontrol", "requeue", job)
    second = job_with_two_waiting_runs(besides=[first])
    assert set(queue()) == {job, second}
    Path("hold").unlink()
    log_of_completed(job)
    assert job_facts(job)["Restarts"] == "1"
    assert assert_as_if_local(local_run) == {first, second}


def test_a_driver_job_requeues_itself_at_its_time_limit(local_run):
    Path("hold").touch()
    options = "--time=2 --signal=B:USR1@60 --cpus-per-task=2"
    job = sbatch("requeue.sbatch", options, "study.toml", "--workers=2")
    job_with_two_waiting_runs()
    until(lambda: job_facts(job)["JobState"] == "PENDING", PATIENCE)
    shell("scontrol", "update", f"JobId={job}", "TimeLimit=20")  # enough for the rest
    Path("hold").unlink()
    assert "near the time limit; requeueing" in log_of_completed(job)
    assert assert_as_if_local(local_run) == {job}


def test_a_killed_driver_leaves_no_job_and_resumes_on_this_machine(tmp_path, local_run):
    Path("hold").touch()
    with python(UQFLOW, "run", "study.toml", "--cluster", write_site(tmp_path, max_jobs=1)) as run:
        job_with_two_waiting_runs()
        run.kill()
        run.wait()  # or leaving the block would kill its janitor too
    until(lambda: not queue())
    Path("hold").unlink()
    shell("env", "SLURM_JOB_ID=local", UQFLOW, "run", "study.toml", "--workers=2")
    assert len(assert_as_if_local(local_run)) == 2


def test_the_study_runs_inside_one_allocation(local_run):
    job = sbatch("allocation.sbatch", "--nodes=1 --time=20", "study.toml")
    assert "Traceback" not in log_of_completed(job)
    assert assert_as_if_local(local_run) == {job}


def test_jobs_come_and_go_with_the_work(tmp_path):
    with connect(site=write_site(tmp_path, max_jobs=3)) as pool:
        pool.want(4, 3600)
        until(lambda: pool.slots() == 4, PATIENCE)
        assert len(queue()) == 2
        pool.want(0, None)
        until(lambda: pool.slots() == 2 and len(queue()) == 1)
    assert_nothing_left_behind()


def test_jobs_retire_before_their_wall_time_and_lose_no_run(tmp_path):
    def run():
        time.sleep(4)
        return os.environ["SLURM_JOB_ID"]

    with connect(site=write_site(tmp_path, cores=1, max_jobs=1, walltime="30s")) as pool:
        futures = [pool.submit(run, seconds=4) for _ in range(8)]
        until(lambda: (pool.poll(), not wait(futures, 1).not_done)[1], PATIENCE)
        assert len({future.result() for future in futures}) >= 2
    assert_nothing_left_behind()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"queue": "nosuch"}, "invalid partition specified: nosuch"),
        ({"walltime": "2h"}, "can never start (PartitionTimeLimit)"),
        ({"job_extra_directives": ["--nodes=2", "--ntasks=2"]}, "can never start (Partition"),
        ({"python": "/nosuch/python"}, "/nosuch/python: No such file"),
    ],
)
def test_a_job_that_cannot_work_is_reported(tmp_path, keys, message):
    with python(UQFLOW, "run", "study.toml", "--cluster", write_site(tmp_path, **keys)) as run:
        _, log = run.communicate(timeout=PATIENCE)
    assert run.returncode == 2
    assert message in log
    assert "Traceback" not in log
    assert_nothing_left_behind()


def test_a_missing_sbatch_is_reported(tmp_path):
    environment = os.environ | {"PATH": str(tmp_path / "bin")}
    site = write_site(tmp_path)
    with python(UQFLOW, "run", "study.toml", "--cluster", site, env=environment) as run:
        _, log = run.communicate(timeout=PATIENCE)
    assert run.returncode == 2
    assert "sbatch was not found on PATH" in log
    assert not Path("study.zarr").exists()
    assert_nothing_left_behind()
