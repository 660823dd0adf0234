"""Partial correlations of each output with each input, on values or on ranks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from uqflow.core.analysis import Analysis, Figure, Ranking, Variable
from uqflow.core.columns import notes
from uqflow.core.failures import Failed
from uqflow.core.graph import Arrays
from uqflow.core.intervals import bounded
from uqflow.core.points import input_coords
from uqflow.designs.runs import open_for
from uqflow.errors import check_level
from uqflow.sensitivity.kernels.partial_correlation import Correlations, correlations
from uqflow.sensitivity.ranks import ranked
from uqflow.sensitivity.regressors import Regressors, Sums, merge_sums

LOW_R2 = 0.7
ON_VALUES = {"partial": "pcc", "slope": "src", "plain": "pearson", "r2": "r2"}
ON_RANKS = {"partial": "prcc", "slope": "srrc", "plain": "spearman", "r2": "r2"}


def pcc(
    runs: xr.Dataset,
    *,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
    level: float = 0.95,
) -> xr.Dataset:
    """Partial correlation coefficients (PCC): each input's linear effect, the others held fixed.

    The inputs may be correlated. The ranking assumes a nearly linear model, and an R² below 0.7
    warns; the confidence intervals hold for any model. It makes no model run, and reads the runs
    once.

    Parameters
    ----------
    runs
        A sample, from `evaluate`, `read_table` or a campaign. It needs two more runs than inputs;
        ten for each input is a fair start.
    outputs
        The outputs to analyse; all by default. It is needed where they differ in shape.
    failed
        Whether to "refuse" failed runs, or "drop" them.
    level
        The level of the confidence intervals.

    Returns
    -------
    xarray.Dataset
        Over `output`, `input` and a field's own dimensions: `pcc`, `src` (the standardised
        regression coefficient), `pearson` and `ranking` (1 for the PCC that is largest in size).
        `r2`, which has no `input`, is the share of the variance that a linear fit explains. All but
        the ranking have `_low` and `_high`.

    Raises
    ------
    FailedRunsError
        On computing, if runs failed and `failed` is "refuse".

    References
    ----------
    - Helton, J. C. and Davis, F. J. (2003). Latin hypercube sampling and the propagation of
      uncertainty in analyses of complex systems. Reliability Engineering & System Safety 81, 23–69.
    - Marino, S., Hogue, I. B., Ray, C. J. and Kirschner, D. E. (2008). A methodology for performing
      global uncertainty and sensitivity analysis in systems biology. Journal of Theoretical Biology
      254(1), 178–196.

    Examples
    --------
    The output has the standard deviation 5, so the SRCs are 3 / 5 and −4 / 5:

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({name: uq.distribution("normal", mean=0, std=1) for name in "ab"})
    >>> model = uq.Model(lambda a, b: 3 * a - 4 * b, vectorized=True)
    >>> result = uq.pcc(uq.evaluate(model, uq.sample(inputs, 1024))).compute()
    >>> result["pcc"].values.round(6), result["src"].values.round(1), result["ranking"].values
    (array([[ 1., -1.]]), array([[ 0.6, -0.8]]), array([[2., 1.]]))
    """
    return _analyse(PCC, runs, ON_VALUES, outputs, failed, check_level(level))


def prcc(
    runs: xr.Dataset,
    *,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
    level: float = 0.95,
) -> xr.Dataset:
    """Partial rank correlation coefficients (PRCC): `pcc` on exact ranks, with ties averaged.

    The ranking assumes a model that is monotonic in each input. It makes no model run. Ranking a
    column takes one task about 40 bytes a run.

    Parameters
    ----------
    runs
        A sample, from `evaluate`, `read_table` or a campaign. It needs two more runs than inputs.
    outputs
        The outputs to analyse; all by default. It is needed where they differ in shape.
    failed
        Whether to "refuse" failed runs, or "drop" them.
    level
        The level of the confidence intervals.

    Returns
    -------
    xarray.Dataset
        Over `output`, `input` and a field's own dimensions: `prcc`, `srrc` (the standardised rank
        regression coefficient), `spearman` and `ranking` (1 for the PRCC that is largest in size).
        `r2`, which has no `input`, is that of the regression on ranks. All but the ranking have
        `_low` and `_high`.

    Raises
    ------
    FailedRunsError
        On computing, if runs failed and `failed` is "refuse".

    References
    ----------
    - Helton, J. C. and Davis, F. J. (2003). Latin hypercube sampling and the propagation of
      uncertainty in analyses of complex systems. Reliability Engineering & System Safety 81, 23–69.
    - Marino, S., Hogue, I. B., Ray, C. J. and Kirschner, D. E. (2008). A methodology for performing
      global uncertainty and sensitivity analysis in systems biology. Journal of Theoretical Biology
      254(1), 178–196.

    Examples
    --------
    The exponent has the correlations ρ = 0.6 and −0.8 with the inputs, so Spearman's are 6
    arcsin(ρ / 2) / π:

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({name: uq.distribution("normal", mean=0, std=1) for name in "ab"})
    >>> model = uq.Model(lambda a, b: 2 ** (3 * a - 4 * b), vectorized=True)
    >>> result = uq.prcc(uq.evaluate(model, uq.sample(inputs, 4096))).compute()
    >>> result["spearman"].values.round(2), result["ranking"].values
    (array([[ 0.58, -0.79]]), array([[2., 1.]]))
    """
    return _analyse(PRCC, runs, ON_RANKS, outputs, failed, check_level(level))


def _analyse(
    analysis: Analysis,
    runs: xr.Dataset,
    names: dict[str, str],
    outputs: Sequence[str] | None,
    failed: Failed,
    level: float,
) -> xr.Dataset:
    opened = open_for(analysis, runs, outputs, failed)
    regressors = Regressors.of(opened, analysis.name)
    opened = opened.in_tall_blocks(summary_rows=4 * regressors.folds * regressors.count)
    if names is ON_RANKS:
        y = ranked(opened.y, opened.status)
        y = y.rechunk({1: -1}) if len(opened.columns.tiles) == 1 else y
        opened = replace(opened, y=y, columns=replace(opened.columns, tiles=y.chunks[1]))
        rows = [opened.ids, ranked(opened.x, opened.status)]
        rows += [opened.x] if regressors.categories else []
        sums = opened.reduce(regressors.summarise_ranks, merge_sums, rows=rows)
    else:
        sums = opened.reduce(regressors.summarise, merge_sums, rows=[opened.ids, opened.x])
    variables: dict[str, Sequence[str]] = dict.fromkeys([*names.values(), "ranking"], ("input",))
    method = "grouped jackknife with reranking" if names is ON_RANKS else "grouped jackknife"
    methods = dict.fromkeys(names.values(), f"{method}, on Fisher's z scale")
    return opened.result(
        sums.then(partial(_finish, regressors, names, level)),
        variables | {"r2": ()},
        input_coords(opened.inputs),
        intervals=methods | {names["slope"]: method},
        level=level,
    )


def _finish(regressors: Regressors, names: dict[str, str], level: float, merged: Sums) -> Arrays:
    sums, bins = merged
    inputs = len(regressors.names)
    hidden = np.arange(regressors.count) >= inputs
    hidden[list(regressors.categories)] = True
    found = correlations(sums, bins, hidden, level)

    def by_column(values: np.ndarray) -> np.ndarray:
        return values if values.ndim == 1 else values[:inputs].T

    result = {"ranking": by_column(found.estimates["ranking"])}
    for key, name in names.items():
        interval = [by_column(bound) for bound in found.intervals[key]]
        result |= bounded(name, by_column(found.estimates[key]), interval)
    width = len(found.flat)
    result["reason"] = notes(width, *_reasons(regressors, found, int(sums.counts.sum())))
    result["warning"] = notes(width, *_warnings(regressors, found, names is ON_RANKS))
    return result


def _reasons(regressors: Regressors, found: Correlations, runs: int) -> list[tuple[ArrayLike, str]]:
    cases: list[tuple[ArrayLike, str]] = [(found.flat, "the output does not vary")]
    if found.runs_needed:
        cases.append((True, f"the regression needs {found.runs_needed:,} runs, not {runs:,}"))
    if which := regressors.named(found.constant):
        cases.append((True, f"{which}: constant over the runs"))
    if which := regressors.named(found.collinear):
        cases.append((True, f"{which}: duplicated, or a linear function of the other inputs"))
    if which := ", ".join(regressors.names[at] for at in regressors.categories):
        cases.append((True, f"{which}: a category has no order; it is held fixed, but not ranked"))
    for at in np.flatnonzero(found.idle.any(axis=1)):
        text = "no effect, in a fit that is exact without it, so its partial correlation is 0 / 0"
        cases.append((found.idle[at], f"{regressors.names[at]}: {text}"))
    lost = np.zeros_like(found.flat)
    for name, bounds in found.intervals.items():
        lost |= np.atleast_2d(np.isnan(bounds[0]) & ~np.isnan(found.estimates[name])).any(axis=0)
    return [*cases, (lost, "some estimates rest on too few runs to have an interval")]


def _warnings(
    regressors: Regressors, found: Correlations, ranks: bool
) -> list[tuple[ArrayLike, str]]:
    r2 = found.estimates["r2"]
    figure = f"{np.floor(100 * r2[0]) / 100:.2f}" if len(r2) == 1 else f"below {LOW_R2}"
    shape, other = ("monotonic", "") if ranks else ("linear", ", or by PRCC if its R² is high")
    text = (
        f"R² is {figure}: the model is far from {shape}, so the ranking may mislead; go by "
        f"the indices of a PCE that fits{other}"
    )
    cases: list[tuple[ArrayLike, str]] = [(r2 < LOW_R2, text)]
    for name, levels in regressors.labels.items():
        if len(levels) == 2 and levels != [False, True]:
            text = f"a positive sign means a higher output at {levels[1]!r} than at {levels[0]!r}"
            cases.append((True, f"{name} is a category: {text}"))
    return cases


def _variables(*written: str) -> tuple[Variable, ...]:
    coefficients = (Variable(name.lower(), "coefficient", name) for name in written)
    return (*coefficients, Variable("r2", written="R2"))


PCC = Analysis(
    "pcc",
    "Partial correlation",
    pcc,
    _variables("PCC", "SRC", "Pearson"),
    ranking=Ranking("pcc", ("pcc", "src"), place=50, method="partial correlations"),
    figures=(Figure("How linearly the output follows an input, with the others taken out."),),
    summary="The correlation of an input with the output, once the linear effect of the other "
    "inputs is removed (PCC), beside standardised regression coefficients (SRC).",
)
PRCC = Analysis(
    "prcc",
    "Partial rank correlation",
    prcc,
    _variables("PRCC", "SRRC", "Spearman"),
    ranking=Ranking("prcc", ("prcc", "srrc"), place=40, method="partial rank correlations"),
    figures=(
        Figure("How steadily the output rises or falls with an input, with the others taken out."),
    ),
    summary="Partial correlation of the ranks (PRCC), which also suits a curved but monotonic "
    "response.",
)
