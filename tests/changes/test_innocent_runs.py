"""A closed terminal, a suspended job and a leak are no fault of the run that meets them."""

import os
import pty
import subprocess
import sys
import time

import psutil
import pytest

import uqflow as uq
from tests.campaigns import descendants, kill, wait_until
from tests.changes.projects import gain

pytestmark = pytest.mark.slow

SCRIPTS = {
    "run": ["-m", "uqflow", "run", "study.toml", "--workers", "1"],
    "evaluate": [
        "-c",
        "import uqflow as uq\nstudy = uq.Study.from_file('study.toml')\n"
        "uq.evaluate(study.model, uq.sample(study.inputs, 8), store='study.zarr').compute()",
    ],
}


def start(project, **streams):
    project.study_file()
    process = subprocess.Popen([sys.executable, *SCRIPTS[project.driver]], **streams)
    wait_until(project.log.read_text, process)
    return process


@pytest.mark.parametrize("isolate", ["true", "false"])
@pytest.mark.parametrize("opened", [os.pipe, pty.openpty], ids=["pipe", "terminal"])
def test_printing_to_a_reader_that_has_gone_fails_no_run(project, opened, isolate):
    source = """
        import os, subprocess, sys, time, calls
        def f(a):
            calls.note(a)
            while not os.path.exists(os.path.dirname(__file__) + "/closed"):
                time.sleep(0.02)
            print("step", flush=True)
            print("residual", file=sys.stderr)
            subprocess.run(["echo", "mesh"], check=True)
            return a
    """
    project.write({"model.py": source})
    project.model += f"\nisolate = {isolate}"
    reader, writer = opened()
    with start(project, stdout=writer, stderr=writer) as process:
        os.close(reader)
        os.close(writer)
        project.write({"closed": ""})
        process.wait(100)
    assert gain(uq.open_campaign(project.store).runs.compute()) == 1


@pytest.mark.parametrize("kind", ["function", "solver"])
def test_the_time_that_a_job_is_suspended_does_not_count(project, kind):
    source = """
        import os, sys, time, calls
        def f(a):
            calls.note(a)
            while not os.path.exists(os.path.dirname(__file__) + "/resumed"):
                time.sleep(0.02)
            return a
        if __name__ == "__main__":
            print(f(float(sys.argv[1])))
    """
    project.write({"model.py": source})
    if kind == "solver":
        project.model = 'command = ["python", "model.py", "{{ a }}"]\noutputs.y = {}'
    project.model += "\ntimeout = 3"
    with start(project, stdout=subprocess.DEVNULL) as process:
        job = [psutil.Process(process.pid), *descendants(process)]
        try:
            for each in job:
                each.suspend()
            time.sleep(4)
            for each in job:
                each.resume()
            time.sleep(0.3)
            project.write({"resumed": ""})
            assert process.wait(100) == 0
        finally:
            kill(job)
    assert gain(uq.open_campaign(project.store).runs.compute()) == 1


@pytest.mark.parametrize(
    ("limit", "leak"),
    [
        ("RLIMIT_AS, 2 * [psutil.Process().memory_info().vms + 2**28]", "bytearray(2**26)"),
        ("RLIMIT_NOFILE, [40, 40]", "[open(os.devnull) for _ in range(8)]"),
        (None, "len(HELD) < 3 or os.kill(os.getpid(), 9)"),
    ],
    ids=["memory", "files", "killed"],
)
def test_a_process_that_leaks_is_replaced(project, limit, leak):
    source = f"""
        import os, psutil, resource
        HELD = []
        def f(a):
            if not HELD:
                {f"resource.setrlimit(resource.{limit})" if limit else "pass"}
            HELD.append({leak})
            return a
    """
    project.write({"model.py": source})
    assert gain(project.from_file(16)) == 1


def test_a_run_that_needs_too_much_memory_fails_alone(alone):
    alone.write({"model.py": "def f(a): return len(bytearray(2**60)) if a > 0.75 else a"})
    runs = alone.from_file()
    assert (runs["run_status"] == (runs["input_x"][:, 0] > 0.75)).all()
