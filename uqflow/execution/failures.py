"""What a study says when its runs have failed."""

import textwrap

from uqflow.designs.catalogue import design_named
from uqflow.errors import FailedRunsError
from uqflow.execution.status import failure_title
from uqflow.store.finding import RUNS
from uqflow.store.summary import RunSummary, summarise
from uqflow.store.table import RunTable

SHOWN_CAUSES, SHOWN_IDS = 3, 3


def describe_failures(summary: RunSummary) -> str:
    """Lines to follow a message: the commonest causes, and the first of them in full."""
    lines = [f"{g.count:,} × {failure_title(g)}" for g in summary.failures[:SHOWN_CAUSES]]
    if summary.failures:
        detail = summary.failures[0].detail.partition("\n")[2]
        lines.insert(1, textwrap.indent(detail.rstrip(), "  "))
    return "".join(f"\n{line}" for line in lines if line)


def first_failures(summary: RunSummary) -> str:
    ids = sorted(run for group in summary.failures for run in group.examples)[:SHOWN_IDS]
    return ", ".join(map(str, ids)) + (", ..." if summary.failed > len(ids) else "")


def refuse_failures(table: RunTable, may_drop: bool) -> None:
    """Raise unless the analyses can go on with a table whose runs have all ended."""
    done, total = table.layout.verified["done"], table.layout.size
    of_design = table.name == RUNS  # an analysis with runs of its own needs them all
    if done == total or (done and may_drop and of_design):
        return
    summary = summarise(table)
    remedy = (
        "Mend the model and run again; after a change of only cores, timeout or the machine, "
        "add --retry-failed (retry_failed=True in Python)"
    )
    if done:
        remedy = "Repeat them with --retry-failed (retry_failed=True in Python)"
    is_grid = design_named(str(table.layout.design["design"])).kind == "grid"
    if done and of_design and not is_grid:
        remedy += ', or set failed = "drop" under [analysis] to analyse the rest'
    raise FailedRunsError(
        f"{total - done:,} of {total:,} {'runs' if of_design else table.title} failed "
        f"(ids {first_failures(summary)}). {remedy}{describe_failures(summary)}"
    )
