"""Site files, and the job scripts that they give."""

import re
import shlex
import subprocess
from pathlib import Path

import dask
import pytest

from tests.execution.cluster.helpers import ROOT, write_site
from uqflow.errors import UQFlowError
from uqflow.execution.cluster import worker
from uqflow.execution.cluster.script import job_script, new_job_name
from uqflow.execution.cluster.sitefile import read_site

ADDRESS = "tls://127.0.0.1:8786"
# What each shipped file asks for: 8 cores on one node, 16 GB (14.9 GiB) and two hours.
DIRECTIVES = {
    "slurm": ["-p compute", "-n 1", "--cpus-per-task=8", "--mem=15G", "-t 02:00:00"],
    "pbs": ["-q workq", "-l select=1:ncpus=8:mem=15GB", "-l walltime=02:00:00", "-m n"],
    "lsf": ["-q normal", "-n 8", '-R "span[hosts=1]"', "-M 16000", "-W 02:00"],
}
PREFIXES = {"slurm": "#SBATCH", "pbs": "#PBS", "lsf": "#BSUB"}


def worker_options(script):
    words = shlex.split(script.strip().splitlines()[-1])
    return worker.parse(words[words.index("uqflow.cluster.worker") + 1 :])


@pytest.mark.parametrize("system", DIRECTIVES)
def test_a_shipped_site_file_gives_the_job_that_it_describes(system):
    site = read_site(ROOT / "cluster" / f"{system}.toml")
    script = job_script(site, 1, ADDRESS, "job1", Path("/my keys"))
    assert {f"{PREFIXES[system]} {each}" for each in DIRECTIVES[system]} <= {*script.splitlines()}
    assert "+ 7140))" in script  # runs end a minute before the wall time
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    options = worker_options(script)
    assert (options.scheduler, options.workers, options.nthreads) == (ADDRESS, 8, 1)
    assert options.tls_key == "/my keys/key.pem"


@pytest.mark.parametrize("system", DIRECTIVES)
def test_the_keys_in_comments_work_when_they_are_switched_on(system, tmp_path):
    text = (ROOT / "cluster" / f"{system}.toml").read_text()
    (tmp_path / "site.toml").write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    script = job_script(read_site(tmp_path / "site.toml"), 1, ADDRESS, "job1", None)
    assert re.search(rf"{PREFIXES[system]} -[AP] \"?my-project", script)
    assert "\nmodule load ngspice\n" in script
    assert worker_options(script).interface == "ib0"


@pytest.mark.parametrize(
    ("keys", "cores", "workers"), [({}, 4, 2), ({}, 3, 2), ({}, 8, 1), ({"processes": 3}, 1, 3)]
)
def test_a_jobs_runs_and_threads_fit_its_cores(tmp_path, keys, cores, workers):
    site = read_site(write_site(tmp_path, cores=8, **keys))
    options = worker_options(job_script(site, cores, ADDRESS, "job1", None))
    assert options.workers == workers
    assert options.nthreads >= cores
    assert options.workers * options.nthreads <= 8


@pytest.mark.parametrize(
    ("system", "walltime", "seconds"),
    [
        ("slurm", "30", 1800),
        ("slurm", "02:30", 150),
        ("slurm", "1-12", 129600),
        ("slurm", "2-00:00:01", 172801),
        ("pbs", "90", 90),
        ("lsf", "02:30", 9000),
        ("lsf", "1.5h", 5400),
    ],
)
def test_a_wall_time_means_what_it_does_to_that_system(tmp_path, system, walltime, seconds):
    assert read_site(write_site(tmp_path, scheduler=system, walltime=walltime)).walltime == seconds


def test_a_dask_jobqueue_file_is_a_site_file(tmp_path):
    (tmp_path / "jobqueue.yaml").write_text(
        "jobqueue:\n  pbs:\n    name: dask-worker\n    cores: 36\n    memory: 100GB\n"
        "    walltime: 12:00:00\n    project: 1234\n    queue: null\n    local-directory: $TMPDIR\n"
    )
    site = read_site(tmp_path / "jobqueue.yaml")
    assert (site.scheduler, site.cores, site.memory) == ("pbs", 36, 10**11)
    assert (site.walltime, site.account, site.local_directory) == (43200, "1234", "$TMPDIR")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheduler": "slrum"}, "scheduler: 'slrum' is not known; did you mean 'slurm'"),
        ({"wall_time": "1h"}, "wall_time: is not a key of a site file; did you mean 'walltime'"),
        ({"cores": 0}, "cores: must be greater than or equal to 1, not 0"),
        ({"memory": 16}, "memory: give an amount with its unit"),
        ({"walltime": "soon"}, "walltime: give a time such as"),
        ({"processes": 3}, r"processes: 3 is above cores \(2\)"),
        ({"interface": "ib0"}, "host and interface exclude each other"),
        ({"queue": "one\ntwo"}, "queue: must be one line of text"),
        ({"lsf_units": "mb"}, "lsf_units: is for lsf, not slurm"),
    ],
)
def test_a_mistake_is_named(tmp_path, keys, message):
    with pytest.raises(UQFlowError, match=f"site.toml: {message}"):
        read_site(write_site(tmp_path, **keys))


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "site.toml"), ("cores = ", "site.toml: Invalid"), ("cores = 2", "memory: is missing")],
)
def test_a_missing_or_broken_file_is_named(tmp_path, text, message):
    if text:
        (tmp_path / "site.toml").write_text(text)
    with pytest.raises(UQFlowError, match=message):
        read_site(tmp_path / "site.toml")


@pytest.mark.parametrize("system", DIRECTIVES)
def test_a_personal_jobqueue_file_changes_no_job(system, tmp_path):
    site = read_site(write_site(tmp_path, scheduler=system))
    before = job_script(site, 1, ADDRESS, "job1", None)
    personal = {"job-cpu": 64, "job-mem": "1TB", "ncpus": 64, "mem": 10**12, "queue": "gpu"}
    personal |= {"resource-spec": "nodes=9", "interface": "ib9", "env-extra": ["exit"]}
    with dask.config.set({f"jobqueue.{system}.{key}": value for key, value in personal.items()}):
        assert job_script(site, 1, ADDRESS, "job1", None) == before
        assert dask.config.get(f"jobqueue.{system}.queue") == "gpu"


def test_a_pbs_job_has_the_mpi_slots_of_one_run():
    script = job_script(read_site(ROOT / "cluster" / "pbs.toml"), 4, ADDRESS, "job1", None)
    assert "#PBS -l select=1:ncpus=8:mpiprocs=4:mem=15GB\n" in script


@pytest.mark.parametrize(
    ("system", "directive"),
    [("slurm", "--job-name=wing --qos=low"), ("pbs", "-N wing"), ("lsf", '-J "wing"')],
)
def test_a_name_that_the_site_file_gives_starts_that_of_each_job(system, directive, tmp_path):
    site = read_site(write_site(tmp_path, scheduler=system, job_extra_directives=[directive]))
    name = new_job_name(site)
    assert name.startswith("wing-") and name != new_job_name(site)
    script = job_script(site, 1, ADDRESS, "job1", None, name)
    assert re.findall(r"(?:-[JN] |--job-name=)(\S+)", script) == [name]
    assert ("#SBATCH --qos=low\n" in script) == (system == "slurm")
