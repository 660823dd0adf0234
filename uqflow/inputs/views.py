"""Inputs as tables, for a terminal and for a notebook."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from uqflow.core.inputs_record import Constant
from uqflow.inputs.correlation import CorrelationKind
from uqflow.inputs.marginal import Marginal, plain

MAX_ROWS = 60
MAX_LAW_WIDTH = 80

Rows = list[list[str]]  # the first row holds the headings


class View(NamedTuple):
    title: str
    tables: list[Rows]
    note: str


def marginals_table(marginals: Mapping[str, Marginal], constants: Mapping[str, Constant]) -> Rows:
    rows = [["input", "distribution", "mean", "std", "units", "description"]]
    for name, law in list(marginals.items())[:MAX_ROWS]:
        moments = ["", ""] if law.labels else [_number(law.mean), _number(law.std)]
        text = law.text if len(law.text) <= MAX_LAW_WIDTH else law.text[:MAX_LAW_WIDTH] + "…"
        rows.append([name, text, *moments, law.units, law.description])
    rows += _more(len(marginals), 6)
    for name, value in constants.items():
        rows.append([name, f"constant {plain(value)}", "", "", "", ""])
    filled = [any(column[1:]) for column in zip(*rows, strict=True)]
    return [[cell for cell, kept in zip(row, filled, strict=True) if kept] for row in rows]


def pairs_table(names: Sequence[str], matrices: Mapping[CorrelationKind, np.ndarray]) -> Rows:
    """Each kind of correlation, for the pairs whose Gaussian one is not zero."""
    pairs = np.argwhere(np.triu(matrices["gaussian"], 1))
    rows = [["pair", *matrices]]
    for i, j in pairs[:MAX_ROWS]:
        values = [_number(matrix[i, j]) for matrix in matrices.values()]
        rows.append([f"{names[i]}, {names[j]}", *values])
    return rows + _more(len(pairs), len(rows[0]))


def aligned(table: Rows) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def as_text(view: View) -> str:
    parts = [view.title]
    parts += ["\n".join(f"  {line}" for line in aligned(table)) for table in view.tables]
    return "\n\n".join([*parts, view.note]).rstrip()


def as_html(view: View) -> str:
    def row(tag: str, cells: list[str]) -> str:
        items = (f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(items)}</tr>"

    tables = "".join(
        f"<table><thead>{row('th', table[0])}</thead>"
        f"<tbody>{''.join(row('td', cells) for cells in table[1:])}</tbody></table>"
        for table in view.tables
    )
    note = f"<p>{escape(view.note)}</p>" if view.note else ""
    return f"<div><p><strong>{escape(view.title)}</strong></p>{tables}{note}</div>"


def _number(value: float) -> str:
    return f"{value:.6g}" if math.isfinite(value) else "none"


def _more(count: int, width: int) -> Rows:
    return [[f"and {count - MAX_ROWS:,} more", *[""] * (width - 1)]] if count > MAX_ROWS else []
