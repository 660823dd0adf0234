"""What a run's launcher is told. The cluster tests have real Open MPI and SLURM."""

import os
import sys
from pathlib import Path

import pytest

import uqflow as uq
from uqflow.models.command.ranks import Launch

INPUTS = uq.Inputs({"x": uq.distribution("uniform", low=0, high=1)})


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("solver -n 4", ("", None, None)),
        ("./mpirun_notes/solver --srun-mode", ("", None, None)),
        ("# mpirun -n 8 solver\nsolver", ("", None, None)),
        ("mpirun solver -n 1000", ("mpirun", None, None)),
        ("mpirun --oversubscribe solver -n 1000", ("mpirun", None, None)),
        ("/opt/mpi/bin/mpiexec.hydra -genv A 3 -np 4 solver -n 1000", ("mpiexec", 4, None)),
        ("mpirun --mca btl self,vader -x A=1 \\\n -n 6 solver", ("mpirun", 6, None)),
        ("srun --mpi=pmix --ntasks=2 -c4 solver", ("srun", 2, 4)),
        ("mpirun -n 1 mesh\nmpirun -n 4 solve", ("mpirun", 4, None)),
        ('mpirun -n "$N" solver', ("mpirun", None, None)),
        ('run(["mpirun", "-n", "3", "solver"])', ("mpirun", 3, None)),
    ],
)
def test_a_launcher_is_found_with_its_own_options(text, found):
    assert Launch.of([text]) == found


def seen_by_a_run(tmp_path, words, cores, expression, **options):
    """`expression` as a program that is named like a launcher computes it."""
    program = tmp_path / "bin" / Path(words[0]).name
    program.parent.mkdir(exist_ok=True)
    program.write_text(f"#!{sys.executable}\nfrom os import environ as e\nprint({expression})\n")
    program.chmod(0o755)
    env = {"PATH": f"{program.parent}:{os.environ['PATH']}"} | options
    outputs = {"y": {"file": "stdout", "regex": r"(\S+)"}}
    model = uq.Command([*words, "{{ x }}"], outputs=outputs, cores=cores, env=env)
    return uq.evaluate(model, uq.sample(INPUTS, 1))["y"].values.item()


@pytest.mark.parametrize(
    ("command", "threads"),
    [("mpirun -n 4", 1), ("mpirun", 1), ("mpirun -n 2", 2), ("srun -c 4", 4), ("solver", 4)],
)
def test_the_ranks_of_a_run_share_its_cores(tmp_path, command, threads):
    assert seen_by_a_run(tmp_path, command.split(), 4, "e['OPENBLAS_NUM_THREADS']") == threads


def test_the_models_own_variables_come_last(tmp_path):
    assert seen_by_a_run(tmp_path, ["mpirun"], 4, "e['OMP_NUM_THREADS']", OMP_NUM_THREADS="3") == 3


@pytest.mark.parametrize(
    ("variable", "value", "slots"),
    [
        ("PBS_NODEFILE", os.devnull, "len(open(e['PBS_NODEFILE']).readlines())"),
        ("LSB_JOBID", "7", "e['LSB_MCPU_HOSTS'].split()[1]"),
        ("SLURMD_NODENAME", "n1", "e['SLURM_TASKS_PER_NODE']"),
    ],
)
@pytest.mark.parametrize("program", ["mpirun", "solver"])
def test_a_run_has_a_slot_for_each_core(tmp_path, monkeypatch, variable, value, slots, program):
    monkeypatch.setenv(variable, value)
    assert seen_by_a_run(tmp_path, [program], 3, slots) == 3


@pytest.mark.parametrize(("command", "cores"), [("mpirun -n 64", 1), ("srun", 64), ("solver", 1)])
def test_a_launch_that_spans_nodes_sees_the_whole_job(tmp_path, monkeypatch, command, cores):
    for name, value in {"D_NODENAME": "n1", "_CPUS_ON_NODE": "16", "_NNODES": "4"}.items():
        monkeypatch.setenv(f"SLURM{name}", value)
    assert seen_by_a_run(tmp_path, command.split(), cores, "e['SLURM_NNODES']") == 4


@pytest.mark.slow
def test_a_time_out_names_more_ranks_than_cores(tmp_path):
    (tmp_path / "srun").write_text("#!/bin/sh\nsleep 60\n")
    (tmp_path / "srun").chmod(0o755)
    outputs = {"y": {"file": "stdout", "regex": r"(\S+)"}}
    model = uq.Command([f"{tmp_path}/srun", "-n", "4", "{{ x }}"], outputs=outputs, timeout=0.2)
    with pytest.raises(uq.FailedRunsError, match="4 ranks with cores = 1"):
        uq.run(uq.Study(INPUTS, model, {"size": 2}, ["moments"]), store=tmp_path / "s.zarr")
