"""Finding a name among a table's headings, and keeping names from passing for formulas."""

import re
import unicodedata
from collections.abc import Sequence

from uqflow.io.text.cells import Cell

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_BRACKETS = re.compile(r"\s*\[.*\]$|\s+\(.*\)$")
# Units, and then where the value was taken: T (K), Point: 1.
_QUALIFIED = re.compile(r"(.*?\S)\s+\(((?:[^()]|\([^()]*\))*)\), .+")
_POINT = re.compile(r"\[(?:([^\[\]=]+)=([^\[\]]*)|(\d+))\]")
_FIELD = re.compile(rf"(.*?\S)((?:{_POINT.pattern})+)")


def escape_formula(text: str) -> str:
    """Text as a spreadsheet shows it and does not evaluate it. `heading` undoes this."""
    return "'" + text if _FORMULA.match(text) else text


def heading(cell: Cell) -> str:
    if not isinstance(cell, str):
        return repr(float(cell)).removesuffix(".0")
    text = " ".join(unicodedata.normalize("NFC", cell).split())
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def matches(name: str, headings: Sequence[str]) -> list[int]:
    """Where `name` stands: exactly, or else in another case, or else with units in brackets."""
    name = heading(name)
    for fold in (str, _folded, _unitless, _bare):
        wanted = _folded(name) if fold in (_folded, _bare) else name
        if found := [place for place, text in enumerate(headings) if fold(text) == wanted]:
            return found
    return []


def split_units(text: str) -> tuple[str, str]:
    """`Q [m3/s]` as Q and m3/s."""
    if qualified := _QUALIFIED.fullmatch(text):
        return text, qualified[2]
    found = _BRACKETS.search(text)
    if not found or not found.start() or split_field(text)[1]:
        return text, ""
    return text[: found.start()], found[0].strip()[1:-1]


def split_field(text: str) -> tuple[str, tuple[tuple[str, str], ...]]:
    """`T[time=0.5]` as T and the point (("time", "0.5"),). `T[3]` names no dimension."""
    if not (found := _FIELD.fullmatch(text)):
        return text, ()
    return found[1], tuple((dim, at or place) for dim, at, place in _POINT.findall(found[2]))


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def _unitless(text: str) -> str:
    return found[1] if (found := _QUALIFIED.fullmatch(text)) else _BRACKETS.sub("", text)


def _bare(text: str) -> str:
    return _folded(_unitless(text))
