"""A search for the probability of an event: its options, checked, and the way to its result."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np
import xarray as xr

from uqflow.core.points import chosen_points
from uqflow.core.text import listed
from uqflow.designs.given import SearchPoints
from uqflow.errors import UQFlowError, check_choice, check_integer, check_positive
from uqflow.execution.adaptive import AdaptiveRuns, Ended, StoredRuns, UnstoredRuns
from uqflow.execution.engine import Engine
from uqflow.execution.evaluate import check_model
from uqflow.execution.progress import Progress
from uqflow.execution.session import Session
from uqflow.inputs.joint import Inputs, check_inputs
from uqflow.models.base import BaseModel
from uqflow.reliability.active import active_learning, most_telling
from uqflow.reliability.earlier_runs import earlier_runs
from uqflow.reliability.event import Event
from uqflow.reliability.kernels.design_points import find_design_points
from uqflow.reliability.kernels.form import second_order
from uqflow.reliability.kernels.importance import importance_sampling
from uqflow.reliability.kernels.limit_state import Estimate, OutOfRuns
from uqflow.reliability.kernels.subset import subset_simulation
from uqflow.reliability.model_state import ModelState
from uqflow.reliability.result import as_result
from uqflow.reliability.space import Space

Method = Literal["active", "form", "importance", "subset"]
FailedAs = Literal["refuse", "failure"]

MOST_INPUTS = 30  # for active learning
LEAST_BATCH, MOST_BATCH = 4, 64  # its default; larger batches waste runs
ACTIVE_RUNS, ACTIVE_BATCHES, MOST_ACTIVE_RUNS = 400, 10, 3_000
OTHER_RUNS, MOST_RUNS = 30_000, 2_000_000
CHAINS, ROUND = 200, 500
TOLERANCE, STARTS, STEP = 0.1, 9, 0.05
OWN_OPTIONS = {
    "tolerance": ("active", "importance"),
    "starts": ("form", "importance"),
    "step": ("form", "importance"),
}


@dataclass(frozen=True)
class Search:
    model: BaseModel
    inputs: Inputs
    event: Event
    method: Method
    max_runs: int | None
    batch: int | None
    seed: int
    failed: FailedAs
    tolerance: float
    starts: int
    step: float

    @classmethod
    def of(
        cls,
        model: BaseModel,
        inputs: Inputs,
        *,
        above: float | None = None,
        below: float | None = None,
        output: str | None = None,
        method: str = "active",
        max_runs: int | None = None,
        batch: int | None = None,
        seed: int = 0,
        failed: str = "refuse",
        tolerance: float | None = None,
        starts: int | None = None,
        step: float | None = None,
    ) -> Self:
        """The options are those of `rare_event`."""
        if isinstance(model, Inputs):
            raise UQFlowError("rare_event takes the model first, and then the inputs; swap them")
        check_model(model).check(check_inputs(inputs).describe())
        event = Event.of(model.outputs, output, above, below)
        chosen: Method = check_choice("method", method, get_args(Method))
        _check_suited(chosen, model, inputs)
        for name, value in {"tolerance": tolerance, "starts": starts, "step": step}.items():
            if value is not None and chosen not in OWN_OPTIONS[name]:
                raise UQFlowError(
                    f"{name}: is for {listed(OWN_OPTIONS[name])}, not {chosen}; remove it"
                )
        if failed == "drop":
            raise UQFlowError(
                'failed: to drop a run would take it for safe; use "failure" to count it as one, '
                'or "refuse"'
            )
        most = MOST_ACTIVE_RUNS if chosen == "active" else MOST_RUNS
        return cls(
            *(model, inputs, event, chosen),
            None if max_runs is None else check_integer("max_runs", max_runs, 1, most),
            None if batch is None else check_integer("batch", batch, 1, most // ACTIVE_BATCHES),
            check_integer("seed", seed, 0, 2**63 - 1),
            check_choice("failed", failed, get_args(FailedAs)),
            _check_share("tolerance", tolerance, TOLERANCE, "0.1 for bounds within 10%"),
            STARTS if starts is None else check_integer("starts", starts, 1, 100),
            _check_share("step", step, STEP, "0.2 standard deviations"),
        )

    def first_point(self) -> xr.Dataset:
        """The inputs' medians, as a design that stands for the search's table before it starts."""
        # The other methods find a stored run by its point, and so share a table among limits.
        event = f" {self.event.output} {self.event.side} {self.event.limit}"
        design = SearchPoints(self._kind + (event if self.method == "active" else ""))
        x = Space(self.inputs).values(np.zeros((1, len(self.inputs.names))))
        return chosen_points(x, self.inputs.describe(), design)

    @property
    def _kind(self) -> str:
        """Searches of one kind share runs. Importance sampling begins with those of FORM."""
        return f"{'form' if self.method == 'importance' else self.method} {self.seed}"

    def most_runs(self, batch: int | None = None) -> int:
        if self.method == "active":
            return self.max_runs or max(ACTIVE_RUNS, ACTIVE_BATCHES * (batch or self.batch or 0))
        return self.max_runs or OTHER_RUNS * max(1, (self.batch or 0) // CHAINS)

    def in_memory(self) -> xr.Dataset:
        return self._result(UnstoredRuns(self.model, self.inputs, self.event.output), self._no_runs)

    def in_store(self, session: Session, planned: Engine) -> Callable[[], xr.Dataset]:
        """Finish the batch that was under way, and return what does the rest."""
        runs = StoredRuns(session, planned, self.inputs, self.event.output)

        def search() -> xr.Dataset:
            known, own = self._no_runs, planned.table.name
            if self.method == "active":
                known = earlier_runs(session, self.inputs, self.event.output, own, self._kind)
            with session.keeping_workers():
                return self._result(runs, known)

        return search

    @property
    def _no_runs(self) -> Ended:
        return Ended.none(len(self.inputs.names))

    def _result(self, runs: AdaptiveRuns, known: Ended) -> xr.Dataset:
        space, batch = Space(self.inputs), self.batch
        if self.method == "active":
            workers = 1 if batch else min(max(runs.workers(), 1), MOST_BATCH)
            batch = batch or workers * math.ceil(LEAST_BATCH / workers)
        with Progress("Rare event", self.most_runs(batch), at_most=True) as progress:
            state = ModelState(self, space, runs, self.most_runs(batch), progress)
            u, g = space.scores(known.x), state.margins(known, "the study's run")
            kept = most_telling(u, g)
            with suppress(OutOfRuns):
                state.report(self._estimate(state, space, (u[kept], g[kept]), batch or 0))
        return as_result(self, space, state, len(kept))

    def _estimate(
        self, g: ModelState, space: Space, known: tuple[np.ndarray, np.ndarray], batch: int
    ) -> Estimate:
        if self.method == "active":
            return active_learning(g, space, known, batch, self.tolerance, self.seed)
        rng = np.random.default_rng(self.seed)
        if self.method == "subset":
            return subset_simulation(g, max(CHAINS, batch), rng)
        found = find_design_points(g, space.lower, self.starts, self.step, rng)
        if self.method == "form":
            return second_order(g, found)
        if not found.is_whole:
            return Estimate()
        return importance_sampling(g, found, max(ROUND, batch), self.tolerance, rng)


def _check_suited(method: Method, model: BaseModel, inputs: Inputs) -> None:
    if method != "subset" and model.takes_seed([*inputs.names, *inputs.constants]):
        raise UQFlowError(
            f'method: the model is stochastic, and "{method}" needs the same output at the same '
            'point; use "subset", which counts the noise as one more input'
        )
    count = sum(len(law.labels or [law]) for law in inputs.marginals.values())
    if method == "active" and count > MOST_INPUTS:
        labels = " and labels" if count > len(inputs.names) else ""
        raise UQFlowError(
            f'method: {count:,} inputs{labels} are too many for "active", which takes up to '
            f'{MOST_INPUTS}; use "subset", or fix the inputs that a Morris screening finds idle'
        )
    discrete = [name for name, law in inputs.marginals.items() if law.discrete]
    if discrete and method == "form":
        raise UQFlowError(
            f'method: "form" needs the slope in each input, and there is none in the discrete '
            f'{listed(discrete, 3)}; use "active" or "subset"'
        )


def _check_share(name: str, value: object, default: float, example: str) -> float:
    if value is not None and not 0.001 <= check_positive(name, value) <= 1:
        raise UQFlowError(f"{name}: must lie between 0.001 and 1, such as {example}, not {value}")
    return default if value is None else check_positive(name, value)
