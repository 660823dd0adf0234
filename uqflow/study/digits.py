"""The second trial of `uqflow check`, which finds a solver that reads only part of a number."""

from collections.abc import Callable

import numpy as np

from uqflow.core.outputs import split_cells
from uqflow.core.text import number, printable
from uqflow.errors import warn
from uqflow.models.command.model import Command
from uqflow.models.command.numbers import SHORT_DIGITS, Short

JUMP = 0.01  # of an output's size; rounding the inputs moves a smooth one far less
REMEDY = 'set number_format under [model] to one that fits, such as ".8e"'

# The trial's outputs when each float is rewritten so; None if it fails.
Trial = Callable[[Callable[[float], float]], np.ndarray | None]


def check_digits(model: Command, cells: np.ndarray, trial: Trial) -> str:
    """A line on how the first trial's `cells` compare with those of shorter numbers."""
    if (short := trial(Short)) is None:
        return f"a trial with {SHORT_DIGITS} digits fails, so they could not be compared"
    if not (jump := _jump(model, cells, short)):
        return f"a trial with {SHORT_DIGITS} digits gives the same outputs, within {JUMP:.0%}"
    # The output may just be that sensitive. Then the rounded point gives it with long numbers too.
    long = trial(lambda value: Short(value) * (1 + 2**-48))
    if long is not None and not _jump(model, long, short):
        return f"a trial with {SHORT_DIGITS} digits differs only by its rounding"
    warn(
        f"the outputs jump when the inputs are written with fewer digits: {jump}. The solver "
        f"seems to read only the first characters of a long number; {REMEDY}. If it is noisy "
        "instead, give it {{ seed }}"
    )
    return f"a trial with {SHORT_DIGITS} digits gives other outputs"


def hint_after_failure(trial: Trial) -> str:
    if trial(Short) is None:
        return ""
    return f"\nIt succeeds with fewer digits, so the numbers may be too long for it; {REMEDY}"


def _jump(model: Command, long: np.ndarray, short: np.ndarray) -> str:
    both = split_cells(model.own_outputs, np.array([long, short]))
    for name, values in both.items():
        before, after = values.reshape(2, -1)
        at = np.abs(after - before).argmax()
        if abs(after[at] - before[at]) > JUMP * np.abs(values).max():
            return f"{printable(name)} goes from {number(before[at])} to {number(after[at])}"
    return ""
