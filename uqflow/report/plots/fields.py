"""Plots along a field: lines for one dimension, maps for two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.patches import Patch

from uqflow.analyses import variable as described_variable
from uqflow.core.result import Result
from uqflow.core.text import clipped, with_units
from uqflow.errors import UQFlowError, check_choice
from uqflow.report.plots import canvas
from uqflow.report.plots.bars import index_label, main_indices
from uqflow.report.plots.reductions import suits_log_scale
from uqflow.report.plots.select import check_top, find_output, find_result, load
from uqflow.statistics.quantiles import quantiles

MAX_VECTOR_POINTS = 2000
MAX_MARKED_POINTS = 25
# Pale enough for black contours to show on it.
PALE_BLUES = LinearSegmentedColormap.from_list("pale blues", ["#f7fbff", "#4f97cf"])


class Field:
    """The axes of a field, and ways to draw one value for each of its cells."""

    def __init__(self, array: xr.DataArray, dims: Sequence[str]) -> None:
        dims = [dim for dim in dims if array.sizes[dim] > 1] or dims[:1]
        if not dims:
            raise UQFlowError("output: is not a field; use uq.plot.indices or uq.plot.distribution")
        if len(dims) > 2:
            raise UQFlowError(
                f"output: has {len(dims)} dimensions, and a plot shows two; pick a slice, as in "
                f".isel({{{dims[0]!r}: 0}})"
            )
        self.axes = [array[dim] for dim in dims]
        self._has_values = [dim in array.coords for dim in dims]
        self.is_map = len(dims) == 2
        places = [
            axis.values if axis.dtype.kind in "iuf" else np.arange(axis.size) for axis in self.axes
        ]
        self._orders = [np.argsort(each, kind="stable") for each in places]
        self._places = [np.sort(each) for each in places]
        self._dense = len(places[0]) > MAX_VECTOR_POINTS

    def frame(self, ax: Axes) -> None:
        sides = zip("xy", self.axes, self._places, self._has_values, strict=False)
        for side, axis, places, has_values in sides:
            units = axis.attrs.get("units", "") if has_values else "position"
            ax.set(**{f"{side}label": canvas.literal(with_units(str(axis.name), units))})
            if axis.dtype.kind not in "iuf":
                canvas.name_ticks(getattr(ax, f"{side}axis"), list(places), axis.values.tolist())
            elif suits_log_scale(places) and not self.is_map:
                ax.set_xscale("log")
        if not self.is_map:
            ax.margins(x=0.01)
            ax.grid(alpha=0.3)

    def line(self, ax: Axes, values: np.ndarray, colour: str, **style: Any) -> Artist:
        style |= {"marker": "o", "markersize": 3} if len(values) <= MAX_MARKED_POINTS else {}
        style["rasterized"] = self._dense
        return ax.plot(self._places[0], self._laid(values), color=colour, **style)[0]

    def ribbon(
        self, ax: Axes, low: np.ndarray, high: np.ndarray, colour: str, alpha: float
    ) -> Artist:
        ends = self._laid(low), self._laid(high)
        return ax.fill_between(
            self._places[0], *ends, linewidth=0, color=colour, alpha=alpha, rasterized=self._dense
        )

    def paint(self, ax: Axes, values: np.ndarray, label: str | None, **style: Any) -> None:
        cells = self._laid(values).T
        mesh = ax.pcolormesh(*self._places, cells, shading="nearest", rasterized=True, **style)
        if label:
            ax.figure.colorbar(mesh, ax=ax, label=label)

    def contours(self, ax: Axes, values: np.ndarray) -> None:
        if np.isfinite(values).all() and np.ptp(values):
            lines = ax.contour(*self._places, self._laid(values).T, 6, colors="k", linewidths=0.7)
            ax.clabel(lines, fontsize="x-small")

    def _laid(self, values: np.ndarray) -> np.ndarray:
        return values.reshape([axis.size for axis in self.axes])[np.ix_(*self._orders)]


def band(
    runs: xr.Dataset | xr.DataTree, *, output: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the median of a field, and the bands that hold 50% and 90% of the good runs.

    A field of two dimensions is a map of the outer band's width, under contours of the centre.

    Parameters
    ----------
    runs
        The runs of a sample. In their place, the result of `uq.quantiles` gives its own bands, and
        that of `uq.moments` the mean with one and two standard deviations; neither reads a run.
    output
        The output to show; by default the first field.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the plot.

    Examples
    --------
    >>> import numpy as np, uqflow as uq
    >>> inputs = uq.Inputs({"k": uq.distribution("uniform", low=1, high=2)})
    >>> time = np.linspace(0, 1, 5)
    >>> model = uq.Model(lambda k: np.exp(-k * time), outputs={"T": {"dims": {"time": time}}})
    >>> uq.plot.band(uq.evaluate(model, uq.sample(inputs, 32))).get_xlabel()
    'time'
    """
    if isinstance(runs, xr.Dataset) and "sample" in runs.dims:
        output = find_output(runs, output, field=True)
        levels = [0.05, 0.25, 0.5, 0.75, 0.95]
        runs = quantiles(runs, levels, outputs=[output], failed="drop")
    result, name = find_result(runs, ["value", "std"], output, field=True)
    field = Field(result.data[name], result.field_dims(name))
    (middle, centre), bands = (_quantile_bands if name == "value" else _moment_bands)(result)

    ax = canvas.axes_for(ax)
    field.frame(ax)
    if field.is_map:
        outer, (low, high) = next(iter(bands.items()))
        label = with_units(f"{result.output}: width of {outer}", result.units)
        label = canvas.output_label(label, result, wrap=canvas.Y_LETTERS)
        field.paint(ax, high - low, label, cmap=PALE_BLUES)
        field.contours(ax, centre)
        canvas.add_note(ax, f"contours show the {middle}")
        return ax
    key = {middle: field.line(ax, centre, canvas.INK, linewidth=1.4)}
    for depth, (label, (low, high)) in enumerate(bands.items()):
        key[label] = field.ribbon(ax, low, high, canvas.BLUE, min(0.2 + 0.2 * depth, 0.8))
    ax.set_ylabel(canvas.output_label(result.title, result, wrap=canvas.Y_LETTERS))
    canvas.add_legend(ax, key)
    return ax


Bands = tuple[tuple[str, np.ndarray], dict[str, tuple[np.ndarray, np.ndarray]]]


def _quantile_bands(result: Result) -> Bands:
    if result.data["quantile"].size < 2:
        raise UQFlowError("runs: a band needs two quantiles or more; ask for [0.05, 0.5, 0.95]")
    data = result.data[["value"]].sortby("quantile").compute()
    values = Result(data).estimate("value").value
    names = [f"{100 * level:g}%" for level in data["quantile"].values]
    middle = int(np.abs(data["quantile"].values - 0.5).argmin())
    centre = "median" if names[middle] == "50%" else f"{names[middle]} quantile"
    pairs = range(len(names) // 2)
    bands = {f"{names[i]} to {names[~i]}": (values[i], values[~i]) for i in pairs}
    return (centre, values[middle]), bands


def _moment_bands(result: Result) -> Bands:
    result = Result(result.data[["mean", "std"]].compute())
    mean, std = (result.estimate(name).value[0] for name in ("mean", "std"))
    return ("mean", mean), {f"mean ± {k} std": (mean - k * std, mean + k * std) for k in (2, 1)}


def field_indices(
    result: xr.Dataset | xr.DataTree,
    *,
    variable: str | None = None,
    inputs: str | Sequence[str] | None = None,
    output: str | None = None,
    top: int | None = 6,
    ax: Axes | None = None,
) -> Axes:
    """Plot the sensitivity index of each leading input along a field, with its confidence interval.

    A gap in a line is an undefined index. A field of two dimensions is a map of which input leads
    where or, for one input, of that input's index.

    Parameters
    ----------
    result
        From any analysis that ranks the inputs, such as `uq.sobol`; or a campaign's `results`.
    variable
        The index to show. By default, the one that ranks the inputs.
    inputs
        One name or several, to show in place of the leading inputs.
    output
        The output to show; by default the first field.
    top
        Without `inputs`, the most lines to draw; None draws all.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the plot.

    Examples
    --------
    The index of b is t² / (1 + t²):

    >>> import numpy as np, uqflow as uq
    >>> unit, time = uq.distribution("uniform", low=0, high=1), np.array([1, 2, 3])
    >>> inputs = uq.Inputs({"a": unit, "b": unit})
    >>> model = uq.Model(lambda a, b: a * time + b * time**2, outputs={"y": {"dims": {"t": time}}})
    >>> pce = uq.fit_chaos(uq.evaluate(model, uq.sample(inputs, 16)), inputs, degree=1)
    >>> uq.plot.field_indices(uq.sobol(pce)).lines[0].get_ydata().round(1)
    array([0.5, 0.8, 0.9])
    """
    wanted = [variable] if variable else list(main_indices())
    found, name = find_result(result, wanted, output, field=True)
    field, dim = Field(found.data[name], found.field_dims(name)), found.label_dim(name)
    if dim not in ("input", "subset"):
        raise UQFlowError(f"variable: {name!r} is not an index; give one along input or subset")
    labels, top = found.labels(dim), check_top(top)
    asked = [inputs] if isinstance(inputs, str) else inputs or []
    rows = [labels.index(check_choice("inputs", each, labels)) for each in asked]
    found = load(found, name)
    estimate = found.estimate(name)

    ax = canvas.axes_for(ax)
    field.frame(ax)
    heading = described_variable(name).heading
    title = f"{canvas.literal(heading)}\n{index_label(name, found, canvas.Y_LETTERS)}"
    if field.is_map and len(rows or labels) == 1:
        field.paint(ax, estimate.value[(rows or [0])[0]], title)
        shown = canvas.with_description(
            (asked or labels)[0], found.descriptions(), canvas.X_LETTERS
        )
        note = f"the index of {shown}"
    elif field.is_map:
        rows = rows or list(range(len(labels)))
        if key := _paint_leaders(ax, field, estimate.value[rows], [labels[row] for row in rows]):
            canvas.add_input_legend(ax, key, found)
        described = clipped(found.description, canvas.X_LETTERS)
        note = f"the input with the largest {heading} index for {found.output}"
        note += f": {described}" if described else ""
    else:
        key = {}
        for rank, row in enumerate(rows or found.ranking(name)[:top]):
            turn, colour = divmod(rank, len(canvas.PALETTE))
            dashes = ("-", "--", ":", "-.")[turn % 4]
            key[labels[row]] = field.line(
                ax, estimate.value[row], canvas.PALETTE[colour], ls=dashes
            )
            field.ribbon(ax, estimate.low[row], estimate.high[row], canvas.PALETTE[colour], 0.18)
        ax.set_ylabel(title)
        canvas.add_input_legend(ax, key, found)
        note = "" if rows or len(key) == len(labels) else f"the largest {len(key)} of {len(labels)}"
    canvas.add_note(ax, note, cautions=canvas.cautions_of(found, estimate.value))
    return ax


def _paint_leaders(
    ax: Axes, field: Field, values: np.ndarray, labels: Sequence[str]
) -> dict[str, Artist]:
    """Colour each cell by the input that leads there, and return the key to the colours."""
    leader = np.nan_to_num(np.abs(values), nan=-1).argmax(axis=0)
    defined = np.isfinite(values).any(axis=0)
    areas = np.bincount(leader[defined], minlength=len(labels))
    by_area = np.argsort(-areas, kind="stable")
    colours = [*canvas.PALETTE, canvas.GREY]
    shade = np.minimum(np.argsort(by_area), len(colours) - 1)
    shades = np.where(defined, shade[leader], np.nan)
    field.paint(ax, shades, None, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(colours) - 0.5)
    return {
        labels[row] if shade[row] < len(canvas.PALETTE) else "others": Patch(
            color=colours[shade[row]]
        )
        for row in by_area
        if areas[row]
    }
