"""A worker is killed or stopped for real."""

import os
import signal
import time
from contextlib import suppress

import psutil
import pytest

from tests.models.helpers import all_end, eventually, listed_processes, python, write

# A child in the solver's group, and one that leaves it.
SOLVER = """
    #!/bin/sh
    trap 'echo 1.5; exit 0' TERM
    sleep 600 &
    first=$!
    "$2" -c 'import os; os.setsid(); os.system("echo $$; sleep 600")' >> "$1" &
    echo $$ $first >> "$1"
    wait
"""
START = (
    "import os, subprocess, sys; words = ['./solver', os.path.abspath('pids'), sys.executable]\n"
)
MODELS = {
    "command": "Command(words, scratch='scratch')",
    "function": "Model(lambda x: subprocess.call(words), isolate=True)",
}


@pytest.mark.parametrize("kind", MODELS)
def test_nothing_outlives_a_killed_worker(tmp_path, kind):
    write(tmp_path, {"solver": SOLVER})
    with python(f"{START}run({MODELS[kind]}, x=[0.0])", tmp_path) as worker:
        listed = listed_processes(tmp_path / "pids", 3)
        family = [each.pid for each in psutil.Process(worker.pid).children(recursive=True)]
        assert set(listed) < set(family)
        worker.kill()
        assert all_end(family)
    assert eventually(lambda: not list(tmp_path.glob("scratch/*")))


@pytest.mark.parametrize("guardian_is", ["on time", "late", "dead"])
def test_a_solver_that_leaves_politely_as_its_job_is_cancelled_has_no_result(tmp_path, guardian_is):
    write(tmp_path, {"solver": SOLVER})
    code = f"{START}print(run({MODELS['command']}, x=[0.0]).status, flush=True)"
    with python(code, tmp_path) as worker:
        listed = listed_processes(tmp_path / "pids", 3)
        # The worst order: the worker hears of it last.
        guardian, solver = sorted(
            psutil.Process(worker.pid).children(), key=lambda p: p.pid in listed
        )
        if guardian_is == "late":
            guardian.suspend()
        guardian.send_signal(signal.SIGKILL if guardian_is == "dead" else signal.SIGTERM)
        solver.terminate()
        assert all_end([solver.pid])
        time.sleep(0.3)  # in which the worker could take the solver's answer
        with suppress(psutil.NoSuchProcess):
            guardian.resume()
        os.kill(worker.pid, signal.SIGTERM)
        if guardian_is == "dead":  # so nobody else ends the child that left its group
            for pid in listed:
                with suppress(OSError):
                    os.killpg(os.getpgid(pid), signal.SIGKILL)
        assert worker.communicate()[0] == ""
        assert all_end(listed)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGUSR1"])
def test_a_guardian_that_is_signalled_as_it_starts_tells_of_it_and_stays(tmp_path, name):
    write(tmp_path, {"solver": SOLVER})
    code = f"""
        import os, signal, sys, time
        from uqflow.models.isolation.processes import Process, guard
        guard().start()
        guardian = guard()._process
        guardian.send_signal(signal.{name})
        print(guard().saw_stop_signal(), flush=True)
        Process(["./solver", "pids", sys.executable], cores=1)
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])  # which solvers would inherit
        print(guard()._process is guardian, blocked, flush=True)
        time.sleep(600)
    """
    with python(code, tmp_path) as worker:
        listed = listed_processes(tmp_path / "pids", 3)
        said = [worker.stdout.readline(), worker.stdout.readline()]
        worker.kill()
        assert all_end(listed)
    assert said == ["True\n", "True set()\n"]
