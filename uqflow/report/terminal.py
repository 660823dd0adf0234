"""Results and status for a terminal or a pipe. No number or name is ever cut to fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import xarray as xr
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from uqflow.core.text import counted, printable, printable_lines
from uqflow.execution.status import example_inputs, failure_title, status_lines
from uqflow.report.results import by_output
from uqflow.report.tables import Cell, Section, TextTable, legend, sections

if TYPE_CHECKING:
    from uqflow.store.summary import RunSummary

GAP = "  "


def print_results(results: xr.DataTree, console: Console) -> None:
    """Print each output's tables, with their warnings and the reasons for any NaN."""
    outputs = by_output(results)
    shown: list[Section] = []
    for analyses in outputs.values():
        first = next(iter(analyses.values()))
        title = ": ".join(filter(None, [first.title, printable(first.text("output_description"))]))
        console.print()
        _paragraph(console, title.split(" "), style="bold")
        _line(console, Text("=" * min(cell_len(title), console.width)))
        for section in sections(analyses):
            shown.append(section)
            _print_section(console, section)
    if lines := legend(shown, [each for found in outputs.values() for each in found.values()]):
        console.print()
        _paragraph(console, lines, style="dim")


def print_status(summary: "RunSummary", console: Console) -> None:
    """Print the count of runs, the pace of a live campaign, and the failures by cause."""
    for line in filter(None, [*status_lines(summary), printable(summary.note)]):
        _paragraph(console, line.split(" "))
    for group in summary.failures:
        console.print()
        title = f"{counted(group.count, 'run')} failed: {failure_title(group)}"
        _paragraph(console, title.split(" "), style="bold red")
        for run, inputs in group.examples.items():
            _paragraph(console, [f"run {run}:", *example_inputs(inputs)], GAP)
        if group.detail.strip() != group.message.strip():
            for line in printable_lines(group.detail):
                _line(console, Text(f"{GAP}| {line}", "dim"))


def _print_section(console: Console, section: Section) -> None:
    console.print()
    _line(console, Text(section.title, "bold"))
    if section.verdict:
        _paragraph(console, section.verdict.split(" "), GAP)
        console.print()
    blocks = [block for table in section.tables for block in _lay_out(table, console.width)]
    for position, block in enumerate(blocks):
        if position:
            console.print()
        for line in block:
            _line(console, line)
    for prefix, style, texts in (
        ("", "dim", section.remarks),
        ("warning: ", "yellow", section.warnings),
        ("undefined: ", "cyan", section.reasons),
    ):
        for text in texts:
            _paragraph(console, (prefix + text).split(" "), GAP, style)


def _lay_out(table: TextTable, width: int) -> list[list[Text]]:
    """Blocks of lines. A table that is too wide first loses the intervals of its lesser columns."""
    blocks = _blocks(table, width)
    if len(blocks) > 1 and len(table.header) > 3:
        rows = [
            (label, [first, *(replace(cell, interval="") for cell in rest)])
            for label, (first, *rest) in table.rows
        ]
        return min(blocks, _blocks(TextTable(table.header, rows), width), key=len)
    return blocks


def _blocks(table: TextTable, width: int) -> list[list[Text]]:
    """Columns that do not fit go to a further block, with the labels again."""
    header: Sequence[str | None] = table.header or [None, None]
    labels = _column(header[0], [Text(label) for label, _ in table.rows], left=True)
    blocks = [[labels]]
    for position, name in enumerate(header[1:]):
        cells = [row[position] for _, row in table.rows]
        column = _column(name, _aligned(cells), left=any(cell.interval for cell in cells))
        needed = sum(len(GAP) + each[0].cell_len for each in [*blocks[-1], column])
        if needed > width and len(blocks[-1]) > 1:
            blocks.append([labels])
        blocks[-1].append(column)
    return [
        [Text(GAP).join([Text(), *row]) for row in zip(*block, strict=True)] for block in blocks
    ]


def _aligned(cells: Sequence[Cell]) -> list[Text]:
    width = max(len(cell.text) for cell in cells)
    marks = any(cell.like_zero for cell in cells)
    return [
        Text.assemble(
            (cell.text.rjust(width), "dim" if cell.like_zero else ""),
            "~" if cell.like_zero else " " * marks,
            (f" {cell.interval}" if cell.interval else "", "dim"),
        )
        for cell in cells
    ]


def _column(name: str | None, texts: list[Text], *, left: bool) -> list[Text]:
    texts = texts if name is None else [Text.assemble((name, "underline")), *texts]
    width = max(text.cell_len for text in texts)
    gaps = [Text(" " * (width - text.cell_len)) for text in texts]
    return [text + gap if left else gap + text for text, gap in zip(texts, gaps, strict=True)]


def _paragraph(console: Console, words: Sequence[str], indent: str = "", style: str = "") -> None:
    """Fill lines with whole words; one that is wider than the terminal runs over."""
    lines = [indent + words[0]]
    for word in words[1:]:
        if cell_len(f"{lines[-1]} {word}") > console.width:
            lines.append(indent * 2 + word)
        else:
            lines[-1] += f" {word}"
    for line in lines:
        _line(console, Text(line, style))


def _line(console: Console, line: Text) -> None:
    line.rstrip()
    # A stream with a narrow encoding gets escapes for the letters that it lacks.
    encodable = line.plain.encode(console.encoding, "backslashreplace").decode(console.encoding)
    console.print(line if encodable == line.plain else Text(encodable), soft_wrap=True)
