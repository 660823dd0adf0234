"""What the plots share: axes, colours, and text that matplotlib leaves as it is."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import LogLocator, NullFormatter

from uqflow.core.result import OVERRULED, Result
from uqflow.core.text import clipped, one_line, printable, with_units
from uqflow.errors import UQFlowError

BLUE, ORANGE, GREEN, RED = "#2b6cb0", "#e69f00", "#009e73", "#c62828"
INK, GREY, AMBER = "#1f2933", "#66717e", "#9a5b00"
# Told apart with any common kind of colour blindness. Red is kept for failed runs.
PALETTE = (BLUE, ORANGE, GREEN, "#cc79a7", "#56b4e9", "#8c510a", "#5e3c99", "#b5b82a")
SIZE = (6.4, 3.8)
MAX_NAME = 40
MAX_TICKS = 12
X_LETTERS, Y_LETTERS = 48, 36  # as many as fit along each axis, beside the longest ticks
LEGEND_LETTERS = 26  # of a described input, so that a legend has two columns
MIN_DESCRIBED = 10


def axes_for(ax: object, height: float = SIZE[1]) -> Axes:
    """The caller's axes, or else those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(SIZE[0], height), layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise UQFlowError(f"ax: give one matplotlib Axes, not a {type(ax).__name__}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def literal(text: object, limit: int = 2 * MAX_NAME, *, wrap: int = 0) -> str:
    """Text that is not read as a formula, and is short enough to leave room for the plot."""
    line = printable(text)
    if len(line) > limit:
        line = f"{line[: limit // 2]}…{line[1 - limit // 2 :]}"
    return (textwrap.fill(line, wrap) if wrap else line).replace("$", r"\$")


def axis_label(array: xr.DataArray, form: str = "{}", *, wrap: int = 0) -> str:
    """A variable's name, units and point of a field, set in `form`, over its description."""
    points = [
        f"{name} = {_short(at.item())} {at.attrs.get('units', '')}".rstrip()
        for name, at in array.coords.items()
        if not at.ndim
    ]
    name = with_units(str(array.name), str(array.attrs.get("units", "")))
    label = literal(form.format(" at ".join(filter(None, [name, ", ".join(points)]))), wrap=wrap)
    return above(label, str(array.attrs.get("description", "")), wrap or X_LETTERS)


def output_label(text: str, result: Result, *, wrap: int = 0) -> str:
    """A text that names the output of a result, over the output's description."""
    return above(literal(text, wrap=wrap), result.text("output_description"), wrap or X_LETTERS)


def with_description(name: str, descriptions: Mapping[str, str], width: int) -> str:
    """An input's name, after as much of its description as there is room for."""
    if name in descriptions and (room := width - len(name)) >= MIN_DESCRIBED:
        return f"{clipped(descriptions[name], room)}: {name}"
    return name


def above(label: str, description: str, width: int) -> str:
    """A label with the start of its description on a second line."""
    line = one_line(description)
    return f"{label}\n{literal(clipped(line, width))}" if line else label


def count_ticks(ax: Axes) -> None:
    """A log axis of runs, in plain numbers."""
    ax.set(xscale="log", xlabel="runs")
    low, high = ax.get_xlim()
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def _short(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def add_legend(ax: Axes, entries: Mapping[str, Artist]) -> None:
    """A key above the plot, where it hides nothing."""
    columns = min(len(entries), 6, max(1, 64 // (max(map(len, entries)) + 4)))
    # The names are set afterwards, since matplotlib drops any that starts with an underscore.
    legend = ax.legend(
        list(entries.values()),
        ["-"] * len(entries),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.4,
    )
    for text, name in zip(legend.get_texts(), entries, strict=True):
        text.set_text(literal(name, MAX_NAME))


def add_input_legend(ax: Axes, entries: Mapping[str, Artist], result: Result) -> None:
    """A key of the inputs of a result, each with its description."""
    known = result.descriptions()
    add_legend(ax, {with_description(n, known, LEGEND_LETTERS): a for n, a in entries.items()})


def add_note(ax: Axes, *notes: str, cautions: Sequence[str] = ()) -> None:
    """Small print under the x axis. A plot that is copied elsewhere keeps its cautions."""
    anchor: Artist = ax.xaxis.label
    lines = [("; ".join(filter(None, notes)), GREY), *((text, AMBER) for text in cautions)]
    for text, colour in lines:
        if text:
            anchor = ax.annotate(
                literal(text, 240, wrap=72), (0.5, 0), (0, -3), anchor, "offset points",
                ha="center", va="top", size="small", color=colour,
            )  # fmt: skip


def cautions_of(result: Result, shown: np.ndarray) -> list[str]:
    """The gravest warning, and the first reason if one of the values shown is undefined."""
    warnings = sorted(result.notes("warning"), key=lambda text: not text.endswith(OVERRULED))
    return warnings[:1] + result.notes("reason")[: int(np.isnan(shown).any())]


def say_instead(ax: Axes, text: str) -> Axes:
    """Put a sentence where there is nothing to draw."""
    ax.text(0.5, 0.5, literal(text), transform=ax.transAxes, ha="center", color=GREY, wrap=True)
    return ax


def name_ticks(axis: Axis, positions: Sequence[float], names: Sequence[object]) -> None:
    step = -(-len(names) // MAX_TICKS)
    texts = [literal(_short(name), MAX_NAME // 2) for name in names[::step]]
    slant = isinstance(axis, XAxis) and sum(map(len, texts)) > 24
    axis.set_ticks(
        positions[::step], texts, minor=False, **({"rotation": 40, "ha": "right"} if slant else {})
    )
