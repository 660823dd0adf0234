"""PBS and LSF, against stand-ins for their commands that run each job script on this machine."""

import os
import signal
import stat

import pytest

from tests.execution.cluster.helpers import until, write_site
from uqflow.errors import UQFlowError
from uqflow.execution.cluster import NotRun, connect, jobs
from uqflow.execution.cluster.batch import JobQueue

# A job's number is its process id. It stays in the queue while the file `held` is there.
SUBMIT = """
script=$(mktemp -p "$SPOOL"); cat "$@" >"$script"
if grep -q nosuch "$script"; then echo "Unknown queue" >&2; exit 1; fi
(   while [ -e "$SPOOL/held" ]; do sleep 0.1; done
    exec bash "$script" 2>"$SPOOL/../logs/uqflow-worker-$BASHPID.err"
) >/dev/null 2>&1 </dev/null &
touch "$SPOOL/$!.job"; printf '{}\\n' $!
"""
CANCEL = 'for id; do id=${id%%.*}; rm "$SPOOL/$id.job" && kill $id; done; true'
LIST = """
echo '{header}'
for job in "$SPOOL"/*.job; do
    id=$(basename "$job" .job)
    grep -qs '^State:.[^Z]' /proc/$id/status || continue
    [ -e "$SPOOL/held" ] && state={waiting} || state={running}
    echo "{row}"
done
"""
COMMANDS = {
    "qsub": SUBMIT.format("%s.server"),
    "qdel": CANCEL,
    "qstat": LIST.format(
        header="Job ID Username Queue Jobname SessID NDS TSK Memory Time S Time",
        row="$id.server me workq uqflow-wo* -- 1 2 2gb 00:20 $state -- ",
        waiting="Q",
        running="R",
    ),
    "bsub": SUBMIT.format("Job <%s> is submitted to queue <normal>."),
    "bkill": CANCEL,
    "bjobs": LIST.format(
        header="JOBID USER STAT QUEUE FROM_HOST EXEC_HOST JOB_NAME SUBMIT_TIME",
        row="$id me $state normal login - uqflow-worker Jan 1 12:00",
        waiting="PEND",
        running="RUN",
    ),
}


@pytest.fixture
def spool(tmp_path, monkeypatch):
    spool = tmp_path / "spool"
    spool.mkdir()
    for name, text in COMMANDS.items():
        (spool / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (spool / name).chmod(0o755)
    monkeypatch.setenv("SPOOL", str(spool))
    monkeypatch.setenv("PATH", f"{spool}{os.pathsep}{os.environ['PATH']}")
    return spool


@pytest.mark.slow
def test_pbs_jobs_wait_work_are_replaced_and_leave(spool, tmp_path):
    (spool / "held").touch()
    with connect(site=write_site(tmp_path, scheduler="pbs", max_jobs=1)) as pool:
        first = pool.submit(os.getppid, seconds=1)
        assert pool.poll() == "1 job waits in the queue"
        [keys] = (tmp_path / "private").iterdir()
        assert stat.S_IMODE(keys.stat().st_mode) == 0o700
        assert pool.client.scheduler.address.startswith("tls://")

        (spool / "held").unlink()
        job = first.result(90)
        assert (spool / f"{job}.job").exists()
        with pytest.raises(NotRun):
            pool.submit(lambda: (os.kill(job, signal.SIGKILL), signal.pause()), seconds=1).result(
                90
            )
        until(lambda: not pool.slots())
        assert pool.submit(os.getppid, seconds=1).result(90) != job
    assert not list(spool.glob("*.job"))
    assert not keys.exists()


def test_lsf_jobs_work_and_refuse_a_run_that_is_longer_than_they_are(spool, tmp_path):
    site = write_site(tmp_path, scheduler="lsf", lsf_units="mb", cores=5, tls=False)
    with connect(site=site, cores=2) as pool:
        assert pool.submit(os.getenv, "OMP_NUM_THREADS", seconds=1).result(90) == "2"
        until(lambda: pool.slots() == 2)
        too_long = pool.submit(os.getpid, seconds=3600)
        with pytest.raises(UQFlowError, match=r"takes about 3,600 s.* Raise walltime"):
            until(lambda: pool.poll() is None)
    assert too_long.cancelled()
    assert not list(spool.glob("*.job"))


def test_jobs_that_end_at_once_are_reported_with_their_log(spool, tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "MAX_SETBACKS", 1)
    site = write_site(tmp_path, scheduler="pbs", job_script_prologue=["no_such_module || exit"])
    expected = r"(?s)jobs keep failing.*no_such_module: command not found"
    with pytest.raises(UQFlowError, match=expected), connect(site=site) as pool:
        until(lambda: pool.poll() is None)


@pytest.mark.parametrize(
    ("keys", "cores", "message"),
    [
        ({"queue": "nosuch"}, 1, "qsub refused the worker job: Unknown queue. Check queue"),
        ({}, 4, "a run needs 4 cores, but a job has 2"),
        ({"log_directory": "/dev/null/logs"}, 1, "cannot make the folder /dev/null/logs"),
    ],
)
def test_a_job_that_cannot_work_is_refused_at_once(spool, tmp_path, keys, cores, message):
    site = write_site(tmp_path, scheduler="pbs", **keys)
    with pytest.raises(UQFlowError, match=message), connect(site=site, cores=cores):
        pass
    assert not [*spool.glob("*.job"), *tmp_path.glob("private/*")]


def test_a_machine_without_the_batch_system_is_told_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    site = write_site(tmp_path)
    with pytest.raises(UQFlowError, match="sbatch was not found on PATH"), connect(site=site):
        pass


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_janitor_that_is_signalled_as_it_starts_still_removes_the_keys(tmp_path, number):
    (private := tmp_path / "keys").mkdir()
    queue = JobQueue("pbs", private)
    queue._janitor.send_signal(number)
    queue.close()
    assert not private.exists()
