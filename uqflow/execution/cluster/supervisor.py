"""The driver's hold on the process that keeps local workers going."""

import json
import os
import subprocess
import sys
from contextlib import suppress

from uqflow.execution.cluster.backend import LOOPBACK

# The workers get the driver's import path as an argument: as PYTHONPATH it would reach solvers.
_BOOT = (
    "import json, sys; sys.path[:] = json.loads(sys.argv.pop(1)); "
    "from uqflow.execution.cluster.worker import main; main()"
)


class Supervisor:
    """It imports at once, starts workers when told where, and ends with its standard input."""

    def __init__(self, workers: int, threads: int) -> None:
        self.workers, self.threads = workers, threads
        self.launch()

    def launch(self) -> None:
        self._inherited = _inheritance()
        options = f"--workers={self.workers} --nthreads={self.threads} --host={LOOPBACK}".split()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, json.dumps(_import_path()), "-", *options],
            stdin=subprocess.PIPE,
            stdout=2,  # standard output is for results
            bufsize=0,
            start_new_session=True,
        )

    @property
    def is_current(self) -> bool:
        """False once the driver, as by importing the model, has changed what workers inherit."""
        return self._inherited == _inheritance()

    def point_at(self, address: str) -> None:
        with suppress(BrokenPipeError):  # `scale` reports it
            assert self.process.stdin
            self.process.stdin.write(f"{address}\n".encode())

    def stop(self) -> None:
        self.process.terminate()
        try:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(10)
        finally:
            self.process.kill()
            self.process.communicate()


def _import_path() -> list[str]:
    return [entry for entry in sys.path if isinstance(entry, str)]


def _inheritance() -> object:
    return _import_path(), dict(os.environ), os.path.realpath(os.curdir)
