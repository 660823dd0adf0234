"""How the probability of a rare event settled."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from uqflow.reliability.findings import chance, limit_of
from uqflow.report.plots import canvas
from uqflow.report.plots.select import find_result

NEAR_CERTAIN = 0.9  # above it, the plot is of the opposite event
DECADES = 4  # shown on either side of the last estimate; the first bounds can span twelve
MARKED_STEPS = 15  # the marks of more would run together


def rare_event(
    result: xr.Dataset | xr.DataTree, *, output: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the probability of a rare event, and its bounds, as runs were added.

    If the event is nearly certain, the plot is of the opposite one. `uq.plot.indices` draws the
    importance of the inputs.

    Parameters
    ----------
    result
        From `uq.rare_event`, or a campaign's `results`.
    output
        The output to show; by default the first.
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
    >>> uq.plot.rare_event(uq.rare_event(uq.Model(lambda a: a), inputs, above=4)).get_ylabel()
    'probability that y is above 4'
    """
    found = find_result(result, ["history"], output)[0]
    runs = found.data["history_runs"].values
    value, low, high = (part[0] for part in found.estimate("history"))
    verb = "is"
    if len(runs) and low[-1] > NEAR_CERTAIN:
        verb, value, low, high = "is not", 1 - value, 1 - high, 1 - low
    event = f"probability that {found.output} {verb} {limit_of(found)}"
    label = canvas.output_label(event, found, wrap=canvas.Y_LETTERS)
    ax = canvas.axes_for(ax)
    ax.set(xlabel="runs", ylabel=label)
    canvas.add_note(ax, cautions=found.notes("warning")[:1])
    is_bounded = (low > 0) | (high < 1)
    if not (is_bounded | np.isfinite(value)).any():
        return canvas.say_instead(ax, "The runs give no estimate.")
    last = next(each for each in (value[-1], high[-1], 1) if each > 0)
    shown = np.concatenate([value, low[is_bounded], high[is_bounded], [last / 3, last * 3]])
    shown = shown[shown > 0].clip(last / 10**DECADES, last * 10**DECADES)
    bottom, top = shown.min() / 1.2, min(shown.max() * 1.2, 1.05)
    ax.set(yscale="log", ylim=(bottom, top), xlim=(0, 1.04 * runs[-1] or 1))
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if top < 300 * bottom else (1,)))
    ax.yaxis.set_major_formatter(lambda tick, _: chance(tick, 1).replace(".e", "e"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ends = runs[is_bounded], np.maximum(low, bottom)[is_bounded], high[is_bounded]
    band = ax.fill_between(*ends, color=canvas.BLUE, alpha=0.12, linewidth=0)
    is_crowded = len(runs) > MARKED_STEPS
    style = "-" if is_crowded else "o-"
    key = {
        "estimate": ax.plot(runs, value, style, color=canvas.BLUE, markersize=3.5)[0],
        "bounds": band if is_crowded else ax.vlines(*ends, color=canvas.BLUE, alpha=0.4),
    }
    canvas.add_legend(ax, key)
    return ax
