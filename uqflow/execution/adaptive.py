"""Runs at points that a method chooses, batch after batch."""

import numpy as np
import xarray as xr

from uqflow.core.points import as_points, design_dataset
from uqflow.designs.given import Chosen
from uqflow.execution.engine import Engine
from uqflow.execution.pilot import Pilot
from uqflow.execution.session import Session
from uqflow.inputs.joint import Inputs
from uqflow.store.lazy_runs import stored_runs
from uqflow.store.planning import Intent


class AdaptiveRuns:
    """A table of its own in a session's store, which grows by each batch.

    To resume, a method offers the same batches again. Stored runs are read back and not made, so
    it goes on in the middle of the batch that was under way.
    """

    def __init__(
        self, session: Session, name: str, inputs: Inputs, intent: Intent | None = None
    ) -> None:
        self._session, self._name, self._inputs = session, name, inputs.describe()
        self._intent = intent or Intent()
        self._x = np.empty((0, len(inputs.names)))
        self._chunk_rows = 0

    def run(self, x: np.ndarray) -> xr.Dataset:
        """The runs at these points (point, input), in memory. Failed ones have their status."""
        session, start, names = self._session, len(self._x), self._inputs["names"]
        every = np.vstack([self._x, as_points(x, names).compute(scheduler="synchronous")])
        points = design_dataset({"input_x": as_points(every, names)}, self._inputs, Chosen.name)
        engine = Engine.plan(session.location, self._name, points, session.model, self._intent)
        # A table that has outgrown its chunks is laid out afresh, from its first run.
        rows = engine.table.layout.rows
        chunks = engine.table.chunks[start // rows if rows == self._chunk_rows else 0 :]
        for index in chunks:
            engine.compare(index, every[index * rows :][:rows])
        engine = session.replay(engine).open(session.lease, session.model, in_part=True)
        pilot = Pilot(0) if start or engine.expects_failures() else Pilot.of(engine.design, "drop")
        session.make(engine, points, chunks, pilot, prepare_here=True)
        self._x, self._chunk_rows = every, rows
        runs = stored_runs(engine.table).isel(sample=slice(start, None))
        return runs.compute(scheduler="threads")
