"""Asks a test's own SLURM, which `SLURM_CONF` names."""

import os
import subprocess
import sys
from pathlib import Path

from tests.execution.cluster.helpers import ROOT, until

UQFLOW = Path(sys.executable).with_name("uqflow")
PATIENCE = 200


def shell(*command):
    assert "SLURM_CONF" in os.environ  # or SLURM would search the network for a controller
    # What a test sets to mislead uqflow must not mislead the test.
    env = {n: v for n, v in os.environ.items() if not n.startswith(("SQUEUE_", "SCANCEL_"))}
    return subprocess.check_output(command, text=True, env=env).strip()


def queue():
    return shell("squeue", "--noheader", "--format=%i").split()


def sbatch(script, options, *arguments):
    return shell("sbatch", "--parsable", *options.split(), ROOT / "cluster" / script, *arguments)


def job_facts(job):
    words = shell("scontrol", "show", "job", job).split()
    return dict(word.split("=", 1) for word in words if "=" in word)


def log_of_completed(job):
    until(lambda: job not in queue(), PATIENCE)
    log = Path(f"uqflow-{job}.log").read_text()
    assert job_facts(job)["JobState"] == "COMPLETED", log
    return log
