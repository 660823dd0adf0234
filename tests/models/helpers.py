"""Running a model on a few points, and watching real processes."""

import os
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager

import numpy as np
import psutil

from uqflow.models.base import Outcomes, Setting
from uqflow.models.points import Points


def run(model, *, first=0, constants=None, stop=lambda: False, setting=None, **columns):
    columns = {name: np.asarray(values) for name, values in columns.items()}
    size = len(next(iter(columns.values())))
    outcomes = Outcomes(model.own_outputs, size, stop)
    points = Points(np.arange(first, first + size), columns, constants or {})
    model.run(points, outcomes, setting or Setting())
    assert outcomes.count == size
    return outcomes


def write(folder, files):
    for name, text in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"))
        if path.read_text().startswith("#!"):
            path.chmod(0o755)
    return folder


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def listed_processes(file, count):
    """Wait until the file lists so many process ids."""
    assert eventually(lambda: file.exists() and len(file.read_text().split()) >= count)
    return [int(word) for word in file.read_text().split()]


def all_end(pids):
    def is_gone(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return eventually(lambda: all(map(is_gone, pids)), 10)


@contextmanager
def python(code, folder):
    """Another Python, which has `run`, `Model` and `Command`."""
    start = (
        "from tests.models.helpers import run\n"
        "from uqflow.models.function.model import Model\n"
        "from uqflow.models.command.model import Command\n"
    )
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", start + textwrap.dedent(code)]
    with subprocess.Popen(command, cwd=folder, env=env, stdout=subprocess.PIPE, text=True) as child:
        try:
            yield child
        finally:
            child.kill()
