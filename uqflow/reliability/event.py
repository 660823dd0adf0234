"""The event whose probability is wanted: one output, on one side of a limit."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self, TypeVar

import numpy as np

from uqflow.core.outputs import Output
from uqflow.core.text import listed
from uqflow.errors import UQFlowError, check_choice

Values = TypeVar("Values", float, np.ndarray)


@dataclass(frozen=True)
class Event:
    output: str
    side: Literal["above", "below"]
    limit: float

    @classmethod
    def of(cls, outputs: Sequence[Output], output: object, above: object, below: object) -> Self:
        if (above is None) == (below is None):
            raise UQFlowError(
                "give the limit as either above or below, such as above = 250. For both ends of a "
                "range, use a formula output such as abs(y - 10)"
            )
        side: Literal["above", "below"] = "below" if above is None else "above"
        limit = below if above is None else above
        if (
            isinstance(limit, bool)
            or not isinstance(limit, numbers.Real)
            or not math.isfinite(limit)
        ):
            raise UQFlowError(f"{side}: must be one finite number, the limit, not {limit!r}")
        name = choose_output([each.name for each in outputs], output)
        if next(each.dims for each in outputs if each.name == name):
            raise UQFlowError(
                f"output: {name!r} is a field, and a limit is for one number; add the output "
                f'peak = {{ formula = "max({name})" }}, or the like, and name that'
            )
        return cls(name, side, float(limit))

    def margin(self, y: Values) -> Values:
        """The limit state g, which is negative in the event."""
        return self.limit - y if self.side == "above" else y - self.limit


def choose_output(names: Sequence[str], output: object) -> str:
    if output is None and len(names) > 1:
        raise UQFlowError(f"output: the model has {listed(names)}; name the one that has the limit")
    return names[0] if output is None else check_choice("output", output, names)
