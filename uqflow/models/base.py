"""What every kind of model shares: points go in, and each run's outcome comes out as it ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from uqflow.core.inputs_record import InputsRecord
from uqflow.core.outputs import Output
from uqflow.core.status import Status
from uqflow.errors import warn
from uqflow.models.function.turns import Turns
from uqflow.models.identity.format_1 import since_format_1
from uqflow.models.identity.parts import Difference, Identity
from uqflow.models.points import Points

if TYPE_CHECKING:  # a model's own process starts sooner without xarray
    from uqflow.models.formulas.formulas import Formulas

REPLAY_TOLERANCE = 1e-9


class Stopped(Exception):
    """The work was cancelled. The run in flight stays pending; it has not failed."""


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
    remarks: list[str] | None = None  # where a trial run says how it read the outputs
    rewrite: Callable[[float], float] | None = None  # what a solver's trial makes of each float


class BaseModel(ABC):
    """A picklable recipe for runs. It carries its own files, for workers that share none."""

    formulas: "Formulas"
    vectorized: bool = False
    timeout: float | None = None
    retries: int = 0
    cores: int = 1
    stochastic: bool = False
    replay_tolerance: float = REPLAY_TOLERANCE
    outage_wait: float | None = None

    @property
    def outputs(self) -> tuple[Output, ...]:
        """The outputs in the order declared, with those that are formulas.

        Returns
        -------
        tuple
            For each output, a record of its `name`, `dims`, `units` and `description`.

        Examples
        --------
        >>> import uqflow as uq
        >>> model = uq.Model(lambda x: x, outputs={"sag": {"units": "mm"}})
        >>> [(output.name, output.units) for output in model.outputs]
        [('sag', 'mm')]
        """
        return self.formulas.outputs

    @property
    def own_outputs(self) -> tuple[Output, ...]:
        """Those that a run gives: all but the formulas."""
        return tuple(output for output in self.outputs if output.formula is None)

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

    def check(self, inputs: InputsRecord) -> None:
        """Refuse, without a run, if the model or its formulas do not fit these inputs."""
        self.formulas.check(inputs)
        self.check_inputs(self._by_keyword(inputs))
        used = self.formulas.names.union(self.derived_taken())
        for name in self.formulas.derived.keys() - used:
            warn(f"derived.{name}: neither the model nor a formula uses it; use it, or remove it")

    def derived_taken(self) -> list[str]:
        """The derived inputs that reach the model."""
        return [name for name in self.formulas.derived if self.takes(name)]

    def only_for_formulas(self, constants: Collection[str]) -> list[str]:
        """The constants that formula outputs read, and no run depends on."""
        of_runs = self.formulas.read_by(self.derived_taken())
        read = self.formulas.names - of_runs
        return [name for name in constants if name in read and not self.takes(name)]

    def with_derived(self, points: Points) -> Points:
        """The points, with a column for each derived input that reaches the model."""
        names = self.derived_taken()
        return points.with_columns(self.formulas.derive(points, names)) if names else points

    def run(self, points: Points, outcomes: Outcomes, setting: Setting) -> None:
        """Make the runs in order, with their retries, and record each as soon as it ends."""
        whole, start = self.with_derived(points), 0
        undefined = _undefined(whole, self.derived_taken())
        if not undefined:
            return self._run(whole, outcomes, setting)
        for row in [*sorted(undefined), len(points)]:
            if row > start:  # derived again, since one NaN makes floats of a column of integers
                self._run(self.with_derived(points[start:row]), outcomes, setting)
            if row in undefined:
                outcomes.fail(Status.NOT_FINITE, undefined[row])
            start = row + 1
        return None

    def _by_keyword(self, inputs: InputsRecord) -> list[str]:
        return [*inputs["names"], *inputs["constants"]]

    @abstractmethod
    def takes(self, name: str) -> bool:
        """Whether a constant or a derived input of this name would reach the model."""

    @abstractmethod
    def check_inputs(self, names: Sequence[str]) -> None:
        """Refuse if the model cannot take these inputs and constants."""

    @abstractmethod
    def check_ready(self) -> None:
        """Refuse, without a run, if this process could not start the model."""

    @abstractmethod
    def identity(self) -> Identity:
        """The parts that decide the results; the same in any folder or process."""

    @abstractmethod
    def _run(self, points: Points, outcomes: Outcomes, setting: Setting) -> None:
        """`run`, for points that have their derived inputs."""


def _undefined(points: Points, derived: Collection[str]) -> dict[int, str]:
    """By row, why a run cannot be made."""
    found = {}
    for name in derived:
        column = points.columns[name]
        bad = ~np.isfinite(column) if column.dtype.kind == "f" else column != column
        for row in np.flatnonzero(bad).tolist():
            kind = "NaN" if column[row] != column[row] else "infinite"
            found[row] = f"the derived input {name} is {kind}"
    return found
