"""One task's share of the runs, and how each gets onto the disk soon after it ends."""

import math
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from uqflow.core.inputs_record import InputsRecord
from uqflow.core.status import Status
from uqflow.designs.catalogue import design_named
from uqflow.errors import on_worker
from uqflow.execution.pilot import Note, Pilot
from uqflow.models.base import BaseModel, Outcomes, Setting, Stopped
from uqflow.models.points import Points
from uqflow.models.seeds import SEED, run_seeds
from uqflow.store.journal import Entry
from uqflow.store.table import RunTable

FLUSH_SECONDS = 0.5
NOTE_SECONDS = 0.1  # a pilot may be across the network, so it hears no more often


class AllFailed(Stopped):
    """A batch has given up, because the first runs all failed."""


class Batch(Outcomes):
    """Some runs to make, and their outcomes so far."""

    def __init__(
        self,
        model: BaseModel,
        inputs: InputsRecord,
        ids: np.ndarray,
        x: np.ndarray,
        pilot: Pilot,
        design: Mapping[str, int | str],
    ) -> None:
        super().__init__(model.own_outputs, len(ids), _cancellation())
        self.ids, self.x = ids, x
        self.abandoned = False
        self._model, self.points, self._pilot = model, Points.of(ids, x, inputs), pilot
        if model.takes_seed([*inputs["names"], *inputs["constants"]]):
            own = design_named(str(design["design"])).from_attrs(design).seed_ids(ids)
            seeds = run_seeds(int(design.get("seed", 0)), own)
            self.points = self.points.with_columns({SEED: seeds})
        self._name, self._order = uuid.uuid4().hex, time.time()
        self._failures: list[float] = []
        self._counted, self._noted = (0, time.monotonic()), -math.inf

    def run(self, setting: Setting) -> None:
        """Raises `Stopped` if the work is no longer wanted, or `AllFailed` if it is hopeless."""
        self._tell_pilot()
        self.check_stop()
        self._model.run(self.points, self, setting)
        self._tell_pilot(ended=True)

    def check_stop(self) -> None:
        if self.abandoned:
            raise Stopped
        super().check_stop()
        if self.count > self._counted[0]:
            self._tell_pilot()
        if self._pilot.failed and len(self.messages) == self.count < len(self.ids):
            raise AllFailed

    def _tell_pilot(self, ended: bool = False) -> None:
        if self._pilot.passed:
            return
        (count, since), now = self._counted, time.monotonic()
        new = min(self.count - count, self._pilot.runs - len(self._failures))
        self._failures += [(now - since) / max(self.count - count, 1)] * new
        self._counted, succeeded = (self.count, now), self.count > len(self.messages)
        enough = len(self._failures) == self._pilot.runs and new > 0
        if ended or succeeded or enough or now > self._noted + NOTE_SECONDS:
            self._noted = now
            cause = next(iter(self.messages.values()), "").partition("\n")[0]
            note = Note(self._order, list(self._failures), succeeded, ended, cause)
            self._pilot.hear(self._name, note)


class JournalWriter:
    """A thread that journals the runs of a batch while the model is busy with the next ones."""

    def __init__(self, table: RunTable, batch: Batch) -> None:
        self._journal, self._layout, self._batch = table.journal, table.layout, batch
        self._saved = 0
        self._error: Exception | None = None
        self._ended = threading.Event()

    @contextmanager
    def following(self) -> Iterator[None]:
        """Whatever stops the batch, its finished runs are saved."""
        thread = threading.Thread(target=self._follow, name="uqflow-journal", daemon=True)
        thread.start()
        stopped = True
        try:
            yield
            stopped = False
        finally:
            self._ended.set()
            thread.join()
            if stopped:
                self.save()  # which raises, if a failed write was the reason to stop

    def unsaved(self) -> Iterator[Entry]:
        batch = self._batch
        part = slice(self._saved, batch.count)
        if part.stop > part.start:
            failed = part.start + np.flatnonzero(batch.status[part] != Status.DONE)
            messages = {int(batch.ids[row]): batch.messages[row] for row in failed.tolist()}
            ids, x = batch.ids[part], batch.x[part]
            values = self._layout.widened(batch.values[part])
            versions = np.full(len(ids), self._layout.version, np.int32)
            yield Entry(ids, x, batch.status[part], values, messages, versions)

    def save(self) -> None:
        for entry in self.unsaved():
            self._journal.add(entry)
            self._saved += len(entry.rows)
        if self._error and self._saved < len(self._batch.ids):
            raise self._error

    def _follow(self) -> None:
        try:
            while not self._ended.wait(FLUSH_SECONDS):
                self.save()
        except Exception as error:
            self._error, self._batch.abandoned = error, True


def _cancellation() -> Callable[[], bool]:
    """A quick test of whether the task that runs in this thread is no longer wanted."""
    if not on_worker():
        main = threading.main_thread()
        return lambda: not main.is_alive()
    worker = sys.modules["distributed"].get_worker()
    try:
        task = worker.state.tasks[worker.get_current_task()]
    except KeyError:  # a graph that is computed inside another task's thread
        task = None
    return lambda: (
        getattr(task, "state", "") == "cancelled" or worker.status.name.startswith("clos")
    )
