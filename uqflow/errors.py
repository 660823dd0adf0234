"""The errors and warnings that users see, and the checks that most arguments share."""

import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable
from typing import TypeVar

PathLike = str | os.PathLike[str]
Word = TypeVar("Word", bound=str)


class UQFlowError(Exception):
    """A mistake that the user can put right, such as a wrong argument or file.

    The message names the cause and the remedy. Every other error of uqflow derives from this one.
    """


class ModelError(UQFlowError):
    """The model cannot be loaded, or returns other names or shapes than it declares."""


class StoreError(UQFlowError):
    """A store cannot be used: it is locked, full, damaged, or holds something else."""


class FailedRunsError(UQFlowError):
    """Runs failed, and the analysis was not told to drop them; or an outage stopped the study.

    Repeat the failed runs with `retry_failed=True`, or analyse the rest with `failed="drop"`.
    """


class Outage(FailedRunsError):
    """Runs fail for a cause outside the inputs, so they are left pending."""


class UQFlowWarning(UserWarning):
    """A result stands, but needs care.

    The warnings of an analysis are also kept in its result, in the variable `warning`.
    """


def warn(message: str) -> None:
    """Warn the user, from the driver or from a task on any scheduler."""
    if on_worker():
        sys.modules["distributed"].warn(UQFlowWarning(message))
    else:
        warnings.warn(message, UQFlowWarning, stacklevel=2)


def on_worker() -> bool:
    """Whether this thread runs a task of a distributed cluster."""
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, AttributeError, ValueError):
        return False
    return True


def suggest(word: object, valid: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest valid one, or else a list."""
    words = list(valid)
    by_lower = {each.lower(): each for each in words}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if nearest:
        return f"did you mean {by_lower[nearest[0]]!r}?"
    return "use one of " + ", ".join(words[:20]) + (", ..." if len(words) > 20 else "")


def check_choice(name: str, value: object, valid: Iterable[Word]) -> Word:
    words = list(valid)
    if not isinstance(value, str) or value not in words:
        raise UQFlowError(f"{name}: {value!r} is not known; {suggest(value, words)}")
    return next(word for word in words if word == value)


def check_integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise UQFlowError(f"{name}: must be a whole number, not {value!r}")
    number = int(value)
    if number < low:
        raise UQFlowError(f"{name}: must be at least {low}, not {number}")
    if number > high:
        raise UQFlowError(f"{name}: {number:,} is above the limit of {high:,}; ask for less")
    return number


def check_positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 0:
        raise UQFlowError(f"{name}: must be a number above 0, not {value!r}")
    return float(value)


def check_level(level: object) -> float:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise UQFlowError(f"level: must lie between 0 and 1, such as 0.95, not {level!r}")
    return float(level)
