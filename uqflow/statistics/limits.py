"""The thresholds of each output, and the side of them that counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from uqflow.core.analysis import Options
from uqflow.core.columns import ENDS, Columns, notes
from uqflow.core.graph import Arrays, Summaries
from uqflow.core.points import labels
from uqflow.errors import UQFlowError, check_choice
from uqflow.statistics.levels import as_levels


@dataclass(frozen=True)
class Limits:
    thresholds: np.ndarray  # those of all outputs together
    asked: np.ndarray  # by (output, threshold)
    below: np.ndarray  # by output
    columns: Columns

    @classmethod
    def of(cls, threshold: object, below: object, columns: Columns) -> Self:
        names = columns.outputs
        own = [_thresholds_of(name, threshold) for name in names]
        every = as_levels("threshold", np.concatenate(own))
        asked = np.array([np.isin(every, each) for each in own])
        return cls(every, asked, np.isin(names, _names_below(below, names)), columns)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return {"threshold": self.thresholds}

    def chosen(self, found: Summaries) -> Summaries:
        """From the probabilities above each threshold and then, if any counts, below each."""
        return found.then(self._choose, self.columns.starts)

    def labelled(self, result: xr.Dataset) -> xr.Dataset:
        sides = labels(["below" if each else "above" for each in self.below])
        return result.assign(side=("output", sides)) if self.below.any() else result

    def _choose(self, found: Arrays, start: int) -> Arrays:
        count, width = len(self.thresholds), len(found["probability"])
        output = (start + np.arange(width)) // self.columns.cells
        chosen, below, asked = {}, self.below[output, None], self.asked[output]
        for name in (f"probability{end}" for end in ENDS):
            values = np.where(below, found[name][:, -count:], found[name][:, :count])
            chosen[name] = np.where(asked, values, np.nan)
        reason = notes(width, (~asked.all(axis=1), "some thresholds are those of other outputs"))
        return found | chosen | {"reason": reason + found.get("reason", "")}


def options_by_output(options: Options, names: Sequence[str]) -> dict[str, Options]:
    """Empty if all outputs share their thresholds and their side."""
    threshold, below = options["threshold"], options.get("below", False)
    if not isinstance(threshold, Mapping) and isinstance(below, bool):
        return {}
    lower = _names_below(below, names)
    if isinstance(threshold, Mapping):
        names = [check_choice("threshold", name, names) for name in threshold or [""]]
    if not isinstance(below, bool) and (idle := [name for name in lower if name not in names]):
        raise UQFlowError(f"below: {idle[0]!r} has no threshold; give it one")
    return {
        name: options | {"threshold": _thresholds_of(name, threshold), "below": name in lower}
        for name in names
    }


def _thresholds_of(name: str, threshold: object) -> np.ndarray:
    if not isinstance(threshold, Mapping):
        return as_levels("threshold", threshold)  # type: ignore[arg-type]
    if name not in threshold:
        raise UQFlowError(f"threshold: has none for {name!r}; add one, or leave that output out")
    return as_levels(f"threshold.{name}", threshold[name])


def _names_below(below: object, names: Sequence[str]) -> list[str]:
    if isinstance(below, bool | np.bool_):
        return list(names) if below else []
    sides = below if isinstance(below, Mapping) else None
    if isinstance(below, str | list | tuple):
        sides = dict.fromkeys([below] if isinstance(below, str) else map(str, below), True)
    if sides is None or not all(isinstance(side, bool) for side in sides.values()):
        raise UQFlowError(f"below: must be true, false or a list of outputs, not {below!r}")
    return [name for name in sides if check_choice("below", name, names) and sides[name]]
