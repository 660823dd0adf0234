"""Inputs as tables, for a terminal and for a notebook."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape

import numpy as np

from uqflow.core.inputs_record import Constant
from uqflow.inputs.marginal import Marginal, plain

MAX_ROWS = 60
MAX_LAW_WIDTH = 80

Table = list[list[str]]  # the first row holds the headings


@dataclass(frozen=True)
class View:
    marginals: Mapping[str, Marginal]
    constants: Mapping[str, Constant]
    kind: str
    stated: np.ndarray
    gaussian: np.ndarray
    note: str

    @property
    def title(self) -> str:
        linked = np.count_nonzero(self.gaussian) > len(self.marginals)
        title = (
            f"Inputs: {len(self.marginals)} uncertain, {'correlated' if linked else 'independent'}"
        )
        return title + (f"; {len(self.constants)} constant" if self.constants else "")

    def tables(self) -> list[Table]:
        return [table for table in (self._laws(), self._pairs()) if len(table) > 1]

    def _laws(self) -> Table:
        rows = [["input", "law", "mean", "std", "units", "description"]]
        for name, law in list(self.marginals.items())[:MAX_ROWS]:
            moments = ["", ""] if law.labels else [_number(law.mean), _number(law.std)]
            text = law.text if len(law.text) <= MAX_LAW_WIDTH else law.text[:MAX_LAW_WIDTH] + "…"
            rows.append([name, text, *moments, law.units, law.description])
        rows += _more(len(self.marginals), 6)
        for name, value in self.constants.items():
            rows.append([name, f"constant {plain(value)}", "", "", "", ""])
        filled = [any(column[1:]) for column in zip(*rows, strict=True)]
        return [[cell for cell, kept in zip(row, filled, strict=True) if kept] for row in rows]

    def _pairs(self) -> Table:
        names, pairs = list(self.marginals), np.argwhere(np.triu(self.gaussian, 1))
        matrices = {self.kind: self.stated} | {"gaussian": self.gaussian}
        rows = [["pair", *matrices]]
        for i, j in pairs[:MAX_ROWS]:
            values = [_number(matrix[i, j]) for matrix in matrices.values()]
            rows.append([f"{names[i]}, {names[j]}", *values])
        return rows + _more(len(pairs), len(rows[0]))


def as_text(view: View) -> str:
    parts = [view.title]
    for table in view.tables():
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        parts.append("\n".join(f"  {line}" for line in lines))
    return "\n\n".join([*parts, view.note]).rstrip()


def as_html(view: View) -> str:
    def row(tag: str, cells: list[str]) -> str:
        items = (f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(items)}</tr>"

    tables = "".join(
        f"<table><thead>{row('th', table[0])}</thead>"
        f"<tbody>{''.join(row('td', cells) for cells in table[1:])}</tbody></table>"
        for table in view.tables()
    )
    note = f"<p>{escape(view.note)}</p>" if view.note else ""
    return f"<div><p><strong>{escape(view.title)}</strong></p>{tables}{note}</div>"


def _number(value: float) -> str:
    return f"{value:.6g}" if math.isfinite(value) else "none"


def _more(count: int, width: int) -> Table:
    return [[f"and {count - MAX_ROWS:,} more", *[""] * (width - 1)]] if count > MAX_ROWS else []
