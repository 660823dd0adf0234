"""The state of a campaign's runs, in words."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from uqflow.core.text import counted, pace, printable

if TYPE_CHECKING:
    from uqflow.store.summary import FailureGroup, RunSummary

SHOWN_SPANS = 8


def status_lines(summary: "RunSummary") -> list[str]:
    lines = [
        f"{counted(summary.total, 'run')}: {summary.done:,} done, {summary.failed:,} failed, "
        f"{summary.pending:,} pending"
    ]
    if summary.older:
        lines.append(older_runs(summary))
    if summary.live:
        lines.append(", ".join(["Running now", *pace(summary.rate, summary.seconds_left)]))
    return lines


def older_runs(summary: "RunSummary", title: str = "runs") -> str:
    shown = _written(summary.older, SHOWN_SPANS)
    return (
        f"Older {title}: {sum(map(len, summary.older)):,} (ids {shown}) were made by another "
        "version of the model; --rerun-older makes them again"
    )


def id_spans(ids: Sequence[int]) -> str:
    """Rising run ids, as "0–3, 7"."""
    spans: list[range] = []
    for run in ids:
        spans.append(range(spans.pop().start if spans and spans[-1].stop == run else run, run + 1))
    return _written(spans, 4 * SHOWN_SPANS)


def _written(spans: Sequence[range], most: int) -> str:
    texts = [f"{ids[0]}–{ids[-1]}" if len(ids) > 1 else str(ids[0]) for ids in spans[:most]]
    return ", ".join(texts) + (", ..." if len(spans) > most else "")


def failure_title(group: "FailureGroup") -> str:
    return printable(": ".join(filter(None, [group.cause, group.message])))


def example_inputs(inputs: Mapping[str, object]) -> list[str]:
    """Each input in full, so that the run can be repeated by hand."""
    return [printable(f"{name}={value}") for name, value in inputs.items()]
