"""What the runs themselves say against the indices of a chaos."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.columns import ENDS
from uqflow.core.points import labels
from uqflow.core.result import OVERRULED
from uqflow.core.text import listed, percent
from uqflow.errors import warn

RATIO = "correlation_ratio"
# Two intervals must stay this far apart, after the runs' own has been widened for many inputs.
NOTABLE, WIDENED = 0.05, 1.5
SHOWN_INPUTS = 2


@dataclass(frozen=True)
class Caveats:
    """What is known before the chaos is fitted."""

    warnings: tuple[str, ...] = ()
    refusal: str = ""  # why its indices would be wrong

    def on_chaos(self, chaos: xr.Dataset) -> xr.Dataset:
        """The chaos hands its warnings on to its indices."""
        if not self.warnings:
            return chaos
        texts = chaos["warning"].data.map_blocks(partial(_add, self.warnings), meta=labels([]))
        return chaos.assign(warning=("output", texts))

    def on_indices(self, result: xr.Dataset) -> xr.Dataset:
        """After a refusal, a result of the same form with no number in it, so none is computed."""
        if not self.refusal:
            return result
        blank = result.copy()
        for name, variable in result.data_vars.items():
            if variable.dtype.kind == "f":
                blank[name] = xr.full_like(variable, np.nan)
        for name, text in (("reason", self.refusal), ("warning", "\n".join(self.warnings))):
            blank[name] = ("output", da.from_array(labels([text] * result.sizes["output"]), -1))
        return blank


def _add(warnings: Sequence[str], texts: np.ndarray) -> np.ndarray:
    return labels(["\n".join([*text.splitlines(), *warnings]) for text in texts])


def cross_checked(result: xr.Dataset, variable: str, ratio: xr.Dataset) -> xr.Dataset:
    """`result`, with a warning for each output whose `variable` the correlation ratios refute."""
    inputs = [name for name in result["input"].values if name in ratio["input"].values]
    ratio = ratio.reindex(output=result["output"].values)
    theirs, own = _indices(ratio, "first_order", inputs), _indices(result, variable, inputs)
    texts = da.blockwise(
        partial(_judge, list(result["output"].values), inputs),
        "o",
        *(result["warning"].chunk(-1).data, "o", own, "eoi", theirs, "eoi"),
        concatenate=True,
        meta=labels([]),
    )
    return result.assign(warning=("output", texts))


def _indices(result: xr.Dataset, variable: str, inputs: list[str]) -> da.Array:
    """As (estimate or bound, output, input); of a field, its aggregate."""
    name = f"{variable}_aggregated" if f"{variable}_aggregated" in result else variable
    ends = [result.get(name + end, result[name]).sel(input=inputs) for end in ENDS]
    return da.stack([each.transpose("output", "input").chunk(-1).data for each in ends])


def _judge(
    outputs: list[str], inputs: list[str], said: np.ndarray, chaos: np.ndarray, runs: np.ndarray
) -> np.ndarray:
    low, high = runs[0] + WIDENED * (runs[1:] - runs[0])
    gaps = np.fmax(low - np.fmax(chaos[0], chaos[2]), np.fmin(chaos[0], chaos[1]) - high)
    texts = []
    for at, output in enumerate(outputs):
        found = [
            f"{inputs[i]} alone explains {percent(runs[0, at, i])} (not {percent(chaos[0, at, i])})"
            for i in np.argsort(-gaps[at])[:SHOWN_INPUTS]
            if gaps[at, i] > NOTABLE
        ]
        texts.append(said[at])
        if found:
            text = (
                f"the runs contradict the indices of the PCE: among them, {listed(found)}. The "
                f"PCE or the inputs' copula does not fit them; {OVERRULED}"
            )
            warn(f"{output}: {text}")
            texts[-1] = "\n".join([*said[at].splitlines(), text])
    return labels(texts)
