"""Plots of one scalar output over the runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from uqflow.core.inputs_record import InputsRecord
from uqflow.core.text import counted, with_units
from uqflow.errors import UQFlowError, check_choice
from uqflow.report.plots import canvas
from uqflow.report.plots.reductions import Thinned, compute, histogram, suits_log_scale, thin
from uqflow.report.plots.select import check_top, open_output

POINTS = 2000
RUNS_FOR_TRENDS = 10_000
MAX_LEVELS = 12
NO_RUNS = "No run is done yet."


def distribution(runs: xr.Dataset, *, output: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the histogram of an output over all the runs that are done.

    The lines for the median and the central 90% are placed from at most 20,000 runs; `uq.quantiles`
    is exact.

    Parameters
    ----------
    runs
        The runs of a sample, not of a quadrature grid. Of a field, select one point.
    output
        The output to show; by default the first scalar one.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the plot.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"a": uq.distribution("normal", mean=0, std=1)})
    >>> model = uq.Model(lambda a: 2 * a, outputs={"sag": {"units": "mm"}}, vectorized=True)
    >>> uq.plot.distribution(uq.evaluate(model, uq.sample(inputs, 256))).get_xlabel()
    'sag (mm)'
    """
    opened, label = open_output(runs, output, sample=True)
    thinned, edges, counts = histogram(opened)
    ax = canvas.axes_for(ax)
    ax.set(xlabel=canvas.axis_label(label), ylabel="runs")
    if not thinned.done.count:
        return canvas.say_instead(ax, NO_RUNS)
    y, filled = thinned.done.rows[:, 0], np.flatnonzero(counts)
    edges, counts = edges[filled[0] : filled[-1] + 2], counts[filled[0] : filled[-1] + 1]
    ax.bar(
        edges[:-1], counts, np.diff(edges), align="edge", alpha=0.8, fc=canvas.BLUE, ec="w", lw=0.4
    )
    if edges[0] > 0 and np.ptp(np.diff(edges)) > 0.5 * (edges[1] - edges[0]) and suits_log_scale(y):
        ax.set_xscale("log")
    low, median, high = np.quantile(y, [0.05, 0.5, 0.95])
    key = {"median": ax.axvline(median, color=canvas.INK, linewidth=1.2)}
    for end in (low, high):
        key["5% and 95%"] = ax.axvline(end, color=canvas.INK, linewidth=1, linestyle="--")
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    canvas.add_legend(ax, key)
    beyond = thinned.done.count - counts.sum()
    canvas.add_note(
        ax,
        counted(thinned.done.count, "run") + (f", {beyond:,} beyond the axis" if beyond else ""),
        thinned.left_out,
    )
    return ax


def scatter(
    runs: xr.Dataset,
    *,
    inputs: str | Sequence[str] | None = None,
    output: str | None = None,
    top: int | None = 50,
    ax: Any = None,
) -> Any:
    """Scatter plots of an output against each input, with its trend and the failed runs.

    Failed runs are marked along the top. At most 2,000 good runs and 1,000 failed ones are drawn,
    chosen at random, and the same for any chunking.

    Parameters
    ----------
    runs
        From `uq.evaluate`, `uq.read_table` or a campaign. Of a field, select one point.
    inputs
        One name or several. By default all inputs, that with the clearest effect first; for a
        Morris design or a Taylor stencil, in their own order.
    output
        The output to show; by default the first scalar one.
    top
        Without `inputs`, the most inputs to show; None shows all.
    ax
        One axes for each input. By default a new figure is made.

    Returns
    -------
    numpy.ndarray or matplotlib.axes.Axes
        An array of axes, one for each input; a single axes if `inputs` is one name, or `ax` one
        axes.

    Examples
    --------
    >>> import uqflow as uq
    >>> unit = uq.distribution("uniform", low=0, high=1)
    >>> model = uq.Model(lambda a, b: a + 9 * b, vectorized=True)
    >>> runs = uq.evaluate(model, uq.sample(uq.Inputs({"a": unit, "b": unit}), 256))
    >>> [ax.get_xlabel() for ax in uq.plot.scatter(runs)]
    ['b', 'a']
    """
    opened, label = open_output(runs, output)
    names, top = opened.inputs["names"], check_top(top)
    asked = [inputs] if isinstance(inputs, str) else list(names if inputs is None else inputs)
    if not asked or "input_x" not in runs:
        raise UQFlowError("inputs: there is none to plot against; name at least one in input_x")
    columns = [names.index(check_choice("inputs", name, names)) for name in asked]
    given: Any = (
        None if ax is None else [canvas.axes_for(each) for each in np.ravel(np.array(ax, object))]
    )
    if given is not None and inputs is not None and len(given) < len(columns):
        raise UQFlowError(f"ax: has {len(given)} axes for {len(columns)} inputs; give one for each")

    (thinned,) = compute(thin(opened, RUNS_FOR_TRENDS))
    if inputs is None:
        if opened.design.kind != "chosen":  # or their trends would be those of other inputs
            columns.sort(key=lambda column: -_effect(thinned, column))
        columns = columns[:top][: None if given is None else len(given)]
    if given is None:
        from matplotlib import pyplot

        given = grid(pyplot.figure(layout="constrained"), len(columns))
    panels = np.array(given[: len(columns)], object)
    for panel, column in zip(panels, columns, strict=True):
        _panel(canvas.axes_for(panel), thinned, column, opened.inputs)
        place = panel.get_subplotspec()
        if place is None or place.is_first_col() or panel is panels[0]:
            panel.set_ylabel(canvas.axis_label(label, wrap=24))
    if ax is None:
        panels[0].figure.supxlabel(_scatter_note(thinned, len(panels), len(asked)), size="small")
    return panels[0] if isinstance(inputs, str) or isinstance(ax, Axes) else panels


def grid(figure: Figure, count: int) -> np.ndarray:
    """Size a figure for `count` panels with one y axis, and return them."""
    columns = count if count <= 4 else 3 if count in (5, 6, 9) else 4 if count <= 20 else 5
    rows = -(-count // columns)
    figure.set_size_inches(max(2.5 * columns + 0.6, canvas.SIZE[0]), max(2.25 * rows + 0.3, 3))
    gaps = {"wspace": 0.06, "hspace": 0.06}
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False, gridspec_kw=gaps).ravel()
    for spare in panels[count:]:
        spare.remove()
    return panels[:count]


def _scatter_note(thinned: Thinned, shown: int, available: int) -> str:
    done, failed = thinned.done.count, thinned.failed.count
    notes = [(f"{POINTS:,} of " if done > POINTS else "") + counted(done, "good run")]
    if failed:
        notes.append(f"red marks show the inputs of {counted(failed, 'failed run')}")
    if shown < available:
        notes.append(f"{shown} of {available} inputs")
    return "; ".join(notes)


def _panel(ax: Axes, thinned: Thinned, column: int, inputs: InputsRecord) -> None:
    name = inputs["names"][column]
    x, y = thinned.done.rows[:, column], thinned.done.rows[:, -1]
    failed = thinned.failed.rows[:, column]
    every = np.concatenate([x, failed])
    every = every[np.isfinite(every)]
    levels = np.unique(every)
    discrete = 0 < len(levels) <= MAX_LEVELS and len(every) >= 2 * len(levels)
    gap = np.diff(levels).min() if discrete and len(levels) > 1 else 0

    def spread_out(values: np.ndarray) -> np.ndarray:
        return values + gap * np.random.default_rng(0).uniform(-0.2, 0.2, len(values))

    few = len(y) <= 300
    size, alpha = (12, 0.7) if few else (5, 0.3)
    ax.scatter(
        spread_out(x[:POINTS]), y[:POINTS], size, canvas.BLUE, alpha=alpha, lw=0, rasterized=True
    )
    if len(y) >= 40:
        groups = np.unique(x, return_inverse=True)[1] if discrete else _groups(x)
        centres = [np.median([x[groups == g], y[groups == g]], axis=1) for g in np.unique(groups)]
        ax.plot(*np.transpose(centres), "D" if discrete else "-", color=canvas.ORANGE, lw=2, ms=5)
    if len(failed):
        top, ones = ax.get_xaxis_transform(), np.ones(len(failed))
        (marks,) = ax.plot(spread_out(failed), ones, "x", color=canvas.RED, ms=5, transform=top)
        marks.set(label="failed runs", clip_on=False, rasterized=True)
    elif not len(y):
        canvas.say_instead(ax, NO_RUNS)

    ax.locator_params(axis="x", nbins=4)
    if (labels := inputs["labels"].get(name)) is not None:
        canvas.name_ticks(ax.xaxis, range(len(labels)), labels)
    elif name in inputs["integers"]:
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    elif suits_log_scale(every) and not discrete:
        ax.set_xscale("log")
    if suits_log_scale(y):
        ax.set_yscale("log")
    ax.tick_params(labelsize="small")
    label = canvas.literal(with_units(name, inputs["units"].get(name, "")), 30)
    ax.set_xlabel(canvas.above(label, inputs["descriptions"].get(name, ""), 28))


def _groups(x: np.ndarray) -> np.ndarray:
    """Slices of an input that hold equal numbers of runs."""
    count = int(np.clip(len(x) ** 0.5 / 3, 2, 20))
    return np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)


def _effect(thinned: Thinned, column: int) -> float:
    """The share of the variance that an input explains: of the output's rank, and of failing."""
    done, failed = thinned.done.rows, thinned.failed.rows
    ranks = np.unique(done[:, -1], return_inverse=True)[1].astype(float)
    fails = np.repeat([0.0, 1.0], [len(done), len(failed)])
    both = np.concatenate([done[:, column], failed[:, column]])
    return _explained(done[:, column], ranks) + _explained(both, fails)


def _explained(x: np.ndarray, y: np.ndarray) -> float:
    if not len(y) or not np.ptp(y):
        return 0.0
    groups, centred = _groups(x), y - y.mean()
    between = np.bincount(groups, centred) ** 2 / np.maximum(np.bincount(groups), 1)
    return float(between.sum() / (centred @ centred))
