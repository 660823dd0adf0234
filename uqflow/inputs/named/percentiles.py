"""Percentiles as people write them: 5, "5", "5%", "P5" or "B5"."""

import numbers
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal

from uqflow.errors import UQFlowError
from uqflow.inputs.keywords import check_number
from uqflow.inputs.marginal import plain

EXAMPLE = "{5: a, 95: b} in Python, or { 5 = a, 95 = b } in a study file"
_LEVEL = re.compile(r"[pPbB]?(\d*[.,]?\d+(?:e-\d+)?)\s*(%?)")


def read_percentiles(given: object) -> dict[float, float]:
    """The values by their level in percent, both rising."""
    if not isinstance(given, Mapping):
        raise UQFlowError(f"percentiles must be a table such as {EXAMPLE}, not {plain(given)}")
    points = sorted(
        (*_level(key), check_number(f"percentiles: the value at {key}", value))
        for key, value in _flattened(given)
    )
    levels = [level for level, _, _ in points]
    for level, has_sign, _ in points:
        if level < 1 and not has_sign and levels[-1] <= 99:
            raise UQFlowError(
                f"percentiles: {level:g} looks like a fraction, but levels are in percent; write "
                f'{100 * level:g}, or "{level:g}%" if you do mean that'
            )
    if len(set(levels)) < len(levels):
        raise UQFlowError("percentiles: a level is given twice; give two different ones")
    values = [value for _, _, value in points]
    if values != sorted(set(values)):
        raise UQFlowError(
            f"percentiles: the values ({plain(values)}) must rise with their levels "
            f"({plain(levels)}); a level is the percentage that lies below its value"
        )
    return dict(zip(levels, values, strict=True))


def written(percentiles: Mapping[float, float]) -> dict[object, float]:
    """In a form that `read_percentiles` takes back."""
    return {f"{plain(key)}%" if key < 1 else key: value for key, value in percentiles.items()}


def fraction(key: str, value: object) -> float:
    """A number, or a percentage such as "10%"."""
    found = _LEVEL.fullmatch(value.strip()) if isinstance(value, str) else None
    if found and found[2]:
        return float(Decimal(found[1].replace(",", ".")) / 100)
    return check_number(key, value)


def _flattened(given: Mapping[object, object]) -> Iterator[tuple[object, object]]:
    """TOML reads `2.5 = a` as `2 = { 5 = a }`."""
    for key, value in given.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{decimals}", inner) for decimals, inner in value.items())
        else:
            yield key, value


def _level(key: object) -> tuple[float, bool]:
    """In percent, and whether it says so."""
    text = plain(float(key)) if isinstance(key, numbers.Real) else str(key).strip()
    found = _LEVEL.fullmatch(text)
    if not found or not 0 < (level := float(found[1].replace(",", "."))) < 100:
        raise UQFlowError(
            f"percentiles: {plain(key)} is no level between 0 and 100, ends excluded; "
            f"write {EXAMPLE}"
        )
    return level, bool(found[2])
