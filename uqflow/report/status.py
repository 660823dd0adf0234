"""The state of a campaign's runs in the terminal. It needs none of the results."""

from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from uqflow.core.text import counted, printable, printable_lines
from uqflow.execution.status import example_inputs, failure_title, status_lines
from uqflow.report.console import GAP, print_line, print_text, print_words

if TYPE_CHECKING:
    from uqflow.store.summary import RunSummary


def print_status(summary: "RunSummary", console: Console, *, with_failures: bool = True) -> None:
    """Print the count of runs, the pace of a live campaign, and the failures by cause."""
    for line in filter(None, [*status_lines(summary), printable(summary.note)]):
        print_text(console, line, indent="")
    if summary.failures and not with_failures:
        print_text(
            console, "For the failed runs by cause, add --all, or: uqflow status STORE", "", "dim"
        )
        return
    for group in summary.failures:
        console.print()
        print_text(
            console, f"{counted(group.count, 'run')} failed: {failure_title(group)}", "", "bold red"
        )
        for run, inputs in group.examples.items():
            print_words(console, [f"run {run}:", *example_inputs(inputs)], GAP)
        if group.detail.strip() != group.message.strip():
            for line in printable_lines(group.detail):
                print_line(console, Text(f"{GAP}| {line}", "dim"))
