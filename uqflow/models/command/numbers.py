"""How a number is written for a solver, many of which read only so many of its characters."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from uqflow.core.inputs_record import Constant
from uqflow.errors import ModelError
from uqflow.models.command.files import File

DECK_WIDTH = 20  # CalculiX and Abaqus read no more of a number, and say nothing
SHORT_DIGITS = 4
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?(\d*)")
_INCLUDED = re.compile(rb"""(?im)^[ \t]*\*\w.*?\bINPUT\s*=\s*["']?(?:\./)?([^\s,"']+)""")


class Short(float):
    """A value of a trial run, which is written with as few characters as will do."""

    def __new__(cls, value: float) -> "Short":
        return super().__new__(cls, f"{value:.{SHORT_DIGITS}g}")

    def __str__(self) -> str:
        return re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", repr(float(self)))


@dataclass(frozen=True)
class NumberStyle:
    """For placeholders with no format of their own."""

    format: str = ""
    width: int | None = None  # with no format, the most characters

    def write(self, value: Constant) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, str):
            return value
        if self.format and isinstance(value, float):
            return format(value, self.format)
        if self.format:  # a count or a seed stays whole, in a field as wide as the others
            return format(value, _WIDTH.match(self.format)[0] + "d")  # type: ignore[index]
        text, digits = str(value), 17  # the shortest digits that give the same float back
        while self.width and len(text) > self.width and isinstance(value, float):
            digits -= 1
            text = f"{value:.{digits}e}"
        return text


def check_number_format(given: object) -> str:
    if given is None:
        return ""
    try:
        style = NumberStyle(given)  # type: ignore[arg-type]
        reads_back = given and float(style.write(1000.0)) == float(style.write(1000)) == 1000
    except (TypeError, ValueError):
        reads_back = False
    if not reads_back:
        raise ModelError(
            f'number_format: {given!r} is not valid; give a Python format, such as ".10e" or '
            '"12.5f", with no % or braces'
        )
    return str(given)


def decks(files: Mapping[str, File]) -> set[str]:
    """The `.inp` decks among a run's files, and the files that they include."""
    found = [name for name in files if name.lower().endswith(".inp")]
    for name in found:
        included = (
            each.decode(errors="replace") for each in _INCLUDED.findall(files[name].data or b"")
        )
        found += [each for each in included if each in files and each not in found]
    return set(found)


def is_changed_by_a_cut(value: Constant) -> bool:
    """Whether the first characters of its shortest digits read as quite another number."""
    return isinstance(value, float) and len(text := str(value)) > DECK_WIDTH and "e" in text
