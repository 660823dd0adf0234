"""Cancels a driver's jobs and removes its keys, also after SIGKILL: `janitor.py COMMAND FOLDER`.

The driver writes "+ID" for each job that it submits and "-ID" for each that it cancels. Its end of
the pipe closes when it ends.
"""

import shutil
import signal
import subprocess
import sys


def main(cancel: str, private: str) -> None:
    # A batch system that ends the driver's own job signals this process too.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    jobs: set[str] = set()
    for line in sys.stdin:
        (jobs.add if line.startswith("+") else jobs.discard)(line[1:].strip())
    # Without its key, a job that cannot be cancelled ends as soon as it starts.
    shutil.rmtree(private, ignore_errors=True)
    if jobs:
        command = [cancel, *sorted(jobs)]
        try:
            subprocess.run(command, capture_output=True, timeout=30)
        except (OSError, subprocess.TimeoutExpired):
            print(f"could not cancel the worker jobs; run: {' '.join(command)}", file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
