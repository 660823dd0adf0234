"""What the cluster tests share: waiting, drivers in processes of their own, and site files."""

import json
import re
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[3]


def until(condition, seconds=90):
    """The first true value of `condition()`. The limit is generous, for busy machines."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.05)
    return value


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def python(*arguments, **options):
    """Python in a session of its own, as a shell starts it. Nothing of it outlives the test."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        each.kill()


def write_site(folder, **keys):
    """A site file for small jobs that stay on loopback and write only under `folder`."""
    keys = {
        "scheduler": "slurm",
        "cores": 2,
        "memory": "2GB",
        "walltime": "20m",
        "max_jobs": 2,
        "host": "127.0.0.1",
        "shared_temp_directory": str(folder / "private"),
        "local_directory": str(folder / "scratch"),
        "log_directory": str(folder / "logs"),
    } | keys
    path = folder / "site.toml"
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return path


def write_study(folder, code="", model='python = "model.py:f"\noutputs = ["y"]'):
    """Eight runs of `f(x)`, with x uniform on (0, 1)."""
    (folder / "model.py").write_text(code)
    (folder / "study.toml").write_text(
        '[inputs]\nx = { distribution = "uniform", low = 0, high = 1 }\n'
        f'[model]\n{model}\n[design]\nmethod = "sobol"\nsize = 8\n[analysis.moments]\n'
    )
    return folder / "study.toml"


def stray_lines(log):
    """Whatever in a driver's log is not a line of its own, which starts with the time."""
    return [line for line in log.splitlines() if not re.match(r"[\d-]{10} [\d:]{8} \S", line)]
