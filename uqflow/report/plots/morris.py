"""The mu*–sigma plane of a Morris screening."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from uqflow.core.text import listed
from uqflow.report.plots import canvas
from uqflow.report.plots.select import check_top, find_result, load

GUIDES = {"sigma = mu*": (1, "--"), "sigma = mu* / 2": (0.5, ":")}
CROWDED = np.array([0.07, 0.05])  # of the axes: points nearer than this share one label


def morris(
    result: xr.Dataset | xr.DataTree,
    *,
    output: str | None = None,
    top: int | None = 12,
    ax: Axes | None = None,
) -> Axes:
    """Place each input by the mean size of its effects, mu*, and by their deviation, sigma.

    `result` comes from `uq.morris`, or is a campaign's `results`. The `top` inputs get their names
    and intervals. A field is shown by its aggregates.

    >>> import uqflow as uq
    >>> inputs = uq.Inputs(dict.fromkeys("ab", uq.distribution("uniform", low=0, high=1)))
    >>> runs = uq.evaluate(uq.Model(lambda a, b: 3 * a + b), uq.sample(inputs, 4, design="morris"))
    >>> uq.plot.morris(uq.morris(runs)).get_xlabel()
    'mu* of y'
    """
    found, top = find_result(result, ["mu_star"], output)[0], check_top(top)
    over = " and ".join(found.field_dims("mu_star"))
    stored = [found.overall(name) for name in ("mu_star", "sigma")]
    found = load(found, *stored)
    size, spread = (found.estimate(name).at_peak() for name in stored)
    points = np.column_stack([size.value, spread.value])
    defined = [row for row in found.ranking(stored[0]) if np.isfinite(points[row]).all()]
    ax, named = canvas.axes_for(ax), defined[:top]
    ax.set_xlabel(canvas.literal(f"mu* of {found.title}"))
    ax.set_ylabel(canvas.literal(f"sigma of {found.title}", wrap=40))
    canvas.add_note(
        ax,
        f"the largest {len(named)} of {len(points):,} are named"
        if len(named) < len(defined)
        else "",
        f"each aggregated over {over}" if over else "",
        cautions=canvas.cautions_of(found, points),
    )
    if not defined or not points[defined].any():
        return canvas.say_instead(
            ax, "No input has an effect." if defined else "Sigma is undefined."
        )

    # An interval may be far wider than the points are apart, so it does not set the axes.
    limits = 1.25 * np.maximum(points[defined].max(axis=0), 0.6 * points[defined, 0].max())
    ax.set(xlim=(-0.02 * limits[0], limits[0]), ylim=(-0.04 * limits[1], limits[1]))
    ax.hlines(spread.value[named], size.low[named], size.high[named], canvas.BLUE, alpha=0.3, lw=1)
    ax.vlines(
        size.value[named], spread.low[named], spread.high[named], canvas.BLUE, alpha=0.3, lw=1
    )
    ax.plot(*points.T, "o", color=canvas.BLUE, markersize=5)
    guides = {
        name: ax.axline((0, 0), slope=slope, color=canvas.GREY, linestyle=dashes, linewidth=0.8)
        for name, (slope, dashes) in GUIDES.items()
    }
    canvas.add_legend(ax, guides)
    labels = found.labels("input")
    for first, rows in _neighbours(points / limits, named).items():
        text = canvas.literal(listed([labels[row] for row in rows], 4), canvas.MAX_NAME)
        ax.annotate(text, tuple(points[first]), (5, 4), textcoords="offset points", size="small")
    return ax


def _neighbours(places: np.ndarray, rows: Sequence[int]) -> dict[int, list[int]]:
    """The rows in groups, each under the first of those whose labels would overlap."""
    groups: dict[int, list[int]] = {}
    for row in rows:
        near = (first for first in groups if (np.abs(places[first] - places[row]) < CROWDED).all())
        groups.setdefault(next(near, row), []).append(row)
    return groups
