"""One driver at a time. A lease is a file that its holder keeps rewriting while it lives.

File locks would be simpler, but object stores and many cluster file systems have none.
"""

import hashlib
import json
import os
import socket
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, NotRequired, Self, TypedDict

import psutil

from uqflow.core import clock
from uqflow.core.shared_files import LOCAL_SECONDS, despite_stale_handles, tries
from uqflow.errors import StoreError
from uqflow.store.groups import create_store
from uqflow.store.location import Location

FOLDER = "locks"
BEAT_SECONDS = 1.0
SILENCE_SECONDS = 20.0  # a holder on another host that is silent for this long is dead
CLOCK_SKEW_SECONDS = 300.0


class ProcessId(TypedDict):
    host: str
    namespace: str
    pid: int
    started: float


class Pace(TypedDict, total=False):
    rate: float | None  # runs a second
    seconds_left: float | None
    note: str


class Heartbeat(TypedDict):
    """What a lease's file holds."""

    driver: ProcessId
    holder: ProcessId
    shared: bool  # with the driver's other lazy tasks
    claim: NotRequired[list[str]]  # of a lazy task: its table, and a digest of its model
    time: float
    progress: Pace
    place: str


class Claim(NamedTuple):
    table: str
    model: str


def two_models(location: Location) -> StoreError:
    return StoreError(
        f"{location}: another model or design has taken this store since evaluate was called; "
        "give each a store of its own, or call evaluate again"
    )


def this_process() -> ProcessId:
    # Containers can share a host name and not their process ids.
    ids = Path("/proc/self/ns/pid")
    return {
        "host": socket.gethostname(),
        "namespace": str(ids.readlink()) if ids.is_symlink() else "",
        "pid": os.getpid(),
        "started": psutil.Process().create_time(),
    }


class Lease:
    """A context that marks the store as live. `progress` is published with every beat."""

    def __init__(self, location: Location, driver: ProcessId, claim: Claim | None = None) -> None:
        self.location = location
        self.name = f"{FOLDER}/{uuid.uuid4().hex}.json"
        self.progress = Pace()
        self._driver, self._holder, self._claim = driver, this_process(), claim
        self._ended = threading.Event()
        self._lost = False
        self._thread = threading.Thread(target=self._keep, name="uqflow-lease", daemon=True)

    def __enter__(self) -> Self:
        self._beat()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()
        with suppress(StoreError):
            self.location.remove(self.name)
        self.location.remove_if_empty(FOLDER)

    def refuse_rivals(self) -> None:
        """Both of two drivers that start together see the other, since each has written first."""
        for name, facts in _leases(self.location).items():
            ours = facts["shared"] and facts["driver"] == self._driver
            if name == self.name:
                continue
            if ours and self._claim:
                table, model = facts.get("claim", self._claim)
                is_rival = table == self._claim.table and model != self._claim.model
                if is_rival and self._lives(name, facts):
                    raise two_models(self.location)
                continue
            if self._lives(name, facts):
                driver = facts["driver"]
                raise StoreError(
                    f"{self.location}: is locked by a live run (process {driver['pid']} on "
                    f"{driver['host']}); wait for it or stop it, or use another store"
                )
            self.location.remove(name)

    def check(self) -> None:
        if self._lost:
            raise StoreError(
                f"{self.location}: this run has lost its lock, because the store was moved or "
                "another run took it over; run again to resume"
            )

    def _lives(self, name: str, facts: Heartbeat) -> bool:
        known = _known_to_live(self.location, facts)
        if known is not None:
            return known
        deadline = clock.now() + SILENCE_SECONDS
        while clock.now() < deadline:
            time.sleep(BEAT_SECONDS / 4)
            if (now := _read(self.location, name)) != facts:
                return now is not None
        return False

    def _beat(self) -> None:
        who: dict[str, object] = {
            "driver": self._driver,
            "holder": self._holder,
            "shared": bool(self._claim),
        }
        who |= {"claim": self._claim} if self._claim else {}
        now = {"time": time.time(), "progress": self.progress, "place": _place(self.location)}
        self.location.write(self.name, json.dumps(who | now).encode(), durable=False)

    def _keep(self) -> None:
        while not self._ended.wait(BEAT_SECONDS):
            with suppress(StoreError):  # a full disk is for the work itself to report
                if all(self.location.read(self.name) is None for _ in tries(LOCAL_SECONDS)):
                    self._lost = True
                    return
                self._beat()


@contextmanager
def holding(location: Location) -> Iterator[Lease]:
    """The lease of a driver that works from start to end, and so has the store to itself."""
    create_store(location)
    with Lease(location, this_process()) as lease:
        lease.refuse_rivals()
        location.sweep()
        yield lease


_task_leases: dict[tuple[Location, str], Lease] = {}
_task_counts: Counter[tuple[Location, str]] = Counter()
_task_lock = threading.Lock()


@contextmanager
def working(location: Location, driver: ProcessId, claim: Claim) -> Iterator[Lease]:
    """The lease of a lazy graph, which has no end of its own: it lasts while a task runs."""
    key = (location, json.dumps([driver, claim]))
    with _task_lock:
        if not _task_counts[key]:
            _task_leases[key] = Lease(location, driver, claim).__enter__()
        _task_counts[key] += 1
    try:
        yield _task_leases[key]
    finally:
        with _task_lock:
            _task_counts[key] -= 1
            if not _task_counts[key]:
                _task_leases.pop(key).__exit__()


def live_progress(location: Location) -> Pace | None:
    """What a live driver last published, or None if there is none."""
    for facts in _leases(location).values():
        known = _known_to_live(location, facts)
        if known or (known is None and time.time() - facts["time"] < SILENCE_SECONDS):
            return facts["progress"]
    return None


def _leases(location: Location) -> dict[str, Heartbeat]:
    names = [f"{FOLDER}/{name}" for name in location.names(FOLDER)]
    return {name: facts for name in names if (facts := _read(location, name))}


def _read(location: Location, name: str) -> Heartbeat | None:
    with suppress(ValueError):  # a power cut can leave it empty
        return json.loads(location.read(name) or b"")
    return None


def _known_to_live(location: Location, facts: Heartbeat) -> bool | None:
    """None where only waiting for the next beat can tell."""
    alive = [_is_alive(facts["driver"]), _is_alive(facts["holder"])]
    if False in alive:
        return False
    if alive[1]:
        return facts["place"] == _place(location)  # or it came along with a copy of the store
    return False if time.time() - facts["time"] > CLOCK_SKEW_SECONDS else None


def _is_alive(process: ProcessId) -> bool | None:
    here = this_process()
    if (process["host"], process["namespace"]) != (here["host"], here["namespace"]):
        return None
    try:
        found = psutil.Process(process["pid"])
        same = abs(found.create_time() - process["started"]) < 2
        return same and found.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


def _place(location: Location) -> str:
    place = str(location)
    if location.folder:
        with suppress(FileNotFoundError):
            place = str(despite_stale_handles(location.folder.stat).st_ino)
    return hashlib.sha256(place.encode()).hexdigest()[:16]
