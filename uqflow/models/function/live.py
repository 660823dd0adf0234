"""The user's own function may stand in for its frozen copy, for as long as nobody has edited it.

It is preferred in the user's process, where its cache, its counters and a debugger then work.
"""

import threading
from collections.abc import Callable

from uqflow.models.function.study_function import StudyFunction
from uqflow.models.snapshot.freezing import Frozen, freeze, state_of

Function = Callable[..., object]

# By a state that a function's own calls have left, the state before any of them.
_origins: dict[str, str] = {}


def freeze_function(function: Function) -> Frozen:
    return function.freeze() if isinstance(function, StudyFunction) else freeze(function)


class LiveFunction:
    """A look at a function, before some calls of it."""

    def __init__(self, function: Function, frozen: Frozen, calls: int = 1) -> None:
        self._function, self._calls_left, self._counting = function, calls, threading.Lock()
        self._state = _state(function)
        self.is_edited = _origin(self._state) != _origin(frozen.state)
        self.has_own_changes = self._state != frozen.state and not self.is_edited

    def called(self, times: int = 1) -> None:
        """What differs as the last call ends is the function's own doing, and no edit."""
        with self._counting:
            self._calls_left -= times
            if self._calls_left <= 0 and (state := _state(self._function)) != self._state:
                _origins[state] = _origin(self._state)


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
