"""How far a campaign has come, and why runs failed. Safe to call while it is live."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from uqflow.core.inputs_record import Constant
from uqflow.core.status import Status
from uqflow.store.finding import is_verified
from uqflow.store.groups import Damaged
from uqflow.store.lease import Pace, live_progress
from uqflow.store.table import RunTable

EXAMPLES = 3
MESSAGES_PER_CAUSE = 10
_NUMBER = re.compile(r"(?<![\w.])[-+]?(0x[0-9a-f]+|\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass
class FailureGroup:
    cause: str
    message: str  # the first line, of the first such run
    detail: str  # its whole message
    count: int = 0
    examples: dict[int, dict[str, Constant]] = field(default_factory=dict)  # inputs, by run id


@dataclass(frozen=True)
class RunSummary:
    total: int
    done: int
    failed: int
    pending: int
    failures: list[FailureGroup]
    live: bool = False
    rate: float | None = None  # runs a second
    seconds_left: float | None = None
    note: str = ""
    version: int = 1  # of the model
    older: list[range] = field(default_factory=list)  # the runs that another version made

    @property
    def counts(self) -> dict[str, int]:
        return {key: getattr(self, key) for key in ("total", "done", "failed", "pending")}


def summarise(table: RunTable) -> RunSummary:
    groups: dict[tuple[int, str], FailureGroup] = {}
    total, damage = table.layout.size, []
    done = total if table.layout.verified.get("done") == total and is_verified(table) else 0
    for index in () if done else table.chunks:
        try:
            done += _count(table, index, groups)
        except Damaged as error:
            damage.append(f"{error.finding}, and its runs count as pending")
    failures = sorted(groups.values(), key=lambda group: -group.count)
    failed = sum(group.count for group in failures)
    live = live_progress(table.location)
    progress = live or Pace()
    return RunSummary(
        *(total, done, failed, total - done - failed, failures),
        live=live is not None,
        rate=progress.get("rate"),
        seconds_left=progress.get("seconds_left"),
        note="; ".join(filter(None, [progress.get("note"), *damage[:3]])),
        version=table.layout.version,
        older=older_spans(table),
    )


def older_spans(table: RunTable) -> list[range]:
    spans: list[range] = []
    for index in table.chunks if table.layout.model_changes else ():
        with suppress(Damaged):  # its runs count as pending
            edges = np.flatnonzero(np.diff(table.older(index), prepend=False, append=False))
            for start, stop in (edges.reshape(-1, 2) + table.rows(index).start).tolist():
                joins = spans and spans[-1].stop == start
                spans.append(range(spans.pop().start if joins else start, stop))
    return spans


def _count(table: RunTable, index: int, groups: dict[tuple[int, str], FailureGroup]) -> int:
    """Add a chunk's failures to the groups, and return how many of its runs are done."""
    chunk, wanted = table.load(index, values=False), table.wanted(index)
    shown = []
    for row, text in sorted(chunk.messages.items()):
        if row in wanted:
            group = _group_of(Status(chunk.status[row - wanted.start]), text, groups)
            group.count += 1
            if group.count <= EXAMPLES:
                shown.append((group, row))
    for (group, row), inputs in zip(shown, _inputs(table, index, shown), strict=False):
        group.examples[row] = inputs
    return int((chunk.status[: len(wanted)] == Status.DONE).sum())


def _group_of(
    status: Status, text: str, groups: dict[tuple[int, str], FailureGroup]
) -> FailureGroup:
    line = text.partition("\n")[0]
    # The numbers in an exception's text are mostly the run's own; an exit code is not.
    key = (int(status), _NUMBER.sub("#", line) if status == Status.EXCEPTION else line)
    if key not in groups and sum(code == status for code, _ in groups) >= MESSAGES_PER_CAUSE:
        key, line = (int(status), ""), "other messages"
    if key not in groups:
        groups[key] = FailureGroup(status.cause, line, text)
    return groups[key]


def _inputs(
    table: RunTable, index: int, shown: Sequence[tuple[FailureGroup, int]]
) -> Iterator[dict[str, Constant]]:
    """Each run's inputs, as the model saw them."""
    inputs = table.layout.inputs
    with suppress(Damaged):
        x = table.arrays["input_x"].read_all(index) if shown else np.empty(0)
        for _, row in shown:
            point = x[row - table.rows(index).start].tolist()
            numbers = dict(zip(inputs["names"], point, strict=True))
            whole = [*inputs["integers"], *inputs["labels"]] if np.isfinite(point).all() else []
            numbers |= {name: round(numbers[name]) for name in whole}
            yield numbers | {
                n: inputs["labels"][n][numbers[n]] for n in whole if n in inputs["labels"]
            }
