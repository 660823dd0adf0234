import ctypes
import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from tests.models.helpers import all_end, listed_processes, run, write
from uqflow.core.status import Status
from uqflow.errors import ModelError, UQFlowWarning
from uqflow.models.base import Setting, Stopped
from uqflow.models.function.model import Model
from uqflow.models.isolation import processes

PROTECT = Setting(protect=True)


def test_one_warm_process_serves_batch_after_batch(capfd):
    def model(x):
        print("chatter")
        heavy = "dask" in sys.modules
        return {"pid": os.getpid(), "threads": int(os.environ["OMP_NUM_THREADS"]), "dask": heavy}

    model = Model(model, outputs=["pid", "threads", "dask"], cores=3).frozen()
    batches = [run(model, x=[0.0, 1], setting=PROTECT).values for _ in range(2)]
    ((pid, threads, dask),) = np.unique(np.concatenate(batches), axis=0)
    assert (pid != os.getpid(), threads, dask) == (True, 3, False)
    printed = capfd.readouterr()
    assert (printed.out, printed.err.count("chatter")) == ("", 4)


@pytest.mark.parametrize("vectorized", [False, True])
def test_results_are_those_of_this_process_bit_for_bit(vectorized):
    def model(x):
        return np.sin(np.multiply.outer(np.where(x < 0.01, np.nan, x), np.arange(50)))

    model = Model(model, outputs={"T": {"dims": {"t": 50}}}, vectorized=vectorized, retries=1)
    x = np.random.default_rng(0).random(2500)
    here, there = run(model, x=x), run(model, x=x, setting=PROTECT)
    np.testing.assert_array_equal(there.values, here.values)
    np.testing.assert_array_equal(there.status != 0, x < 0.01)


def test_a_segfault_an_exit_and_a_hang_each_fail_one_run(tmp_path):
    log = tmp_path / "calls"

    def model(x):
        with log.open("a") as file:
            file.write(f"{x} ")
        if x == 1:
            ctypes.string_at(0)
        if x == 3:
            os._exit(7)
        time.sleep(600 if x == 4 else 0)
        return 1 / (x - 5)

    done = run(Model(model, timeout=1), x=np.arange(7))
    assert done.status.tolist() == [0, Status.CRASH, 0, Status.CRASH, Status.TIMEOUT, 1, 0]
    assert log.read_text().split() == list("0123456")
    assert "SIGSEGV" in done.messages[1].splitlines()[0]
    assert "exited with code 7" in done.messages[3]
    assert all("in model" in done.messages[row] for row in (1, 4, 5))


@pytest.mark.timeout(60)
def test_a_crash_at_the_end_of_a_long_stack_is_no_hang():
    def model(x, depth=90):
        return model(x, depth - 1) if depth else os.abort()

    assert run(Model(model, isolate=True), x=np.arange(1.0)).status.tolist() == [Status.CRASH]


def test_a_vectorized_crash_is_traced_to_its_run():
    model = Model(lambda x: os.abort() if 2 in x else x, vectorized=True, isolate=True)
    assert run(model, x=np.arange(4.0)).status.tolist() == [0, 0, Status.CRASH, 0]


def test_a_crash_is_retried(tmp_path):
    def model(x):
        if x and not (tmp_path / "seen").exists():
            (tmp_path / "seen").touch()
            os.abort()
        return x

    assert run(Model(model, retries=1, isolate=True), x=[0.0, 1]).values.tolist() == [[0], [1]]


def test_a_wrong_shape_is_refused_from_the_process_too():
    with pytest.raises(ModelError, match="shape"):
        run(Model(lambda x: [x, x], isolate=True), x=[0.0, 1])


def test_a_stop_ends_the_process_and_what_it_started(tmp_path):
    pids = tmp_path / "pids"

    def model(x):
        stray = subprocess.Popen(["sleep", "600"], start_new_session=True)
        pids.write_text(f"{os.getpid()} {stray.pid}")
        stray.wait()

    with pytest.raises(Stopped):
        run(Model(model, isolate=True), x=[0.0], stop=lambda: pids.exists() and pids.read_text())
    assert all_end(listed_processes(pids, 2))


def test_a_lone_kill_is_a_crash_but_not_if_a_stop_follows(tmp_path, monkeypatch):
    def model(x):
        (tmp_path / "dying").touch()
        os.kill(os.getpid(), signal.SIGKILL)

    def soon_after():
        return (tmp_path / "dying").exists() and time.time() > died() + 0.3

    def died():
        return (tmp_path / "dying").stat().st_mtime

    with pytest.raises(Stopped):
        run(Model(model, isolate=True), x=[0.0], stop=soon_after)
    monkeypatch.setattr(processes, "GRACE_SECONDS", 0.1)
    assert "out of memory" in run(Model(model, isolate=True), x=[0.0]).messages[0]


def test_a_function_that_cannot_be_pickled_runs_here():
    lock = threading.Lock()
    with pytest.warns(UQFlowWarning, match="no timeout.*cannot be pickled"):
        done = run(Model(lambda x: lock.locked() + os.getpid(), timeout=5), x=[0.0])
    assert done.values.tolist() == [[os.getpid()]]


def test_the_process_sees_the_variables_as_they_are_now(tmp_path, monkeypatch):
    files = {
        "gains.py": "GAIN = 1\ndef amplify(x): return GAIN * x",
        "amplifier.py": "import gains\nBIAS = 0\ndef model(x): return gains.amplify(x) + BIAS",
    }
    monkeypatch.syspath_prepend(write(tmp_path, files))
    amplifier = importlib.import_module("amplifier")
    model = Model(amplifier.model, isolate=True)
    assert run(model, x=[2.0]).values.tolist() == [[2]]
    amplifier.BIAS, amplifier.gains.GAIN = 100, 10
    assert run(pickle.loads(pickle.dumps(model)), x=[2.0]).values.tolist() == [[120]]


def test_a_lambda_runs_protected_on_a_dask_worker(client):
    model = Model(lambda x: os.abort() if x else 5.0)
    done = client.submit(lambda: run(model, x=[0.0, 1], setting=PROTECT).status.tolist())
    assert done.result() == [0, Status.CRASH]
