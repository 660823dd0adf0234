"""Numbers such as -999 that stand in a column where a run gave no value."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from uqflow.errors import UQFlowError
from uqflow.io.names import heading
from uqflow.io.table import DataTable, TableError
from uqflow.io.text.cells import parse_number

NEIGHBOURS = 10
LEAST_VALUES = 5
GAP = 3  # times the span of the nearest values
ZERO_GAP = 0.75  # less, since the thin tail of a skewed output may reach towards 0
SINGLE_PRECISION = 1e-7

_NINES = re.compile(r"-?9{2,}(\.(9+|25))?|-?9\.9+e\+\d+|-?3276[78]|-?214748364[78]")


@dataclass(frozen=True)
class FailedValues:
    """What the user says stands in an output for a failed run."""

    numbers: tuple[float, ...] = ()
    texts: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: object) -> Self:
        listed = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
        if any(
            isinstance(x, bool) or not isinstance(x, str | int | float | np.number) for x in listed
        ):
            raise UQFlowError(f"failed_values: give numbers or texts, such as [-1], not {given!r}")
        parsed = [(heading(str(each)), parse_number(str(each))) for each in listed]
        return cls(
            tuple(
                float(number) for _, number in parsed if number is not None and np.isfinite(number)
            ),
            tuple(text for text, number in parsed if number is None),
        )

    def blanked(self, table: DataTable, column: int) -> np.ndarray:
        """A column as floats, with NaN in place of these values."""
        try:
            values = table.numbers(column, self.texts)
        except TableError as error:
            if not str(error).endswith("is not a number; correct it"):
                raise
            raise TableError(
                f"{error}, or if it marks a failed run, list it in failed_values"
            ) from None
        for number in self.numbers:
            is_exact = number % 1 == 0 and abs(number) < 2**24  # in single precision too
            tolerance = 0 if is_exact else SINGLE_PRECISION * abs(number)
            values = np.where(np.abs(values / 2 - number / 2) <= tolerance / 2, np.nan, values)
        return values


@np.errstate(over="ignore")
def find_sentinel(values: np.ndarray, *, only_sure: bool = False) -> float | None:
    """A round value that is out of keeping with the others, by its place or by its count.

    With `only_sure`, one that no design would choose: a far one such as -999 or 1e30.
    """
    values = values[np.isfinite(values)]
    ends = [values.min(initial=0), values.max(initial=0)]
    if not (values == np.rint(values)).any() and not any(map(_is_sure, ends)):
        return None  # as most outputs do, which saves sorting them
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 3:
        return None
    whole = distinct == np.rint(distinct)
    frequent = np.flatnonzero(whole & (counts > 2))
    frequent = frequent[np.argsort(-counts[frequent], kind="stable")[:2]]
    outer = [0, 1, len(distinct) - 2, len(distinct) - 1]
    suspects = [
        at for at in dict.fromkeys([*outer, *frequent]) if whole[at] or _is_sure(distinct[at])
    ]
    for at in suspects:
        # Among fractions, one such value must not hide behind another.
        others = np.ones(len(distinct), bool)
        others[suspects if whole.mean() < 0.5 else at] = False
        value, rest = float(distinct[at]), (distinct[others], counts[others])
        if _is_sure(value) and _is_far(value, rest[0]):
            return value
        if not only_sure and _stands_out(value, int(counts[at]), *rest):
            return value
    return None


def written(value: float) -> str:
    """The shortest text for it, also where a file holds it in single precision."""
    is_single = 1e-30 < abs(value) < 1e38 and value % 1 != 0 and float(np.float32(value)) == value
    return str(np.float32(value) if is_single else float(value)).removesuffix(".0")


def _is_sure(value: float) -> bool:
    return abs(value) >= 1e20 or _NINES.fullmatch(written(value)) is not None


def _is_far(value: float, others: np.ndarray) -> bool:
    if len(others) < 2 or others[0] < value < others[-1]:
        return False
    if abs(value) >= 1e20:  # as a density of atoms is, but then the others are too
        return np.abs(others).max() < 1e-6 * abs(value)
    return _gap(value, others) > GAP or value < 0 <= others[0]


def _gap(value: float, others: np.ndarray) -> float:
    nearest = others[:NEIGHBOURS] if value < others[0] else others[-NEIGHBOURS:]
    return float(np.abs(nearest - value).min() / np.ptp(nearest))


def _stands_out(value: float, count: int, others: np.ndarray, counts: np.ndarray) -> bool:
    if len(others) < LEAST_VALUES:
        return False
    is_measured = (others % 1 != 0).mean() > 0.5
    if others[0] < value < others[-1]:
        return is_measured and count >= max(10 * counts.max(), 0.01 * counts.sum())
    if value < 0 <= others[0] and (is_measured or count > 2 * counts[0] + 2):
        return True
    # An output that is cut off at a limit comes close to it, and leaves no gap.
    if len(others) < NEIGHBOURS // (1 + (count > 2)):
        return False
    if value == 0 and is_measured and len(others) >= NEIGHBOURS:
        # Of n values that are cut off at 0, the least is about 1 / n of the median; of their
        # roots, 1 / √n.
        sizes = np.abs(others)
        if sizes.min() > np.median(sizes) / np.cbrt(len(sizes)) and _gap(0, others) > ZERO_GAP:
            return True
    return (value in (0, -1) or count > 2 * np.median(counts)) and _gap(value, others) > GAP
