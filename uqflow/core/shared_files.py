"""What a network file system answers for a file that another node has just made or replaced."""

import errno
import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import psutil

T = TypeVar("T")

CACHE_SECONDS = 65.0  # NFS believes for up to a minute that a name is missing
LOCAL_SECONDS = 2.0  # for a disk that seems to be this machine's own


def tries(seconds: float) -> Iterator[None]:
    """At once, and then after longer and longer pauses."""
    yield
    pause = 0.005
    while seconds > 0:  # by the pauses, since a clock would count a suspension too
        time.sleep(min(pause, seconds))
        seconds, pause = seconds - pause, min(2 * pause, 1.0)
        yield


def patience(path: Path) -> float:
    """How long to look for a file that must be there."""
    mounts = _mounts()
    kind = next((mounts[each] for each in (path, *path.parents) if each in mounts), "")
    return CACHE_SECONDS if kind.startswith(("nfs", "cifs", "smb", "fuse.")) else LOCAL_SECONDS


def despite_stale_handles(call: Callable[[], T]) -> T:
    """ESTALE says that a name now leads to another file, so the remedy is to look it up again."""
    for _ in tries(CACHE_SECONDS):
        try:
            return call()
        except OSError as error:
            if error.errno != errno.ESTALE:
                raise
    return call()


def forget_missing(path: Path, top: Path) -> None:
    """Open each folder from `top` down to `path`, which makes NFS ask the server about it."""
    with suppress(OSError):
        for folder in reversed(path.parents[: len(path.parts) - len(top.parts)]):
            os.close(os.open(folder, os.O_RDONLY))


def appears(path: Path) -> bool:
    """Whether a file that another node has written can be seen from this one."""
    for _ in tries(patience(path)):
        if despite_stale_handles(path.is_file):
            return True
        forget_missing(path, path.parent.parent)
    return False


@lru_cache(1)
def _mounts() -> dict[Path, str]:
    return {Path(each.mountpoint): each.fstype for each in psutil.disk_partitions(all=True)}
