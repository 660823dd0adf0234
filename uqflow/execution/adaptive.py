"""Runs at points that a method chooses, batch after batch, in a store or in memory."""

from collections import defaultdict, deque
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np
import xarray as xr

from uqflow.core.failures import UNDEFINED
from uqflow.core.points import chosen_points
from uqflow.core.status import Status
from uqflow.designs.given import Chosen
from uqflow.execution.cluster.joined import active_client
from uqflow.execution.cluster.local import usable_cpus
from uqflow.execution.engine import Engine
from uqflow.execution.evaluate import evaluate
from uqflow.execution.failures import describe_failures
from uqflow.execution.pilot import Pilot
from uqflow.execution.session import Follower, Session
from uqflow.inputs.joint import Inputs
from uqflow.models.base import BaseModel
from uqflow.store.finding import find_table
from uqflow.store.groups import Damaged
from uqflow.store.lazy_runs import stored_runs
from uqflow.store.planning import Intent
from uqflow.store.summary import summarise

ROUNDED_BITS = 12  # the last of a float, which another processor may give otherwise


class Ended(NamedTuple):
    """Some runs of one scalar output."""

    ids: np.ndarray
    x: np.ndarray
    y: np.ndarray
    status: np.ndarray  # `UNDEFINED` where the run is done, and the output's formula has no value

    @classmethod
    def of(cls, runs: xr.Dataset, output: str, start: int = 0) -> "Ended":
        y, status = runs[output].values, runs["run_status"].values
        status = np.where((status == Status.DONE) & ~np.isfinite(y), UNDEFINED, status)
        return cls(start + np.arange(len(y)), runs["input_x"].values, y, status)

    @classmethod
    def none(cls, width: int) -> "Ended":
        return cls(np.empty(0, int), np.empty((0, width)), np.empty(0), np.empty(0, int))

    def take(self, rows: np.ndarray | slice) -> "Ended":
        return Ended(*(part[rows] for part in self))

    def then(self, later: "Ended") -> "Ended":
        return Ended(*map(np.concatenate, zip(self, later, strict=True)))


class AdaptiveRuns(Protocol):
    earlier: np.ndarray  # the points that were stored before, in their order

    def run(self, x: np.ndarray, follow: Follower) -> Ended:
        """The runs at these points (point, input). Failed ones have their status."""

    def workers(self) -> int:
        """How many runs can be under way at once."""

    def failures(self) -> str:
        """Lines on the causes of failed runs, to follow a message."""


class StoredRuns:
    """A table of its own in a session's store, which grows by each point that it lacks.

    To resume, a method asks for the same points again. So it goes on in the middle of a batch, and
    one that takes another path still gets the runs that lie on it.
    """

    def __init__(self, session: Session, planned: Engine, inputs: Inputs, output: str) -> None:
        """`planned` is the table at any size. Its pending runs are made now."""
        self._session, self._inputs, self._output = session, inputs, output
        self._table, self._design, self._intent = planned.table, planned.design, planned.intent
        self._all, self._chunk_rows = Ended.none(len(inputs.names)), 0
        self.earlier = self._stored_points()
        if len(self.earlier):
            self._append(self.earlier, None)
        self._unused: dict[bytes, deque[int]] = defaultdict(deque)
        for row, key in enumerate(_keys(self.earlier)):
            self._unused[key].append(row)

    def run(self, x: np.ndarray, follow: Follower) -> Ended:
        # Each stored run serves once, since a stochastic model gives another value each time.
        rows = np.array(
            [own.popleft() if (own := self._unused.get(key)) else -1 for key in _keys(x)]
        )
        if (is_new := rows < 0).any():
            rows[is_new] = len(self._all.ids) + np.arange(is_new.sum())
            self._append(x[is_new], follow)
        return self._all.take(rows)

    def workers(self) -> int:
        return self._session.pool.capacity()

    def failures(self) -> str:
        return describe_failures(summarise(self._table))

    def _stored_points(self) -> np.ndarray:
        """Up to the first that a kill kept from being saved, or that is damaged."""
        stored, x = find_table(self._table.location, self._table.name), self._all.x
        if stored and stored.layout.id == self._table.layout.id:
            with suppress(Damaged):
                for index in stored.chunks:
                    x = np.vstack([x, stored.points(index)[: len(stored.wanted(index))]])
        return x[np.logical_and.accumulate(np.isfinite(x).all(axis=1))]

    def _append(self, x: np.ndarray, follow: Follower | None) -> None:
        session, start, every = self._session, len(self._all.ids), np.vstack([self._all.x, x])
        points = chosen_points(every, self._inputs.describe(), self._design)
        engine = Engine.plan(
            session.location, self._table.name, points, session.model, self._intent
        )
        # A table that has outgrown its chunks is laid out afresh, from its first run.
        rows = engine.table.layout.rows
        chunks = engine.table.chunks[start // rows if rows == self._chunk_rows else 0 :]
        for index in chunks:
            engine.compare(index, every[index * rows :][:rows])
        engine = session.replay(engine).open(session.lease, session.model, in_part=True)
        pilot = Pilot(0) if start or engine.expects_failures() else Pilot.of(engine.design, "drop")
        session.make(engine, points, chunks, pilot, prepare_here=True, follow=follow)
        # What was asked for the stored runs, such as to repeat the failed, is now done.
        self._table, self._chunk_rows, self._intent = engine.table, rows, Intent()
        runs = stored_runs(engine.table)[["input_x", self._output, "run_status"]]
        runs = runs.isel(sample=slice(start, None)).compute(scheduler="threads")
        self._all = self._all.then(Ended.of(runs, self._output, start))


class UnstoredRuns:
    """Each batch is an `evaluate`, on the active scheduler."""

    def __init__(self, model: BaseModel, inputs: Inputs, output: str) -> None:
        self._model, self._inputs, self._output = model.frozen(), inputs, output
        self.earlier, self._count = np.empty((0, len(inputs.names))), 0

    def run(self, x: np.ndarray, follow: Follower) -> Ended:
        start, self._count = self._count, self._count + len(x)
        points = chosen_points(x, self._inputs.describe(), Chosen())
        # A run's id gives a stochastic model its seed.
        runs = evaluate(self._model, points.assign_coords(sample=np.arange(start, self._count)))
        return Ended.of(
            runs[["input_x", self._output, "run_status"]].compute(), self._output, start
        )

    def workers(self) -> int:
        client = active_client()
        return (sum(client.nthreads().values()) if client else usable_cpus()) // self._model.cores

    def failures(self) -> str:
        return ""  # they are in the log


def _keys(x: np.ndarray) -> list[bytes]:
    bits = np.ascontiguousarray(x + 0.0).view(np.int64)
    return [row.tobytes() for row in (bits + (1 << ROUNDED_BITS - 1)) >> ROUNDED_BITS]
