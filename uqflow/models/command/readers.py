"""Finding an output in the files that a solver wrote: by regex, JSON key or table column."""

import json
import re
import reprlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from uqflow.core.outputs import Output
from uqflow.core.text import counted
from uqflow.errors import ModelError, UQFlowError, check_choice, suggest
from uqflow.io.dialect import Dialect
from uqflow.io.loading import load_table
from uqflow.io.text.cells import parse_number
from uqflow.io.text.decoding import decode
from uqflow.models.command.files import inside_run_folder
from uqflow.models.command.interpolation import OffAxis, interpolate

READER_KEYS = ("file", "regex", "key", "column", "row", "decimal", "section", "reduce", "against")
REDUCTIONS: dict[str, Callable[[np.ndarray], float]] = {
    "min": np.min,
    "max": np.max,
    "max_abs": lambda values: np.abs(values).max(),
    "mean": np.mean,
    "sum": np.sum,
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
}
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
    section: str | None = None
    reduce: str | None = None
    against: str | int | None = None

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
        for key in ("regex", "section"):
            if getattr(self, key) is not None:
                check_regex(f"{where}.{key}", getattr(self, key))
        if self.key is not None and not (isinstance(self.key, str) and self.key):
            raise ModelError(f'{where}.key: give a path such as "totals.mass", not {self.key!r}')
        column = self.column
        if not (column is None or _is_column(column)):
            raise ModelError(f"{where}.column: give a name, or a number from 1, not {column!r}")
        if self.row is not None and (type(self.row) is not int or not self.row or column is None):
            raise ModelError(
                f"{where}.row: goes with column, and counts from 1 (or from -1, the last), "
                f"not {self.row!r}"
            )
        if self.decimal is not None:
            check_choice(f"{where}.decimal", self.decimal, [".", ","])
        if self.reduce is not None:
            if self.reduce not in list(REDUCTIONS):  # no guess: the nearest word may drop a sign
                raise ModelError(
                    f"{where}.reduce: {self.reduce!r} is not known; use {', '.join(REDUCTIONS)}"
                )
            if self.row or self.against or self.output.dims:
                other = "row" if self.row else "against" if self.against else "dims"
                raise ModelError(
                    f"{where}: has both reduce and {other}; keep one. A formula, such as "
                    '"max(wave)", reduces a field'
                )
        if self.against is not None:
            self._check_against(f"{where}.against", self.against)

    def _check_against(self, where: str, against: str | int) -> None:
        axes = list(self.output.coords.values())
        if len(self.output.dims) != 1 or not axes or isinstance(axes[0][0], str) or self.row:
            raise ModelError(
                f"{where}: needs one axis to interpolate on, and no row; add "
                "dims = {time = {start = 0, stop = 1, num = 101}}"
            )
        if self.regex is not None:
            fits = re.compile(self.regex).groups == 2 and _is_column(against) and against in (1, 2)
            remedy = "give the regex two groups, and say which holds the axis: 1 or 2"
        elif self.key is not None:
            fits, remedy = isinstance(against, str), "give the key of the axis's values"
        else:
            fits = self.column not in (None, against) and _is_column(against)
            remedy = "give column, and as against another column, by name or by number from 1"
        if not fits:
            raise ModelError(f"{where}: {against!r} does not fit; {remedy}")

    @property
    def recipe(self) -> list[object]:
        rules = [(key, getattr(self, key)) for key in READER_KEYS if getattr(self, key) is not None]
        return [*rules, *(self.output.coords.values() if self.against else ())]

    def read(self, data: bytes, remarks: list[str] | None = None) -> np.ndarray:
        """The output's cells, flat. `remarks` hears where one value was made of many."""
        if not data.strip():
            raise Unreadable(f"{self.file} is empty")
        if self.section is not None:
            parts = (match[match.re.groups > 0] for match in self._matches(data, self.section))
            data = "\n".join(filter(None, parts)).encode(errors="replace")
        remarks = [] if remarks is None else remarks
        if self.against is not None:
            return self._interpolated(data, self.against)
        values = self._values(data, remarks)
        if self.reduce and values.size:
            name, count = self.output.name, counted(values.size, "value")
            remarks.append(f"{name} is the {self.reduce} of {count} in {self.file}")
            values = np.array([REDUCTIONS[self.reduce](values.ravel())])
        if values.size != self.output.size or (
            min(values.ndim, len(self.output.dims)) > 1 and values.shape != self.output.shape
        ):
            raise Unreadable(
                f"{self.file} holds another number of values than {self.output.shape or 1}\n"
                f"it holds {values.shape if values.ndim > 1 else values.size}; {self._remedy()}"
            )
        return values.ravel()

    def _remedy(self) -> str:
        if len(self.output.dims) == 1:
            return "check its dims; if the steps differ from run to run, interpolate with against"
        if self.output.dims:
            return "check its dims"
        pick = "" if self.key else f", or pick one with {'row' if self.column else 'regex'}"
        return f'give it dims{pick}, or make one of them with reduce, as in reduce = "max"'

    def _values(self, data: bytes, remarks: list[str]) -> np.ndarray:
        if self.column is not None:
            return self._picked(*self._columns(data, self.column))
        if self.key is not None:
            return self._from_json(decode(data), self.key)
        if self.regex is None:
            return self._numbers(decode(data))
        matches = self._matches(data, self.regex)
        if self.output.dims or self.reduce:
            groups = [_captured(match, outermost=bool(self.reduce)) for match in matches]
            if self.reduce in ("first", "last"):
                groups = [each[:1] for each in groups]
            if self.reduce and len(groups[0]) > 1:
                remarks.append(
                    f"{self.output.name} takes in all {len(groups[0])} groups of its regex; remove "
                    "the brackets of any that is only a label, such as a node's number"
                )
            return np.concatenate([self._numbers(text) for each in groups for text in each])
        if len(matches) > 1:
            remarks.append(
                f"the regex of {self.output.name} has {len(matches):,} matches in {self.file}, and "
                f"the last is taken; say which you mean with reduce: {', '.join(REDUCTIONS)}"
            )
        # A solver prints a value as it converges, so the last is the result.
        return np.array([self._number(_captured(matches[-1])[0])])

    def _interpolated(self, data: bytes, against: str | int) -> np.ndarray:
        if self.column is not None:
            steps, values = self._columns(data, against, self.column)
        elif self.key is not None:
            steps, values = (self._from_json(decode(data), k) for k in (str(against), self.key))
        else:
            matches = self._matches(data, str(self.regex))
            steps, values = (
                np.concatenate([self._numbers(_with_exponent(each, group)) for each in matches])
                for group in (int(against), 3 - int(against))
            )
        ((dim, axis),) = self.output.coords.items()
        try:
            return interpolate(steps.ravel(), values.ravel(), dim, np.array(axis, float))
        except OffAxis as fault:
            raise Unreadable(f"{self.file} {fault}") from None

    def _matches(self, data: bytes, regex: str) -> list[re.Match[str]]:
        if not (matches := list(re.finditer(regex, decode(data), re.MULTILINE))):
            within = " its section of" if self.section not in (None, regex) else ""
            raise Unreadable(f"nothing in{within} {self.file} matches '{regex}'")
        return matches

    def _columns(self, data: bytes, *columns: str | int) -> list[np.ndarray]:
        header = True if any(isinstance(column, str) for column in columns) else None
        try:
            table = load_table(
                data, self.file, columns, Dialect(decimal=self.decimal, header=header)
            )
            return [table.numbers(table.find(column)) for column in columns]
        except UQFlowError as error:
            cause = getattr(error, "cause", "") or "is not a table"
            raise Unreadable(f"{self.file} {cause}\n{error}") from None

    def _picked(self, values: np.ndarray) -> np.ndarray:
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


def check_regex(where: str, regex: object) -> str:
    if not isinstance(regex, str):
        raise ModelError(f"{where}: {regex!r} is not valid; give a regex in 'single quotes'")
    try:
        re.compile(regex)
    except (re.error, OverflowError, RecursionError) as error:
        raise ModelError(
            f"{where}: '{regex}' is not valid ({error}); correct it, or put a backslash before a "
            "*, ( or [ that stands for itself"
        ) from None
    return regex


def _is_column(given: object) -> bool:
    return isinstance(given, str) or (type(given) is int and given > 0)


def _captured(match: re.Match[str], outermost: bool = False) -> list[str]:
    groups: list[int] = []
    for group in range(1, match.re.groups + 1):
        is_nested = bool(groups) and match.end(group) <= match.end(groups[-1])
        if match[group] and not (outermost and is_nested):
            groups.append(group)
    return [_with_exponent(match, group) for group in groups or [0]]


def _with_exponent(match: re.Match[str], group: int) -> str:
    """A pattern that was made for 1.5 must not cut 1.5D+03 short."""
    if not match[group]:
        return ""
    exponent = _EXPONENT.match(match.string, match.end(group))
    return match[group] + (exponent[0] if exponent else "")
