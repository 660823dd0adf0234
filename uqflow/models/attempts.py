"""Which calls to make: retries, and the search for the failing runs of a vectorized call."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from uqflow.models.base import Outcomes
from uqflow.models.function.calls import ARRAY, Failure, Result, has_failed
from uqflow.models.isolation.processes import without_secrets
from uqflow.models.points import Points

# Makes calls on the points in order, and may end early after a failure: see `Caller.results`.
Calls = Callable[[Points, bool], Iterator[Result]]

# The points that are handed over at once, and again after a crash or before a retry.
WINDOW = 1024


def record(outcomes: Outcomes, result: Result) -> None:
    if isinstance(result, Failure):
        outcomes.fail(result.status, without_secrets(result.message))
    else:
        outcomes.succeed(result)


def run_each(calls: Calls, points: Points, outcomes: Outcomes, retries: int) -> None:
    """One call a run, and up to `retries` more for a run that fails."""
    first = outcomes.count
    failures = 0  # of the next run to record
    while (start := outcomes.count - first) < len(points):
        outcomes.check_stop()
        for result in calls(points[start : start + WINDOW], retries > 0):
            if not isinstance(result, Failure) and len(result) > 1:
                outcomes.succeed(result[:-1])
                result, failures = result[-1:], 0
            if failures < retries and has_failed(result):
                failures += 1
            else:
                record(outcomes, result)
                failures = 0
            outcomes.check_stop()


def run_vectorized(
    calls: Calls, points: Points, outcomes: Outcomes, retries: int, call_size: int | None
) -> None:
    """Calls are cut at fixed run ids, since the last bit of a result can depend on its company."""
    cuts = np.flatnonzero(np.diff(points.ids // call_size)).tolist() if call_size else []
    for start, end in pairwise([0, *(cut + 1 for cut in cuts), len(points)]):
        _run_block(calls, points[start:end], outcomes, retries)


def _run_block(calls: Calls, points: Points, outcomes: Outcomes, retries: int) -> None:
    """Halve a call that fails, and double again once past the failing run.

    One failing run among n costs about 2 log2(n) calls; if all fail, n + log2(n).
    """
    # With as many runs as a field is long, its transpose would pass for the right shape.
    square = {output.shape[0] for output in outcomes.outputs if output.dims} - {1}
    if ARRAY in points.columns and len(outcomes.outputs) > 1:
        square.add(len(outcomes.outputs))
    start, size, suspects_end = 0, len(points), 0
    while start < len(points):
        outcomes.check_stop()
        size = min(size, len(points) - start)
        while size in square:
            size -= 1
        group = points[start : start + size]
        (result,) = calls(group, False)
        if isinstance(result, Failure) and size > 1:
            suspects_end, size = start + size, size // 2
            continue
        _record_with_retries(calls, group, result, outcomes, retries)
        start += size
        if isinstance(result, Failure):
            suspects_end = start
        else:
            size = max(1, (suspects_end - start) // 2) if start < suspects_end else 2 * size


def _record_with_retries(
    calls: Calls, points: Points, result: Result, outcomes: Outcomes, retries: int
) -> None:
    if not retries:
        record(outcomes, result)
    elif isinstance(result, Failure):
        run_each(calls, points, outcomes, retries - 1)
    else:
        start = 0
        for row in np.flatnonzero(~np.isfinite(result).all(axis=1)).tolist():
            outcomes.succeed(result[start:row])
            run_each(calls, points[row : row + 1], outcomes, retries - 1)
            start = row + 1
        outcomes.succeed(result[start:])
