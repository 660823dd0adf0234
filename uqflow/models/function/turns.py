"""Threads share a function's state, so a function that may have some runs in one at a time.

No lock spans all models of a process: a model may itself wait for the runs of another.
"""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from uqflow.models.identity.digests import digest
from uqflow.models.identity.parts import Identity

_by_code: dict[str, AbstractContextManager[object]] = {}


def lock_of(identity: Identity) -> AbstractContextManager[object]:
    """It holds across computations, since the tasks of an interrupted one still finish."""
    return _by_code.setdefault(digest(sorted(identity.code.items())), threading.RLock())


class Turns:
    """Keeps apart the models of one computation, which may share a solver or a global."""

    def __init__(self) -> None:
        self._free = threading.Condition()
        self._running, self._is_alone = 0, False
        self._taken_alone: Counter[int] = Counter()

    def __reduce__(self) -> tuple[object, ...]:
        return Turns, ()

    @contextmanager
    def take(self, owner: object, *, alone: bool) -> Iterator[int]:
        """Gives the number of turns in which others may have changed something."""
        with self._free:
            self._free.wait_for(lambda: not (self._running and (alone or self._is_alone)))
            self._running, self._is_alone = self._running + 1, alone
            self._taken_alone[id(owner)] += alone
            others = self._taken_alone.total() - self._taken_alone[id(owner)]
        try:
            yield others
        finally:
            with self._free:
                self._running -= 1
                self._free.notify_all()
