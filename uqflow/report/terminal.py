"""A campaign's results in the terminal: the findings, then the tables."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import xarray as xr
from rich.console import Console

from uqflow.core.about import About
from uqflow.core.result import Result
from uqflow.core.text import counted, paragraphs, printable, shortened
from uqflow.report.background import PLAIN, Background
from uqflow.report.cautions import Caution, pointer
from uqflow.report.console import print_heading, print_tables, print_text
from uqflow.report.drivers import Drivers
from uqflow.report.findings import findings
from uqflow.report.key_figures import KeyFigures
from uqflow.report.overview import Overview, Row
from uqflow.report.results import by_output
from uqflow.report.tables import Cell, Section, TextTable, legend, legend_of_tables, sections

if TYPE_CHECKING:
    from uqflow.store.summary import RunSummary

MAX_DETAILED = 2  # with more outputs, their tables wait to be asked for
Outputs = Mapping[str, Mapping[str, Result]]


def print_about(about: About, console: Console) -> None:
    if about["title"]:
        print_heading(console, printable(about["title"]), "=")
    for text in paragraphs(about["description"]):
        print_text(console, text, indent="")
    if about["title"] or about["description"]:
        console.print()


def print_results(
    results: xr.DataTree,
    console: Console,
    summary: "RunSummary | None" = None,
    background: Background = PLAIN,
    *,
    in_full: bool = False,
) -> None:
    """Print the overview; then, for few outputs or `in_full`, each output's tables."""
    if not (outputs := by_output(results)):
        return
    overview = Overview.of(outputs, summary, background)
    _print_overview(console, overview)
    if in_full or len(outputs) <= MAX_DETAILED:
        _print_details(console, outputs, overview.cautions, in_full)
    else:
        console.print()
        print_text(
            console, "For the tables, add --all, or: uqflow show STORE --output NAME", "", "dim"
        )


def _print_overview(console: Console, overview: Overview) -> None:
    _start(console, "Findings")
    for text in filter(None, [overview.answer, overview.standing]):
        print_text(console, text)
    console.print()
    print_tables(console, [_key_table(overview)], words=True)
    if notes := [text for row in overview.rows if (text := _note(row.figures))]:
        print_text(console, " ".join(notes), style="dim")
    _print_limits(console, overview)
    if overview.drivers:
        _print_drivers(console, overview.drivers)
    if overview.cautions:
        _start(console, "Warnings")
    for caution in overview.cautions:
        print_text(
            console, f"{caution.label}: {caution.text}", style="" if caution.is_minor else "yellow"
        )
    if overview.steps:
        _start(console, "What to do next")
    for step in overview.steps:
        print_text(console, f"- {step}")


def _print_limits(console: Console, overview: Overview) -> None:
    limits = [
        (row.figures.first.name, each) for row in overview.rows for each in row.figures.limits
    ]
    events, rows, notes = [f"{name} {limit.event}" for name, limit in limits], [], []
    for event, (_, limit) in zip(events, limits, strict=True):
        label = event
        if events.count(event) > 1:
            label += " (search)" if limit.is_searched else " (sample)"
        rows.append((label, [Cell(f"{limit.chance.value} {limit.chance.brackets}")]))
        notes += [f"{label}: {limit.remark}."] if limit.remark else []
    if rows:
        console.print()
        print_tables(console, [TextTable(["limit", "probability"], rows)], words=True)
    for note in notes:
        print_text(console, note, style="dim")


def _note(figures: KeyFigures) -> str:
    over = f"least to greatest over {figures.domain}" if figures.domain else ""
    text = "; ".join(filter(None, [shortened(figures.first.description), over]))
    return f"{figures.first.name}: {text}." if text else ""


def _key_table(overview: Overview) -> TextTable:
    def cells(row: Row) -> list[str]:
        figures, trust = row.figures, row.trust
        is_said = trust.grade == "take care" and trust.why.startswith("warning")
        trusted = trust.why if is_said else trust.grade
        return [
            figures.mean.value,
            figures.std.value,
            figures.range,
            ", ".join(row.drivers),
            trusted,
        ]

    header, rows = ["mean", "std", overview.levels, "driven by", "trust"], overview.rows
    columns = zip(header, zip(*map(cells, rows), strict=True), strict=True)
    kept = {name: texts for name, texts in columns if any(texts)}
    return TextTable(
        ["output", *kept],
        [
            (row.figures.first.title, [Cell(texts[at]) for texts in kept.values()])
            for at, row in enumerate(rows)
        ],
    )


def _print_drivers(console: Console, drivers: Drivers) -> None:
    _start(console, "Inputs against outputs")
    rows = [(row.label, [Cell(bar.text) for bar in row.bars]) for row in drivers.rows]
    print_tables(console, [TextTable(["input", *drivers.outputs], rows)])
    print_text(console, " ".join(drivers.caption), style="dim")


def _print_details(
    console: Console, outputs: Outputs, cautions: Sequence[Caution], in_full: bool
) -> None:
    shown: list[Section] = []
    for results in outputs.values():
        first, found = next(iter(results.values())), findings(results)
        console.print()
        print_heading(console, ": ".join(filter(None, [first.title, first.description])), "=")
        for headline in filter(None, [each.headline for each in (*found.verdicts, found)]):
            print_text(console, headline, indent="")
        for section in sections(results, cautions):
            shown.append(section)
            _print_section(console, section, in_full)
    every = [each for found in outputs.values() for each in found.values()]
    if lines := [*legend(every), *legend_of_tables(shown)]:
        console.print()
        print_text(console, " ".join(lines), "", "dim")


def _print_section(console: Console, section: Section, in_full: bool) -> None:
    _start(console, section.title)
    parts = [table.split() for table in section.tables]
    print_tables(console, section.tables if in_full else [first for first, _ in parts])
    if not in_full and (hidden := sum(len(rest.rows) for _, rest in parts)):
        print_text(
            console, f"Left out: {counted(hidden, 'lesser row')}; --all prints them.", style="dim"
        )
    for text in section.remarks:
        print_text(console, text, style="dim")
    if section.warnings:
        print_text(console, f"See {pointer(section.warnings)}.", style="yellow")
    for text in section.reasons:
        print_text(console, f"undefined: {text}", style="cyan")


def _start(console: Console, title: str) -> None:
    console.print()
    print_heading(console, title)
