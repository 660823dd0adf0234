"""The folder of one attempt at a run: made fresh, then removed or kept with a record of it."""

import errno
import json
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from uqflow.errors import UQFlowError
from uqflow.io.text.decoding import decode
from uqflow.models.command.files import LOGS, RECORD
from uqflow.models.isolation.processes import guard

TAIL_LINES = 12
_FULL = (errno.ENOSPC, errno.EDQUOT)
_LEAST_FREE = 2**16


def scratch_root(given: str | None, folder: Path) -> Path:
    """Variables are expanded on the worker, since each job may have its own $TMPDIR."""
    text = os.path.expandvars(given or f"{tempfile.gettempdir()}/uqflow-runs-{os.getuid()}")
    if text.startswith("$") or "/$" in text:
        raise UQFlowError(f"scratch: {given!r} holds a variable that is not set; set it")
    return folder / Path(text).expanduser()


def check_scratch(root: Path) -> None:
    """Without making the folder: a check leaves nothing behind."""
    nearest = next(path for path in (root, *root.parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise _unusable(root, f"{nearest} is not a folder that you can write to")


class RunFolder:
    def __init__(self, root: Path, run: int) -> None:
        root.mkdir(parents=True, exist_ok=True)
        self.path = Path(tempfile.mkdtemp(prefix=f"run-{run}-", dir=root))
        self.kept = False

    def keep(self, record: Mapping[str, object]) -> None:
        text = json.dumps(record, indent=2, ensure_ascii=False, default=str)
        (self.path / RECORD).write_text(text + "\n", "utf-8", "replace")
        self.kept = True

    def check_space(self, failed: bool) -> None:
        """On a full disk even a good exit code can come with a number that is cut short."""
        space = shutil.disk_usage(self.path)
        if space.total and space.free < _LEAST_FREE:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        logs = self.log_tails() if failed else ""
        for number in _FULL:
            if os.strerror(number) in logs:
                raise OSError(number, f"the solver says: {os.strerror(number)}")

    def log_tails(self) -> str:
        tails = {name: self._tail(name) for name in LOGS}
        return "".join(f"end of {name}:\n{tail}" for name, tail in tails.items() if tail)

    def _tail(self, name: str) -> str:
        try:
            with (self.path / name).open("rb") as log:
                log.seek(max(0, log.seek(0, os.SEEK_END) - 2000) // 4 * 4)
                lines = [line for line in decode(log.read(2004)).split("\n") if line.strip()]
        except OSError:  # the solver removed it
            return ""
        return "".join(f"  {line}\n" for line in lines[-TAIL_LINES:])


@contextmanager
def run_folder(root: Path, run: int) -> Iterator[RunFolder]:
    """A fault of the disk stops the campaign and leaves the run pending: it has not failed."""
    try:
        folder = RunFolder(root, run)
        guard().hold(str(folder.path))
        try:
            yield folder
        finally:
            if not folder.kept:
                shutil.rmtree(folder.path, ignore_errors=True)
            guard().hold(str(folder.path), False)
    except OSError as error:
        if error.errno not in _FULL:
            raise _unusable(root, str(error)) from None
        raise UQFlowError(
            f"scratch: the disk of {root} on {socket.gethostname()} is full ({error.strerror}); "
            "free some space or set scratch to another place, then run again"
        ) from None


def _unusable(root: Path, cause: str) -> UQFlowError:
    return UQFlowError(
        f"scratch: runs cannot be made in {root} on {socket.gethostname()} ({cause}); "
        "set scratch to another place"
    )
