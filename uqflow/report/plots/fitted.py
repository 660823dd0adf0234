"""Fitted distributions over their data."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from uqflow.inputs.distributions import make_law
from uqflow.inputs.fit import Fit
from uqflow.inputs.marginal import Marginal
from uqflow.inputs.parsing import parse_law
from uqflow.report.plots import canvas

MAX_CURVES = 3
CHOICE = {"linewidth": 2, "zorder": 3}
RUNNER_UP = {"linewidth": 1.2, "linestyle": "--"}


def density(fit: Fit, label: str, *, ax: Axes) -> None:
    ax, edges = canvas.axes_for(ax), np.array(fit.edges)
    heights = fit.counts / np.diff(edges) / fit.size
    entries: dict[str, Artist] = {
        "data": ax.stairs(heights, edges, fill=True, color=canvas.GREY, alpha=0.3)
    }
    margin, peak = np.ptp(edges) / 10, heights.max()
    x = np.linspace(edges[0] - margin, edges[-1] + margin, 400)
    for name, law, style in _curves(fit):
        pdf = law.pdf(x)
        (entries[name],) = ax.plot(x, pdf, **style)
        peak = max(peak, np.nanmax(pdf))
    # A density may be infinite at its end.
    ax.set(ylim=(0, 1.05 * min(peak, 2 * heights.max())), ylabel="density", yticks=[])
    ax.set_xlabel(label)
    canvas.add_legend(ax, entries)


def quantiles(fit: Fit, label: str, *, ax: Axes) -> None:
    ax = canvas.axes_for(ax)
    ax.scatter(fit.scores, fit.values, 12, canvas.INK, zorder=4, linewidths=0)
    z = np.linspace(fit.scores[0] - 0.3, fit.scores[-1] + 0.3, 200)
    for _, law, style in _curves(fit):
        ax.plot(z, law.from_normal(z), **style)
    # A runner-up with a far tail must not flatten the data.
    low, high = ax.get_ylim()
    margin = (fit.values[-1] - fit.values[0]) / 2
    ax.set_ylim(max(low, fit.values[0] - margin), min(high, fit.values[-1] + margin))
    ax.set(xlabel="normal score", ylabel=label)


def _curves(fit: Fit) -> list[tuple[str, Marginal, dict[str, Any]]]:
    return [
        (
            each.name,
            make_law(law, {"truncate": fit.cut}),
            {"color": canvas.PALETTE[rank], **(RUNNER_UP if rank else CHOICE)},
        )
        for rank, each in enumerate(fit.candidates[:MAX_CURVES])
        if (law := parse_law(each.text))
    ]
