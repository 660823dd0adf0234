"""Runs as an analysis sees them: flat arrays in matching chunks, and the rule for failed runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.columns import Columns
from uqflow.core.design import Design
from uqflow.core.graph import Summaries, T, reduce_rows
from uqflow.core.inputs_record import InputsRecord
from uqflow.core.points import (
    Coords,
    split_evenly,
)
from uqflow.core.status import Status
from uqflow.errors import UQFlowError

BLOCK_ROWS = 2**12
BLOCK_CELLS = 2**21


@dataclass(frozen=True)
class Runs:
    design: Design
    inputs: InputsRecord
    columns: Columns
    x: da.Array  # (sample, input)
    y: da.Array  # (sample, column)
    ids: da.Array
    status: da.Array
    audit: Summaries  # a list of warnings; computing it raises if failed runs are refused

    def reduce(
        self,
        summarise: Callable[..., object],
        merge: Callable[[T, T], T],
        *,
        given: Sequence[Summaries] = (),
        rows: Sequence[da.Array] = (),
    ) -> Summaries:
        """Merge `summarise(*given, *rows, y)` over the chunks, with the good runs alone.

        A chunk may have no good run. The result depends on the audit, so no number gets past
        a refusal.
        """
        merged = reduce_rows(
            partial(_on_good_runs, summarise, len(given)),
            merge,
            given=given,
            rows=[self.ids, self.status, *rows],
            tiled=[self.y],
        )
        return merged.after(self.audit)

    def result(
        self,
        finished: Summaries,
        variables: Mapping[str, Sequence[str]],
        coords: Coords | None = None,
        *,
        intervals: Mapping[str, str],
        level: float,
    ) -> xr.Dataset:
        """As `Columns.dataset`, with the audit's warnings."""
        result = self.columns.dataset(
            finished, variables, coords, intervals=intervals, level=level, warnings=[self.audit]
        )
        return result.assign_attrs(design=self.design.name)

    def in_tall_blocks(self, summary_rows: int) -> Self:
        """Trade width for height, where a column's summary holds as many numbers as a chunk."""
        rows = self.y.chunks[0]
        if len(rows) > 1 and 2 * max(rows) <= BLOCK_ROWS:
            rows = joined_chunks(rows, BLOCK_ROWS // max(rows))
        widest = max(1, BLOCK_CELLS // max(*rows, summary_rows))
        tiles = tuple(piece for tile in self.columns.tiles for piece in split_evenly(tile, widest))
        return self if (rows, tiles) == self.y.chunks else self.rechunked(rows, tiles)

    def rechunked(self, rows: tuple[int, ...], tiles: tuple[int, ...]) -> Self:
        x, ids, status = (
            each.rechunk({0: rows}, method="tasks") for each in (self.x, self.ids, self.status)
        )
        y = self.y.rechunk((rows, tiles), method="tasks", threshold=np.inf)
        columns = replace(self.columns, tiles=tiles)
        return replace(self, x=x, y=y, ids=ids, status=status, columns=columns)


def joined_chunks(rows: tuple[int, ...], count: int) -> tuple[int, ...]:
    return tuple(np.add.reduceat(rows, np.arange(0, len(rows), count)).tolist())


def _on_good_runs(summarise: Callable[..., T], given: int, *operands: np.ndarray) -> T:
    ids, status, *blocks = operands[given:]
    good = status == Status.DONE
    if not good.all():
        ids, blocks = ids[good], [block[good] for block in blocks]
    if not np.isfinite(blocks[-1]).all():
        run = ids[np.argmin(np.isfinite(blocks[-1]).all(axis=1))]
        raise UQFlowError(
            f"run {run} is marked done but holds a NaN or an infinity; correct it, or set its "
            f"run_status to {Status.NOT_FINITE.value} and pass failed='drop'"
        )
    return summarise(*operands[:given], *blocks)
