import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.execution.cluster.helpers import ROOT, until
from tests.execution.cluster.slurm_commands import queue, shell
from tests.execution.cluster.two_nodes import two_nodes


@contextmanager
def slurm_folder():
    """For the daemons' files, with this environment's `uqflow` on PATH."""
    folder = Path(tempfile.mkdtemp(prefix="uqflow-slurm-", dir="/tmp"))
    folder.chmod(0o755)  # munged insists, for every folder above its socket
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        try:
            yield folder
        finally:
            shutil.rmtree(folder)


@pytest.fixture(scope="module")
def slurm():
    """A real SLURM of one node on loopback."""
    script = ["bash", ROOT / "cluster" / "one-node-slurm.sh"]
    with slurm_folder() as folder:
        try:
            subprocess.run([*script, "start", folder], check=True)
            yield folder
        finally:
            subprocess.run([*script, "stop", folder], check=True)


@pytest.fixture
def here(slurm, tmp_path, monkeypatch):
    """An empty current folder. The queue is emptied afterwards, or one failure brings the next."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("UQFLOW_HOST", "127.0.0.1")
    yield tmp_path
    shell("scancel", "--partition=debug")
    until(lambda: not queue())


@pytest.fixture
def nodes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with slurm_folder() as folder, two_nodes(folder) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def mpi_solver(tmp_path_factory):
    """The path of `ranks.c`, compiled with the Open MPI on PATH."""
    program = tmp_path_factory.mktemp("mpi") / "ranks"
    subprocess.run(["mpicc", "-o", program, Path(__file__).with_name("ranks.c")], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMPI_ALLOW_RUN_AS_ROOT", "1")
        patch.setenv("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
        # Shared memory between ranks, and loopback for the launcher.
        patch.setenv("OMPI_MCA_pml", "ob1")
        patch.setenv("OMPI_MCA_btl", "self,vader")
        patch.setenv("OMPI_MCA_oob_tcp_if_include", "lo")
        yield str(program)
