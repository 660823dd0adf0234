"""TOML as people type it, and errors that say where in a study file they are."""

import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from uqflow.errors import UQFlowError, suggest, warn

ONE_OF_EACH = (
    "a study has each analysis once, as one [table]. For a second rare event, change the first "
    "and run again; no run is lost"
)

_PLACE = re.compile(r"(.*) \(at line (\d+), column (\d+)\)", re.DOTALL)
_WORD = re.compile(r"[\w-]+")
_QUOTED = re.compile("[“”„\"]([^“”„\"]*)[“”\"]|[‘’‚']([^‘’‚']*)[‘’']")
_HINTS = {
    r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"\\": "write a path with /, and put a regex in 'single quotes'",
    r"\d\s?%\s*([=,}#]|$)": 'put a percentage in quotes, as in "10%"',
    r"\{\s*[\w.\"%]+\s*:": "write = between a key and its value",
    r"=\s*[-+]?\d+,\d": "write decimals with a point",
    r"[=,\[]\s*[-+]?\.\d|\d\.(\D|$)": "a number needs a digit on each side of its point",
    r"\{[^}]*$": "a { table } must end on its line",
    r"=\s*(?!true|false|inf|nan)[^\W\d]": 'put text in "quotes"',
}

_SPLIT_NUMBERS = re.compile(
    r"^[^#\n]*?\b(values|weights)\s*=\s*\[\s*((?:-?\d+(?:,\d+)?,\s+)+-?\d+(?:,\d+)?),?\s*\]", re.M
)


def parse_toml(text: str) -> dict[str, Any]:
    """Also takes what TOML does not: bare names with accents, and a word processor's characters."""
    lines = unicodedata.normalize("NFC", text).split("\n")
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            place = _PLACE.fullmatch(str(error))
            if place is None:
                raise UQFlowError(f"{error}; close the last quote or bracket") from None
        cause, row, column = place[1], int(place[2]) - 1, int(place[3]) - 1
        # Only the place where the parser stopped is touched, so no text in quotes ever changes.
        mended = _mend(lines[row], column, cause)
        if mended == lines[row]:
            hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, lines[row]))
            twice = re.search("overwrite|twice|Duplicate", cause)
            remedy = "give each key once" if twice else next(hints, "correct its TOML syntax")
            if twice and lines[row].lstrip().startswith("[analysis."):
                remedy = ONE_OF_EACH
            raise UQFlowError(
                f"line {row + 1}, column {column + 1}: {cause}; {remedy}\n  {lines[row].strip()}"
            )
        lines[row] = mended


def warn_of_decimal_commas(text: str) -> None:
    """`[12,5, 13,1]` is valid TOML, for four numbers."""
    for found in _SPLIT_NUMBERS.finditer(text):
        if pair := re.search(r"(-?\d+),(\d+)", found[2]):
            line = text.count("\n", 0, found.start(1)) + 1
            warn(
                f"line {line}: in {found[1]}, {pair[0]} counts as the two numbers {pair[1]} and "
                f"{pair[2]}; write one number with no comma, and two with a space after it"
            )


def _mend(line: str, column: int, cause: str) -> str:
    head, tail = line[:column], line[column:]
    if not tail or tail[0].isascii():
        return line
    if tail[0].isspace() or unicodedata.category(tail[0]) == "Cf":
        return f"{head} {tail[1:]}"
    if tail[0] in "−–":
        return f"{head}-{tail[1:]}"
    if quoted := _QUOTED.match(tail):
        quote = '"' if quoted[1] is not None else "'"
        return f"{head}{quote}{quoted[1] or quoted[2] or ''}{quote}{tail[quoted.end() :]}"
    for word in _WORD.finditer(line):
        is_key = re.match(r"\s*[=.\]]", line[word.end() :]) and "Invalid value" not in cause
        if word.start() <= column < word.end() and is_key:
            return f'{line[: word.start()]}"{word[0]}"{line[word.end() :]}'
    return line


def check_table(where: str, table: object, keys: Collection[str] | None = None) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise UQFlowError(
            f"{where}: must be a table, as under [{where}] or as a dict in Python, not {table!r}"
        )
    if keys is not None and (unknown := [key for key in table if key not in keys]):
        place = f"{where}.{unknown[0]}" if where else unknown[0]
        raise UQFlowError(f"{place}: unknown key; {suggest(unknown[0], keys)}")
    return dict(table)


def as_count(value: object) -> object:
    """TOML takes `size = 1e6` for a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


@contextmanager
def within(where: str, keys: Mapping[str, str] | Collection[str] = ()) -> Iterator[None]:
    """Put a place before each error. `keys` are the arguments that are, or map to, its keys."""
    try:
        yield
    except UQFlowError as error:
        message = str(error)
        argument = re.match(r"\w+(?=[:.\[])", message)
        if argument and argument[0] in keys:
            key = keys[argument[0]] if isinstance(keys, Mapping) else argument[0]
            message = f"{where}.{key}{message[argument.end() :]}"
        elif where:
            message = f"{where}: {message}"
        error.args = (message,)
        raise
