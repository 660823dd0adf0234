"""The graph of a regression chaos: one pass over the runs, then a solve for each tile."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import xarray as xr

from uqflow.chaos.comparison import COMPARED_RUNS, Comparison
from uqflow.chaos.expansion import FIT_VARIABLES, INPUT_VARIABLES, LOG, chaos_dataset
from uqflow.chaos.kernels.adaptation import CLEARLY_LESS
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.extrapolation import unvisited_inputs
from uqflow.chaos.kernels.fit import REPLICATES, Fit
from uqflow.chaos.kernels.log_chaos import common_sign
from uqflow.chaos.kernels.omp import StoppingRule
from uqflow.chaos.kernels.solution import Solution
from uqflow.chaos.kernels.sparse_fit import MAX_CROSS_VALIDATED_RUNS
from uqflow.chaos.kernels.tsqr import TSQR
from uqflow.chaos.kernels.validation import Rows
from uqflow.chaos.terms import Terms
from uqflow.chaos.verdict import Verdict, aliasing, unvisited
from uqflow.core.columns import MAX_TILE_CELLS, Columns
from uqflow.core.graph import Arrays, Summaries
from uqflow.core.intervals import with_aggregates
from uqflow.core.kernels.multi_index import Truncation
from uqflow.core.points import floor_power_of_two, split_evenly
from uqflow.core.runs import Runs, joined_chunks
from uqflow.errors import UQFlowError
from uqflow.inputs.kernels.dependence import replicated_points
from uqflow.inputs.kernels.polynomials import Family

MIN_ROWS = 2**12
KEPT_CELLS, SPARSE_CELLS, MAX_SPARSE_ROWS = 2**21, 2**24, 2**19
MAX_NOISE_CELLS = 2**23
MAX_SEPARATE_OUTPUTS, MAX_SEPARATE_VALUES = 16, 2**12
MAX_LOG_COLUMNS = 256  # by default, since each is integrated on its own

NO_BASIS = (
    "runs: some hold a value that its distribution cannot give; "
    "correct the runs or the distributions"
)

Transform = Literal["log", "none"]
Piece = tuple[np.ndarray, np.ndarray, np.ndarray]  # run ids, x and y


@dataclass(frozen=True)
class _ChunkSummary:
    """What the chunks so far say. A second pass would hold them all, so some rows are kept."""

    tsqrs: tuple[TSQR | None, ...]  # of least squares, in each basis that all runs lie within
    kept: tuple[Piece, ...]
    count: int
    sign: np.ndarray  # (column,): that of every value, or 0

    def merge(self, other: "_ChunkSummary") -> "_ChunkSummary":
        if not self.count or not other.count:
            return self if self.count else other
        tsqrs = tuple(a and b and a.merge(b) for a, b in zip(self.tsqrs, other.tsqrs, strict=True))
        sign = self.sign * (self.sign == other.sign)
        return _ChunkSummary(tsqrs, self.kept + other.kept, self.count + other.count, sign)


@dataclass(frozen=True)
class Regression:
    basis: Basis
    comparison: Comparison
    size: int  # the runs, failed ones included
    outputs: Columns
    stopping: StoppingRule | None  # of a sparse fit; None takes every term
    transform: Transform | None
    chosen_degree: bool
    grows: bool = False
    others: Mapping[int, Family] = field(default_factory=dict)  # that an input may take instead

    @property
    def names(self) -> list[str]:
        return self.comparison.inputs.names

    @property
    def columns(self) -> int:
        return sum(self.outputs.tiles)

    @property
    def replicates(self) -> bool:
        cells = self.columns * len(self.basis) * REPLICATES
        return cells <= MAX_NOISE_CELLS or self.columns == 1

    @property
    def may_take_logs(self) -> bool:
        """Who names a degree gets that very polynomial."""
        by_default = self.chosen_degree and self.columns <= MAX_LOG_COLUMNS
        return self.transform == "log" if self.transform else by_default

    @property
    def kept_rows(self) -> int:
        width = len(self.names) + self.columns
        if self.stopping is None:
            return min(self.size, max(MIN_ROWS, 2 * len(self.basis), KEPT_CELLS // width))
        affordable = min(SPARSE_CELLS // width, MAX_TILE_CELLS // self.columns, MAX_SPARSE_ROWS)
        return min(self.size, max(MAX_CROSS_VALIDATED_RUNS, affordable))

    @property
    def shared(self) -> bool:
        """Whether the columns of a tile share one choice of terms, because they are many."""
        few = self.columns <= MAX_SEPARATE_OUTPUTS and not self.outputs.dims
        return not few and self.columns * max(self.size, 128) > MAX_SEPARATE_VALUES

    def chaos(
        self, runs: Runs, terms: Terms, truncations: list[Truncation], *, may_grow: bool
    ) -> xr.Dataset:
        runs, plan = self._tiled(runs), self
        kept = [key for key in FIT_VARIABLES if self.replicates or key != "noise"]
        if self.may_take_logs:
            kept += [*(LOG + key for key in kept), "log_sign", "log_lost"]
        # All tiles must share one basis, so the runs have a say in it only if there is one tile.
        if len(runs.columns.tiles) == 1:
            if may_grow:
                plan = replace(plan, grows=True)
                kept.append("multi_index")
            plan = replace(plan, others=terms.alternatives(plan.basis))
        summary = runs.reduce(plan.gather, _ChunkSummary.merge, rows=[runs.ids, runs.x])
        audit = self.comparison.audit(runs)
        finished = summary.then(plan.fit, audit, runs.columns.starts)
        shared = Summaries(finished.boxes[:1]).then(_shared_warnings)
        chaos = chaos_dataset(
            finished,
            [*kept, *INPUT_VARIABLES],
            runs.columns,
            plan.basis,
            truncations,
            terms.inputs,
            [shared],
        )
        others = {position: family.describe() for position, family in plan.others.items()}
        variance = finished.array("variance", runs.columns.tiles)
        chaos = with_aggregates(chaos, ["q2"], variance, runs.columns)
        return chaos.assign_attrs(other_polynomials=json.dumps(others))

    def gather(self, ids: np.ndarray, x: np.ndarray, y: np.ndarray) -> _ChunkSummary:
        places = [basis.first_undefined(x) for basis in self._bases]
        if all(places) and (place := places[0]):
            raise UQFlowError(
                f"runs: run {ids[place[0]]} has {self.names[place[1]]} = {x[place]}, which its "
                "distribution cannot give; correct the run or the distribution"
            )
        tsqrs = tuple(
            None if place or self.stopping else TSQR.of(basis, x, y)
            for basis, place in zip(self._bases, places, strict=True)
        )
        count, sign = len(y), common_sign(y)
        if self.kept_rows < self.size:
            kept = _uniform_hash(ids) < self.kept_rows / self.size
            ids, x, y = ids[kept], x[kept], y[kept]
        return _ChunkSummary(tsqrs, ((ids, x, y),), count, sign)

    def fit(self, summary: _ChunkSummary, audit: list[str], start: int) -> dict[str, object]:
        """For one tile: the keys of `chaos_dataset`, `variance`, and the `shared` warnings."""
        check_some_runs(summary.count)
        ids, x, y = (_joined(part) for part in zip(*summary.kept, strict=True))
        # A copy of a run would make any term that fits it seem well supported.
        if self.stopping and replicated_points(x[:COMPARED_RUNS]) is not None:
            order = np.argsort(ids)
            first = order[np.unique(np.hstack([x, y])[order], axis=0, return_index=True)[1]]
            ids, x, y = ids[first], x[first], y[first]
        rows = Rows.of(ids, x, y)
        sign = summary.sign * self.may_take_logs
        if self.transform == "log" and not sign.all():
            name = self.outputs.outputs[(start + np.argmin(np.abs(sign))) // self.outputs.cells]
            raise UQFlowError(
                f'transform: "log" needs an output that is above 0 in every run, or below, and '
                f"{name} is not; leave `transform` out, and the runs decide for each output"
            )
        solved = self._solve(summary, rows, sign != 0)
        found, lost, doubt = _parts(solved.plain.fit), solved.lost, solved.plain.doubt.copy()
        if self.may_take_logs:
            found |= {LOG + key: np.zeros_like(part) for key, part in found.items()}
            found |= {key: np.zeros(len(sign)) for key in ("log_sign", "log_lost")}
            forced = self.transform == "log"
            if logs := solved.in_logs(sign != 0, forced=forced, shared=self.shared):
                own = _parts(logs.fit) | {
                    "sign": sign[logs.columns],
                    "lost": logs.lost + logs.doubt,
                }
                for key, part in own.items():
                    found[LOG + key][logs.columns] = part
                lost[logs.columns], doubt[logs.columns] = logs.lost, logs.doubt
        kind = summary.count, len(self.basis), self.stopping is not None, bool(self.outputs.dims)
        found |= Verdict(rows.y, solved.variance, lost, doubt, *kind).arrays()
        for column, pair in solved.aliased.items():
            if not (self.may_take_logs and found["log_sign"][column]):
                found["warning"][column] += aliasing(solved.basis, self.names, *pair) + "\n"
        if start:
            return {**found}
        facts, warnings = self.comparison.judge(rows.x, any_failed=summary.count < self.size)
        if self.comparison.is_sample and not warnings:
            warnings = unvisited([self.names[i] for i in unvisited_inputs(solved.basis, rows.x)])
        facts["multi_index"] = solved.basis.multi_index
        facts["other_polynomials"] = np.isin(np.arange(len(self.names)), solved.taken)
        # If failures alone have bent the sample, the audit has said all.
        shared = audit if audit and self.comparison.drawn_from_them else audit + warnings
        return {**found, **facts, "shared": shared}

    def _solve(self, summary: _ChunkSummary, rows: Rows, has_log: np.ndarray) -> Solution:
        if self.stopping:
            options = {"grows": self.grows, "shared": self.shared, "replicates": self.replicates}
            return Solution.sparse(
                self.basis, self.others, rows, has_log, stopping=self.stopping, **options
            )
        solutions, refusal = [], UQFlowError(NO_BASIS)
        for basis, tsqr in zip(self._bases, summary.tsqrs, strict=True):
            taken = [] if basis is self.basis else list(self.others)
            try:
                if tsqr:
                    self._check_determined(basis, tsqr)
                    solutions.append(Solution.dense(basis, taken, tsqr, rows, self.replicates))
            except UQFlowError as error:
                refusal = error
        if not solutions:
            raise refusal
        first, last = (np.nansum(each.lost) for each in (solutions[0], solutions[-1]))
        return solutions[-1 if last < CLEARLY_LESS * first else 0]

    @property
    def _bases(self) -> list[Basis]:
        return [self.basis, self.basis.with_families(self.others)] if self.others else [self.basis]

    def _tiled(self, runs: Runs) -> Runs:
        """In tiles that the chunks have no say in, and chunks tall enough to pay for a QR."""
        widest = floor_power_of_two(MAX_TILE_CELLS / max(self.kept_rows, 2 * len(self.basis)))
        parts = len(runs.columns.outputs) if self.outputs.dims else 1
        whole = self.columns // parts
        tiles = tuple(split_evenly(whole, 2 * widest if whole < 2 * widest else widest)) * parts
        rows = runs.y.chunks[0]
        least = min(self.size, max(MIN_ROWS, 4 * len(self.basis)))
        tallest = max(least, MAX_TILE_CELLS // max(tiles))
        if max(rows) > tallest:
            rows = tuple(piece for each in rows for piece in split_evenly(each, tallest))
        elif max(rows) < least:
            rows = joined_chunks(rows, -(-least // max(rows)))
        return runs.rechunked(rows, tiles)

    def _check_determined(self, basis: Basis, tsqr: TSQR) -> None:
        check_enough_runs(tsqr.count, len(basis), "usable runs")
        if (term := tsqr.undetermined_term()) is not None:
            powers = zip(self.names, basis.multi_index[term], strict=True)
            spelt = " and ".join(f"degree {power} in {name}" for name, power in powers if power)
            raise UQFlowError(
                f"degree: the runs cannot tell the term of {spelt} from the others, as an input "
                "takes too few values or follows another too closely; lower the degree, or use "
                'method="sparse"'
            )


def _shared_warnings(finished: dict[str, list[str]]) -> list[str]:
    return finished["shared"]


def check_some_runs(runs: int) -> None:
    if runs < 2:
        raise UQFlowError(f"runs: a PCE needs at least 2 runs, and has {runs}; make more")


def check_enough_runs(runs: int, terms: int, what: str = "runs") -> None:
    if runs < terms:
        raise UQFlowError(
            f"degree: least squares on {terms:,} terms needs at least {terms:,} runs ({2 * terms:,}"
            f" are advised), and there are {runs:,} {what}; make more runs, lower the degree, or "
            'use method="sparse"'
        )


def _uniform_hash(ids: np.ndarray) -> np.ndarray:
    """A number in [0, 1) for each run id, in step with no design: SplitMix64's finaliser."""
    mixed = ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return (mixed >> np.uint64(11)) / 2**53


def _joined(parts: tuple[np.ndarray, ...]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _parts(fit: Fit) -> Arrays:
    return {key: part for key in FIT_VARIABLES if (part := getattr(fit, key)) is not None}
