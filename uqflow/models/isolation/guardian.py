"""Ends what a worker started once the worker is gone, also after SIGKILL: `guardian.py MARK PID`.

The worker writes a line of JSON, `[true, x]` or `[false, x]`, as it takes and gives up a process
group (a number) or a run's folder (a path). Its end of the pipe closes when it ends. The
environment of all that it starts holds the variable MARK, which gives away the processes that
left their group, and one that was started an instant before the worker died.

It writes `!` on a signal, and `.` for each empty line, by when it has told of all earlier signals.
"""

import json
import os
import select
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)


def kill_group(group: int) -> None:
    with suppress(OSError):
        os.killpg(group, signal.SIGKILL)


def kill_marked(mark: str) -> None:
    """Kill the processes with an environment entry that starts so. Only Linux can tell."""
    entry = b"\0" + mark.encode()
    killed: set[int] = set()
    while found := {pid for pid in _process_ids() if entry in _environment(pid)} - killed:
        for pid in found:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        killed |= found  # and look again, since they may have started others


def _process_ids() -> list[int]:
    return [int(path.name) for path in Path("/proc").glob("[0-9]*")]


def _environment(pid: int) -> bytes:
    try:
        return b"\0" + Path(f"/proc/{pid}/environ").read_bytes()
    except OSError:
        return b""


def _report_signal(*_: object) -> None:
    """Nobody signals this process alone: the whole job is being stopped. Tell the worker."""
    with suppress(OSError):
        os.write(1, b"!")


def main(mark: str, worker: str) -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, _report_signal)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)  # `start_sheltered` blocked them
    held: set[int | str] = set()
    unread = b""
    while True:
        if not select.select([0], [], [], 0.5)[0]:
            if os.getppid() == int(worker):
                continue
            break  # a fork of the worker holds the pipe open
        if not (data := os.read(0, 2**16)):
            break
        *lines, unread = (unread + data).split(b"\n")
        for taken, thing in map(json.loads, filter(None, lines)):
            (held.add if taken else held.discard)(thing)
        with suppress(OSError):
            os.write(1, b"." * lines.count(b""))
    for group in held:
        if isinstance(group, int):
            kill_group(group)
    kill_marked(f"{mark}=")
    for folder in held:
        if isinstance(folder, str):
            shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
