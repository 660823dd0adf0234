"""The trial run of `uqflow check`."""

import time
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np
import xarray as xr

from uqflow.core.outputs import split_cells
from uqflow.core.status import Status
from uqflow.core.text import listed, number, printable
from uqflow.errors import FailedRunsError, warn
from uqflow.execution.batch import Batch
from uqflow.execution.pilot import Pilot
from uqflow.execution.status import example_inputs
from uqflow.models.base import BaseModel, Setting
from uqflow.models.command.model import Command
from uqflow.models.points import Points
from uqflow.store.layout import Layout
from uqflow.study.digits import hint_after_failure

SEARCHED_RUNS = 4096


class Trial:
    """One point of a design, to be run here and stored nowhere."""

    def __init__(self, model: BaseModel, layout: Layout, run: int, x: np.ndarray) -> None:
        self._model, self._layout = model, layout
        self._batch = partial(Batch, model, layout.inputs, np.array([run]), x[None])
        self.points = self._batch(Pilot(0), layout.design).points

    @classmethod
    def of_design(cls, model: BaseModel, layout: Layout, design: xr.Dataset) -> Self:
        """Its first point; for a solver, the one whose numbers are likeliest to be misread."""
        x = design["input_x"][:SEARCHED_RUNS].compute(scheduler="synchronous")
        points = Points.of(np.arange(len(x)), x.values, layout.inputs)
        run = model.hardest_to_read(points) if isinstance(model, Command) else 0
        return cls(model, layout, run, x.values[run])

    def make(self, setting: Setting) -> tuple[float, np.ndarray]:
        """Its time and its cells."""
        start, batch = time.perf_counter(), self._run(setting)
        if (status := Status(batch.status[0])) != Status.DONE:
            may_be_cut = self.has_long_numbers and status != Status.TIMEOUT
            raise FailedRunsError(
                f"the trial run failed ({status.cause}), with "
                f"{' '.join(example_inputs(self.points.arguments(0)))}\n{batch.messages[0]}"
                f"{hint_after_failure(self.rewritten) if may_be_cut else ''}"
            )
        return time.perf_counter() - start, batch.values[0]

    @property
    def has_long_numbers(self) -> bool:
        return isinstance(self._model, Command) and self._model.has_long_numbers(self.points)

    def rewritten(self, rewrite: Callable[[float], float]) -> np.ndarray | None:
        batch = self._run(Setting(protect=True, rewrite=rewrite))
        return batch.values[0] if batch.status[0] == Status.DONE else None

    def in_words(self, cells: np.ndarray) -> str:
        model, parts = self._model, []
        found = split_cells(model.own_outputs, cells[None])
        names = [output.name for output in model.outputs if output.name not in found]
        found |= model.formulas.compute(names, self.points, found.__getitem__)
        for output in model.outputs:
            own = found[output.name].ravel()
            span = f"{output.size:,} values from {number(own.min())} to {number(own.max())}"
            parts.append(f"{printable(output.name)} = {span if output.dims else number(own[0])}")
            if not np.isfinite(own).all():
                warn(f"outputs.{output.name}.formula: is NaN or infinite in the trial; correct it")
        return listed(parts)

    def _run(self, setting: Setting) -> Batch:
        batch = self._batch(Pilot(0), self._layout.design)
        batch.run(setting)
        return batch
