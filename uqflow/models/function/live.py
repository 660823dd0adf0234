"""The user's own function may stand in for its frozen copy, for as long as nobody has edited it.

It is preferred in the user's process, where its cache, its counters and a debugger then work.
"""

import threading
import time
from collections.abc import Callable

from uqflow.models.function.study_function import StudyFunction
from uqflow.models.snapshot.freezing import Frozen, freeze, state_of

Function = Callable[..., object]

QUICK_LOOK_SECONDS = 0.005  # of processor time; a slower look follows only the last call

# By a state that a function's own calls have left, the state before any of them.
_origins: dict[str, str] = {}


def freeze_function(function: Function) -> Frozen:
    return function.freeze() if isinstance(function, StudyFunction) else freeze(function)


class LiveFunction:
    """A look at a function, before some calls of it."""

    def __init__(self, function: Function, frozen: Frozen, calls: int = 1) -> None:
        self._function, self._calls_left, self._looking = function, calls, threading.Lock()
        self._is_pure, self._turns_of_others = frozen.is_pure, 0
        start, self._state = time.thread_time(), _state(function)
        self._is_quick = time.thread_time() - start < QUICK_LOOK_SECONDS
        self._is_disturbed = False
        self.is_edited = _origin(self._state) != _origin(frozen.state)
        self.has_own_changes = self._state != frozen.state and not self.is_edited

    def called(self, times: int = 1) -> None:
        """What differs as its calls end is the function's own doing, and no edit."""
        self._calls_left -= times
        is_due = not self._is_pure and (self._is_quick or self._calls_left <= 0)
        if is_due and (state := _state(self._function)) != self._state:
            _origins[state], self._state = _origin(self._state), state

    def is_disturbed(self, turns_of_others: int) -> bool:
        """Whether another model of the computation has changed what the function reaches."""
        with self._looking:
            if turns_of_others != self._turns_of_others and not self._is_disturbed:
                self._turns_of_others = turns_of_others
                self._is_disturbed = _origin(_state(self._function)) != _origin(self._state)
            return self._is_disturbed


class FrozenFunction:
    """A function that goes with a model, such as its gradient, as it is now."""

    def __init__(self, function: Function, shares_state: Callable[[], bool]) -> None:
        """`shares_state` tells whether the model's runs have left values that it may read."""
        self._function, self._shares_state = function, shares_state
        self.frozen = freeze_function(function)

    def __reduce__(self) -> tuple[object, ...]:
        return _itself, (self.frozen.snapshot or self._function,)

    def __call__(self, /, **arguments: object) -> object:
        live = LiveFunction(self._function, self.frozen)
        if live.is_edited and self.frozen.snapshot and not self._shares_state():
            return self.frozen.snapshot(**arguments)
        result = self._function(**arguments)
        live.called()
        return result


def _state(function: Function) -> str:
    return function.state() if isinstance(function, StudyFunction) else state_of(function)


def _origin(state: str) -> str:
    return _origins.get(state, state)


def _itself(function: Function) -> Function:
    return function
