"""Bytes to text: the one place that knows byte-order marks, code pages and line ends."""

import codecs
import os
import re
from collections.abc import Sequence
from pathlib import Path

from uqflow.errors import UQFlowError, warn

PathLike = str | os.PathLike[str]

# UTF-32 comes first because its mark starts like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "cp437", "mac-roman"),
    *("iso8859-2", "iso8859-15", "koi8-r", "cp932", "gb18030", "cp949", "big5"),
)
_STRAY = re.compile("[\udc80-\udcff]")


def read_text(path: PathLike) -> str:
    """A file's text with plain line ends, whether it is UTF-8, UTF-16 or in a legacy code page."""
    data = read_bytes(path)
    encoding = detect_encoding(data)
    warn_of_code_page(path, data, encoding, "save it as UTF-8")
    return decode(data, encoding)


def read_bytes(path: PathLike, size: int = -1, start: int = 0) -> bytes:
    try:
        with Path(path).open("rb") as file:
            file.seek(start)
            return file.read(size)
    except OSError as error:
        raise UQFlowError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def detect_encoding(data: bytes, words: Sequence[str] = ()) -> str:
    """The encoding of a file's start. No file marks its code page, but known `words` give it."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 4 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 4 > odd.count(0):
        return "utf-16-be"
    if data.isascii() or data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(data)
    if not (stray := len(_STRAY.findall(text))):
        return "utf-8"
    # Text in a code page is seldom valid UTF-8 by chance, so a few stray bytes are just that.
    sound = len(text) - len(text.encode("ascii", "ignore")) - stray
    pages = ("utf-8", *_CODE_PAGES) if sound >= stray else _CODE_PAGES
    words = [word.casefold() for word in words if not word.isascii()]

    def found(page: str) -> int:
        text = data[: 2**16].decode(page, "replace").casefold()
        return sum(word in text for word in words)

    return max(pages, key=found) if words else pages[0]


def warn_of_code_page(path: PathLike, data: bytes, encoding: str, remedy: str) -> None:
    """Western words seldom hold three accented letters in a row; other scripts always do."""
    if encoding == _CODE_PAGES[0] and (word := re.search(rb"[\x80-\xff]{3,}", data)):
        warn(
            f"{path}: is not UTF-8 and was read as Western European, which gives "
            f"{decode(word[0], encoding)!r}; if that is wrong, {remedy}"
        )


def decode(data: bytes, encoding: str | None = None) -> str:
    text = data.decode(encoding or detect_encoding(data), "replace")
    # DOS programs end a file with Ctrl-Z, and some others pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
