import io
import os
import pty
import re
import subprocess
import sys

import pytest

from uqflow.execution import progress
from uqflow.execution.progress import Progress, log

STAMP = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d "


@pytest.fixture
def clock(monkeypatch):
    class Clock:
        now = 0.0
        strftime = staticmethod(progress.time.strftime)

        def monotonic(self):
            return self.now

    monkeypatch.setattr(progress, "time", Clock())
    return progress.time


def logged(capsys):
    out, err = capsys.readouterr()
    assert out == ""
    assert all(re.match(STAMP, line) for line in err.splitlines())
    return [re.sub(STAMP, "", line) for line in err.splitlines()]


def test_a_log_gets_the_first_the_last_a_new_note_and_a_line_now_and_then(capsys, clock):
    with Progress("Runs", 2000) as bar:
        bar.update(1000, note="2 jobs wait in the queue")
        for second in range(1, 9):
            clock.now = second
            bar.update(1000 + 10 * second - 1, 1)
        bar.update(1999, 1)
    assert logged(capsys) == [
        "Runs: 1,000 of 2,000 done; 2 jobs wait in the queue",
        "Runs: 1,009 of 2,000 done, 1 failed, 10.0/s, about 1 min 39 s left",
        "Runs: 1,059 of 2,000 done, 1 failed, 10.0/s, about 1 min 34 s left",
        "Runs: 1,999 of 2,000 done, 1 failed, after 8 s",
    ]


def test_a_given_pace_is_shown_and_an_interruption_leaves_the_count(capsys, clock):
    with pytest.raises(KeyboardInterrupt), Progress("Runs", 9) as bar:
        bar.update(2, rate=1 / 1800, seconds_left=12600)
        raise KeyboardInterrupt
    assert logged(capsys) == [
        "Runs: 2 of 9 done, 2.0/h, about 3 h 30 min left",
        "Runs: 2 of 9 done, after 1 s",
    ]


def test_a_message_stays_text(capsys):
    log("[bold]a\x1b[2J\nb")
    assert logged(capsys) == ["[bold]a\\x1b[2J", "b"]


def test_a_closed_log_does_not_stop_the_work(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    sys.stderr.close()
    with Progress("Runs", 2) as bar:
        bar.update(1)
    assert sys.stderr.closed


def test_a_terminal_gets_a_bar_and_standard_output_stays_clean():
    script = """
from uqflow.execution.progress import Progress, log
with Progress("[red]Runs", 8) as bar:
    bar.update(4, seconds_left=90)
    log("[bold]hello")
    print("result")
"""
    reader, writer = pty.openpty()
    environment = {"TERM": "xterm", "PYTHONUTF8": "1", "COLUMNS": "80"}
    out = subprocess.check_output([sys.executable, "-c", script], stderr=writer, env=environment)
    os.close(writer)
    screen = b""
    with os.fdopen(reader, "rb", buffering=0) as stream, pytest.raises(OSError):
        while part := stream.read(4096):
            screen += part
    assert out == b"result\n"
    for expected in ("[red]Runs", "━", "4 of 8 done", "[bold]hello"):
        assert expected in screen.decode()
    assert not re.search(STAMP, screen.decode())


def test_text_reports_import_neither_dask_nor_matplotlib():
    script = """
import sys
from uqflow.execution import progress
from uqflow.report import as_json, status, terminal
print(sorted({"dask", "matplotlib"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
