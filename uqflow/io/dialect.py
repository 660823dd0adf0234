"""What the user settles about a table's file, where the file itself leaves it open."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass

from uqflow.errors import UQFlowError, check_choice
from uqflow.io.text.decoding import detect_encoding, warn_of_code_page

Wanted = Sequence[str | int]  # columns, by name or by number from 1, which help to find a table
Header = bool | int | None  # whether there are headings, or their line; None to find out


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: Header = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal", self.decimal, [".", ","])
        if self.delimiter is not None and (
            not isinstance(self.delimiter, str) or len(self.delimiter) != 1
        ):
            raise UQFlowError(f"delimiter: give one character, such as ';', not {self.delimiter!r}")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise UQFlowError(
                f"encoding: {self.encoding!r} is not known; give one such as 'cp1251'"
            ) from None
        is_line = isinstance(self.header, int) and self.header > 0
        if not (is_line or isinstance(self.header, bool | None)):
            raise UQFlowError(
                "header: give False for no headings, True, or the number of their line, counted "
                f"from 1; not {self.header!r}"
            )

    def encoding_of(self, data: bytes, source: str, wanted: Wanted) -> str:
        encoding = detect_encoding(data, [name for name in wanted if isinstance(name, str)])
        if self.encoding and not encoding.startswith(("utf-16", "utf-32")):
            return self.encoding
        warn_of_code_page(source, data, encoding, "set encoding, or save it as UTF-8")
        return encoding
