"""The model as a limit state: its runs within a budget, their failures, the estimates so far."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from uqflow.core.failures import UNDEFINED, cause_of
from uqflow.core.status import Status
from uqflow.core.text import listed
from uqflow.errors import FailedRunsError
from uqflow.execution.adaptive import AdaptiveRuns, Ended
from uqflow.execution.engine import Tally
from uqflow.execution.progress import Progress
from uqflow.reliability.findings import in_brief, input_values
from uqflow.reliability.kernels.limit_state import Estimate, OutOfRuns
from uqflow.reliability.space import Space

if TYPE_CHECKING:
    from uqflow.reliability.search import Search


class ModelState:
    def __init__(
        self, search: "Search", space: Space, runs: AdaptiveRuns, max_runs: int, progress: Progress
    ) -> None:
        self.width, self.max_runs = len(search.inputs.names), max_runs
        self.at_zero = search.event.margin(0.0)
        self.made = self.failed = 0
        self.sides = np.zeros(3, int)  # the values so far: beyond the limit, at it, and safe
        self.ran_out = False
        self.history: list[tuple[int, Estimate]] = []
        self._search, self._space, self._runs, self._progress = search, space, runs, progress

    @property
    def left(self) -> int:
        return self.max_runs - self.made

    def __call__(self, u: np.ndarray) -> np.ndarray:
        if len(u) > self.left:
            self.ran_out = True
            raise OutOfRuns
        return self._run(self._space.values(u)) if len(u) else np.empty(0)

    def stored(self) -> int:
        return max(0, len(self._runs.earlier) - self.made)

    def learn(self, u: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        # The stored points stand, since another processor or batch size would choose others.
        stored = self._runs.earlier[self.made :][:count]
        x = np.vstack([stored, self._space.values(u[len(stored) : count])])
        return self._space.scores(x), self._run(x)

    def report(self, estimate: Estimate) -> None:
        earlier = [each for each in self.history if each[0] < self.made]
        self.history = [*earlier, (self.made, estimate)]
        self._follow(Tally(), "")

    def margins(self, runs: Ended, title: str, causes: Callable[[], str] = str) -> np.ndarray:
        """g of some runs. One that has no value is refused, or else counts as a failure."""
        is_bad, search = runs.status != Status.DONE, self._search
        values = search.event.margin(runs.y)
        self.failed += int(is_bad.sum())
        self.sides += np.bincount(np.sign(values[~is_bad]).astype(int) + 1, minlength=3)
        if is_bad.any() and not self.sides.any():
            raise FailedRunsError(
                f"no run gave a value ({cause_of(runs.status[0], [search.event.output])}); mend "
                f"the model, and run again{causes()}"
            )
        if is_bad.any() and search.failed == "refuse":
            first = runs.take(np.flatnonzero(is_bad)[:1])
            point = input_values(search.inputs.describe(), first.x[0])
            again = "repeat it with --retry-failed (retry_failed=True in Python)"
            remedy = "correct the formula" if first.status[0] == UNDEFINED else again
            raise FailedRunsError(
                f"{title} {first.ids[0]} gave no value "
                f"({cause_of(first.status[0], [search.event.output])}), at "
                f"{listed([f'{name} = {text}' for name, text in point.items()], 12)}, and such a "
                "run is never taken for safe. If it means that the system fails, set failed = "
                '"failure" for the rare event; if the inputs cannot be so, truncate them; or '
                f"{remedy}{causes()}"
            )
        return np.where(is_bad, -math.inf, values)

    def _run(self, x: np.ndarray) -> np.ndarray:
        runs = self._runs.run(x, self._follow)
        values = self.margins(runs, "the rare event's run", self._runs.failures)
        self.made += len(x)
        self._follow(Tally(), "")
        return values

    def _follow(self, batch: Tally, note: str) -> str:
        so_far = in_brief(self.history[-1][1]) if self.history else ""
        note = "; ".join(filter(None, [so_far, note]))
        if not (self._search.method == "active" and self.stored()):  # it would seem to go back
            self._progress.update(self.made + batch.done + batch.failed, rate=0, note=note)
        return note
