"""Reads a solver's outputs again from the folders that its runs have kept, with no new run."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uqflow.core.inputs_record import Constant
from uqflow.core.outputs import split_cells
from uqflow.core.status import UNREAD, Status
from uqflow.core.text import counted, listed
from uqflow.errors import StoreError, warn
from uqflow.execution.progress import Progress, log
from uqflow.execution.status import id_spans
from uqflow.models.command.kept import KeptFolders
from uqflow.models.command.model import Command
from uqflow.models.command.solver import Altered
from uqflow.models.function.calls import Failure, Result
from uqflow.models.points import Points
from uqflow.store.chunk import Chunk
from uqflow.store.groups import Damaged
from uqflow.store.journal import Entry
from uqflow.store.planning import Intent, has_done_runs
from uqflow.store.rereading import Rereading


class _Run(NamedTuple):
    id: int
    status: int
    values: dict[str, np.ndarray]  # as stored
    folders: list[Path]


@dataclass
class Rereader:
    plan: Rereading
    model: Command
    intent: Intent
    kept: KeptFolders
    _gone: list[int] = field(default_factory=list)  # good runs that cannot be read again
    _cause: str = ""  # of the first of those whose folder is there

    def is_possible(self) -> bool:
        """Refuses, unless the runs can be read again, or a flag says what else to do with them."""
        runs = (run for chunk, x in self._chunks() for run in self._runs(chunk, x))
        good = [run._replace(values={}) for run in runs if run.status == Status.DONE]
        if not (good and self.plan.changed):
            return True
        self._gone = [run.id for run in good if not run.folders]
        all_gone, intent = len(self._gone) == len(good), self.intent
        if self._gone and (all_gone or not intent.rerun_older):
            if (intent.rerun_older or intent.accept_model_change) and not self.plan.has_new_outputs:
                return False
            raise self._refusal(may_rerun=not (all_gone and self.plan.has_new_outputs))
        results = (self._read(run) for run in good if run.folders)
        first = next(results)
        if not isinstance(first, np.ndarray) and not any(
            isinstance(each, np.ndarray) for each in results
        ):
            line, _, detail = (first.message if first else self._cause).partition("\n")
            raise StoreError(
                f"{self.plan.stored.location}: no kept folder gives the outputs as they are "
                f"declared now: {line}. The stored runs stay; correct that\n{detail}".rstrip()
            )
        return True

    def carry_out(self) -> None:
        self.plan.carry_out(self._entries())

    def _entries(self) -> Iterator[Entry]:
        stored, read, failed = self.plan.stored, 0, 0
        # With no good run, a change starts the study afresh: the failures are made again.
        keeps_failures = has_done_runs(stored)
        with Progress("Kept folders", None) as progress:
            for chunk, x in self._chunks():
                values = np.full((len(x), self.plan.layout.cells), np.nan)
                views = split_cells(self.plan.layout.outputs, values)
                for run in self._runs(chunk, x):
                    row = run.id - chunk.rows.start
                    result = self._carry(
                        run, {name: view[row:][:1] for name, view in views.items()}
                    )
                    if isinstance(result, Failure):
                        chunk.status[row], chunk.messages[run.id] = result.status, result.message
                        failed += run.status == Status.DONE
                    elif result is not None:
                        chunk.status[row], read = Status.DONE, read + 1
                    elif run.status == Status.DONE and self.plan.changed:
                        chunk.status[row] = Status.PENDING
                        self._gone.append(run.id)
                done = chunk.status == Status.DONE
                values[~done] = np.nan
                if (kept := np.flatnonzero(done | keeps_failures & (chunk.status > 0))).size:
                    parts = x[kept], chunk.status[kept], values[kept], chunk.messages
                    yield Entry(kept + chunk.rows.start, *parts, chunk.versions[kept])
                progress.update(100 * chunk.rows.stop // stored.layout.capacity, rate=0)
            progress.update(100, rate=0)
        if self._gone and not self.intent.rerun_older:
            raise self._refusal(may_rerun=True)
        now = f"; {failed:,} more have failed by the new rules" if failed else ""
        log(f"Read {counted(read, 'run')} again from the kept folders, with no solver run{now}")

    def _carry(self, run: _Run, row: dict[str, np.ndarray]) -> Result | None:
        """Fill in a run's new row. None if nothing was read."""
        for name, values in run.values.items():
            if name in row and name not in self.plan.changed:
                row[name][:] = values
        is_wanted = run.status in UNREAD or (run.status == Status.DONE and self.plan.changed)
        result = self._read(run) if is_wanted else None
        if isinstance(result, np.ndarray):
            for name, values in split_cells(self.model.own_outputs, result).items():
                row[name][:] = values
        return result

    def _read(self, run: _Run) -> Result | None:
        is_good = run.status == Status.DONE
        same = {name: x for name, x in run.values.items() if name not in self.plan.changed}
        failure = None
        for folder in run.folders:  # the latest may be of a trial during an outage
            try:
                result = self.model.solver.read_again(folder, same if is_good else None)
            except Altered as fault:
                self._cause = self._cause or f"{fault}\nfolder: {folder}"
                continue
            if not isinstance(result, Failure):
                return result
            failure = failure or result
        return failure

    def _chunks(self) -> Iterator[tuple[Chunk, np.ndarray]]:
        stored = self.plan.stored
        whole = stored.with_layout(size=stored.layout.capacity)
        for index in whole.chunks:
            try:
                chunk = whole.load(index)
                if (chunk.status != Status.PENDING).any():
                    yield chunk, whole.points(index)
            except Damaged as damage:
                warn(f"{stored.location}: the chunk {damage.finding}; its runs are made again")

    def _runs(self, chunk: Chunk, x: np.ndarray) -> Iterator[_Run]:
        layout, rows = self.plan.stored.layout, np.flatnonzero(chunk.status != Status.PENDING)
        assert chunk.values is not None
        points = Points.of(rows + chunk.rows.start, x[rows], layout.inputs)
        points = points.without(layout.formula_constants)
        stored = split_cells(layout.outputs, chunk.values)
        for at, (row, run) in enumerate(zip(rows, points.ids.tolist(), strict=True)):
            inputs: dict[str, Constant] = points.arguments(at)
            folders = self.kept.of(run, inputs, self.plan.solvers(int(chunk.versions[row])))
            yield _Run(run, chunk.status[row], {n: v[row] for n, v in stored.items()}, folders)

    def _refusal(self, may_rerun: bool) -> StoreError:
        remedy = "Undo the change, or use another store"
        if may_rerun:
            remedy = (
                "Pass --rerun-older (rerun_older=True in Python) to make just those, or undo it"
            )
        return StoreError(
            f"{self.plan.stored.location}: the change to {listed(self.plan.changed)} needs the "
            f"runs' folders in {self.kept.root}, and some are gone, altered or were never kept. "
            f"So {counted(len(self._gone), 'run')} must be made again: ids {id_spans(self._gone)}. "
            f"{remedy}\n{self._cause}".rstrip()
        )
