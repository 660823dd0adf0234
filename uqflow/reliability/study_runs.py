"""The runs of a store's own design, for active learning to start from."""

import json

from uqflow.core.status import Status
from uqflow.errors import StoreError
from uqflow.execution.adaptive import Ended
from uqflow.execution.engine import Engine
from uqflow.execution.progress import log
from uqflow.execution.session import Session
from uqflow.inputs.joint import Inputs
from uqflow.store.lazy_runs import stored_runs
from uqflow.store.opening import RUNS, find_table
from uqflow.store.planning import Intent

READ_RUNS = 2**14


def study_runs(session: Session, inputs: Inputs, output: str) -> Ended:
    """The first of them that have ended; none, unless they are this model's on these inputs."""
    nothing, stored = Ended.none(len(inputs.names)), find_table(session.location, RUNS)
    if stored is None:
        return nothing
    # A run is as good for a surrogate whatever correlation its point was drawn with.
    record = inputs.describe() | {"correlation": stored.layout.inputs["correlation"]}
    points = stored_runs(stored)[stored.layout.variables].assign_attrs(inputs=json.dumps(record))
    try:
        engine = session.replay(
            Engine.plan(session.location, RUNS, points, session.model, Intent())
        )
    except StoreError as refusal:
        cause = str(refusal).removeprefix(f"{session.location}: ").partition("\n")[0]
        log(f"The rare event does not start from the store's runs: {cause.partition('. ')[0]}")
        return nothing
    if engine.rereads or engine.table.layout.id != stored.layout.id:
        return nothing
    runs = stored_runs(engine.table)[["input_x", output, "run_status"]]
    ended = Ended.of(runs.isel(sample=slice(READ_RUNS)).compute(scheduler="threads"), output)
    return ended.take(ended.status != Status.PENDING)
