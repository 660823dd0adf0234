"""A Python function as a model."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Self

import numpy as np

from uqflow.core.inputs_record import InputsRecord
from uqflow.core.outputs import declare_outputs
from uqflow.core.text import listed
from uqflow.errors import ModelError, warn
from uqflow.models.attempts import Calls, run_each, run_vectorized
from uqflow.models.base import REPLAY_TOLERANCE, BaseModel, Outcomes, Setting
from uqflow.models.formulas.formulas import Formulas
from uqflow.models.function.calls import ARRAY, Caller, describe_exception
from uqflow.models.function.labels import FirstLabels
from uqflow.models.function.live import LiveFunction, freeze_function
from uqflow.models.function.signature import Signature
from uqflow.models.function.study_function import StudyFunction
from uqflow.models.function.turns import Turns, lock_of
from uqflow.models.identity.digests import digest
from uqflow.models.identity.format_1 import since_format_1
from uqflow.models.identity.parts import Difference, Identity, declared
from uqflow.models.isolation.children import CannotLoad, isolated
from uqflow.models.options import (
    check_flag,
    check_outage_wait,
    check_seed_is_free,
    check_version,
    set_limits,
    set_noise,
)
from uqflow.models.points import Points
from uqflow.models.seeds import SEED
from uqflow.models.snapshot import precision
from uqflow.models.snapshot.freezing import Frozen
from uqflow.models.snapshot.snapshot import Snapshot, warn_of_late_imports


class Model(BaseModel):
    """A Python function as a model.

    An exception, a NaN, a time-out or a crash fails that run alone.

    Parameters
    ----------
    function
        Takes the inputs and constants by keyword. Returns a value, or a dict by output name.
    outputs
        Names, or a mapping from name to `dims`, `units` and `description`. `dims` makes a field, by
        length or by coordinates: `{"T": {"dims": {"time": [0, 1, 2]}}}`. An output with a `formula`
        is computed from the inputs and the other outputs, and costs no run.
    vectorized
        The function takes an array of shape `(runs,)` for each input, and returns shape `(runs,)`
        or `(runs, *dims)`. A call that raises is halved until the failing runs are found.
    timeout
        The seconds that one call may take.
    retries
        How many more times a failed run is tried.
    version
        Part of the model's identity in a store. Change it when something that uqflow cannot see
        changes, such as a library or a file that the function reads.
    cores
        The cores that one call uses; its own process gets as many BLAS and OpenMP threads.
    isolate
        Whether the function runs in a process of its own. By default it does if there is a
        `timeout`, or if a crash would take other work with it. False suits a debugger.
    stochastic
        The function is noisy, and also takes `seed`: an int that is its run's own.
    replay_tolerance
        By how much, relative to its size, an output may differ when a stored run is made again.
    derived
        Formulas of the inputs, by name. The function gets those that it takes.
    array
        The function gets the inputs as one array, of shape `(inputs,)` or, if `vectorized`,
        `(runs, inputs)`, as for SALib. Constants and derived inputs still come by keyword.
    outage_wait
        The seconds to wait for the end of an outage, before the study stops. By default it is as
        long as ten runs take, from 30 s to an hour.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"x": uq.distribution("uniform", low=0, high=4), "k": 2})
    >>> model = uq.Model(lambda x, k: {"a": k * x, "b": x**k}, outputs=["a", "b"])
    >>> runs = uq.evaluate(model, uq.nataf(inputs, [[3.0]])).compute()
    >>> runs["a"].item(), runs["b"].item()
    (6.0, 9.0)
    """

    def __init__(
        self,
        function: Callable[..., object],
        *,
        outputs: str | Sequence[str] | Mapping[str, object] = ("y",),
        vectorized: bool = False,
        timeout: float | None = None,
        retries: int = 0,
        version: str | float | None = None,
        cores: int = 1,
        isolate: bool | None = None,
        stochastic: bool = False,
        replay_tolerance: float = REPLAY_TOLERANCE,
        derived: Mapping[str, str] | None = None,
        array: bool = False,
        outage_wait: float | None = None,
    ) -> None:
        if not callable(function):
            raise ModelError(f"function: give a Python function, not {function!r}")
        if inspect.iscoroutinefunction(function) or inspect.isgeneratorfunction(function):
            raise ModelError("function: must return its outputs; take out `async` or `yield`")
        self.function = function
        self.formulas = Formulas(derived, declare_outputs(outputs, extra_keys=["formula"]))
        self.array = check_flag("array", array)
        self.outage_wait = check_outage_wait(outage_wait)
        own = function.function if isinstance(function, StudyFunction) else function
        self._signature = Signature.of(own)
        self.vectorized = check_flag("vectorized", vectorized)
        self.version = check_version(version)
        self.isolate = None if isolate is None else check_flag("isolate", isolate)
        set_limits(self, timeout, retries, cores)
        set_noise(self, stochastic, replay_tolerance)
        self._frozen: Frozen | None = None
        self._live: LiveFunction | None = None
        self._turns: Turns | None = None
        self._first_labels: FirstLabels = {}
        if self.timeout and isolate is False:
            raise ModelError("timeout: needs a process of its own to end; leave out isolate=False")

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", None) or repr(self.function)
        return f"Model({name}, outputs={[output.name for output in self.outputs]})"

    def __getstate__(self) -> dict[str, object]:
        frozen = self._frozen or self._freeze()
        if frozen.snapshot is None:
            raise ModelError(
                f"the function cannot go to a worker: {frozen.obstacle}; make that inside the "
                "function, or move both to a module of their own"
            )
        left = {"_frozen": frozen._replace(state="", opaque=[]), "_live": None, "_turns": None}
        return vars(self) | left | {"function": frozen.snapshot}

    def frozen(self, *, stored: bool = False) -> Self:
        if self._frozen:
            return self
        frozen = self._freeze()
        if frozen.unfrozen and stored:
            warn(
                f"{listed(frozen.unfrozen)} cannot be frozen, so a change in what the model gets "
                "from there goes unnoticed; raise the model's version when that changes"
            )
        if frozen.seeded:
            warn(
                f"the model draws from {listed(frozen.seeded)}, which is seeded once, so runs in "
                "different processes repeat each other's noise; set stochastic=True, take `seed` "
                "as an argument, and draw from np.random.default_rng(seed)"
            )
        return self._with(frozen)

    def as_it_runs(self, runs: int, turns: Turns, *, stored: bool) -> Self:
        frozen = self._frozen or self._freeze()
        if isinstance(self.function, Snapshot) or (frozen.snapshot and self._isolates(stored)):
            return self
        with turns.take(self, alone=False):
            live = LiveFunction(self.function, frozen, runs)
            if not live.is_edited:
                return self._with(frozen, _live=live, _turns=turns)
            if not stored:  # a store has warned, and compares the model with its runs
                _warn_of_what_has_no_copy(frozen)
            if frozen.snapshot:
                return self._copy(frozen, frozen.snapshot, turns)
            return self._with(self._freeze(), _live=live, _turns=turns)

    def has_left_state(self) -> bool:
        frozen = self._frozen
        return frozen is not None and LiveFunction(self.function, frozen).has_own_changes

    def takes(self, name: str) -> bool:
        return self._signature.takes(name)

    def _by_keyword(self, inputs: InputsRecord) -> list[str]:
        if not self.array:
            return super()._by_keyword(inputs)
        if self.stochastic:
            check_seed_is_free(inputs["names"])
        for name, labels in inputs["labels"].items():
            if any(isinstance(label, str) for label in labels):
                raise ModelError(f"array: holds numbers, and {name} is a text; number its choices")
        return list(inputs["constants"])

    def check_inputs(self, names: Sequence[str]) -> None:
        if self.stochastic:
            check_seed_is_free([*names, *self.formulas.derived])
        own = [*([SEED] if self.stochastic else []), *self.derived_taken()]
        read = self.formulas.names
        needed = [n for n in names if self.takes(n) or n not in read]
        self._signature.check([*needed, *own], array=self.array, seeded=self.stochastic)

    def check_ready(self) -> None:
        if isinstance(self.function, Snapshot) and self.isolate is not False:
            with isolated(self, self.function):  # the first batch will find it warm
                return
        with self._loaded():
            return

    def identity(self) -> Identity:
        identity = (self._frozen or self._freeze()).identity
        fixed = declared(self.version, self.stochastic) | ({"array": "true"} if self.array else {})
        if self.array and len(names := [output.name for output in self.own_outputs]) > 1:
            # It may return them by position, which a replay shows.
            order = {"the order of the outputs": digest(names)}
            identity = replace(identity, values=identity.values | order)
        return replace(identity, fixed=fixed | self.formulas.identity(self.derived_taken()))

    def since(self, stored: Identity) -> Difference:
        if stored.format_1 and isinstance(self.function, StudyFunction):
            files = self.function.format_1_parts(stored.format_1)
            return since_format_1(stored.format_1, self.identity(), files)
        return super().since(stored)

    def _run(self, points: Points, outcomes: Outcomes, setting: Setting) -> None:
        with ExitStack() as stack:
            isolates = self._isolates(setting.protect)
            calls = self._calls_in_child(stack, outcomes) if isolates else None
            if calls is None:
                if copy := self._take_turn(stack):
                    stack.close()
                    return copy._run(points, outcomes, setting)
                if self._live:
                    stack.callback(self._live.called, len(points))
                function = stack.enter_context(self._loaded())
                calls = Caller(
                    function, self.own_outputs, self.vectorized, self._first_labels
                ).results
                if setting.protect:
                    stack.callback(self._report_imports, set(sys.modules))
            points = self._arguments(points)
            if self.vectorized:
                run_vectorized(calls, points, outcomes, self.retries, setting.call_size)
            else:
                run_each(calls, points, outcomes, self.retries)
        return None

    def _arguments(self, points: Points) -> Points:
        """What the function gets. It need not take an input that is there for a formula."""
        if self.array:
            by_keyword = [*self.formulas.derived, *([SEED] if self.stochastic else [])]
            inputs = points.without(by_keyword).columns
            array = np.column_stack(list(inputs.values())).astype(float, copy=False)
            points = points.without(inputs).with_columns({ARRAY: array})
        return points.without([n for n in self.formulas.names if not self.takes(n)])

    def _take_turn(self, stack: ExitStack) -> Self | None:
        """Wait until the function may be called here. Returns its copy, if that must run."""
        frozen, turns = self._frozen or self._freeze(), self._turns or Turns()
        others = stack.enter_context(turns.take(self, alone=not frozen.is_pure))
        if not frozen.is_pure:
            stack.enter_context(lock_of(frozen.identity))
        if self._live and self._live.is_disturbed(others):
            _warn_of_what_has_no_copy(frozen)
            if frozen.snapshot:
                return self._copy(frozen, frozen.snapshot, turns)
        return None

    def _copy(self, frozen: Frozen, copy: Snapshot, turns: Turns) -> Self:
        # In this process, its modules and its settings would displace the user's.
        moves_out = bool(copy.texts or copy.precision or precision.chosen())
        model = self._with(frozen, function=copy, isolate=moves_out, _live=None, _turns=turns)
        model._first_labels = self._first_labels
        return model

    def _report_imports(self, known: set[str]) -> None:
        snapshot = self._frozen and self._frozen.snapshot
        if snapshot and (late := snapshot.late_imports(sorted(set(sys.modules) - known))):
            warn_of_late_imports(late)

    def _freeze(self) -> Frozen:
        return freeze_function(self.function)

    def _with(self, frozen: Frozen, **changes: object) -> Self:
        model = object.__new__(type(self))
        vars(model).update(vars(self), _frozen=frozen, _first_labels={}, **changes)
        return model

    def _isolates(self, protect: bool) -> bool:
        if self.isolate is not None:
            return self.isolate
        return protect or bool(self.timeout) or isinstance(self.function, StudyFunction)

    def _calls_in_child(self, stack: ExitStack, outcomes: Outcomes) -> Calls | None:
        """None if the function cannot leave this process."""
        frozen = self._frozen or self._freeze()
        if frozen.snapshot:
            try:
                child = isolated(self, frozen.snapshot, outcomes.check_stop)
                return stack.enter_context(child).results
            except CannotLoad as error:
                # This process's own function may stand in only while it is what was frozen.
                is_live = not isinstance(self.function, Snapshot | StudyFunction)
                if not is_live or self._freeze().identity != frozen.identity:
                    raise
                frozen = frozen._replace(snapshot=None, obstacle=str(error).splitlines()[0])
                self._frozen = self._frozen and frozen
        if self.timeout or self.isolate:
            warn(
                "the function runs with no timeout and no guard against crashes: "
                f"{frozen.obstacle}; make that inside the function, or move both to a module of "
                "their own"
            )
        return None

    @contextmanager
    def _loaded(self) -> Iterator[Callable[..., object]]:
        """The user's own function, in this process."""
        function = self.function
        with ExitStack() as stack:
            try:
                if isinstance(function, StudyFunction | Snapshot):
                    function = stack.enter_context(function.loaded())
            except Exception as error:
                cause = describe_exception(error)
                raise CannotLoad(f"the model cannot be loaded: {cause}") from None
            yield function


def _warn_of_what_has_no_copy(frozen: Frozen) -> None:
    if frozen.snapshot is None:
        cause = f"{frozen.obstacle}, so the runs use it as it is now"
    elif frozen.unfrozen:
        cause = f"{listed(frozen.unfrozen)} cannot be frozen, so an import makes that anew"
    else:
        return
    warn(
        f"the model has changed since this graph was built, and {cause}; compute each graph "
        "alone, before you change the model"
    )
