"""Finding an output in the files that a solver wrote: by regex, JSON key or table column."""

import json
import re
import reprlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from uqflow.core.outputs import Output
from uqflow.errors import ModelError, UQFlowError, check_choice, suggest
from uqflow.io.loading import Dialect, load_table
from uqflow.io.text.cells import parse_number
from uqflow.io.text.decoding import decode
from uqflow.models.command.files import inside_run_folder

READER_KEYS = ("file", "regex", "key", "column", "row", "decimal")
_EXPONENT = re.compile(r"(?<=[\d.])[dDeE][+-]?\d+")


class Unreadable(Exception):
    """The first line of the message is the same for all runs with this fault."""


@dataclass(frozen=True)
class Reader:
    output: Output
    file: str = "stdout"
    regex: str | None = None
    key: str | None = None
    column: str | int | None = None
    row: int | None = None
    decimal: Literal[".", ","] | None = None

    @classmethod
    def declare(cls, output: Output, options: object) -> "Reader":
        where = f"outputs.{output.name}"
        options = options if isinstance(options, Mapping) else {}
        given = {key: options[key] for key in READER_KEYS if options.get(key) is not None}
        given["file"] = inside_run_folder(f"{where}.file", given.get("file", "stdout"))
        if len(ways := [key for key in ("regex", "key", "column") if key in given]) > 1:
            raise ModelError(f"{where}: has both {ways[0]} and {ways[1]}; keep one")
        return cls(output, **given)

    def __post_init__(self) -> None:
        where = f"outputs.{self.output.name}"
        if self.regex is not None:
            try:
                re.compile(self.regex + "")
            except (re.error, TypeError) as error:
                raise ModelError(f"{where}.regex: {self.regex!r} is not valid ({error})") from None
        if self.key is not None and not (isinstance(self.key, str) and self.key):
            raise ModelError(f'{where}.key: give a path such as "totals.mass", not {self.key!r}')
        column = self.column
        if not (column is None or isinstance(column, str) or (type(column) is int and column > 0)):
            raise ModelError(f"{where}.column: give a name, or a number from 1, not {column!r}")
        if self.row is not None and (type(self.row) is not int or not self.row or column is None):
            raise ModelError(
                f"{where}.row: goes with column, and counts from 1 (or from -1, the last), "
                f"not {self.row!r}"
            )
        if self.decimal is not None:
            check_choice(f"{where}.decimal", self.decimal, [".", ","])

    @property
    def recipe(self) -> list[object]:
        return [(key, getattr(self, key)) for key in READER_KEYS if getattr(self, key) is not None]

    def read(self, data: bytes) -> np.ndarray:
        """The output's cells, flat."""
        if not data.strip():
            raise Unreadable(f"{self.file} is empty")
        if self.column is not None:
            values = self._from_table(data, self.column)
        elif self.key is not None:
            values = self._from_json(decode(data), self.key)
        elif self.regex is not None:
            values = self._from_matches(decode(data), self.regex)
        else:
            values = self._numbers(decode(data))
        if values.size != self.output.size or (
            min(values.ndim, len(self.output.dims)) > 1 and values.shape != self.output.shape
        ):
            remedy = "check its dims" if self.output.dims else "give it dims"
            if not self.output.dims and self.key is None:
                remedy += ", or pick one with " + ("row" if self.column else "regex")
            raise Unreadable(
                f"{self.file} holds another number of values than {self.output.shape or 1}\n"
                f"it holds {values.shape if values.ndim > 1 else values.size}; {remedy}"
            )
        return values.ravel()

    def _from_matches(self, text: str, regex: str) -> np.ndarray:
        matches = list(re.finditer(regex, text, re.MULTILINE))
        if not matches:
            raise Unreadable(f"nothing in {self.file} matches '{regex}'")
        found = [_captured(match) for match in matches]
        if not self.output.dims:
            # A solver prints a value as it converges, so the last is the result.
            return np.array([self._number(found[-1][0])])
        return np.concatenate([self._numbers(text) for groups in found for text in groups])

    def _from_table(self, data: bytes, column: str | int) -> np.ndarray:
        try:
            table = load_table(data, self.file, [column], Dialect(decimal=self.decimal))
            values = table.numbers(table.find(column))
        except UQFlowError as error:
            cause = getattr(error, "cause", "") or "is not a table"
            raise Unreadable(f"{self.file} {cause}\n{error}") from None
        if self.row is None:
            return values
        if abs(self.row) > len(values):
            raise Unreadable(f"{self.file} has no row {self.row}\nit has {len(values)}")
        return values[[self.row - 1 if self.row > 0 else self.row]]

    def _from_json(self, text: str, key: str) -> np.ndarray:
        node = self._document(text)
        steps = re.sub(r"\[(-?\d+)\]", r".\1", key).lstrip(".").split(".")
        while steps:
            if isinstance(node, list) and re.fullmatch(r"-?\d+", steps[0]):
                node = {str(i - back): x for i, x in enumerate(node) for back in (0, len(node))}
            known = node if isinstance(node, dict) else {}
            # A key may itself hold dots.
            end = next((n for n in range(len(steps), 0, -1) if ".".join(steps[:n]) in known), 0)
            if not end:
                remedy = f"\n{suggest(steps[0], known)}" if known else ""
                raise Unreadable(f"{self.file} has no key {key!r}{remedy}")
            node, steps = known[".".join(steps[:end])], steps[end:]
        cells = np.array(node, object)
        return np.array([self._number(cell) for cell in cells.flat]).reshape(cells.shape)

    def _document(self, text: str) -> object:
        try:
            return json.loads(text)
        except ValueError as error:
            # Among a log's lines, take the last object that starts one.
            starts = [match.start() for match in re.finditer(r"^\{", text, re.MULTILINE)]
            with suppress(ValueError, IndexError):
                return json.JSONDecoder().raw_decode(text, starts[-1])[0]
            raise Unreadable(f"{self.file} is not JSON\n{error}") from None

    def _numbers(self, text: str) -> np.ndarray:
        commas_separate = self.decimal != "," and ("." in text or re.search(r",\d+,", text))
        separators = r"[\s,;]+" if commas_separate else r",?\s+|;"
        words = re.split(separators, text.strip())
        return np.array([self._number(word) for word in words if word.strip("()[]")])

    def _number(self, cell: object) -> float:
        readings: set[float | None] = set()
        if isinstance(cell, int | float):
            return float(cell)
        if isinstance(cell, str):
            text = cell.strip().rstrip(",;").strip("()[]\"'")
            for mark in self.decimal or (".," if "," in text else "."):
                readings.add(parse_number(text, mark))
        numbers = [reading for reading in readings if reading is not None]
        if len(numbers) == 1:
            return numbers[0]
        fault = "a number whose decimal mark is unclear" if numbers else "no number there"
        remedy = '; set decimal to "." or ","' if numbers else ""
        raise Unreadable(f"{self.file} has {fault}\nit has {reprlib.repr(cell)}{remedy}")


def _captured(match: re.Match[str]) -> list[str]:
    """The groups, each with its exponent: a pattern made for 1.5 must not cut 1.5D+03 short."""
    groups = [group for group in range(1, match.re.groups + 1) if match[group]] or [0]
    exponents = (_EXPONENT.match(match.string, match.end(group)) for group in groups)
    return [
        match[group] + (exponent[0] if exponent else "")
        for group, exponent in zip(groups, exponents, strict=True)
    ]
