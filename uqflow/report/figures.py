"""The report's figures for one output: which plots apply, their captions, and each as an image."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import matplotlib.style
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from uqflow.core.result import Result, is_constant
from uqflow.errors import UQFlowError
from uqflow.report.plots import bars, canvas, checks, fields
from uqflow.report.plots import runs as of_runs
from uqflow.report.plots.select import is_sample
from uqflow.report.tables import SHOWN

MAX_PANELS = 12
MAX_BARS = 15
MAX_SUBSETS = 10
VISIBLE_SHARE = 0.005
# Text stays text, in the reader's own font, and the same study gives the same bytes.
STYLE = {"svg.fonttype": "none", "svg.hashsalt": "uqflow", "axes.edgecolor": canvas.GREY}
CAPTIONS = {
    "sobol": "First order is an input's share of the variance on its own; total order adds its "
    "interactions.",
    "shapley": "The effects sum to 1. Full first order includes what an input carries by "
    "correlation; independent total is what no other input can explain.",
    "ancova": "Each index is the sum of a part due to the input's own term and a part due to its "
    "correlation with the others.",
    "prcc": "How steadily the output rises or falls with an input, with the others taken out.",
    "pcc": "How linearly the output follows an input, with the others taken out.",
    "taylor": "Shares of the variance of the model, linearised at the mean of the inputs.",
    "moment_indices": "Which inputs make the distribution lopsided, and which give it its tails.",
}


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str  # or, without a source, why there is no picture
    source: str = ""
    wide: bool = False


@dataclass(frozen=True)
class _Plan:
    title: str
    caption: str
    plot: Callable[..., object]  # takes `ax=`
    height: float = canvas.SIZE[1]
    panels: int = 0


def pictures(output: str, analyses: Mapping[str, Result], runs: xr.Dataset | None) -> list[Picture]:
    if is_constant(analyses):
        return []
    plans = list(_index_plans(analyses))
    if runs is not None and output in runs:
        plans += _run_plans(output, analyses, runs)
    # The page states the warnings itself, and the browser has the glyphs that matplotlib lacks.
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return [_draw(plan) for plan in sorted(plans, key=lambda plan: plan.panels > 0)]


def _index_plans(analyses: Mapping[str, Result]) -> Iterator[_Plan]:
    special = {"ancova": bars.ancova, "moment_indices": bars.moment_indices}
    for position, analysis in enumerate(name for name in CAPTIONS if name in analyses):
        data, title = analyses[analysis].data, SHOWN[analysis][0]
        top = MAX_SUBSETS if analysis == "moment_indices" else MAX_BARS
        rows = data.sizes["subset" if analysis in special else "input"]
        series = 3 if analysis in ("ancova", "shapley") else 2
        height = max(bars.height_for(min(rows, top), series), 3)
        plot = partial(special.get(analysis, bars.indices), data, top=top)
        yield _Plan(title, CAPTIONS[analysis], plot, height)
        if "interaction" in data and _has_interactions(analyses[analysis]):
            caption = "A subset holds the variance that its inputs cause only together."
            plot = partial(bars.indices, data, variable="interaction", top=MAX_SUBSETS)
            yield _Plan("Sobol' indices of subsets", caption, plot)
        main = next((name for name in bars.MAIN_INDICES if name in data), None)
        if not position and main and analyses[analysis].field_dims(main):
            caption = "Where in the field each input matters."
            yield _Plan(f"{title} along the field", caption, partial(fields.field_indices, data))


def _has_interactions(result: Result) -> bool:
    joint = result.estimate(result.overall("interaction")).value[result.count_singles() :]
    return bool((joint >= VISIBLE_SHARE).any())


def _run_plans(output: str, analyses: Mapping[str, Result], runs: xr.Dataset) -> Iterator[_Plan]:
    chaos = analyses["chaos"].data if "chaos" in analyses else None
    if runs[output].ndim > 1:
        stored = [analyses[name].data for name in ("quantiles", "moments") if name in analyses]
        source = next((data for data in stored if data.sizes.get("quantile") != 1), runs)
        if source is not runs or is_sample(runs):
            plot = partial(fields.band, source, output=output)
            yield _Plan("Spread along the field", "How far the field varies between runs.", plot)
        if chaos is not None and np.isfinite(chaos["q2"]).any():
            caption = "The share of the variance that the chaos predicts at runs left out of it."
            yield _Plan("Fit of the chaos", caption, partial(checks.validation, chaos))
        runs = _most_varied_point(output, analyses.get("moments"), runs)
    elif chaos is not None:
        caption = "Points on the line are runs that the chaos reproduces."
        yield _Plan("Fit of the chaos", caption, partial(checks.validation, chaos, runs))
    if is_sample(runs):
        plot = partial(of_runs.distribution, runs, output=output)
        yield _Plan("Distribution", "The runs that are done, by their value.", plot)
        caption = "How the mean settles as runs are added, with the interval of random sampling."
        yield _Plan("Convergence", caption, partial(checks.convergence, runs, output=output))
    if count := runs.sizes.get("input", 0):
        caption = (
            f"Up to {of_runs.POINTS:,} runs, and their median in orange. Any red mark along the "
            "top is a failed run."
        )
        caption += f" The {MAX_PANELS} clearest of {count} inputs." if count > MAX_PANELS else ""
        plot = partial(of_runs.scatter, runs, output=output)
        yield _Plan("Against each input", caption, plot, panels=min(count, MAX_PANELS))


def _most_varied_point(output: str, moments: Result | None, runs: xr.Dataset) -> xr.Dataset:
    sizes = {dim: size for dim, size in runs[output].sizes.items() if dim != "sample"}
    runs = runs.assign_coords({dim: runs[dim] for dim in sizes})
    if moments is None:
        return runs.isel({dim: size // 2 for dim, size in sizes.items()})
    variance = moments.data["variance"].transpose(*sizes).fillna(0).values
    return runs.isel(
        dict(zip(sizes, np.unravel_index(variance.argmax(), variance.shape), strict=True))
    )


def _draw(plan: _Plan) -> Picture:
    figure = Figure((canvas.SIZE[0], plan.height), layout="constrained")
    try:
        plan.plot(ax=of_runs.grid(figure, plan.panels) if plan.panels else figure.add_subplot())
    except UQFlowError as refusal:
        return Picture(plan.title, f"Not drawn: {refusal}")
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
    return Picture(plan.title, plan.caption, source, wide=plan.panels > 2)
