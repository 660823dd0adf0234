"""Studies whose model notes every call on disk, and the real command line to run and kill them."""

import json
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import psutil

REPEAT_WINDOW = 2.0  # a kill may cost the runs that ended this many seconds before it

MODEL = """\
import os
import time

def note(event, x1):
    with open({log!r}, "a") as log:
        log.write(f"{{event}} {{x1!r}} {{time.time()}}\\n")

def model(x1, x2):
    note("start", x1)
    time.sleep({seconds})
    {body}
    note("end", x1)
    return x1 + 2 * x2
"""
STUDY = """\
[inputs]
x1 = {{ distribution = "uniform", low = 0, high = 1 }}
x2 = {{ distribution = "uniform", low = 0, high = 1 }}

[model]
python = "model.py:model"

[design]
{design}

{analyses}
"""


class Study:
    """y = x1 + 2 x2, whose Sobol' indices are 0.2 and 0.8. `body` is a line inside the model."""

    def __init__(self, folder, size=32, *, seconds=0, body="pass", analyses="[analysis.moments]"):
        self.folder = Path(folder) / "study"
        self.log = Path(folder) / "calls.log"
        self.folder.mkdir(parents=True)
        model = MODEL.format(log=str(self.log), seconds=seconds, body=body)
        (self.folder / "model.py").write_text(model)
        self.path.write_text(STUDY.format(design=f"size = {size}", analyses=analyses))

    @property
    def path(self):
        return self.folder / "study.toml"

    @property
    def store(self):
        return self.folder / "study.zarr"

    def edit(self, old, new, file="study.toml"):
        text = (self.folder / file).read_text()
        assert old in text
        (self.folder / file).write_text(text.replace(old, new))

    def events(self, kind):
        """The times of each run's starts or ends, by its x1."""
        times = defaultdict(list)
        lines = self.log.read_text().split("\n")[:-1] if self.log.exists() else []
        for event, x1, moment in map(str.split, lines):
            if event == kind:
                times[float(x1)].append(float(moment))
        return times

    def calls(self):
        return sum(map(len, self.events("start").values()))

    def wait_for_ends(self, count, process):
        wait_until(lambda: len(self.events("end")) >= count, process)

    def repeated_without_cause(self, kills):
        """Runs that were started again although no kill came within the window after their end."""
        starts = self.events("start")
        return [
            x1
            for x1, ends in self.events("end").items()
            for end in ends
            if max(starts[x1]) > end and not any(-1 < kill - end < REPEAT_WINDOW for kill in kills)
        ]


def start(*words, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-m", "uqflow", *map(str, words)], **pipes | options)


def finish(process):
    try:
        output, errors = process.communicate(timeout=240)
    finally:
        kill([process.pid] if process.poll() is None else [])
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def uqflow(*words, **options):
    return finish(start(*words, **options))


def uqflow_json(*words, **options):
    ended = uqflow(*words, "--json", **options)
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout)


def wait_until(condition, process=None, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def descendants(process):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(process.pid).children(recursive=True)
    return []


def workers(driver):
    """The driver starts one supervisor, whose children are the workers."""
    found = []
    for each in descendants(driver):
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(each.ppid()).ppid() == driver.pid:
                found.append(each)
    return found


def kill(targets):
    """SIGKILL processes that we started. Returns the time."""
    for target in targets:
        with suppress(psutil.NoSuchProcess):
            (psutil.Process(target) if isinstance(target, int) else target).kill()
    return time.time()


def are_gone(processes):
    for each in processes:
        with suppress(psutil.NoSuchProcess):
            if each.is_running() and each.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 4
    path.write_bytes(data)


DAMAGES = {
    "missing": Path.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-5]),
    "flipped": flip_a_bit,
}


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
