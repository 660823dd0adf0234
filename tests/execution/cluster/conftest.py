import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.execution.cluster.helpers import ROOT


@pytest.fixture(scope="module")
def slurm():
    """A real SLURM of one node on loopback, with this environment's `uqflow` on PATH."""
    folder = Path(tempfile.mkdtemp(prefix="uqflow-slurm-", dir="/tmp"))
    folder.chmod(0o755)  # munged insists, for every folder above its socket
    script = ["bash", ROOT / "cluster" / "one-node-slurm.sh"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        try:
            subprocess.run([*script, "start", folder], check=True)
            yield
        finally:
            subprocess.run([*script, "stop", folder], check=True)
            shutil.rmtree(folder)
