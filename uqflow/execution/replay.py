"""Makes a few stored runs again, to tell whether the model still gives them."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from uqflow.core.status import Status
from uqflow.core.text import counted, listed, printable
from uqflow.errors import StoreError
from uqflow.execution.batch import Batch
from uqflow.execution.pilot import Pilot
from uqflow.execution.progress import log
from uqflow.models.base import BaseModel, Setting
from uqflow.store.groups import Damaged
from uqflow.store.planning import REMEDY, Intent
from uqflow.store.table import RunTable

REPLAYS = 3
NOISE = "If the model does not repeat itself exactly, raise replay_tolerance, or set stochastic"
SEARCHED_CELLS = 2**22
SMALL_CELL = 1e-3  # of a field's largest: a cell that is zero but for rounding has no scale


class StoredRun(NamedTuple):
    id: int
    x: np.ndarray
    values: np.ndarray  # the cells of the model's outputs
    spread: np.ndarray  # of each cell, among the stored runs
    is_older: bool


class Replayed(NamedTuple):
    run: StoredRun
    finding: str  # how it differs, if it does
    values: np.ndarray | None  # None if it failed
    seconds: float


def choose_runs(stored: RunTable, outputs: Sequence[str]) -> list[StoredRun]:
    """Those with the highest and the lowest outputs, where a limit would show; and the first,
    which any change since the start would.
    """
    table = stored.with_layout(size=stored.layout.capacity, shown=list(outputs))
    cells, found, read = table.layout.shown_cells, [], 0
    for index in table.chunks:
        with suppress(Damaged):
            chunk = table.load(index)
            done = np.flatnonzero(chunk.status == Status.DONE)
            if done.size and chunk.values is not None:
                x, older = (
                    table.arrays["input_x"].read_all(index),
                    chunk.versions != table.layout.version,
                )
                found.append(
                    (done + chunk.rows.start, x[done], chunk.values[done][:, cells], older[done])
                )
                read += chunk.values.size + x.size
                if read > SEARCHED_CELLS and not older[done].all():
                    break
                if read > SEARCHED_CELLS:
                    found = found[-1:]
    if not found:
        return []
    ids, x, values, older = (np.concatenate(parts) for parts in zip(*found, strict=True))
    if not older.all():
        ids, x, values, older = (each[~older] for each in (ids, x, values, older))
    height, places = _standardised(values).sum(axis=1), _standardised(x)
    chosen = list(dict.fromkeys([int(height.argmax()), int(height.argmin()), 0]))
    while len(chosen) < min(REPLAYS, len(ids)):
        distance = np.min([((places - places[at]) ** 2).sum(axis=1) for at in chosen], axis=0)
        distance[chosen] = -1
        chosen.append(int(distance.argmax()))
    spread = values.std(axis=0)
    return [StoredRun(int(ids[at]), x[at], values[at], spread, bool(older[at])) for at in chosen]


def replay(model: BaseModel, stored: RunTable, run: StoredRun, setting: Setting) -> Replayed:
    layout, start = stored.layout, time.perf_counter()
    batch = Batch(model, layout.inputs, np.array([run.id]), run.x[None], Pilot(0), layout.design)
    batch.run(setting)
    seconds = time.perf_counter() - start
    if batch.status[0] != Status.DONE:
        return Replayed(run, f"run {run.id} now fails: {batch.messages[0]}", None, seconds)
    return Replayed(run, _difference(model, run, batch.values[0]), batch.values[0], seconds)


def judge(
    stored: RunTable, doubts: Sequence[str], replays: Sequence[Replayed], intent: Intent
) -> bool:
    """Whether the stored runs hold. If not, this refuses, unless they are to be made again."""
    differing = [each for each in replays if each.finding]
    if not differing:
        if replays:
            log(
                f"Replayed {counted(len(replays), 'stored run')}, since the model may have changed "
                f"({listed(doubts)}): the outputs are equal"
            )
        return True
    line, _, detail = differing[0].finding.partition("\n")
    start = f"{stored.location}: the model has changed since its runs were made ({listed(doubts)})"
    if not intent.rerun_older:
        raise StoreError(f"{start}: on a replay, {line}. {REMEDY}. {NOISE}\n{detail}".rstrip())
    if all(each.values is None for each in replays):
        raise StoreError(
            f"{start}, and {line}. The stored runs stay; mend the model\n{detail}".rstrip()
        )
    return False


def _difference(model: BaseModel, run: StoredRun, values: np.ndarray) -> str:
    start = 0
    for output in model.own_outputs:
        cells = slice(start, start := start + output.size)
        before, now = run.values[cells], values[cells]
        scale = np.maximum(np.abs(before), run.spread[cells])
        allowed = model.replay_tolerance * np.maximum(scale, SMALL_CELL * scale.max())
        if (excess := np.abs(now - before) - allowed).max() > 0:
            at = excess.argmax()
            name = printable(output.name) + (f"[{at}]" if output.dims else "")
            return f"run {run.id} gives {name} = {now[at].item()!r}, not {before[at].item()!r}"
    return ""


def _standardised(columns: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.nan_to_num(
            (columns - columns.mean(axis=0)) / columns.std(axis=0), posinf=0, neginf=0
        )
