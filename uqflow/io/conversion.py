"""A table's rows as runs: their numbers, whether they failed, and what casts doubt on that."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uqflow.core.status import Status
from uqflow.errors import warn
from uqflow.io.roles import Roles
from uqflow.io.sentinels import FailedValues, find_sentinel, written
from uqflow.io.source import Piece
from uqflow.io.status import unheeded_status
from uqflow.io.table import DataTable


@dataclass(frozen=True)
class Conversion:
    """Gives one array: the status, the weight if there is one, the inputs, and the outputs."""

    roles: Roles
    failed_values: FailedValues
    watched: tuple[str, ...] = ()  # outputs in which a sentinel may still turn up
    remarks: tuple[int, ...] = ()  # columns that are empty so far, and may yet tell of failures

    @property
    def inputs(self) -> slice:
        start = 1 + (self.roles.weight is not None)
        return slice(start, start + len(self.roles.inputs))

    @property
    def rules(self) -> str:
        status, marks = self.roles.status, self.failed_values
        own = [status.column, *sorted(status.good)] if status and status.good else []
        return " ".join(map(repr, [*own, *marks.numbers, *marks.texts]))

    def __call__(self, table: DataTable) -> np.ndarray:
        roles, blanked = self.roles, self.failed_values.blanked
        y = np.column_stack([blanked(table, j) for each in roles.outputs for j in each.columns])
        status = np.zeros(len(table)) if roles.status is None else roles.status.read(table)
        if roles.status and roles.status.good is not None:
            y[status != Status.DONE] = np.nan
        status[(status == Status.DONE) & np.isinf(y).any(axis=1)] = Status.NOT_FINITE
        status[(status == Status.DONE) & np.isnan(y).any(axis=1)] = Status.NO_OUTPUT
        columns = [status] if roles.weight is None else [status, table.finite_numbers(roles.weight)]
        for each in roles.inputs:
            column = each.columns[0]
            x = table.codes(column, each.labels) if each.labels else table.numbers(column)
            table.require(column, np.isfinite(x) | (status != Status.DONE))
            columns.append(x)
        return np.column_stack([*columns, y])

    def load(self, source: str, piece: Piece) -> np.ndarray:
        roles = self.roles
        variables = [*roles.inputs, *roles.outputs]
        numbers = [j for each in variables if not each.labels for j in each.columns]
        texts = [j for each in variables if each.labels for j in each.columns]
        numbers += [] if roles.weight is None else [roles.weight]
        texts += [] if roles.status is None else [roles.status.column]
        table = piece.read(numbers, [*texts, *self.remarks])
        cells = self(table)
        for text in unheeded_status(table, self.remarks, cells[:, 0] == Status.DONE, whole=True):
            warn(text)
        for name, (sentinel, _) in self.sentinels(cells).items():
            warn(sentinel_warning(source, name, sentinel, "some runs"))
        return cells

    def sentinels(self, cells: np.ndarray) -> dict[str, tuple[float, int]]:
        """For each watched output that seems to have one, its value and how many runs hold it."""
        done, found, start = cells[:, 0] == Status.DONE, {}, self.inputs.stop
        for output in self.roles.outputs:
            size = output.size
            y, start = cells[:, start : start + size], start + size
            if output.name not in self.watched:
                continue
            # A failed run fills a whole field, where a good one may start from a round value.
            level = y[:, 0] if size == 1 else np.where(np.ptp(y, axis=1), y.mean(axis=1), y[:, 0])
            if (sentinel := find_sentinel(level[done])) is not None:
                holding = done & (level == sentinel)
                is_unloaded = not sentinel and (cells[holding, self.inputs] == 0).any(axis=1).all()
                if not is_unloaded:  # no load, no response
                    found[output.name] = sentinel, int(holding.sum())
        return found

    def odd_inputs(self, table: DataTable, cells: np.ndarray) -> Iterator[str]:
        done = cells[:, 0] == Status.DONE
        for each, x in zip(self.roles.inputs, cells[:, self.inputs].T, strict=True):
            if (sentinel := find_sentinel(x[done], only_sure=True)) is not None:
                yield (
                    f"{table.where(int(np.argmax(x == sentinel)), each.columns[0])}: {sentinel:g} "
                    "was taken as a value; if it marks a missing one, delete the rows that hold it"
                )

    def first_gap(self, table: DataTable, cells: np.ndarray) -> Iterator[str]:
        """Analyses name failed runs by id; this ties the first to its place in the file."""
        failed = np.flatnonzero(cells[:, 0] != Status.DONE)
        if self.roles.status or self.failed_values != FailedValues() or not len(failed):
            return
        unsaved = "; if they are formulas, save the workbook from a spreadsheet program"
        formulas = unsaved if len(failed) == len(table) and not table.delimiter else ""
        for output in self.roles.outputs:
            for column in output.columns:
                if not np.isfinite(table.numbers(column)[failed[0]]).all():
                    yield (
                        f"{table.where(failed[0], column)}: holds no finite number, so run "
                        f"{failed[0]} counts as failed, like any later such run{formulas}"
                    )
                    return


def sentinel_warning(source: str, output: str, sentinel: float, runs: str) -> str:
    value = written(sentinel)
    return (
        f"{source}: {output!r} is exactly {value} in {runs}, which count as good; if that marks a "
        f"failed run, set failed_values=[{value}] (--failed-values={value}), and if not, "
        "failed_values=[] (--failed-values none)"
    )
