"""Tables and paragraphs in a terminal or a pipe. No number or name is ever cut to fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

if TYPE_CHECKING:  # the tables need the analyses, and a campaign's status prints without them
    from uqflow.report.tables import Cell, TextTable

GAP = "  "


def print_heading(console: Console, title: str, rule: str = "") -> None:
    print_words(console, title.split(" "), style="bold")
    if rule:
        print_line(console, Text(rule * min(cell_len(title), console.width)))


def print_tables(console: Console, tables: Sequence["TextTable"], *, words: bool = False) -> None:
    """Cells of `words` start at the left, and are not aligned as numbers."""
    blocks = [block for table in tables for block in _lay_out(table, console.width, words)]
    for position, block in enumerate(blocks):
        if position:
            console.print()
        for line in block:
            print_line(console, line)


def _lay_out(table: "TextTable", width: int, words: bool) -> list[list[Text]]:
    """Blocks of lines. A table that is too wide first loses the intervals of its lesser columns."""
    blocks = _blocks(table, width, words)
    if len(blocks) > 1 and len(table.header) > 3:
        rows = [
            (label, [first, *(replace(cell, interval="") for cell in rest)])
            for label, (first, *rest) in table.rows
        ]
        return min(blocks, _blocks(replace(table, rows=rows), width, words), key=len)
    return blocks


def _blocks(table: "TextTable", width: int, words: bool) -> list[list[Text]]:
    """Columns that do not fit go to a further block, with the labels again."""
    header: Sequence[str | None] = table.header or [None, None]
    labels = _column(header[0], [Text(label) for label, _ in table.rows], left=True)
    blocks = [[labels]]
    for position, (name, padding) in enumerate(zip(header[1:], table.paddings(), strict=True)):
        cells = [row[position] for _, row in table.rows]
        texts = [Text(cell.text) for cell in cells] if words else _aligned(cells, padding)
        column = _column(name, texts, left=words or any(cell.interval for cell in cells))
        needed = sum(len(GAP) + each[0].cell_len for each in [*blocks[-1], column])
        if needed > width and len(blocks[-1]) > 1:
            blocks.append([labels])
        blocks[-1].append(column)
    return [
        [Text(GAP).join([Text(), *row]) for row in zip(*block, strict=True)] for block in blocks
    ]


def _aligned(cells: Sequence["Cell"], padding: Sequence[int]) -> list[Text]:
    width = max(len(cell.text) + pad for cell, pad in zip(cells, padding, strict=True))
    marks = any(cell.like_zero for cell in cells)
    return [
        Text.assemble(
            (cell.text.rjust(width - pad), "dim" if cell.like_zero else ""),
            ("~" if cell.like_zero else "").ljust(pad + marks),
            (f" {cell.interval}" if cell.interval else "", "dim"),
        )
        for cell, pad in zip(cells, padding, strict=True)
    ]


def _column(name: str | None, texts: list[Text], *, left: bool) -> list[Text]:
    texts = texts if name is None else [Text.assemble((name, "underline")), *texts]
    width = max(text.cell_len for text in texts)
    gaps = [Text(" " * (width - text.cell_len)) for text in texts]
    return [text + gap if left else gap + text for text, gap in zip(texts, gaps, strict=True)]


def print_text(console: Console, text: str, indent: str = GAP, style: str = "") -> None:
    print_words(console, text.split(" "), indent, style)


def print_words(console: Console, words: Sequence[str], indent: str = "", style: str = "") -> None:
    """Fill lines with whole words; one that is wider than the terminal runs over."""
    lines = [indent + words[0]]
    for word in words[1:]:
        if cell_len(f"{lines[-1]} {word}") > console.width:
            lines.append(indent * 2 + word)
        else:
            lines[-1] += f" {word}"
    for line in lines:
        print_line(console, Text(line, style))


def print_line(console: Console, line: Text) -> None:
    line.rstrip()
    # A stream with a narrow encoding gets escapes for the letters that it lacks.
    encodable = line.plain.encode(console.encoding, "backslashreplace").decode(console.encoding)
    console.print(line if encodable == line.plain else Text(encodable), soft_wrap=True)
