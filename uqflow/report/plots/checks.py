"""Plots of how far to trust a result: the fit of a PCE, and the approach to a limit."""

from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import dask
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import special

from uqflow.analyses import variable
from uqflow.chaos.predict import predict
from uqflow.core.points import output_names
from uqflow.core.result import Result, extent
from uqflow.core.status import Status
from uqflow.core.text import counted, fixed
from uqflow.designs.catalogue import design_of
from uqflow.errors import UQFlowError, check_choice
from uqflow.report.plots import canvas
from uqflow.report.plots.bars import index_label, main_indices
from uqflow.report.plots.fields import Field
from uqflow.report.plots.reductions import running_moments, thin
from uqflow.report.plots.runs import NO_RUNS, POINTS
from uqflow.report.plots.select import find_result, open_output

MAX_HALVINGS = 7
MIN_RUNS = 16
MAX_LINES = 6


def validation(
    chaos: xr.Dataset | xr.DataTree,
    runs: xr.Dataset | None = None,
    *,
    output: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot what a polynomial chaos expansion (PCE) predicts against what the model gave.

    Up to 2,000 runs are drawn. Runs that the fit never saw are the harder test; on the others,
    trust the cross-validated `q2` rather than R². For a field, `q2` is drawn along the field, and
    R² too if `runs` are given.

    Parameters
    ----------
    chaos
        The PCE: the result of `uq.fit_chaos`, or a campaign's `results`.
    runs
        Runs of the model. They may be left out only for a field.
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
    >>> inputs = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1)})
    >>> model = uq.Model(lambda a: a**3, vectorized=True)
    >>> pce = uq.fit_chaos(uq.evaluate(model, uq.sample(inputs, 16)), inputs, degree=2)
    >>> fresh = uq.evaluate(model, uq.sample(inputs, 64, seed=1))
    >>> uq.plot.validation(pce, fresh).get_xlabel()
    'y, from the model'
    """
    fit, _ = find_result(chaos, ["q2"], output)
    own = fit.data.drop_vars(["output_units", "output_description"], errors="ignore")
    if fit.field_dims("q2"):
        return _field_validation(fit, own, runs, ax)
    opened, label = open_output(runs, fit.output)
    own, thinned = dask.compute(own, thin(opened, POINTS).boxes)
    fit, thinned = Result(own), thinned.item()
    ax = canvas.axes_for(ax)
    ax.set(xlabel=canvas.axis_label(label, "{}, from the model"), ylabel="from the PCE")
    if not thinned.done.count:
        return canvas.say_instead(ax, NO_RUNS)
    x, y = thinned.done.rows[:, :-1], thinned.done.rows[:, -1]
    points = xr.Dataset({"input_x": (("sample", "input"), x)}, {"input": opened.inputs["names"]})
    predicted = predict(own, points)[fit.output].values
    ax.scatter(y, predicted, s=10, alpha=0.5, linewidths=0, color=canvas.BLUE, rasterized=True)
    ax.plot([y.min(), y.max()], [y.min(), y.max()], color=canvas.INK, linewidth=0.8)
    r2 = 1 - np.mean((predicted - y) ** 2) / y.var() if np.ptp(y) else np.nan
    scores = f"q2 = {fixed(float(fit.data['q2']), 5)}\nR² = {fixed(r2, 5)}"
    ax.text(0.03, 0.97, scores.replace("NaN", "undefined"), transform=ax.transAxes, va="top")
    shown = (f"{len(y):,} of " if len(y) < thinned.done.count else "") + counted(
        thinned.done.count, "run"
    )
    canvas.add_note(ax, shown, thinned.left_out, cautions=fit.notes("warning")[:1])
    return ax


def _field_validation(
    fit: Result, chaos: xr.Dataset, runs: xr.Dataset | None, ax: Axes | None
) -> Axes:
    dims = fit.field_dims("q2")
    field, scores = Field(fit.data["q2"], dims), {"q2": fit.data["q2"]}
    if runs is not None:
        y = runs[check_choice("output", fit.output, output_names(runs))]
        y = y.where(runs["run_status"] == Status.DONE) if "run_status" in runs else y
        error, variance = (predict(chaos, runs)[fit.output] - y) ** 2, y.var("sample")
        scores["R² at the runs"] = 1 - error.mean("sample") / variance.where(variance > 0)
    values = dask.compute(*(score.transpose(*dims).data for score in scores.values()))
    ax = canvas.axes_for(ax)
    field.frame(ax)
    canvas.add_note(ax, cautions=canvas.cautions_of(fit, values[0]))
    # Rounding noise in a perfect fit is not magnified, and one hopeless cell hides no others.
    least = float(np.clip(np.nan_to_num(extent(np.array(values))[0]), -1, 0.99))
    if field.is_map:
        label = canvas.output_label(
            f"{list(scores)[-1]} of {fit.output}", fit, wrap=canvas.Y_LETTERS
        )
        field.paint(ax, values[-1].ravel(), label, vmin=least, vmax=1)
        return ax
    ax.set_ylim(least - 0.05 * (1 - least), 1 + 0.05 * (1 - least))
    lines = zip(scores, values, canvas.PALETTE, strict=False)
    canvas.add_legend(ax, {name: field.line(ax, v.ravel(), colour) for name, v, colour in lines})
    ax.ticklabel_format(axis="y", useOffset=False)
    label = f"variance of {fit.output} explained"
    ax.set_ylabel(canvas.output_label(label, fit, wrap=canvas.Y_LETTERS))
    return ax


def convergence(
    runs: xr.Dataset,
    *,
    statistic: Literal["mean", "std"] | Callable[[xr.Dataset], xr.Dataset] = "mean",
    output: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot an estimate, with its confidence interval, as the number of runs grows.

    The mean and the standard deviation have the 95% confidence interval of plain Monte Carlo
    sampling, which a Sobol' design usually beats.

    Parameters
    ----------
    runs
        The runs of a sample, or those that the analysis in `statistic` takes.
    statistic
        "mean" or "std". Or an analysis that gives indices, such as `uq.pcc` or
        `lambda runs: uq.sobol(uq.fit_chaos(runs, inputs, degree=3))`, which is applied to all the
        runs, the first half, the first quarter, and so on.
    output
        The output to show; by default the first that suits the plot.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the plot.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1)})
    >>> runs = uq.evaluate(uq.Model(lambda a: 4 * a, vectorized=True), uq.sample(inputs, 1024))
    >>> uq.plot.convergence(runs).lines[0].get_xydata()[-1].round(2).tolist()
    [1024.0, 2.0]
    """
    if callable(statistic):
        return _index_convergence(runs, statistic, output, ax)
    check_choice("statistic", statistic, ["mean", "std"])
    opened, label = open_output(runs, output, sample=True)
    steps = [step for step in running_moments(opened) if step.count > 1]
    ax = canvas.axes_for(ax)
    ax.set(
        xlabel="runs", ylabel=canvas.axis_label(label, statistic + " of {}", wrap=canvas.Y_LETTERS)
    )
    if not steps:
        return canvas.say_instead(ax, "Fewer than two runs are done.")
    n = np.array([step.count for step in steps])
    mean, second, fourth = np.hstack([[s.mean, s.central(2), s.central(4)] for s in steps])
    std, half_width = np.sqrt(second * n / (n - 1)), special.stdtrit(n - 1, 0.975) / np.sqrt(n)
    value, low, high = mean, mean - half_width * std, mean + half_width * std
    if statistic == "std":
        kurtosis = np.divide(fourth, second**2, out=np.ones(len(n)), where=second**2 > 0)
        factor = np.exp(half_width * np.sqrt(kurtosis - (n - 3) / (n - 1)) / 2)
        value, low, high = std, std / factor, std * factor
    key = {
        "estimate": ax.plot(n, value, color=canvas.BLUE)[0],
        "95% confidence interval": ax.fill_between(
            n, low, high, color=canvas.BLUE, alpha=0.2, linewidth=0
        ),
        "with all runs": ax.axhline(value[-1], color=canvas.INK, linewidth=0.8, linestyle="--"),
    }
    ax.margins(x=0)
    canvas.count_ticks(ax)
    canvas.add_legend(ax, key)
    return ax


def _index_convergence(
    runs: xr.Dataset, analysis: Callable[..., xr.Dataset], output: str | None, ax: Axes | None
) -> Axes:
    whole, name = find_result(analysis(runs), list(main_indices()), output)
    name, block, size = whole.overall(name), design_of(runs).block, runs.sizes["sample"]
    if whole.field_dims(name):
        raise UQFlowError(
            f"output: {name} of a field has no aggregate; pick a point with runs.isel"
        )
    found = {size: whole}
    for halvings in range(1, MAX_HALVINGS):
        if (count := (size // block >> halvings) * block) >= MIN_RUNS * block:
            with suppress(UQFlowError):  # too few runs for this analysis
                part = analysis(runs.isel(sample=slice(count)))
                found[count] = find_result(part, [name], whole.output)[0]
    sizes = sorted(found)
    wanted = [each for each in (name, f"{name}_low", f"{name}_high") if each in whole]
    results = [Result(data) for data in dask.compute(*(found[n].data[wanted] for n in sizes))]
    value, low, high = np.concatenate([result.estimate(name) for result in results], axis=2)

    ax, key = canvas.axes_for(ax), {}
    labels = whole.labels(str(whole.label_dim(name)))
    for row, colour in zip(results[-1].ranking(name)[:MAX_LINES], canvas.PALETTE, strict=False):
        (key[labels[row]],) = ax.plot(sizes, value[row], "o-", color=colour, markersize=3)
        ax.fill_between(sizes, low[row], high[row], color=colour, alpha=0.18, linewidth=0)
    plain = name.removesuffix("_aggregated")
    ax.set_ylabel(f"{variable(plain).heading}\n{index_label(plain, whole, canvas.Y_LETTERS)}")
    canvas.count_ticks(ax)
    canvas.add_input_legend(ax, key, whole)
    return ax
