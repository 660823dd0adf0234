"""What every kind of model shares: points go in, and each run's outcome comes out as it ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from uqflow.core.inputs_record import Constant
from uqflow.core.outputs import Output
from uqflow.core.status import Status
from uqflow.models.function.turns import Turns
from uqflow.models.identity.format_1 import since_format_1
from uqflow.models.identity.parts import Difference, Identity

REPLAY_TOLERANCE = 1e-9


class Stopped(Exception):
    """The work was cancelled. The run in flight stays pending; it has not failed."""


@dataclass(frozen=True)
class Points:
    """Runs to make, with each input as the model sees it: floats, integers or labels."""

    ids: np.ndarray
    columns: Mapping[str, np.ndarray]
    constants: Mapping[str, Constant]

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: slice) -> "Points":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Points(self.ids[rows], columns, self.constants)

    def arguments(self, row: int) -> dict[str, Constant]:
        """One run's inputs and constants, as plain Python values."""
        values = {name: column.item(row) for name, column in self.columns.items()}
        return {**values, **self.constants}


class Outcomes:
    """Collects the outcomes of a batch, in order. Another thread may read the first `count`."""

    def __init__(
        self, outputs: Sequence[Output], size: int, stop: Callable[[], bool] = lambda: False
    ) -> None:
        self.outputs = outputs
        # A row holds the cells of all outputs, flattened, in the order declared.
        self.values = np.full((size, sum(output.size for output in outputs)), np.nan)
        self.status = np.full(size, Status.PENDING, np.int8)
        self.messages: dict[int, str] = {}
        self.count = 0
        self._stop = stop

    def succeed(self, rows: np.ndarray) -> None:
        """Record the next runs, of shape (runs, cells). A run with a NaN or an infinity fails."""
        taken = slice(self.count, self.count + len(rows))
        self.values[taken] = rows
        self.status[taken] = Status.DONE
        for row in np.flatnonzero(~np.isfinite(rows).all(axis=1)) + self.count:
            self.messages[int(row)] = self._name_bad_cell(self.values[row])
            self.status[row] = Status.NOT_FINITE
            self.values[row] = np.nan
        self.count = taken.stop

    def fail(self, status: Status, message: str) -> None:
        """Record that the next run failed. Failures are grouped by the message's first line."""
        self.status[self.count] = status
        self.messages[self.count] = message
        self.count += 1

    def check_stop(self) -> None:
        """Raise `Stopped` if the work is no longer wanted. Call it often while waiting."""
        if self._stop():
            raise Stopped

    def _name_bad_cell(self, row: np.ndarray) -> str:
        cell = int(np.argmin(np.isfinite(row)))
        ends = np.cumsum([output.size for output in self.outputs])
        name = self.outputs[int(np.searchsorted(ends, cell, side="right"))].name
        return f"{name} is {'NaN' if np.isnan(row[cell]) else 'infinite'}"


@dataclass(frozen=True)
class Setting:
    """Where a batch runs: what a model may need to know beyond its points."""

    protect: bool = False  # a crash here would take other work with it
    scratch: str | None = None  # the place for run folders, if the model names none
    call_size: int | None = None  # the most runs in one call of a vectorized model


class BaseModel(ABC):
    """A picklable recipe for runs. It carries its own files, for workers that share none."""

    outputs: tuple[Output, ...]
    vectorized: bool = False
    timeout: float | None = None
    retries: int = 0
    cores: int = 1
    stochastic: bool = False
    replay_tolerance: float = REPLAY_TOLERANCE

    def frozen(self, *, stored: bool = False) -> Self:
        """The model as it is now, for all later runs. Warns of what that cannot make sure."""
        return self

    def as_it_runs(self, runs: int, turns: Turns, *, stored: bool) -> Self:
        """A frozen model, for runs that start now. Its user may have edited it since."""
        return self

    def has_left_state(self) -> bool:
        """Whether a frozen model's own runs have changed values in this process."""
        return False

    def takes_seed(self, names: Sequence[str]) -> bool:
        """Whether each run gets a `seed` beside these inputs and constants."""
        return self.stochastic

    def since(self, stored: Identity) -> Difference:
        """How it differs from the model that made some stored runs."""
        if stored.format_1:
            return since_format_1(stored.format_1, self.identity())
        return self.identity().since(stored)

    @abstractmethod
    def check_inputs(self, names: Sequence[str]) -> None:
        """Refuse, without a run, if the model cannot take these inputs and constants."""

    @abstractmethod
    def check_ready(self) -> None:
        """Refuse, without a run, if this process could not start the model."""

    @abstractmethod
    def identity(self) -> Identity:
        """The parts that decide the results; the same in any folder or process."""

    @abstractmethod
    def run(self, points: Points, outcomes: Outcomes, setting: Setting) -> None:
        """Make the runs in order, with their retries, and record each as soon as it ends."""
