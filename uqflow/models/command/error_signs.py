"""`fail_if`: how to tell that a solver has failed, when it exits with 0 all the same."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from uqflow.errors import ModelError, check_choice
from uqflow.io.text.decoding import decode
from uqflow.models.command.files import LOGS, inside_run_folder
from uqflow.models.command.readers import check_regex

SHOWN_LINES, SHOWN_CHARACTERS = 3, 400


@dataclass(frozen=True)
class ErrorSign:
    regex: str
    files: tuple[str, ...] = LOGS

    def find(self, folder: Path) -> str:
        """A message whose first line is the same for all runs; empty if there is no such sign."""
        for name in self.files:
            with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
                text = decode((folder / name).read_bytes())
                if match := re.search(self.regex, text, re.MULTILINE):
                    start = text.rfind("\n", 0, match.end() - len(match[0].lstrip())) + 1
                    lines = text[start : start + SHOWN_CHARACTERS].split("\n")[:SHOWN_LINES]
                    shown = "".join(f"\n  {line.strip()}" for line in lines if line.strip())
                    return f"{name} matches fail_if '{self.regex}'{shown}"
        return ""


def read_error_signs(given: object) -> list[ErrorSign]:
    if given is None:
        return []
    return [_read(each) for each in (given if isinstance(given, list | tuple) else [given])]


def _read(given: object) -> ErrorSign:
    table = given if isinstance(given, Mapping) else {"regex": given}
    for key in table:
        check_choice("fail_if", key, ["file", "regex"])
    if "regex" not in table:
        raise ModelError(
            "fail_if: a table needs a regex, as in {file = \"a.sta\", regex = 'ERROR'}"
        )
    regex = check_regex("fail_if", table["regex"])
    if re.search(regex, "\0", re.MULTILINE) and re.search(regex, ""):
        raise ModelError(
            f"fail_if: '{regex}' matches any text, so every run would fail; correct it"
        )
    if "file" not in table:
        return ErrorSign(regex)
    return ErrorSign(regex, (inside_run_folder("fail_if.file", table["file"]),))
