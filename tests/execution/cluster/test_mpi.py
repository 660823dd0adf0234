"""Real Open MPI under a real SLURM. `make test-cluster` runs these, as root."""

from pathlib import Path

import pytest

import uqflow as uq
from tests.execution.cluster.helpers import until, write_site
from tests.execution.cluster.mpi_study import (
    assert_right,
    logged_ranks,
    side_by_side,
    write_mpi_study,
)
from tests.execution.cluster.slurm_commands import log_of_completed, queue, sbatch

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("here")]


@pytest.mark.parametrize("launcher", ["mpirun -n 2", "mpirun", "srun --mpi=pmix"])
def test_runs_of_two_ranks_share_a_job(here, mpi_solver, launcher):
    study = write_mpi_study(launcher, mpi_solver, cores=2)
    uq.run(study, cluster=write_site(here, cores=4, max_jobs=1))
    assert_right(ranks=2)
    assert side_by_side(logged_ranks())
    assert queue() == []


@pytest.mark.parametrize("launcher", ["mpirun -n 2", "srun --mpi=pmix -n 2"])
def test_runs_of_two_ranks_share_an_allocation(mpi_solver, launcher):
    study = write_mpi_study(launcher, mpi_solver, cores=2)
    log_of_completed(sbatch("allocation.sbatch", "--nodes=1 --time=20", study))
    assert_right(ranks=2)
    assert side_by_side(logged_ranks())


def test_two_runs_on_this_machine_are_not_bound_to_one_core(mpi_solver):
    uq.run(write_mpi_study("mpirun -n 1", mpi_solver, cores=1, seconds=0.5), workers=2)
    assert_right(ranks=1)
    assert side_by_side(logged_ranks())


def test_more_ranks_than_cores_are_named_as_the_cause(here, mpi_solver):
    study = write_mpi_study("mpirun -n 2", mpi_solver, cores=1)
    with pytest.raises(uq.FailedRunsError, match="2 ranks with cores = 1; set cores = 2") as error:
        uq.run(study, cluster=write_site(here, max_jobs=1))
    assert "--retry-failed" in str(error.value)


def test_a_job_with_too_few_cpus_is_named_as_the_cause(mpi_solver):
    job = sbatch("requeue.sbatch", "--time=20", write_mpi_study("mpirun -n 2", mpi_solver, cores=2))
    until(lambda: job not in queue())
    assert "needs 2 CPUs, and its job had 1" in Path(f"uqflow-{job}.log").read_text()


def test_an_srun_on_a_login_node_starts_a_rank_for_each_core(mpi_solver):
    uq.run(write_mpi_study("srun --mpi=pmix", mpi_solver, cores=2, seconds=0))
    assert_right(ranks=2)


def test_a_time_out_frees_the_cores_of_an_srun_in_a_script(here, mpi_solver):
    Path("solve.sh").write_text(
        f'#!/bin/sh\nmkdir {here}/first && set -- "$1" "$2" "$3" 300\nsrun --mpi=pmix "$@"\n'
    )
    study = write_mpi_study("sh solve.sh", mpi_solver, cores=2, seconds=0)
    study.write_text(study.read_text().replace("cores = 2", "cores = 2\ntimeout = 8\nretries = 1"))
    uq.run(study, cluster=write_site(here, max_jobs=1))
    assert_right(ranks=2)
