"""What one cell holds: a number in any usual spelling, a gap, or text."""

import re
import unicodedata
from collections.abc import Iterable

Cell = str | float  # only spreadsheets and binary formats hold floats

_GAP = re.compile(
    r"|-+|[–—?.]|n/?a|n\.a\.|<na>|null|none|missing|fail(ed|ure)?|err(or)?|crash(ed)?|diverged"
    r"|time(d )?out|\*+|[+-]?(nanq|nan\(\w*\)|1\.#(ind|inf|qnan|snan)\d*)"
    # A spreadsheet's errors: in every language they are capitals, and most end in ! or ?.
    r"|#[¡¿]?((?-i:[^\sa-zà-ÿа-я#,;]{2,})|div/0|value|wert|valeur|num|zahl|nombre|ref|bezug|null)[!?]"
    r"|#(\w/\w|nv|nb|yok|hiányzik|není_k_\w+|getting_data|name\?)|#{3,}|(err|fehler):\d{3}",
    re.IGNORECASE,
)
_TRUE = "true t .true. yes ja oui wahr vrai verdadero vero verdadeiro waar sant prawda истина"
_FALSE = "false f .false. no nein non falsch faux falso onwaar falskt fałsz ложь"
_TRUTHS = dict.fromkeys(_TRUE.split(), 1.0) | dict.fromkeys(_FALSE.split(), 0.0)
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([ '’{group}])\d{{3}}(\1\d{{3}})*([{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}
# Fortran writes D for E, and leaves the letter out when the exponent has three digits.
_FORTRAN = re.compile(r"([+-]?(?:\d+\.\d*|\.\d+))(?:[dDqQ]([+-]?\d+)|([+-]\d{3}))")
_NEGATIVE = re.compile(r"\(([\d.,][^()]*)\)|([\d.,].*\d)-")
_MINUS_SIGNS = str.maketrans("−–", "--")


def parse_number(cell: Cell, decimal: str = ".") -> float | None:
    """The number in a cell, given its decimal mark, or None."""
    if not isinstance(cell, str):
        return cell
    if "_" in cell:  # Python would read the id 1_2 as twelve
        return None
    if decimal == ".":
        try:
            return float(cell)
        except ValueError:
            pass
    text = cell.strip()
    if not text.isascii():
        if re.search("[²³¹⁰-₟]", text):  # folding would turn 10³ into 103
            return None
        text = unicodedata.normalize("NFKC", text).translate(_MINUS_SIGNS)
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    if grouped := _GROUPED[decimal].fullmatch(text):
        text = text.replace(grouped[1], "")
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    if fortran := _FORTRAN.fullmatch(text):
        text = f"{fortran[1]}e{fortran[2] or fortran[3]}"
    try:
        return float(text + "e-2" if percent else text)
    except ValueError:
        return None


def parse_truth(cell: Cell) -> float | None:
    """1 for TRUE and 0 for FALSE, as programs and spreadsheets write them; else None."""
    return _TRUTHS.get(cell.casefold()) if isinstance(cell, str) else None


def is_number(cell: Cell) -> bool:
    return parse_number(cell) is not None or parse_number(cell, ",") is not None


def is_gap(cell: Cell) -> bool:
    """Whether the cell is empty, or holds a usual sign of a missing value."""
    return isinstance(cell, str) and _GAP.fullmatch(cell) is not None


def is_text(cell: Cell) -> bool:
    return not is_number(cell) and not is_gap(cell)


def proven_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell cannot be read without: 0,5 proves one, 1,500 none."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or ("." not in marks and "." in cell)):
            fitting = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(fitting) == 1:
                marks.add(fitting[0])
            if len(marks) == 2:
                break
    return marks
