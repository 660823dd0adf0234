"""What failed runs mean for an analysis: a refusal, or a check that dropping them is fair."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import dask.array as da
import numpy as np
from scipy import special

from uqflow.core.design import Design
from uqflow.core.graph import Summaries, reduce_rows
from uqflow.core.kernels.moments import Moments
from uqflow.core.status import ONLY_WHERE_IT_WORKS, Status
from uqflow.core.text import counted
from uqflow.errors import FailedRunsError, check_choice

SHOWN_IDS = 5
FALSE_ALARM_RATE = 0.002

# Within an analysis, this plus i is the status of a good run whose formula i has no value.
UNDEFINED = 16

Failed = Literal["refuse", "drop"]


@dataclass(frozen=True)
class FailureCounts:
    counts: Counter[int]
    first_ids: list[int]
    ended: Moments  # of the inputs of every run that ended
    failed: Moments

    def merge(self, other: "FailureCounts") -> "FailureCounts":
        return FailureCounts(
            self.counts + other.counts,
            sorted(self.first_ids + other.first_ids)[:SHOWN_IDS],
            self.ended.merge(other.ended),
            self.failed.merge(other.failed),
        )


def check_failed(failed: object, name: str = "failed") -> Failed:
    return check_choice(name, failed, get_args(Failed))


def cause_of(code: int, formulas: Sequence[str] = ()) -> str:
    if code < UNDEFINED:
        return Status(code).cause if code in list(Status) else f"status {code}"
    name = dict(enumerate(formulas, UNDEFINED)).get(code, "an output")
    return f"where the formula of {name} is NaN or infinite"


def audit_failures(
    design: Design,
    names: list[str],
    ids: da.Array,
    status: da.Array,
    x: da.Array,
    drop: bool,
    formulas: Sequence[str] = (),
    has_others: bool = False,
) -> Summaries:
    """A lazy list of warnings, which raises instead if there are failed runs and `drop` is off.

    A warning ends in `ONLY_WHERE_IT_WORKS`, for a step of which that is untrue to replace. With
    `has_others`, further outputs lose the runs in which one of the `formulas` has no value.
    """
    rows = [ids, status, x] if drop else [ids, status]
    tally = reduce_rows(partial(_count, design), FailureCounts.merge, rows=rows)
    return tally.then(partial(_judge_all, names, formulas, drop, has_others))


def _judge_all(
    names: list[str], formulas: Sequence[str], drop: bool, has_others: bool, tally: FailureCounts
) -> list[str]:
    shared = [
        f"{counted(count, 'run')}, {cause_of(code, formulas)}, had to be dropped for the other "
        "outputs too; to keep all their runs, correct the formula, or analyse them apart"
        for code, count in sorted(tally.counts.items())
        if has_others and formulas and code >= UNDEFINED
    ]
    return [*_judge(names, formulas, drop, tally), *shared]


def _count(
    design: Design, ids: np.ndarray, status: np.ndarray, x: np.ndarray | None = None
) -> FailureCounts:
    bad = status != Status.DONE
    counts = Counter({Status.DONE.value: int((~bad).sum())}) + Counter(status[bad].tolist())
    first = np.sort(ids[bad])[:SHOWN_IDS].tolist()
    if x is None:
        nothing = Moments.of(np.empty((0, 0)))
        return FailureCounts(counts, first, nothing, nothing)
    ended = (status != Status.PENDING) & np.isfinite(x).all(axis=1) & design.is_independent(ids)
    return FailureCounts(counts, first, Moments.of(x[ended]), Moments.of(x[ended & bad]))


def _judge(
    names: list[str], formulas: Sequence[str], drop: bool, tally: FailureCounts
) -> list[str]:
    total, done = tally.counts.total(), tally.counts[Status.DONE]
    if done == total:
        return []
    causes = ", ".join(
        f"{count:,} {cause_of(code, formulas)}"
        for code, count in sorted(tally.counts.items())
        if code != Status.DONE
    )
    verb = "failed or are unfinished" if tally.counts[Status.PENDING] else "failed"
    first = ", ".join(map(str, tally.first_ids))
    facts = f"{total - done:,} of {total:,} runs {verb} ({causes}); first ids: {first}."
    if formulas and max(tally.counts) >= UNDEFINED and not (drop and done):
        raise FailedRunsError(
            f'{facts} Correct the formula, which costs no run, or set failed = "drop".'
        )
    if not done:
        raise FailedRunsError(f"{facts} No run is left to analyse; mend the model and run again.")
    if not drop:
        raise FailedRunsError(f'{facts} Repeat them, or set failed = "drop" to analyse the rest.')
    if culprits := [names[index] for index in _inputs_behind_failures(tally)]:
        return [
            f"failures depend on {', '.join(culprits)}: with {total - done:,} of {total:,} "
            f"runs dropped, {ONLY_WHERE_IT_WORKS}"
        ]
    return []


def _inputs_behind_failures(tally: FailureCounts) -> np.ndarray:
    """Inputs whose mean or spread among the failed runs is not that of a random subset."""
    ended, failed = tally.ended, tally.failed
    if not 0 < failed.count < ended.count or not ended.mean.size:
        return np.empty(0, int)
    shift = failed.mean - ended.mean
    variance = ended.central(2)
    scale = (1 - failed.count / ended.count) / failed.count
    with np.errstate(invalid="ignore", divide="ignore"):
        location = shift / np.sqrt(variance * scale)
        excess = failed.central(2) + shift**2 - variance
        spread = excess / np.sqrt((ended.central(4) - variance**2) * scale)
    limit = -special.ndtri(FALSE_ALARM_RATE / (4 * len(shift)))
    # Squares are skewed: among a few failures, one far point would pass for a pattern.
    spread_limit = limit * (1 + 2 / np.sqrt(failed.count))
    return np.flatnonzero((np.abs(location) > limit) | (np.abs(spread) > spread_limit))
