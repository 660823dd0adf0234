"""What sites and users' settings do to jobs, on a real SLURM. `make test-cluster` runs these."""

import os
import shutil
import time
from pathlib import Path

import pytest

import uqflow as uq
from tests.execution.cluster.helpers import until, write_site, write_study
from tests.execution.cluster.slurm_commands import (
    PATIENCE,
    job_facts,
    log_of_completed,
    queue,
    sbatch,
    shell,
)
from uqflow.execution.cluster import connect, jobs

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("here")]

SECONDS_LEFT = """
import os, time
def f(x):
    return float(os.environ.get("UQFLOW_DEADLINE", time.time() - 1)) - time.time()
"""
OPEN_PORTS = """
import psutil
def f(x):
    for process in (psutil.Process(), psutil.Process().parent()):
        if hosts := [c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"]:
            return sum(host != "127.0.0.1" for host in hosts)
"""


def break_command(monkeypatch, name, times=1000):
    """It fails so many times, in the jobs that are submitted within this context."""
    Path("bin").mkdir(exist_ok=True)
    count = Path(f"{name}-calls").absolute()
    Path("bin", name).write_text(
        f"#!/bin/sh\necho >>{count}\n"
        f'[ "$(wc -l <{count})" -gt {times} ] && exec {shutil.which(name)} "$@"\n'
        f"echo '{name}: error: Socket timed out on send/recv operation' >&2; exit 1\n"
    )
    Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", str(Path("bin").absolute()), prepend=os.pathsep)


def test_a_held_job_is_replaced_whatever_the_users_variables_say(here, monkeypatch, capsys):
    monkeypatch.setattr(jobs, "HELD_SECONDS", 1)
    hog = shell("sbatch", "--parsable", "--exclusive", "--wrap=sleep 300")
    for name, value in {
        "SQUEUE_PARTITION": "other",
        "SCANCEL_STATE": "SUSPENDED",
        "SBATCH_PARTITION": "other",
        "SBATCH_JOB_NAME": "mine",
        "SBATCH_TIMELIMIT": "1",
    }.items():
        monkeypatch.setenv(name, value)
    held, second = str(int(hog) + 1), str(int(hog) + 2)
    with connect(site=write_site(here, queue="debug", max_jobs=1)) as pool:
        shell("scontrol", "hold", held)
        until(lambda: job_facts(held)["JobState"] == "CANCELLED")
        assert f"job {held} is held (JobHeld" in capsys.readouterr().err
        shell("scancel", hog)
        assert pool.submit(os.getenv, "SLURM_JOB_ID", seconds=1).result(PATIENCE) == second
        assert job_facts(second)["TimeLimit"] == "00:20:00"
    assert job_facts(second)["JobState"] == "CANCELLED"


@pytest.mark.parametrize(
    ("limit", "lifted", "reason"),
    [
        ("MinNodes=2", "MinNodes=0", "PartitionNodeLimit"),
        ("MaxTime=5", "MaxTime=60", "PartitionTimeLimit"),
    ],
)
def test_a_pending_jobs_reason_leaves_the_running_one_alone(here, limit, lifted, reason):
    with connect(site=write_site(here)) as pool:
        running = pool.submit(os.getenv, "SLURM_JOB_ID", seconds=1).result(PATIENCE)
        shell("scontrol", "update", "PartitionName=debug", limit)
        try:
            pool.want(4, 3600)
            until(lambda: reason in pool.poll())
            assert pool.submit(os.getenv, "SLURM_JOB_ID", seconds=1).result(PATIENCE) == running
            assert reason in pool.poll()
        finally:
            shell("scontrol", "update", "PartitionName=debug", lifted)


def test_a_suspended_job_is_named_and_its_run_goes_on(here, monkeypatch):
    monkeypatch.setattr(jobs, "LISTING_SECONDS", 1)
    with connect(site=write_site(here, max_jobs=1)) as pool:
        job = pool.submit(os.getenv, "SLURM_JOB_ID", seconds=1).result(PATIENCE)
        run = pool.submit(time.sleep, 4, seconds=4)
        shell("scontrol", "suspend", job)
        until(lambda: pool.poll() == "1 job is suspended")
        shell("scontrol", "resume", job)
        run.result(PATIENCE)
        until(lambda: pool.poll() == "")
        assert queue() == [job]


@pytest.mark.parametrize(("script", "kept"), [("allocation.sbatch", 60), ("requeue.sbatch", 180)])
def test_a_job_script_finds_its_end_whatever_the_users_variables_say(here, script, kept):
    study = write_study(here, SECONDS_LEFT)
    settings = "SLURM_TIME_FORMAT=relative,SQUEUE_STATES=PENDING,UQFLOW_DEADLINE=1"
    log_of_completed(sbatch(script, f"--nodes=1 --time=20 --export=ALL,{settings}", study))
    left = uq.open_campaign("study.zarr").runs["y"].values
    assert ((left > 1200 - kept - PATIENCE) & (left <= 1200 - kept)).all()


def test_workers_of_a_scheduler_on_loopback_listen_nowhere_else(here):
    study = write_study(here, OPEN_PORTS)
    log_of_completed(sbatch("allocation.sbatch", "--nodes=1 --time=20", study))
    assert (uq.open_campaign("study.zarr").runs["y"] == 0).all()


def test_an_allocation_does_without_squeue_and_repeats_its_srun(here, monkeypatch):
    study = write_study(here, SECONDS_LEFT)
    with monkeypatch.context() as patch:
        break_command(patch, "squeue")
        break_command(patch, "srun", times=1)
        job = sbatch("allocation.sbatch", "--nodes=1 --time=20", study)
    log = log_of_completed(job)
    assert "squeue gives no end for this job" in log
    assert "srun has ended; starting it again" in log
    assert uq.open_campaign("study.zarr").status.done == 8


def test_an_allocation_whose_srun_never_works_ends_and_says_so(here, monkeypatch):
    break_command(monkeypatch, "srun")
    job = sbatch("allocation.sbatch", "--nodes=1 --time=20", write_study(here, SECONDS_LEFT))
    until(lambda: job not in queue(), PATIENCE)
    assert job_facts(job)["ExitCode"] == "2:0"
    assert "the workers' srun keeps ending" in Path(f"uqflow-{job}.log").read_text()
    assert not [*Path().glob(".uqflow-keys-*")]
