"""The result of one analysis for one output, as tables, plots and findings read it."""

import json
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from uqflow.core.axes import name_axis, name_point
from uqflow.core.outputs import RESERVED_DIMS
from uqflow.core.text import described, number, one_line, printable, with_units

LABEL_DIMS = ("input", "subset", "quantile", "threshold")
MEANS = ("mean", "mean_second_order", "mean_first_order")  # the best first
ROUNDING = 1e-12  # of an index, which is of the order of 1
NOISE = 1e-7  # of a mean, in standard deviations
SAFE_Q2 = 0.99  # from here a chaos knows the statistics better than its runs do
# A warning ends in this where the reports must not lead with its result.
OVERRULED = "go by the correlation ratios"


class Estimate(NamedTuple):
    """Values with the ends of their intervals, which are NaN where there are none."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def like_zero(self, has_units: bool) -> np.ndarray:
        rounding = 0.0 if has_units else ROUNDING
        return (self.low <= rounding) & (self.high >= -rounding)

    def at(self, index: object) -> "Estimate":
        return Estimate(*(part[index] for part in self))  # type: ignore[call-overload]

    def one(self, index: int | np.intp) -> tuple[float, float, float]:
        return float(self.value[index]), float(self.low[index]), float(self.high[index])

    def at_peak(self) -> "Estimate":
        """From (label, cell), each label's estimate at the cell where it is largest in size."""
        return self.at((np.arange(len(self.value)), self.peaks()))

    def peaks(self) -> np.ndarray:
        return np.nan_to_num(np.abs(self.value), nan=-1).argmax(axis=1)


@dataclass(frozen=True)
class Result:
    data: xr.Dataset  # with `output` as a scalar coordinate

    def __contains__(self, name: str) -> bool:
        return name in self.data.data_vars

    @property
    def output(self) -> str:
        return self.text("output")

    @property
    def units(self) -> str:
        return printable(self.text("output_units"))

    @property
    def of_chaos(self) -> bool:
        return self.data.attrs.get("source") == "chaos"

    @property
    def is_overruled(self) -> bool:
        return any(text.endswith(OVERRULED) for text in self.notes("warning"))

    @property
    def name(self) -> str:
        return printable(self.output)

    @property
    def title(self) -> str:
        return with_units(self.name, self.units)

    @property
    def description(self) -> str:
        return one_line(self.text("output_description"))

    @property
    def named(self) -> str:
        """The output in a sentence, as in "f1 (first natural frequency)"."""
        return described(self.name, self.description)

    def text(self, name: str) -> str:
        return str(self.data[name].values[()]) if name in self.data.variables else ""

    def notes(self, kind: str) -> list[str]:
        """The sentences of `reason` or of `warning`."""
        return [printable(line) for line in self.text(kind).splitlines() if line]

    def field_dims(self, name: str) -> list[str]:
        return [str(dim) for dim in self.data[name].dims if dim not in RESERVED_DIMS]

    def domain(self, name: str) -> str:
        """A variable's field, as "time (0 to 5 s)"; empty for a scalar."""
        return " and ".join(name_axis(dim, self._axis(dim)) for dim in self.field_dims(name))

    def place(self, name: str, cell: int) -> str:
        """A cell of a variable's field, as "time = 0.5 s"."""
        dims = self.field_dims(name)
        at = np.unravel_index(cell, [self.data.sizes[dim] for dim in dims])
        return ", ".join(
            name_point(d, self._axis(d), int(i)) for d, i in zip(dims, at, strict=True)
        )

    def _axis(self, dim: str) -> xr.Variable | None:
        return self.data.variables.get(dim)

    def label_dim(self, name: str) -> str | None:
        return next((dim for dim in LABEL_DIMS if dim in self.data[name].dims), None)

    def labels(self, dim: str) -> list[str]:
        return [printable(label) for label in self.data[dim].values.tolist()]

    def descriptions(self) -> dict[str, str]:
        """What each input is, for those that say."""
        return {
            name: one_line(text)
            for dim in ("subset", "input")
            if f"{dim}_description" in self.data.coords
            for name, text in zip(
                self.labels(dim), self.data[f"{dim}_description"].values.tolist(), strict=True
            )
            if text
        }

    def input_values(self, name: str) -> list[str]:
        """A variable that holds a value of each input, with its units or as its label."""
        named = json.loads(self.data[name].attrs["labels"])
        inputs = self.data["input"].values
        units = self.labels("input_units") if "input_units" in self.data else [""] * len(inputs)
        return [
            printable(named[each][round(value)])
            if each in named and math.isfinite(value)
            else f"{number(value)} {unit if math.isfinite(value) else ''}".strip()
            for each, value, unit in zip(inputs, self.data[name].values, units, strict=True)
        ]

    def overall(self, name: str) -> str:
        """The variable that sums up `name` over a field, or else `name`."""
        return f"{name}_aggregated" if f"{name}_aggregated" in self else name

    def estimate(self, name: str) -> Estimate:
        """A variable as (label, cell), with axes of length 1 for those that it lacks."""
        dim = self.label_dim(name)
        order = [*([dim] if dim else []), *self.field_dims(name)]
        shape = (self.data.sizes[dim] if dim else 1, -1)

        def flat(key: str) -> np.ndarray:
            return np.asarray(self.data.variables[key].transpose(*order), float).reshape(shape)

        value = flat(name)
        if f"{name}_low" in self and f"{name}_high" in self:
            return Estimate(value, flat(f"{name}_low"), flat(f"{name}_high"))
        blank = np.broadcast_to(np.nan, value.shape)
        return Estimate(value, blank, blank)

    def mean(self, name: str) -> Estimate:
        """As `estimate`, with 0 for what is only rounding error beside the standard deviation."""
        estimate = self.estimate(name)
        std = np.nan_to_num(self.estimate("std").value, posinf=0)
        is_noise = np.fmax.reduce(np.abs(estimate)) < NOISE * std
        return Estimate(*(np.where(is_noise, 0 * part, part) for part in estimate))

    def has_interval(self, name: str) -> bool:
        """A span between two approximations is no confidence interval."""
        is_span = self.data[name].attrs.get("is_span")
        return not is_span and bool(np.isfinite(self.estimate(name).low).any())

    def ranking(self, name: str) -> np.ndarray:
        """Positions along the label dimension, the largest in size first and the undefined last."""
        sizes = np.fmax.reduce(np.abs(self.estimate(self.overall(name)).value), axis=1)
        # Those that differ by rounding alone stay in the user's order.
        with np.errstate(invalid="ignore"):
            steps = np.round(sizes / (extent(sizes)[1] or 1) / ROUNDING)
        return np.argsort(-steps, kind="stable")

    def count_singles(self) -> int:
        """How many subsets are one input. They come first; a name may itself hold a comma."""
        labels = self.labels("subset")
        first_pair = ",".join(labels[:2])
        return labels.index(first_pair) if first_pair in labels[2:] else len(labels)

    def level(self, name: str) -> str:
        """The level of a variable's interval, such as "95%"; empty if it is not recorded."""
        level = self.data[name].attrs.get("level", self.data.attrs.get("level"))
        return f"{100 * level:g}%" if level else ""


def extent(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest of the values that are not NaN."""
    if not values.size:
        return math.nan, math.nan
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
