"""The runs that a store holds already, for active learning to start from."""

import json

from uqflow.core.status import Status
from uqflow.errors import StoreError
from uqflow.execution.adaptive import Ended
from uqflow.execution.engine import Engine
from uqflow.execution.progress import log
from uqflow.execution.session import Session
from uqflow.inputs.joint import Inputs
from uqflow.store.finding import RARE_EVENT_RUNS, RUNS, find_table
from uqflow.store.groups import Damaged
from uqflow.store.lazy_runs import stored_runs
from uqflow.store.planning import Intent

READ_RUNS = 2**14


def earlier_runs(session: Session, inputs: Inputs, output: str, own: str, kind: str) -> Ended:
    """The design's; and the good ones of searches of this `kind`, but for the table `own`."""
    found = _ended(session, RUNS, inputs, output)
    for name in sorted(session.location.names()):
        table = (
            name.startswith(RARE_EVENT_RUNS) and name != own and find_table(session.location, name)
        )
        if table and str(table.layout.design.get("search")).startswith(f"{kind} "):
            # Its failed runs cannot be repeated from here. If they matter, this search meets them.
            ended = _ended(session, name, inputs, output)
            found = found.then(ended.take(ended.status == Status.DONE))
    return found


def _ended(session: Session, name: str, inputs: Inputs, output: str) -> Ended:
    """The first runs of a table; none, unless they are this model's on these inputs."""
    location, nothing = session.location, Ended.none(len(inputs.names))
    if (stored := find_table(location, name)) is None:
        return nothing
    # A run is as good for a surrogate whatever correlation its point was drawn with.
    record = inputs.describe() | {"correlation": stored.layout.inputs["correlation"]}
    points = stored_runs(stored)[stored.layout.variables].assign_attrs(inputs=json.dumps(record))
    try:
        engine = session.replay(Engine.plan(location, name, points, session.model, Intent()))
        if engine.rereads or engine.table.layout.id != stored.layout.id:
            return nothing
        runs = stored_runs(engine.table)[["input_x", output, "run_status"]]
        ended = Ended.of(runs.isel(sample=slice(READ_RUNS)).compute(scheduler="threads"), output)
    except StoreError as refusal:
        cause = "damaged" if isinstance(refusal, Damaged) else "of other inputs or another model"
        log(f"The rare event does not start from the runs in {name}/, which are {cause}")
        return nothing
    return ended.take(ended.status != Status.PENDING)
