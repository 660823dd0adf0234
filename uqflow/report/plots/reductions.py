"""What the plots of runs need, reduced by the workers to a size that does not depend on N."""

from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import dask
import dask.array as da
import numpy as np
import pandas as pd

from uqflow.core.graph import Summaries, reduce_rows
from uqflow.core.kernels.draw import Draw
from uqflow.core.kernels.moments import Moments
from uqflow.core.runs import Runs
from uqflow.core.status import Status

UNUSED = -2  # a status for runs that a plot neither shows nor counts
RUNS_FOR_BINS = 20_000
MAX_BINS = 60
CHECKPOINTS = 60
# A histogram reaches this many interquartile ranges past the quartiles, so that a heavy tail
# does not squeeze the rest into one bar.
REACH = 8


def compute(*summaries: Summaries) -> list:
    """The single object of each, from one graph."""
    return [box.item() for box in dask.compute(*(each.boxes for each in summaries))]


@dataclass(frozen=True)
class Thinned:
    """Some good runs and some failed ones; a row is the inputs, then the output."""

    done: Draw
    failed: Draw
    pending: int

    def merge(self, other: "Thinned") -> "Thinned":
        done, failed = self.done.merge(other.done), self.failed.merge(other.failed)
        return Thinned(done, failed, self.pending + other.pending)

    @property
    def left_out(self) -> str:
        counts = {"failed": self.failed.count, "pending": self.pending}
        parts = [f"{count:,} {state}" for state, count in counts.items() if count]
        return " and ".join(parts) + " left out" if parts else ""


def thin(runs: Runs, limit: int, *, inputs: bool = True) -> Summaries:
    rows = [runs.ids, runs.status, *([runs.x] if inputs else []), runs.y]
    return reduce_rows(partial(_thin, limit), Thinned.merge, rows=rows)


def _thin(limit: int, ids: np.ndarray, status: np.ndarray, *columns: np.ndarray) -> Thinned:
    keys = pd.util.hash_array(ids)
    done, pending = _good(status, columns[-1]), status == Status.PENDING

    def draw(chosen: np.ndarray, size: int) -> Draw:
        return Draw.of(size, int(chosen.sum()), keys[chosen], *(each[chosen] for each in columns))

    failed = ~done & (status >= Status.DONE)
    return Thinned(draw(done, limit), draw(failed, limit // 10), int(pending.sum()))


def _good(status: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (status == Status.DONE) & np.isfinite(y[:, 0])


def histogram(runs: Runs) -> tuple[Thinned, np.ndarray, np.ndarray]:
    """A draw of the output, the edges of bins that suit it, and the count of all runs in each."""
    thinned = thin(runs, RUNS_FOR_BINS, inputs=False)
    edges = thinned.then(_edges)
    counts = reduce_rows(_count, np.add, given=[edges], rows=[runs.status, runs.y])
    return tuple(compute(thinned, edges, counts))


def _edges(thinned: Thinned) -> np.ndarray:
    y = thinned.done.rows[:, 0]
    levels = np.unique(y)
    if len(levels) < 2:
        centre = levels[0] if len(levels) else 0.0
        return centre + (abs(centre) or 1) * np.array([-0.01, 0.01])
    step, span = np.diff(levels).min(), np.ptp(levels)
    if 2 * len(levels) < len(y) and span <= 2 * MAX_BINS * step:  # a count, or a pass and a fail
        return levels[0] + step * (np.arange(round(span / step) + 2) - 0.5)
    bins = int(np.clip(2 * thinned.done.count ** (1 / 3), 5, MAX_BINS))
    if suits_log_scale(y):
        return np.geomspace(levels[0], levels[-1], bins + 1)
    lower, upper = np.quantile(y, [0.25, 0.75])
    reach = REACH * (upper - lower) or span
    # The runs outside the draw go a little further than those in it.
    margin = span / 4 if thinned.done.count > len(y) else 0
    low, high = max(levels[0] - margin, lower - reach), min(levels[-1] + margin, upper + reach)
    return np.linspace(low, high, bins + 1)


def _count(edges: np.ndarray, status: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.histogram(y[_good(status, y), 0], edges)[0]


def running_moments(runs: Runs) -> list[Moments]:
    """The moments of the good runs among the first n, for n in geometric steps up to all."""
    size = len(runs.ids)
    ends = np.unique(np.geomspace(min(8, size), size, CHECKPOINTS).round().astype(int))
    rows = [da.arange(size, chunks=runs.ids.chunks), runs.status, runs.y]
    (stretches,) = compute(reduce_rows(partial(_stretches, ends), _merge_stretches, rows=rows))
    return list(accumulate((stretches[key] for key in sorted(stretches)), Moments.merge))


def _stretches(
    ends: np.ndarray, rows: np.ndarray, status: np.ndarray, y: np.ndarray
) -> dict[int, Moments]:
    good = _good(status, y)
    parts = np.split(y[good], np.searchsorted(rows[good], ends))
    return {key: Moments.of(part) for key, part in enumerate(parts) if len(part)}


def _merge_stretches(left: dict[int, Moments], right: dict[int, Moments]) -> dict[int, Moments]:
    return left | right | {key: left[key].merge(right[key]) for key in left.keys() & right.keys()}


def suits_log_scale(values: np.ndarray) -> bool:
    """Whether the values crowd at one end of a linear axis, and spread well on a log axis."""
    if values.size < 3 or not values.min() > 0 or values.max() < 30 * values.min():
        return False
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    on_log = np.log(middle / low) / np.log(high / low)
    return bool(middle - low < 0.15 * (high - low) and 0.25 < on_log < 0.65)
