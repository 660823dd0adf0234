"""Calling a function: the same code in the worker and in the model's own process."""

import copy
import errno
import linecache
import math
import os
import select
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uqflow.core.outputs import Output
from uqflow.core.status import Status
from uqflow.errors import ModelError
from uqflow.models.function.labels import FirstLabels
from uqflow.models.function.returns import as_rows, by_position
from uqflow.models.points import Points

ARRAY = ""  # the column that holds all inputs, for a function that takes one array
MAX_FRAMES = 12
MAX_MESSAGE = 4000
_OWN_FOLDER = str(Path(__file__).parents[1])

_silenced: list[int] = []


class Failure(NamedTuple):
    status: Status
    message: str
    exhausted: bool = False  # its process ran out of memory or of files, perhaps by a leak


# What one call gave: rows of shape (runs, cells), or why there are none.
Result = np.ndarray | Failure


@dataclass(frozen=True)
class Caller:
    function: Callable[..., object]
    outputs: Sequence[Output]
    vectorized: bool
    first_labels: FirstLabels = field(default_factory=dict)

    def results(self, points: Points, halt: bool = False) -> Iterator[Result]:
        """A result for each call. With `halt`, none follows a failure, which is to be retried."""
        constants = dict(points.constants)
        if self.vectorized:
            yield self._call({**points.columns, **constants}, points, strict=True, copies=True)
            return
        mutable = any(c.dtype == object or c.ndim > 1 for c in points.columns.values()) or not all(
            isinstance(value, int | float | str) for value in constants.values()
        )
        columns_as_lists = [c.tolist() if c.ndim == 1 else c for c in points.columns.values()]
        for run, *values in zip(points.ids.tolist(), *columns_as_lists, strict=True):
            arguments = dict(zip(points.columns, values, strict=True), **constants)
            result = self._call(arguments, None, run == 0, mutable)
            yield result
            if halt and has_failed(result):
                return

    def _call(
        self, arguments: dict[str, object], points: Points | None, strict: bool, copies: bool
    ) -> Result:
        """The `copies` keep a function that changes its arguments from harming other runs."""
        silenced = len(_silenced)
        try:
            given = copy.deepcopy(arguments) if copies else arguments
            first = [given.pop(ARRAY)] if ARRAY in given else []
            returned = self.function(*first, **given)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            code = error.errno if isinstance(error, OSError) else None
            if code in (errno.EPIPE, errno.EIO):
                silence_closed_streams()
                if len(_silenced) > silenced:  # it only printed where nobody reads any more
                    return self._call(arguments, points, strict, copies)
            exhausted = isinstance(error, MemoryError) or code in (errno.ENOMEM, errno.EMFILE)
            return Failure(Status.EXCEPTION, describe_exception(error), exhausted)
        if points is None and isinstance(returned, float) and self._is_scalar():
            return np.array(returned, ndmin=2)
        try:
            returned = by_position(returned, self.outputs) if first else returned
            return as_rows(returned, self.outputs, points, self.first_labels)
        except ModelError as error:
            if strict:
                raise
            # Past the first run, the inputs are to blame: a branch with no return, a negative root.
            return Failure(Status.NO_OUTPUT, str(error))

    def _is_scalar(self) -> bool:
        return len(self.outputs) == 1 and not self.outputs[0].dims


def has_failed(result: Result) -> bool:
    """Whether the (last) run of a result failed."""
    if isinstance(result, Failure):
        return True
    return not (math.isfinite(result[-1, 0]) and np.isfinite(result[-1]).all())


def silence_closed_streams() -> None:
    """From now on, discard what is printed to a pipe or a terminal that has closed."""
    poller = select.poll()
    for descriptor in (1, 2):
        poller.register(descriptor, 0)
    for descriptor, _ in poller.poll(0):
        _silenced.append(descriptor)
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), descriptor)


def describe_exception(error: BaseException) -> str:
    """A line that names the exception, then the traceback without uqflow's own frames."""
    try:
        text = str(error).strip()[:MAX_MESSAGE]
    except Exception:
        text = ""
    lines = [f"{type(error).__name__}: {text}" if text else type(error).__name__]
    frames = [
        (frame.f_code, number)
        for frame, number in traceback.walk_tb(error.__traceback__)
        if not frame.f_code.co_filename.startswith((_OWN_FOLDER, "<frozen importlib"))
    ]
    if len(frames) > MAX_FRAMES:
        del frames[MAX_FRAMES // 2 : -MAX_FRAMES // 2]
    if frames:
        lines.append("Traceback (most recent call last):")
    for code, number in frames:
        lines.append(f'  File "{code.co_filename}", line {number}, in {code.co_name}')
        if source := linecache.getline(code.co_filename, number or 0).strip():
            lines.append(f"    {source}")
    if cause := error.__cause__:
        lines.append(f"caused by {traceback.format_exception_only(cause)[-1].strip()}")
    return "\n".join(lines)
