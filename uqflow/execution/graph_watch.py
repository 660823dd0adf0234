"""The watch for an outage under `evaluate`. With no driver, each process keeps its own."""

import copy
import threading
import time
import uuid
from functools import partial

import numpy as np

from uqflow.errors import Outage, on_worker, warn
from uqflow.execution.engine import Engine, Rows
from uqflow.execution.outage import Watch
from uqflow.execution.pilot import Pilot
from uqflow.models.base import BaseModel
from uqflow.store.chunk import by_chunk

KEPT_WATCHES = 16

_of_this_process: dict[str, "GraphWatch"] = {}


class GraphWatch:
    """Makes runs as its engine does. One serves one computation."""

    def __init__(self, engine: Engine, watch: Watch, name: str = "") -> None:
        self._engine, self._watch, self._name = engine, watch, name or uuid.uuid4().hex
        self._first = copy.deepcopy(watch)
        self._lock = threading.Lock()  # held during a pause, which so stops every thread
        self._read: set[int] = set()  # chunks whose runs the graph may have passed on
        _of_this_process.setdefault(self._name, self)
        for older in list(_of_this_process)[:-KEPT_WATCHES]:
            _of_this_process.pop(older, None)

    def __reduce__(self) -> tuple[object, ...]:
        return _here, (self._engine, self._first, self._name)

    def run(self, model: BaseModel, rows: Rows, commit: bool, pilot: Pilot, again: bool) -> bool:
        """False if an outage has left the runs pending."""
        with self._lock:
            if self._watch.is_down:
                return False
        started, tally = time.monotonic(), self._engine.run(model, rows, commit, pilot, again)
        with self._lock:
            if tally.ends:
                self._watch.hear(tally.ends, tally.made, tally.seconds, started)
            self._settle(model)
            if commit:
                self._read.add(int(rows[0]) // self._engine.table.layout.rows)
        return True

    def before_commit(self, model: BaseModel, index: int) -> None:
        with self._lock:
            self._watch.suspect_sooner()  # what is read next cannot be taken back
            self._settle(model)
            self._read.add(index)

    def _settle(self, model: BaseModel) -> None:
        engine, watch = self._engine, self._watch
        try:
            if watch.is_alarmed and not watch.is_down:
                watch.look_into(partial(engine.trial, model), time.sleep)
        except Outage as outage:
            warn(str(outage))
        if watch.is_down or not watch.excused:
            return
        again, watch.excused = by_chunk(np.concatenate(watch.excused), engine.table.layout.rows), []
        for ids in again.values():
            engine.run(model, ids, False, Pilot(0))
        if on_worker() or self._read & again.keys():
            warn(
                "some runs were made again after an outage, and this result may still show them as "
                "failed; compute it again, which reads them from the store"
            )


def _here(engine: Engine, watch: Watch, name: str) -> GraphWatch:
    if name not in _of_this_process:
        GraphWatch(engine, watch, name)
    return _of_this_process[name]
