"""A batch system that gives no answer, holds jobs or serves several clusters, by stand-ins."""

import fcntl
import json
import os
import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import dask
import pytest

from tests.execution.cluster.helpers import python, until, write_site, write_study
from uqflow.errors import UQFlowError
from uqflow.execution.cluster import connect, jobs, submissions

COMMANDS = {
    "slurm": ("sbatch", "scancel", "squeue"),
    "pbs": ("qsub", "qdel", "qselect", "qstat"),
    "lsf": ("bsub", "bkill", "bjobs"),
}
every_system = pytest.mark.parametrize("system", COMMANDS)


class StandIn:
    def __init__(self, folder):
        self.folder, self._file = folder, folder / "site.json"
        self._file.write_text('{"jobs": [], "faults": {}}')
        program = f"{sys.executable} -IS {Path(__file__).with_name('stand_in.py')} {self._file}"
        for name in (name for names in COMMANDS.values() for name in names):
            (folder / name).write_text(f'#!/bin/sh\nexec {program} {name} "$@"\n')
            (folder / name).chmod(0o755)

    @contextmanager
    def editing(self):
        with self._file.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield (site := json.loads(self._file.read_text()))
            self._file.write_text(json.dumps(site))

    def fail(self, command, *faults):
        with self.editing() as site:
            site["faults"][command] = faults

    def change(self, job, **facts):
        with self.editing() as site:
            site["jobs"][job - 1] |= facts

    def live(self):
        """Whether each job that was ever submitted is still there."""
        with self.editing() as site:
            return [bool(job["state"]) for job in site["jobs"]]

    def connect(self, system="slurm", **keys):
        keys = {"scheduler": system, "tls": False, "max_jobs": 1} | keys
        return connect(site=write_site(self.folder, **keys))


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("SLURM_CONF", os.devnull)  # so that no real command finds a controller
    monkeypatch.setattr(submissions, "FIRST_PAUSE", 0.01)
    return StandIn(tmp_path)


@every_system
@pytest.mark.slow
def test_the_first_submission_is_tried_again_with_a_line_each_time(site, system, capsys):
    site.fail(COMMANDS[system][0], *["lost"] * 4)
    with site.connect(system):
        assert site.live() == [True]
    assert site.live() == [False]
    assert capsys.readouterr().err.count("; trying again in") == 4


@every_system
def test_a_job_whose_submission_got_no_answer_is_found_by_its_name(site, system):
    submit, _, find, *_ = COMMANDS[system]
    site.fail(submit, "taken")
    site.fail(find, "lost", "lost")  # and nothing is submitted while that is not known
    with site.connect(system):
        assert site.live() == [True]
    assert site.live() == [False]


@every_system
def test_a_job_that_appears_only_as_the_driver_ends_is_not_left_behind(site, system):
    site.fail(COMMANDS[system][0], "late")
    with site.connect(system):
        site.change(1, late=False)
    assert site.live() == [False, False]


@pytest.mark.slow
def test_a_job_that_appears_late_is_not_doubled(site):
    site.fail("sbatch", "late")
    with site.connect() as pool:
        site.change(1, late=False)
        until(lambda: (pool.poll(), sum(site.live()) == 1)[1])


def test_a_personal_account_that_goes_unused_is_named(site, capsys):
    personal = {"jobqueue.slurm.account": "wing", "jobqueue.slurm.queue": "gpu"}
    with dask.config.set(personal), site.connect(queue="long"):
        log = capsys.readouterr().err
    assert "the account 'wing' of Dask's jobqueue settings is not used" in log
    assert "gpu" not in log


@pytest.mark.parametrize("personal", [None, {"slurm": None}, {"slurm": "off"}])
def test_personal_settings_with_no_keys_do_no_harm(site, personal, capsys):
    """YAML reads a section whose keys are all commented out as None."""
    with dask.config.set(jobqueue=personal), site.connect():
        assert site.live() == [True]
    assert "jobqueue" not in capsys.readouterr().err


def test_a_listing_that_fails_every_other_time_keeps_no_job_from_being_submitted(site, monkeypatch):
    monkeypatch.setattr(submissions, "PATIENCE_SECONDS", 5)
    site.fail("sbatch", *["lost"] * 3)
    site.fail("squeue", *[None, "lost"] * 50)
    with site.connect():
        assert site.live() == [True]


@pytest.mark.parametrize(
    ("directive", "is_said"), [("--ntasks=4", True), ("-n4", True), ("--nice=4", False)]
)
def test_a_directive_that_multiplies_the_cpus_is_named(site, directive, is_said, capsys):
    with site.connect(job_extra_directives=[directive]):
        assert ("asks for 4 tasks, of 2 CPUs each" in capsys.readouterr().err) == is_said


@pytest.mark.slow
def test_ctrl_c_with_batch_jobs_is_no_success(site):
    options = ["--cluster", write_site(site.folder, tls=False)]
    with python(
        "-m", "uqflow", "run", write_study(site.folder, "def f(x): return x"), *options
    ) as driver:
        until(site.live)
        driver.send_signal(signal.SIGINT)
        assert "Interrupted. Finished runs are stored" in driver.communicate()[1]
    assert driver.returncode == 130
    assert site.live() == [False]


@pytest.mark.slow
def test_jobs_can_be_started_from_a_thread(site):
    code = (
        "import sys, threading; from uqflow.execution.cluster import connect\n"
        "def work():\n"
        "    with connect(site=sys.argv[1]): pass\n"
        "(thread := threading.Thread(target=work)).start(); thread.join()"
    )
    with python("-c", code, write_site(site.folder, tls=False)) as driver:
        assert driver.communicate()[1] == ""
    assert site.live() == [False]


def test_the_tries_have_an_end(site, monkeypatch):
    monkeypatch.setattr(submissions, "PATIENCE_SECONDS", 1)
    site.fail("sbatch", *["lost"] * 100)
    with pytest.raises(UQFlowError, match=r"submitted for 1 s: .*Socket timed"), site.connect():
        pass


def test_a_limit_on_a_users_jobs_is_waited_out(site):
    with site.connect(max_jobs=2) as pool:
        site.fail("sbatch", "limit", "limit", "lost", "limit")
        pool.want(4, 3600)
        until(lambda: (pool.poll(), site.live() == [True, True])[1], 20)


def test_a_cancellation_that_gets_no_answer_is_repeated(site):
    with site.connect():
        site.fail("scancel", "lost")
    assert site.live() == [False]


@pytest.mark.slow
def test_a_listing_that_fails_is_said_and_loses_no_job(site):
    with site.connect() as pool:
        site.fail("squeue", "lost")
        until(lambda: "not known: squeue failed" in pool.poll())
        until(lambda: pool.poll() == "1 job waits in the queue (Priority)")
        assert site.live() == [True]


@pytest.mark.parametrize("faults", [(), ("taken",)])
@pytest.mark.slow
def test_jobs_on_another_cluster_are_watched_and_cancelled_there(site, faults, monkeypatch):
    monkeypatch.setenv("SQUEUE_STATES", "RUNNING")
    with site.editing() as state:  # another job of the same number, on the local cluster
        state["jobs"] = [{"id": 1, "name": "own", "cluster": None, "state": "R", "late": False}]
    site.fail("sbatch", *faults)
    with site.connect(job_extra_directives=["--clusters=far"]) as pool:
        until(lambda: pool.poll() == "1 job waits in the queue (Priority)", 20)
    assert site.live() == [True, False]


@pytest.mark.parametrize(
    ("system", "held"),
    [("slurm", "PD launch failed requeued held"), ("pbs", "H"), ("lsf", "PSUSP")],
)
@pytest.mark.slow
def test_a_held_job_is_replaced(site, system, held, monkeypatch, capsys):
    monkeypatch.setattr(jobs, "HELD_SECONDS", 0)
    with site.connect(system) as pool:
        site.change(1, state=held)
        until(lambda: (pool.poll(), site.live() == [False, True])[1], 20)
    assert "is held" in capsys.readouterr().err


@pytest.mark.slow
def test_a_job_that_the_site_file_holds_is_left_to_its_user(site, monkeypatch):
    monkeypatch.setattr(jobs, "HELD_SECONDS", 0)
    with site.connect(job_extra_directives=["--hold"]) as pool:
        site.change(1, state="PD JobHeldUser")
        until(lambda: "JobHeldUser" in pool.poll())
        time.sleep(0.5)
        assert site.live() == [True]


@pytest.mark.parametrize(("sizes", "waits"), [("1-infinite 40 all", True), ("4-16 40 big", False)])
@pytest.mark.slow
def test_a_node_limit_is_waited_out_only_if_nodes_are_down(site, sizes, waits):
    (site.folder / "sinfo").write_text(f"#!/bin/sh\necho {sizes}\n")
    (site.folder / "sinfo").chmod(0o755)
    squeue = site.folder / "squeue"
    squeue.write_text(
        squeue.read_text().replace("exec", 'case "$*" in *%P*) echo all 1; exit;; esac; exec', 1)
    )
    with site.connect() as pool:
        site.change(1, state="PD PartitionNodeLimit")
        if waits:
            until(lambda: "PartitionNodeLimit" in pool.poll())
            time.sleep(1)
            assert pool.poll() == "1 job waits in the queue (PartitionNodeLimit)"
        else:
            with pytest.raises(UQFlowError, match="can never start"):
                until(lambda: pool.poll() is None, 20)
