"""Two compute nodes and a head node, on a network. `make test-cluster` runs these, as root."""

import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import uqflow as uq
from tests.execution.cluster.helpers import ROOT, stray_lines, until, write_site, write_study
from tests.execution.cluster.mpi_study import (
    assert_right,
    logged_ranks,
    side_by_side,
    write_mpi_study,
)
from tests.execution.cluster.slurm_commands import PATIENCE, UQFLOW
from tests.execution.cluster.two_nodes import ADDRESSES

pytestmark = pytest.mark.slurm

RUNS = 32
# Notes each run that it finishes. Once each node has made four, runs wait while `hold` is there.
MODEL = """
import os, socket, time
from pathlib import Path

def f(x):
    here, node = Path({folder!r}), socket.gethostname()
    while (here / "hold").exists() and (here / "made").read_text().count(node) >= 4:
        (here / f"waiting-{{node}}-{{os.getpid()}}").touch()
        time.sleep(0.1)
    time.sleep(1)
    with (here / "made").open("a") as made:
        print(x, node, file=made)
    return 3 * x
"""


def log_of_job(nodes, script, *arguments, meanwhile=lambda: None):
    job = nodes.shell("sbatch", "--parsable", "--time=20", ROOT / "cluster" / script, *arguments)
    meanwhile()
    state = ["squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%t"]
    until(lambda: nodes.shell(*state) not in ("PD", "R", "CG"), PATIENCE)
    log = Path(f"uqflow-{job}.log").read_text()
    assert nodes.shell(*state) == "CD", log
    return log


@contextmanager
def driver(nodes, study, site):
    command = [*nodes.on("head"), UQFLOW, "run", study, "--cluster", site]
    with Path("log").open("w") as log, subprocess.Popen(command, stderr=log) as process:
        try:
            yield process
        finally:
            process.kill()


def peers_of(nodes, node):
    """The addresses that the Python processes of a node are connected to."""
    lines = nodes.shell("ss", "-Htnp", "state", "established", node=node).splitlines()
    return {line.split()[3] for line in lines if "python" in line}


@pytest.mark.parametrize("way", ["jobs", "allocation"])
def test_a_node_that_loses_power_takes_no_finished_run_with_it(nodes, tmp_path, way):
    study = write_study(tmp_path, MODEL.format(folder=str(tmp_path)))
    study.write_text(study.read_text().replace("size = 8", f"size = {RUNS}"))
    Path("made").touch()
    Path("hold").touch()

    def strike():
        until(lambda: len([*Path().glob("waiting-*")]) == 4, PATIENCE)
        finished = len(Path("made").read_text().splitlines())
        until(lambda: uq.open_campaign("study.zarr").status.done == finished)
        [address] = {
            word
            for word in nodes.shell("ps", "-eo", "args", "-ww", node="n2").split()
            if "://" in word and "$" not in word
        }
        assert address.startswith(f"tls://{ADDRESSES['head' if way == 'jobs' else 'n1']}:")
        assert address.removeprefix("tls://") in peers_of(nodes, "n2")
        nodes.cut_power("n2")
        Path("hold").unlink()

    if way == "allocation":
        log_of_job(nodes, "allocation.sbatch", study, meanwhile=strike)
    else:
        with driver(nodes, study, write_site(tmp_path, host="head")) as run:
            strike()
            assert run.wait(PATIENCE) == 0
        assert stray_lines(Path("log").read_text()) == []

    runs = uq.open_campaign("study.zarr").runs.compute()
    np.testing.assert_allclose(runs["y"], 3 * runs["input_x"][:, 0])
    made = [line.split() for line in Path("made").read_text().splitlines()]
    assert len(made) == len({x for x, *_ in made}) == RUNS
    assert {node for _, node in made} == {"n1", "n2"}
    until(lambda: not nodes.shell("squeue", "--noheader", "--states=PD,R"))


@pytest.mark.parametrize(("launcher", "ranks"), [("srun", 1), ("srun", 2), ("mpirun", 2)])
def test_the_ranks_of_a_run_stay_on_its_node_and_off_other_runs_cores(
    nodes, mpi_solver, launcher, ranks
):
    study = write_mpi_study(launcher, mpi_solver, cores=ranks, seconds=2 / ranks)
    assert "error" not in log_of_job(nodes, "allocation.sbatch", study)
    assert_right(ranks)
    logged = logged_ranks()
    assert {each.host for each in logged} == {"n1", "n2"}
    assert len({(each.x, each.host) for each in logged}) == 8
    assert bool(side_by_side(logged)) == (ranks == 1)
    assert not any(one.cores & other.cores for one, other in side_by_side(logged))


def test_a_job_whose_sbatch_times_out_is_found_and_used(nodes, tmp_path):
    """The controller is stopped, and takes the request from its socket when it wakes."""
    study = write_study(tmp_path, "def f(x): return x")
    site = write_site(tmp_path, host="head", max_jobs=1)
    controller = (nodes.folder / "slurmctld.pid").read_text().strip()
    nodes.shell("kill", "-STOP", controller)
    with driver(nodes, study, site) as run:
        until(lambda: "Socket timed out on send/recv operation" in Path("log").read_text())
        nodes.shell("kill", "-CONT", controller)
        assert run.wait(PATIENCE) == 0
    assert uq.open_campaign("study.zarr").status.done == 8
    assert "job 1 was submitted after all" in Path("log").read_text()
    assert nodes.shell("squeue", "--noheader", "--states=all", "--format=%i %T") == "1 CANCELLED"
