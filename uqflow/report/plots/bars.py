"""Indices as ranked bars."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from uqflow.analyses import by_trust, variable
from uqflow.core import digits
from uqflow.core.result import ROUNDING, Estimate, Result
from uqflow.errors import UQFlowError
from uqflow.report.plots import canvas
from uqflow.report.plots.select import check_top, find_result, load

MAX_DESCRIBED = 32


def main_indices() -> dict[str, tuple[str, ...]]:
    """What `indices` draws for each kind of result, by the variable that ranks it."""
    return {each.ranking.variable: each.ranking.bars for each in by_trust() if each.ranking}


def indices(
    result: xr.Dataset | xr.DataTree,
    *,
    variable: str | None = None,
    output: str | None = None,
    top: int | None = 20,
    ax: Axes | None = None,
) -> Axes:
    """Plot sensitivity indices as ranked bars, with their confidence intervals.

    A pale bar cannot be told from zero. A field is shown by its aggregated indices, or else where
    each is largest.

    Parameters
    ----------
    result
        From any analysis that ranks the inputs, such as `uq.sobol`; or a campaign's `results`.
    variable
        One index to show, such as "interaction". By default, the main ones of the analysis.
    output
        The output to show; by default the first.
    top
        The most inputs or subsets to show; None shows all.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the plot.

    Examples
    --------
    >>> import uqflow as uq
    >>> unit = uq.distribution("uniform", low=0, high=1)
    >>> model = uq.Model(lambda a, b: a + 2 * b + a * b, vectorized=True)
    >>> runs = uq.evaluate(model, uq.sample(uq.Inputs({"a": unit, "b": unit}), 64))
    >>> [label.get_text() for label in uq.plot.indices(uq.pcc(runs)).get_yticklabels()]
    ['b', 'a']
    """
    found, rank_by = find_result(result, [variable] if variable else list(main_indices()), output)
    names = (variable,) if variable else main_indices()[rank_by]
    return ranked_bars(found, names, rank_by, top, ax)


def ancova(
    result: xr.Dataset | xr.DataTree,
    *,
    output: str | None = None,
    top: int | None = 20,
    ax: Axes | None = None,
) -> Axes:
    """Plot each ANCOVA index beside its two parts: uncorrelated, and due to correlation.

    The parts sum to the index, and the correlated one may be negative.

    Parameters
    ----------
    result
        From `uq.ancova`, or a campaign's `results`.
    output
        The output to show; by default the first.
    top
        The most subsets of inputs to show; None shows all.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the plot.

    Examples
    --------
    >>> import uqflow as uq
    >>> normal = uq.distribution("normal", mean=0, std=1)
    >>> inputs = uq.Inputs({"a": normal, "b": normal}, pearson={("a", "b"): -0.5})
    >>> runs = uq.evaluate(uq.Model(lambda a, b: a + 2 * b), uq.sample(inputs, 16))
    >>> parts = uq.ancova(uq.fit_chaos(runs, inputs, degree=1), uq.sample(inputs, 1024))
    >>> [text.get_text() for text in uq.plot.ancova(parts).get_legend().get_texts()]
    ['ANCOVA', 'uncorrelated', 'correlated']
    """
    found, _ = find_result(result, ["ancova"], output)
    return ranked_bars(found, ["ancova", "uncorrelated", "correlated"], "ancova", top, ax)


def moment_indices(
    result: xr.Dataset | xr.DataTree,
    *,
    output: str | None = None,
    top: int | None = 12,
    ax: Axes | None = None,
) -> Axes:
    """Plot the share of the skewness and of the kurtosis that each subset of inputs holds.

    The subsets are ranked by the larger of their two indices.

    Parameters
    ----------
    result
        From `uq.moment_indices`, or a campaign's `results`.
    output
        The output to show; by default the first.
    top
        The most subsets of inputs to show; None shows all.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the plot.

    Examples
    --------
    >>> import uqflow as uq
    >>> unit = uq.distribution("uniform", low=0, high=1)
    >>> inputs = uq.Inputs({"a": unit, "b": unit})
    >>> runs = uq.evaluate(uq.Model(lambda a, b: a * b), uq.quadrature(inputs, degree=2))
    >>> shares = uq.moment_indices(uq.fit_chaos(runs, inputs, degree=2))
    >>> uq.plot.moment_indices(shares).get_yticklabels()[0].get_text()
    'a,b'
    """
    found, _ = find_result(result, ["kurtosis_index"], output)
    return ranked_bars(found, ["skewness_index", "kurtosis_index"], "kurtosis_index", top, ax)


def height_for(rows: int, series: int) -> float:
    """The height in inches at which this many rows of bars are legible."""
    return max(2.2, 1.1 + rows * (0.14 + 0.09 * series))


def index_label(name: str, result: Result, wrap: int = 0) -> str:
    described = variable(name)
    kinds = {
        "coefficient": "coefficient for",
        "share": "share of the variance of",
        "effect": "effect on",
    }
    output = result.title if described.in_output_units else result.output
    own = result.data[name].attrs.get("long_name") if name in result else None
    text = f"{own or kinds.get(described.kind, 'index for')} {output}"
    return canvas.output_label(text, result, wrap=wrap)


def ranked_bars(
    result: Result, names: Sequence[str], rank_by: str, top: int | None, ax: Axes | None
) -> Axes:
    top, dim = check_top(top), result.label_dim(rank_by)
    if dim not in ("input", "subset") or "input2" in result.data[rank_by].dims:
        raise UQFlowError(f"variable: {rank_by!r} is not an index; give one along input or subset")
    series = {name: result.overall(name) for name in names if name in result}
    over = " and ".join(result.field_dims(rank_by))
    described = result.descriptions()
    result = load(result, *series.values())
    estimates = {name: result.estimate(stored).at_peak() for name, stored in series.items()}
    values = np.array([estimate.value for estimate in estimates.values()])
    sizes = np.nan_to_num(np.abs(values)).max(axis=0)
    labels, order = result.labels(dim), result.ranking(rank_by)
    # Skewness and kurtosis may have different causes, and neither ranks the other.
    peers = dim == "subset" and [variable(name).kind for name in series] == ["index"] * 2
    if peers:
        order = order[np.argsort(-sizes[order].round(12), kind="stable")]
    if dim == "subset":
        order = order[(order < result.count_singles()) | (sizes[order] > ROUNDING)]
    order = order[:top]

    ax = canvas.axes_for(ax, height_for(len(order), len(series)))
    thickness = 0.8 / len(series)
    key = {}
    for place, (name, estimate) in enumerate(estimates.items()):
        rows = np.arange(len(order)) + thickness * (place + 0.5) - 0.4
        figures = peers or name == rank_by
        _draw_bars(
            ax,
            rows,
            estimate.at(order),
            thickness,
            canvas.PALETTE[place],
            figures,
            variable(name).has_units,
        )
        key[variable(name).heading] = Patch(color=canvas.PALETTE[place])
    ax.axvline(0, color=canvas.INK, linewidth=0.8)
    ax.set_yticks(range(len(order)), [_tick(labels[row], described) for row in order])
    ax.set_ylim(len(order) - 0.4, -0.6)
    ax.margins(x=0.12)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", alpha=0.3)
    ax.set_xlabel(index_label(rank_by, result))
    canvas.add_legend(ax, key)
    how = "aggregated" if series[rank_by] != rank_by else "at its largest"
    canvas.add_note(
        ax,
        f"the largest {len(order)} of {len(labels):,}" if len(order) < len(labels) else "",
        f"each {how} over {over}" if over else "",
        cautions=canvas.cautions_of(result, values[:, order]),
    )
    return ax


def _tick(name: str, described: Mapping[str, str]) -> str:
    return canvas.literal(canvas.with_description(name, described, MAX_DESCRIBED), canvas.MAX_NAME)


def _draw_bars(
    ax: Axes,
    rows: np.ndarray,
    estimate: Estimate,
    thickness: float,
    colour: str,
    figures: bool,
    has_units: bool,
) -> None:
    value, low, high = (np.where(np.isfinite(part), part, np.nan) for part in estimate)
    bars = ax.barh(rows, value, thickness, color=colour)
    for bar, pale in zip(bars, estimate.like_zero(has_units), strict=True):
        bar.set_alpha(0.4 if pale else 1)
    # Lines rather than error bars: an estimate need not lie inside its own interval.
    ax.hlines(rows, low, high, color=canvas.INK, linewidth=1.1)
    write = partial(digits.quantity, figures=3) if has_units else partial(digits.index, decimals=3)
    for row, size, least, most in zip(rows, value, low, high, strict=True):
        if figures or np.isnan(size):
            ax.annotate(
                "undefined" if np.isnan(size) else write(size, least, most).value,
                (np.nanmax([size, most, 0]), row),
                (4, 0),
                textcoords="offset points",
                va="center",
                size=8,
                color=canvas.GREY if np.isnan(size) else canvas.INK,
            )
