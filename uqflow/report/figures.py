"""The report's figures: which plots apply, their captions, and each as an image."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import matplotlib.style
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from uqflow.analyses import by_trust
from uqflow.core.analysis import Analysis
from uqflow.core.result import Result
from uqflow.designs.catalogue import design_of
from uqflow.errors import UQFlowError
from uqflow.inputs.fit import Fit
from uqflow.report.plots import bars, canvas, checks, fields, fitted
from uqflow.report.plots import runs as of_runs
from uqflow.report.plots.select import own_plot
from uqflow.report.results import is_constant, is_overruled

MAX_PANELS = 12
MAX_BARS = 15
MAX_SUBSETS = 10
# Text stays text, in the reader's own font, and the same study gives the same bytes.
STYLE = {"svg.fonttype": "none", "svg.hashsalt": "uqflow", "axes.edgecolor": canvas.GREY}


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


def pictures(
    output: str, results: Mapping[str, Result], runs: xr.Dataset | None, *, is_sample: bool = True
) -> list[Picture]:
    if is_constant(results):
        return []
    plans = list(_index_plans(results))
    if runs is not None and output in runs:
        with suppress(UQFlowError):  # a design from a later release
            plans += _run_plans(output, results, runs, is_sample)
    return _drawn(plans)


def fit_pictures(name: str, description: str, fit: Fit) -> list[Picture]:
    label = canvas.above(canvas.literal(name), description, canvas.X_LETTERS)
    caption = "The choice, and as dashes any runners-up, over a histogram of the data."
    tails = "The same distributions, and the data by rank. The ends show how the tails fit."
    return _drawn(
        [
            _Plan("Density", caption, partial(fitted.density, fit, label)),
            _Plan("Probability plot", tails, partial(fitted.quantiles, fit, label)),
        ]
    )


def _drawn(plans: list[_Plan]) -> list[Picture]:
    # The page states the warnings itself, and the browser has the glyphs that matplotlib lacks.
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return [_draw(plan) for plan in sorted(plans, key=lambda plan: plan.panels > 0)]


def _index_plans(results: Mapping[str, Result]) -> Iterator[_Plan]:
    shown = [each for each in by_trust() if each.name in results]
    if is_overruled(results):
        shown = [each for each in shown if not _is_withheld(each, results[each.name])]
        shown.sort(key=lambda each: not (each.first_order and each.reads == "runs"))
    for position, analysis in enumerate(shown):
        result, ranking = results[analysis.name], analysis.ranking
        for figure in [each for each in analysis.figures if each.applies(result)]:
            title = figure.title or analysis.title
            if figure.plot:
                yield _Plan(title, figure.caption, partial(own_plot(figure.plot), result.data))
            elif ranking:
                names = figure.bars or ranking.bars
                is_main = ranking.variable in names
                rank_by, top = (ranking.variable, MAX_BARS) if is_main else (names[-1], MAX_SUBSETS)
                rows = min(top, result.data.sizes[str(result.label_dim(rank_by))])
                height = max(bars.height_for(rows, max(2, len(names))), 3)
                plot = partial(bars.ranked_bars, result, names, rank_by, top)
                yield _Plan(title, figure.caption, plot, height)
        if not position and ranking and result.field_dims(ranking.variable):
            plot = partial(fields.field_indices, result.data)
            yield _Plan(
                f"{analysis.title} along the field", "Where in the field each input matters.", plot
            )


def _is_withheld(analysis: Analysis, result: Result) -> bool:
    return bool(analysis.ranking and result.data[analysis.ranking.variable].isnull().all())


def _run_plans(
    output: str, results: Mapping[str, Result], runs: xr.Dataset, is_sample: bool
) -> Iterator[_Plan]:
    kind = design_of(runs).kind
    is_sample &= kind == "sample"
    chaos = results["chaos"].data if "chaos" in results else None
    if runs[output].ndim > 1:
        stored = [results[name].data for name in ("quantiles", "moments") if name in results]
        source = next((data for data in stored if data.sizes.get("quantile") != 1), runs)
        if source is not runs or is_sample:
            plot = partial(fields.band, source, output=output)
            yield _Plan("Spread along the field", "How far the field varies between runs.", plot)
        if chaos is not None and np.isfinite(chaos["q2"]).any():
            caption = "The share of the variance that the PCE predicts at runs left out of it."
            yield _Plan("Fit of the surrogate", caption, partial(checks.validation, chaos))
        runs = _most_varied_point(output, results.get("moments"), runs)
    elif chaos is not None:
        caption = "Points on the line are runs that the PCE reproduces."
        yield _Plan("Fit of the surrogate", caption, partial(checks.validation, chaos, runs))
    if is_sample:
        plot = partial(of_runs.distribution, runs, output=output)
        yield _Plan("Distribution", "The runs that are done, by their value.", plot)
        caption = "How the mean settles as runs are added, with the interval of random sampling."
        yield _Plan("Convergence", caption, partial(checks.convergence, runs, output=output))
    # Among chosen points, an input shows trends that belong to the others.
    if kind != "chosen" and (count := runs.sizes.get("input", 0)):
        caption = (
            f"Up to {of_runs.POINTS:,} runs, and their median in orange. Any red mark along the "
            "top is a failed run."
        )
        caption += f" The {MAX_PANELS} clearest of {count} inputs." if count > MAX_PANELS else ""
        plot = partial(of_runs.scatter, runs, output=output)
        yield _Plan("Against each input", caption, plot, panels=min(count, MAX_PANELS))


def _most_varied_point(output: str, moments: Result | None, runs: xr.Dataset) -> xr.Dataset:
    sizes = {dim: size for dim, size in runs[output].sizes.items() if dim != "sample"}
    bare = [dim for dim in sizes if dim not in runs.coords]
    runs = runs.assign_coords({f"{dim} position": (dim, np.arange(sizes[dim])) for dim in bare})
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
