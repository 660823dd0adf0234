"""The state of a campaign's runs, in words."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from uqflow.core.text import counted, pace, printable

if TYPE_CHECKING:
    from uqflow.store.summary import FailureGroup, RunSummary


def status_lines(summary: "RunSummary") -> list[str]:
    lines = [
        f"{counted(summary.total, 'run')}: {summary.done:,} done, {summary.failed:,} failed, "
        f"{summary.pending:,} pending"
    ]
    if summary.live:
        lines.append(", ".join(["Running now", *pace(summary.rate, summary.seconds_left)]))
    return lines


def failure_title(group: "FailureGroup") -> str:
    return printable(": ".join(filter(None, [group.cause, group.message])))


def example_inputs(inputs: Mapping[str, object]) -> list[str]:
    """Each input in full, so that the run can be repeated by hand."""
    return [printable(f"{name}={value}") for name, value in inputs.items()]
