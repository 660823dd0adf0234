"""Numbers, times and users' names as text, the same in a terminal, a plot and a page."""

import math
import re
from collections.abc import Sequence

# Control characters, line separators, lone surrogates and overrides of the writing direction.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """One line in which nothing acts on the display: an escape shows as `\\x1b`."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def one_line(text: str) -> str:
    """A description, whose line breaks are only spaces."""
    return printable(" ".join(text.split()))


def printable_lines(text: str) -> list[str]:
    return [printable(line.expandtabs()) for line in text.splitlines()]


def paragraphs(text: str) -> list[str]:
    """A blank line or an item of a list starts a new one; any other line break is a space."""
    return list(filter(None, map(one_line, re.split(r"\n\s*(?:\n|(?=[-*] ))", text))))


def number(value: float, spread: float = math.nan, digits: int = 5) -> str:
    """`digits` figures, and more if it takes more to show differences of the size of `spread`."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else str(value)
    if 0 < spread < abs(value):
        digits = min(16, max(digits, math.ceil(math.log10(abs(value)) - math.log10(spread)) + 2))
    return f"{value + 0.0:.{digits}g}"


def fixed(value: float, places: int = 4) -> str:
    """An index or a correlation, with a fixed number of decimals."""
    return f"{value:z.{places}f}" if abs(value) < 1e4 else number(value)


def duration(seconds: float) -> str:
    whole = max(1, round(seconds))
    for size, unit, part, part_unit in ((86400, "d", 3600, "h"), (3600, "h", 60, "min")):
        if whole >= size:
            return f"{whole // size:,} {unit} {whole % size // part} {part_unit}"
    return f"{whole // 60} min {whole % 60} s" if whole >= 60 else f"{whole} s"


def pace(rate: float | None, seconds_left: float | None) -> list[str]:
    """What is known of the rate and the time left, as phrases."""
    phrases = []
    if rate and 0 < rate < math.inf:
        size, unit = (1, "s") if rate >= 1 else (60, "min") if rate >= 1 / 60 else (3600, "h")
        phrases.append(f"{rate * size:,.{0 if rate >= 100 else 1}f}/{unit}")
    if seconds_left is not None and 0 <= seconds_left < math.inf:
        phrases.append(f"about {duration(seconds_left)} left")
    return phrases


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def spelt(count: int) -> str:
    """A count that may be too large for a float."""
    return f"{count:,}" if count < 10**18 else f"about 10^{round(math.log10(count))}"


def percent(share: float) -> str:
    return f"{share:z.{0 if abs(share) >= 0.095 else 1}%}"


def listed(words: Sequence[str], limit: int = 8) -> str:
    """As in "a, b and c", with a count in place of the end of a long list."""
    if len(words) > limit:
        words = [*words[: limit - 2], f"{len(words) - limit + 2} others"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def clipped(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1].rstrip() + "…"


def shortened(text: str, most: int = 60) -> str:
    """A user's words, for use inside a sentence."""
    return clipped(text.rstrip("."), most)


def described(name: str, description: str) -> str:
    """As in "Q (peak flow)"."""
    return f"{name} ({shortened(description)})" if description else name


def with_index(name: str, description: str, index: str) -> str:
    """As in "Q (peak flow: 28%)"."""
    return f"{name} ({shortened(description)}: {index})" if description else f"{name} ({index})"


def with_units(name: str, units: str) -> str:
    return f"{name} ({units})" if units else name
