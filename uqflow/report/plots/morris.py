"""The mu*–sigma plane of a Morris screening."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from uqflow.report.plots import canvas
from uqflow.report.plots.select import check_top, find_result, load

GUIDES = {"sigma = mu*": (1, "--"), "sigma = mu* / 2": (0.5, ":")}
LETTER = np.array([0.016, 0.055])  # its width and height, as shares of the axes
MAX_DESCRIBED = 6
TIERS = 3  # how far a name may be raised, to clear the others


def morris(
    result: xr.Dataset | xr.DataTree,
    *,
    output: str | None = None,
    top: int | None = 12,
    ax: Axes | None = None,
) -> Axes:
    """Plot a Morris screening: each input's `sigma` against its `mu_star`.

    `mu_star` is the mean size of an input's elementary effects, and `sigma` their standard
    deviation. A field is shown by its aggregates.

    Parameters
    ----------
    result
        From `uq.morris`, or a campaign's `results`.
    output
        The output to show; by default the first.
    top
        How many of the leading inputs get their names and confidence intervals, where there is
        room; None for all.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the plot.

    Examples
    --------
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
    ax = canvas.axes_for(ax)
    ax.set_xlabel(canvas.output_label(f"mu* of {found.title}", found))
    ax.set_ylabel(canvas.literal(f"sigma of {found.title}", wrap=canvas.Y_LETTERS))
    cautions = canvas.cautions_of(found, points)
    if not points[defined].any():
        canvas.add_note(ax, cautions=cautions)
        return canvas.say_instead(
            ax, "No input has an effect." if defined else "No sigma is known."
        )

    # An interval may be far wider than the points are apart, so it does not set the axes.
    limits = 1.25 * np.maximum(points[defined].max(axis=0), 0.6 * points[defined, 0].max())
    ax.set(xlim=(-0.02 * limits[0], limits[0]), ylim=(-0.04 * limits[1], limits[1]))
    names = found.labels("input")
    named = _write_names(ax, points, limits, defined[:top], names)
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
    canvas.add_note(
        ax,
        f"{len(named)} of {len(points):,} inputs are named" if len(named) < len(points) else "",
        f"each aggregated over {over}" if over else "",
        _glossary([names[row] for row in named], found.descriptions()),
        cautions=cautions,
    )
    return ax


def _glossary(names: Sequence[str], descriptions: Mapping[str, str]) -> str:
    """What the leading inputs are. Beside their points, descriptions would crowd out the names."""
    texts = (canvas.with_description(name, descriptions, canvas.LEGEND_LETTERS) for name in names)
    return "; ".join([text for text in texts if text not in names][:MAX_DESCRIBED])


def _write_names(
    ax: Axes, points: np.ndarray, limits: np.ndarray, rows: Sequence[int], names: Sequence[str]
) -> list[int]:
    """Name the points for which there is room, and return those."""
    boxes: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for row in rows:
        text = canvas.literal(names[row], canvas.MAX_NAME // 2)
        extent = LETTER * [len(text) + 0.5, 1]
        for tier in range(TIERS):
            corner = points[row] / limits + LETTER * [0.5, 0.4 + 1.01 * tier]
            if not any(
                (corner < b).all() and (a < corner + extent).all() for a, b in boxes.values()
            ):
                boxes[row] = corner, corner + extent
                line = {"arrowstyle": "-", "color": canvas.GREY, "lw": 0.5, "relpos": (0, 0)}
                place = tuple(points[row]), tuple(corner * limits)
                ax.annotate(text, *place, size="small", arrowprops=line if tier else None)
                break
    return list(boxes)
