"""The driver of `evaluate`: a graph of tasks, with a store or in memory."""

import json
import logging
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.graph import T, box, row_keys, tasks
from uqflow.core.outputs import split_cells
from uqflow.core.points import as_points, floor_power_of_two, is_in_order, run_ids
from uqflow.core.status import STATUS_ATTRS, Status
from uqflow.errors import on_worker, warn
from uqflow.execution.batch import AllFailed, Batch
from uqflow.execution.engine import Engine
from uqflow.execution.graph_watch import GraphWatch
from uqflow.execution.pilot import Pilot
from uqflow.execution.replay import REPLAYS, Replayed
from uqflow.execution.wanted import model_layout
from uqflow.models.base import BaseModel, Setting
from uqflow.models.function.turns import Turns
from uqflow.models.identity.digests import digest
from uqflow.models.identity.parts import Identity
from uqflow.store.finding import find_table
from uqflow.store.formula_outputs import formula_blocks
from uqflow.store.groups import create_store, store_exists
from uqflow.store.layout import Layout
from uqflow.store.lazy_runs import stored_runs
from uqflow.store.lease import Claim, ProcessId, this_process, working
from uqflow.store.origin import Origin, mark
from uqflow.store.table import RunTable

MIN_TASKS, TASKS_PER_THREAD = 64, 8
TASK_CELLS = 2**23
LOGGED_FAILURES = 3

NewPilot = Callable[[], Pilot]  # each computation of a graph has a pilot of its own

_logged: dict[str, set[str]] = {}


class _Opened(NamedTuple):
    """What each task of a stored graph hands to the next."""

    engine: Engine
    pilot: Pilot
    driver: ProcessId
    claim: Claim
    watch: GraphWatch | None
    pending: bool = True  # whether the chunk has runs to make
    ended: bool = False  # whether a task has made all of its own

    def leased(self, task: Callable[..., T], *arguments: object) -> T:
        with working(self.engine.table.location, self.driver, self.claim):
            self.engine.check_still_open()
            return task(*arguments)


def stored_variables(
    model: BaseModel, points: xr.Dataset, engine: Engine, new_pilot: NewPilot, watches: bool
) -> dict[str, xr.Variable]:
    table, arrays, size = engine.table, engine.arrays(points), points.sizes["sample"]
    held = _held(model, size, stored=True)
    checks = _checks(engine, held, arrays[engine.wanted.variables.index("input_x")])
    claim = Claim(table.name, model.identity().digest)
    opening = partial(_open, engine, new_pilot, watches, this_process(), claim)
    keys = [key for each in checks for key in each.__dask_keys__()]
    opened = tasks("open", [(opening, (held.name, 0), keys)], held, *checks)
    calls = [(_prepare, (opened.name, 0), i, *row_keys(arrays, i)) for i in table.chunks]
    prepared = tasks("prepare", calls, opened, *arrays)

    step = engine.call_size if model.vectorized else min(_task_rows(size), table.layout.rows)
    spans = [range(at, min(at + step, size)) for at in range(0, size, step)]
    each = table.layout.rows // step
    run = partial(_run, each == 1)
    calls = [(run, (held.name, 0), (prepared.name, k // each), r) for k, r in enumerate(spans)]
    ended = tasks("evaluate", calls, prepared, held)
    if each > 1:
        keys = ended.__dask_keys__()
        calls = [
            (_commit, (held.name, 0), keys[i * each : (i + 1) * each], i) for i in table.chunks
        ]
        ended = tasks("commit", calls, ended, held)

    # Looking at the design alone makes no run.
    ready, runs = stored_runs(table, prepared), stored_runs(table, ended)
    design, state = engine.wanted.variables, partial(_state_when_done, table, claim.model)
    variables = {str(name): (ready if name in design else runs)[name].variable for name in runs}
    given = None if engine.design.generated else arrays[design.index("input_x")].name
    for name, variable in variables.items():
        mark(variable.data, Origin(name, state, points=given))
    return variables


def _held(model: BaseModel, runs: int, *, stored: bool) -> da.Array:
    """One task holds the model, so that it goes to each worker once."""
    turns = tasks("uqflow-turns", [(Turns,)], shared=True)
    return tasks("model", [(partial(_as_it_runs, model, runs, stored), (turns.name, 0))], turns)


def _as_it_runs(model: BaseModel, runs: int, stored: bool, turns: np.ndarray) -> BaseModel:
    return model.as_it_runs(runs, turns.item(), stored=stored)


def _checks(engine: Engine, held: da.Array, x: da.Array) -> list[da.Array]:
    """The tasks that may refuse the store, before anything is written."""
    compare = [(engine.compare, i, (x.name, i, 0)) for i in engine.compared_chunks()]
    checks = [tasks("compare", compare, x)] if compare else []
    if engine.doubts:
        keys = [key for each in checks for key in each.__dask_keys__()]
        calls = [(partial(_replay, engine, k), (held.name, 0), keys) for k in range(REPLAYS)]
        return [tasks("replay", calls, held, *checks)]
    return checks


def _state_when_done(planned: RunTable, model: str) -> str:
    """The runs of one model at the same points are the same, until some are made again."""
    location, layout = planned.location, planned.layout
    stored = find_table(location, planned.name) if store_exists(location) else None
    revision = max(layout.revision, stored.layout.revision if stored else 0)
    facts = [layout.inputs, layout.design, layout.size, layout.version, revision]
    facts += layout.formula_texts.items()
    return digest(str(location), planned.name, json.dumps(facts, sort_keys=True), model)


def _replay(engine: Engine, number: int, held: np.ndarray, _compared: object) -> Replayed | None:
    model = held.item()
    replays = engine.with_identity(model.identity()).replays()
    return replays[number](model) if number < len(replays) else None


def _open(
    engine: Engine,
    new_pilot: NewPilot,
    watches: bool,
    driver: ProcessId,
    claim: Claim,
    held: np.ndarray,
    checks: list[np.ndarray],
) -> _Opened:
    model, location = held.item(), engine.table.location
    engine = engine.with_identity(model.identity())
    # Doubts may also have come up since the graph was built.
    replays = [each.item() for each in checks if each.item()]
    engine = engine.judged(replays or [each(model) for each in engine.replays()])
    create_store(location)
    with working(location, driver, claim) as lease:
        engine = engine.open(lease, model, in_part=True)
    watch = engine.watch(model) if watches else None
    has_worked = engine.expects_failures() or (watch and watch.good is not None)
    shared = GraphWatch(engine, watch) if watch else None
    return _Opened(engine, Pilot(0) if has_worked else new_pilot(), driver, claim, shared)


def _prepare(boxed: np.ndarray, index: int, *blocks: np.ndarray) -> _Opened:
    opened: _Opened = boxed.item()
    _, rows = opened.leased(opened.engine.prepare, index, *blocks)
    return opened._replace(pending=len(rows) > 0)


def _run(commit: bool, held: np.ndarray, boxed: np.ndarray, rows: range) -> _Opened:
    opened: _Opened = boxed.item()

    def run() -> bool:
        # Dask does not tell a task whether it has been started before.
        again = commit or not opened.engine.table.journal.begin(rows)
        maker = opened.watch or opened.engine
        return bool(maker.run(held.item(), rows, commit, opened.pilot, again))

    if opened.pending:
        with _stopping_early(opened.pilot):
            return opened._replace(ended=opened.leased(run))
    return opened


def _commit(held: np.ndarray, boxes: list[np.ndarray], index: int) -> None:
    opened: _Opened = boxes[0].item()
    table, has_ended = opened.engine.table, all(each.item().ended for each in boxes)

    def commit() -> None:
        if opened.watch:
            opened.watch.before_commit(held.item(), index)
        (table.commit_ended if has_ended else table.commit_chunk)(index)

    if opened.pending:
        opened.leased(commit)


def variables_in_memory(
    model: BaseModel, points: xr.Dataset, new_pilot: NewPilot
) -> dict[str, xr.Variable]:
    layout = model_layout(points, model)
    x = as_points(points, layout.inputs["names"])
    widest = floor_power_of_two(TASK_CELLS / sum(output.size for output in model.outputs))
    rows = x.chunks[0] if max(x.chunks[0]) <= widest else x.rechunk({0: widest}).chunks[0]
    step = max(rows) if model.vectorized else _task_rows(len(x))
    pieces = tuple(min(step, size - at) for size in rows for at in range(0, size, step))
    token = uuid.uuid4().hex  # no token can tell whether a function has been edited
    boxes = da.blockwise(
        partial(_run_in_memory, layout, token),
        "i",
        *(_held(model, len(x), stored=False), "m"),
        *(tasks("pilot", [(new_pilot,)]), "p"),
        *(run_ids(points, pieces), "i", x.rechunk({0: pieces}), "ik"),
        adjust_chunks={"i": 1},
        concatenate=True,
        meta=np.empty(0, object),
        name=f"evaluate-{token}",
    )

    def unbox(function: Callable[..., object], shape: tuple[int, ...], dtype: type) -> da.Array:
        array = da.map_blocks(
            function,
            boxes,
            chunks=(pieces, *shape),
            new_axis=range(1, 1 + len(shape)),
            meta=np.empty((0,) * (1 + len(shape)), dtype),
            name=f"output-{uuid.uuid4().hex}",
        )
        return array.rechunk({0: rows}, method="tasks")

    variables = {}
    for output in model.outputs:
        data = unbox(partial(_variable, output.name), output.shape, float)
        variables[output.name] = xr.Variable(("sample", *output.dims), data, output.attrs)
    status = unbox(partial(_variable, "run_status"), (), np.int8)
    variables["run_status"] = xr.Variable("sample", status, STATUS_ATTRS)
    unstored = _design_and_code(layout)
    ids = digest(points.indexes["sample"].tolist()) if not is_in_order(points) else ""
    state = partial(digest, unstored, model.identity().digest, ids)
    for name, variable in variables.items():
        described = digest(
            name,
            [each for each in model.outputs if each.name == name],
            layout.model.get("readers", {}).get(name),
            *layout.formula_texts.items(),
        )
        mark(variable.data, Origin(described, state, unstored=unstored, points=x.name))
    if rows != x.chunks[0]:
        for name in map(str, points.data_vars):
            variables[name] = points[name].variable.chunk({"sample": rows})
    return variables


def _design_and_code(layout: Layout) -> str:
    inputs, model = layout.inputs, Identity.from_record(layout.model)
    laws = [inputs["names"], inputs["laws"], inputs["constants"]]
    matrix = np.round(inputs["correlation"] or 0, 9).tolist()
    code = sorted(each for digests in model.code.values() for each in digests)
    return digest(json.dumps([laws, matrix, layout.design, layout.size, model.fixed, code]))


def _run_in_memory(
    layout: Layout,
    token: str,
    held: np.ndarray,
    pilot: np.ndarray,
    ids: np.ndarray,
    x: np.ndarray,
) -> np.ndarray:
    batch = Batch(held.item(), layout.inputs, ids, x, pilot.item(), layout.design)
    with _stopping_early(pilot.item()):
        batch.run(Setting(protect=on_worker()))
    # With no store to keep a failure's message, the first few go to the log.
    seen = _logged.setdefault(token, set()) if batch.messages else set()
    for row, message in batch.messages.items():
        line = message.partition("\n")[0]
        if line not in seen and len(seen) < LOGGED_FAILURES:
            seen.add(line)
            logging.getLogger("uqflow").warning("run %d failed: %s", ids[row], message)
    found = split_cells(layout.outputs, batch.values) | {"run_status": batch.status}
    if names := [output.name for output in layout.formulas]:
        read = (found | {"input_x": x}).__getitem__
        found |= formula_blocks(layout, names, batch.status == Status.DONE, read)
    return box(found)


def _variable(name: str, boxed: np.ndarray) -> np.ndarray:
    return boxed[0][name]


@contextmanager
def _stopping_early(pilot: Pilot) -> Iterator[None]:
    """`evaluate` returns its failed runs and does not raise, so the rest just stay pending."""
    try:
        yield
    except AllFailed:
        if pilot.is_first_to_report():
            warn(
                f"the first {pilot.runs} runs all failed ({pilot.cause}), so the others are left "
                "pending; mend the model, or pass stop_early=False to make them all"
            )


def _task_rows(size: int) -> int:
    """The cost of a run is not known yet, so make enough tasks for every worker."""
    threads = 0
    if "distributed" in sys.modules:
        client = sys.modules["distributed"].client
        try:
            threads = sum(client.default_client().nthreads().values())
        except (ValueError, OSError, AttributeError):  # no client, or an asynchronous one
            threads = 0
    return floor_power_of_two(size / max(MIN_TASKS, TASKS_PER_THREAD * threads))
