"""The graph of a regression chaos: one pass over the runs, then a solve for each tile."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from uqflow.chaos.expansion import NO_VARIANCE
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.extrapolation import extrapolated_share, with_doubt
from uqflow.chaos.kernels.fit import REPLICATES, ROUNDING, Fit
from uqflow.chaos.kernels.omp import StoppingRule
from uqflow.chaos.kernels.sparse_fit import fit_cross_validated, fit_from_tsqr
from uqflow.chaos.kernels.tsqr import TSQR, squares
from uqflow.chaos.kernels.validation import Rows, solve
from uqflow.core.columns import MAX_TILE_CELLS, notes
from uqflow.core.graph import Arrays, Summaries
from uqflow.core.points import floor_power_of_two, split_evenly
from uqflow.core.runs import Runs, joined_chunks
from uqflow.errors import UQFlowError

LOW_Q2 = 0.9
MUCH_DOUBT = 0.05
EXTRAPOLATES = (
    f"over {MUCH_DOUBT:.0%} of the chaos's variance lies beyond the range of the runs, where q2 "
    "cannot check it"
)
MIN_ROWS = 2**12
KEPT_CELLS = 2**21
MAX_CROSS_VALIDATED_RUNS = 2**13
MAX_CROSS_VALIDATED_CELLS = 2**26
MAX_NOISE_CELLS = 2**23
MAX_SEPARATE_OUTPUTS, MAX_SEPARATE_VALUES = 16, 2**12

Piece = tuple[np.ndarray, np.ndarray, np.ndarray]  # run ids, x and y


@dataclass(frozen=True)
class _ChunkSummary:
    """What the chunks so far say. A second pass would hold them all, so some rows are kept."""

    tsqr: TSQR | None
    kept: tuple[Piece, ...]

    def merge(self, other: "_ChunkSummary") -> "_ChunkSummary":
        tsqr = self.tsqr and other.tsqr and self.tsqr.merge(other.tsqr)
        return _ChunkSummary(tsqr, self.kept + other.kept)


@dataclass(frozen=True)
class Regression:
    basis: Basis
    names: list[str]
    size: int  # the runs, failed ones included
    columns: int
    field: bool
    stopping: StoppingRule | None  # of a sparse fit; None takes every term

    @property
    def cross_validated(self) -> bool:
        return self.stopping is not None and can_cross_validate(self.size, len(self.basis))

    @property
    def replicates(self) -> bool:
        cells = self.columns * len(self.basis) * REPLICATES
        return cells <= MAX_NOISE_CELLS or self.columns == 1

    @property
    def kept_rows(self) -> int:
        fitting = KEPT_CELLS // (len(self.names) + self.columns)
        enough = self.size if self.cross_validated else max(MIN_ROWS, 2 * len(self.basis), fitting)
        return min(self.size, enough)

    @property
    def shared(self) -> bool:
        """Whether the columns of a tile share one choice of terms, because they are many."""
        few = self.columns <= MAX_SEPARATE_OUTPUTS and not self.field
        return not few and self.columns * max(self.size, 128) > MAX_SEPARATE_VALUES

    def tiled(self, runs: Runs) -> Runs:
        """In tiles that the chunks have no say in, and chunks tall enough to pay for a QR."""
        widest = floor_power_of_two(MAX_TILE_CELLS / max(self.kept_rows, 2 * len(self.basis)))
        parts = len(runs.columns.outputs) if self.field else 1
        tiles = tuple(split_evenly(self.columns // parts, widest)) * parts
        rows = runs.y.chunks[0]
        least = min(self.size, max(MIN_ROWS, 4 * len(self.basis)))
        tallest = max(least, MAX_TILE_CELLS // max(tiles))
        if max(rows) > tallest:
            rows = tuple(piece for each in rows for piece in split_evenly(each, tallest))
        elif max(rows) < least:
            rows = joined_chunks(rows, -(-least // max(rows)))
        return runs.rechunked(rows, tiles)

    def of(self, runs: Runs) -> Summaries:
        """For each tile, the parts of a `Fit`, `q2`, `variance` and the notes."""
        summary = runs.reduce(self.gather, _ChunkSummary.merge, rows=[runs.ids, runs.x])
        return summary.then(self.fit)

    def gather(self, ids: np.ndarray, x: np.ndarray, y: np.ndarray) -> _ChunkSummary:
        if place := self.basis.first_undefined(x):
            raise UQFlowError(
                f"runs: run {ids[place[0]]} has {self.names[place[1]]} = {x[place]}, which its "
                "law cannot give; correct the run or the law"
            )
        rough = self.stopping is not None
        tsqr = None if self.cross_validated else TSQR.of(self.basis, x, y, rough)
        if self.kept_rows < self.size:
            kept = _uniform_hash(ids) < self.kept_rows / self.size
            ids, x, y = ids[kept], x[kept], y[kept]
        return _ChunkSummary(tsqr, ((ids, x, y),))

    def fit(self, summary: _ChunkSummary) -> Arrays:
        rows = Rows.of(*(_joined(part) for part in zip(*summary.kept, strict=True)))
        tsqr = summary.tsqr
        count = tsqr.count if tsqr else len(rows)
        check_some_runs(count)
        scatter = tsqr.scatter if tsqr else _scatter(rows.y)
        if self.stopping is None and tsqr:
            self._check_determined(tsqr)
            fit = solve(self.basis, tsqr, rows, replicates=self.replicates)
        else:
            assert self.stopping is not None
            search = (
                partial(fit_from_tsqr, self.basis, tsqr)
                if tsqr
                else partial(fit_cross_validated, self.basis)
            )
            fit = search(
                rows, stopping=self.stopping, shared=self.shared, replicates=self.replicates
            )
        fit, doubt = with_doubt(fit, extrapolated_share(self.basis, rows.x))
        return vars(fit) | self._judge(fit, scatter / (count - 1), count, doubt)

    def _check_determined(self, tsqr: TSQR) -> None:
        check_enough_runs(tsqr.count, len(self.basis), "usable runs")
        if (term := tsqr.undetermined_term()) is not None:
            powers = zip(self.names, self.basis.multi_index[term], strict=True)
            spelt = " and ".join(f"degree {power} in {name}" for name, power in powers if power)
            raise UQFlowError(
                f"degree: the runs cannot tell the term of {spelt} from the others, as an input "
                "takes too few values or follows another too closely; lower the degree, or use "
                'method="sparse"'
            )

    def _judge(self, fit: Fit, variance: np.ndarray, count: int, doubt: np.ndarray) -> Arrays:
        varies = np.sqrt(variance) > ROUNDING * np.abs(fit.coefficient[:, 0])
        q2 = 1 - fit.unexplained / np.where(varies, variance, np.nan)
        unchecked = varies & np.isnan(q2)
        why = "a run alone fixes a term, so no run is left to check it"
        if count == len(self.basis):
            why = f"{count:,} runs for as many terms leave none to check the fit"
        reason = notes(len(q2), (~varies, NO_VARIANCE), (unchecked, f"q2 is undefined: {why}"))
        remedy = "make more runs, or lower the degree"
        warning = notes(
            len(q2),
            (unchecked, f"the chaos has no q2: {why}; {remedy}"),
            (doubt > MUCH_DOUBT, f"{EXTRAPOLATES}; {remedy}"),
        )
        remedy = (
            "try another degree" if self.stopping is None else "use pick-freeze for a rough model"
        )
        for column in np.flatnonzero(q2 < LOW_Q2):
            value = "" if self.field else f"{np.floor(q2[column] * 100) / 100:.2f}, "
            warning[column] += (
                f"the chaos fits poorly (q2 is {value}below {LOW_Q2}), so what is drawn from it "
                f"is unreliable; make more runs, or {remedy}"
            )
        return {"q2": q2, "variance": variance, "reason": reason, "warning": warning}


def can_cross_validate(runs: int, terms: int) -> bool:
    return runs <= MAX_CROSS_VALIDATED_RUNS and runs * terms <= MAX_CROSS_VALIDATED_CELLS


def check_some_runs(runs: int) -> None:
    if runs < 2:
        raise UQFlowError(f"runs: a chaos needs at least 2 runs, and has {runs}; make more")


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


def _scatter(y: np.ndarray) -> np.ndarray:
    centred = y - y[0]
    centred -= centred.mean(axis=0)
    return squares(centred)
