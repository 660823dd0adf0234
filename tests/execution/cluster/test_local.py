"""Drivers with local workers, as a shell starts and stops them."""

import os
import signal

import psutil
import pytest

from tests.execution.cluster.helpers import has_ended, python, stray_lines, until, write_study
from uqflow.execution.cluster.backend import own_scheduler

SCRIPT = """
import sys
import uqflow as uq

def only_loopback(event, arguments):
    if event in ("socket.bind", "socket.connect") and isinstance(arguments[1], tuple):
        if arguments[1][0] not in ("127.0.0.1", "::1"):
            print("refused", event, arguments[1])
            raise OSError("this test allows only loopback")

sys.addaudithook(only_loopback)
print("started")
print(uq.run("study.toml", workers=2).status.done)
"""
KILLS_ITS_WORKER_ONCE = """
import os, signal

def f(x):
    try:
        os.mkdir({mark!r})
    except FileExistsError:
        return x
    os.kill(os.getppid(), signal.SIGKILL)
    signal.pause()
"""
WAITS = """
import os, signal

def f(x):
    os.mkdir(f"{folder}/running-{{x}}")
    signal.pause()
"""


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_is_quiet_about_a_killed_worker(tmp_path):
    write_study(tmp_path, KILLS_ITS_WORKER_ONCE.format(mark=str(tmp_path / "killed")))
    (tmp_path / "script.py").write_text(SCRIPT)
    with python("script.py", cwd=tmp_path) as driver:
        output, log = driver.communicate(timeout=200)
    assert (output, stray_lines(log)) == ("started\n8\n", [])
    assert (tmp_path / "killed").exists()


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
@pytest.mark.slow
def test_a_driver_that_is_stopped_leaves_no_process_and_no_noise(tmp_path, number, code):
    study = write_study(tmp_path, WAITS.format(folder=tmp_path))
    with python("-c", "from uqflow.cli import main; main()", "run", study, "--workers=2") as driver:
        until(lambda: len(list(tmp_path.glob("running-*"))) == 2)
        family = psutil.Process(driver.pid).children(recursive=True)
        os.killpg(driver.pid, number)
        output, log = driver.communicate(timeout=90)
    assert (driver.returncode, output, stray_lines(log)) == (code, "", [])
    assert len(family) >= 3
    until(lambda: all(map(has_ended, family)), 30)


def test_a_timer_of_dasks_that_nobody_heeds_is_not_reported_after_the_end(caplog):
    with own_scheduler(None, host="127.0.0.1", port=0) as client:
        timer = client.loop.asyncio_loop.create_future()
        timer.set_exception(TimeoutError("Timeout"))
    del timer
    assert "never retrieved" not in caplog.text
