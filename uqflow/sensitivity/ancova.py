"""ANCOVA: variance shares of correlated inputs, from a chaos and a sample of the inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from uqflow.chaos.comparison import extent_of, far_outside, join_extents
from uqflow.chaos.expansion import NO_VARIANCE, ChaosLike, open_chaos
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import FitError
from uqflow.chaos.kernels.fit_effect import fit_effect, unexplained_share
from uqflow.chaos.kernels.log_integrals import Integrals
from uqflow.chaos.kernels.surrogate import Surrogate
from uqflow.chaos.results import subset_coords, subsets_up_to, why_undefined
from uqflow.core.analysis import Analysis, Figure, Ranking, Variable
from uqflow.core.columns import notes
from uqflow.core.graph import Arrays, per_tile, reduce_rows
from uqflow.core.inputs_record import InputsRecord
from uqflow.core.intervals import by_kind
from uqflow.core.kernels import jackknife
from uqflow.core.points import PointsLike, as_points, floor_power_of_two, is_in_order, run_ids
from uqflow.designs.catalogue import design_of
from uqflow.designs.sample import sample
from uqflow.designs.seeded import MAX_RUNS
from uqflow.errors import UQFlowError, check_integer, check_level
from uqflow.inputs.joint import Inputs
from uqflow.sensitivity.collinearity import hidden_margins, too_collinear
from uqflow.sensitivity.findings import effect_of_correlation
from uqflow.sensitivity.kernels.ancova import Parts, indices, log_sums, truncation, variance

KINDS = ("ancova", "uncorrelated", "correlated")
FOLDS = 16
PILOT_POINTS, LOG_PILOT_POINTS = 2048, 512
SAMPLING = "jackknife over the sample"
STUDY_SIZE = 2**17


def ancova(
    chaos: ChaosLike,
    design: PointsLike,
    *,
    order: int = 1,
    outputs: Sequence[str] | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """ANCOVA indices: split the variance of each output among inputs that may be correlated.

    Only a polynomial chaos expansion (PCE) is evaluated, so it costs no model run. The PCE may have
    been fitted on independent or correlated runs; at a strong correlation only independent ones
    tell its terms apart, which the confidence intervals allow for. The indices of all subsets sum
    to 1, and one may lie outside [0, 1].

    Parameters
    ----------
    chaos
        The PCE: the result of `fit_chaos`, or a stored one such as `campaign.results["chaos/y"]`.
    design
        An equally weighted sample of the correlated inputs: the result of `uq.sample` or
        `uq.read_table`, a DataFrame, or an array (point, input).
    order
        The most inputs in a subset.
    outputs
        The outputs to analyse; all by default. It is needed where they differ in shape.
    level
        The level of the confidence intervals.

    Returns
    -------
    xarray.Dataset
        With Y the whole PCE, and h_u its terms whose inputs are exactly the subset u:
        `ancova` = Cov(Y, h_u) / Var(Y), `uncorrelated` = Var(h_u) / Var(Y), and their difference
        `correlated`, over `output`, `subset` and a field's own dimensions. A field also gets
        `ancova_aggregated` and so on. `_low` and `_high` allow for the size of the sample and for
        the error of a regression fit.

    References
    ----------
    - Caniou, Y. (2012). Global sensitivity analysis for nested and multiscale modelling. PhD
      thesis, Blaise Pascal University, Clermont II.

    Examples
    --------
    With ρ = −0.9, the indices are (1 + 2ρ) / (5 + 4ρ) and (4 + 2ρ) / (5 + 4ρ):

    >>> import uqflow as uq
    >>> normal = uq.distribution("normal", mean=0, std=1)
    >>> inputs = uq.Inputs({"a": normal, "b": normal}, pearson={("a", "b"): -0.9})
    >>> model = uq.Model(lambda a, b: a + 2 * b, vectorized=True)
    >>> pce = uq.fit_chaos(uq.evaluate(model, uq.sample(inputs, 32)), inputs, degree=1)
    >>> uq.ancova(pce, uq.sample(inputs, 2**14))["ancova"].values.round(2)
    array([[-0.57,  1.57]])
    """
    level = check_level(level)
    opened = open_chaos(chaos, outputs=outputs)
    subsets = subsets_up_to(len(opened.names), order)
    points = _open_sample(design, opened.inputs)
    active = opened.surrogates.then(_active).merged(_join_active)
    plan = active.then(partial(_plan, subsets, sum(opened.columns.tiles)))
    rows = [points.ids, points.x]
    shared = reduce_rows(
        partial(_summarise, opened.names, points.block), _add, given=[plan], rows=rows
    )
    given = [plan, opened.surrogates]
    own = reduce_rows(partial(_sum_parts, points.block), _add, given=given, rows=rows)
    pilot = per_tile(np.asarray, points.pilot)
    finish = partial(_finish, level, opened.names)
    finished = opened.surrogates.then(finish, plan, shared, own, pilot, opened.of_inputs)
    far = shared.then(partial(_far_outside, opened.names), opened.of_inputs)
    coords = subset_coords(opened.inputs, subsets)
    variables = dict.fromkeys(KINDS, ("subset",))
    result = opened.result(
        finished, variables, coords, level=level, sampling=SAMPLING, warnings=[far]
    )
    return result.assign_attrs(size=len(points.x))


def ancova_of_inputs(
    chaos: ChaosLike,
    inputs: Inputs,
    *,
    order: int = 1,
    size: int = STUDY_SIZE,
    seed: int = 1,
    outputs: Sequence[str] | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """`ancova` in a study, which draws the sample itself."""
    design = sample(inputs, check_integer("size", size, 2, MAX_RUNS), seed=seed)
    return ancova(chaos, design, order=order, outputs=outputs, level=level)


@dataclass(frozen=True)
class _Sample:
    x: da.Array
    ids: da.Array
    pilot: da.Array  # a few typical points, enough to tell how the fit's error matters
    block: int  # consecutive points that share a fold; 0 if points are dealt out at random


@dataclass(frozen=True)
class _Plan:
    active: np.ndarray
    parts: Parts
    by_gram: bool
    subsets: list[tuple[int, ...]]


def _open_sample(design: PointsLike, inputs: InputsRecord) -> _Sample:
    if hasattr(design, "marginals"):
        raise UQFlowError("design: must be points, not Inputs; pass uq.sample(inputs, 2**17)")
    labelled = (
        design if isinstance(design, xr.Dataset) and "sample" in design.dims else xr.Dataset()
    )
    kind = design_of(labelled)
    if kind.kind != "sample" or kind.block > 1:
        raise UQFlowError(
            f"design: a {kind.name} design is not a plain sample of the inputs; pass "
            "uq.sample(inputs, 2**17), which costs no model run"
        )
    x = as_points(design, inputs["names"], categories=inputs["labels"])
    size = len(x)
    if size < 2:
        raise UQFlowError("design: has 1 point, and a variance needs many; pass uq.sample(...)")
    ids = run_ids(labelled, x.chunks[0])
    generated = kind.generated and is_in_order(labelled)
    if generated or size <= PILOT_POINTS:
        pilot = x[:PILOT_POINTS]
    else:  # a user's own points may be sorted
        pilot = x[np.sort(np.random.default_rng(0).choice(size, PILOT_POINTS, replace=False))]
    # A stretch of a low-discrepancy sequence is evenly spread itself, and a random pick is not.
    even = generated and kind.low_discrepancy
    return _Sample(x, ids, pilot.rechunk(-1), floor_power_of_two(size / FOLDS) if even else 0)


def _active(surrogate: Surrogate) -> tuple[Basis, np.ndarray]:
    return surrogate.basis, surrogate.active


def _join_active(left: tuple[Basis, np.ndarray], right: tuple[Basis, np.ndarray]) -> tuple:
    return left[0], np.union1d(left[1], right[1])


def _plan(subsets: list[tuple[int, ...]], columns: int, terms: tuple[Basis, np.ndarray]) -> _Plan:
    basis, active = terms[0], terms[0].with_parents(terms[1])
    parts = Parts.of(basis.select(active), subsets)
    return _Plan(active, parts, parts.gram_is_cheaper(columns), subsets)


def _folds(block: int, ids: np.ndarray) -> list[np.ndarray]:
    # By a hash: dealt out evenly, sorted points would make the folds more alike than chance does.
    fold = (ids // block if block else pd.util.hash_array(ids)) % FOLDS
    return [np.flatnonzero(fold == each) for each in range(FOLDS)]


def _summarise(names: list[str], block: int, plan: _Plan, ids: np.ndarray, x: np.ndarray) -> Arrays:
    """What every column shares, by fold."""
    if undefined := plan.parts.basis.first_undefined(x):
        row, column = undefined
        raise UQFlowError(
            f"design: point {ids[row]} has {names[column]} = {x[row, column]}, which that input "
            "cannot take; correct the point or leave it out"
        )
    folds = _folds(block, ids)
    summary = {"counts": np.array([len(rows) for rows in folds]), "extent": extent_of(x)}
    if plan.by_gram:
        summary["grams"] = np.array([plan.parts.gram(x[rows]) for rows in folds])
    return summary


@np.errstate(invalid="ignore")  # `_summarise` names a bad point
def _sum_parts(
    block: int, plan: _Plan, surrogate: Surrogate, ids: np.ndarray, x: np.ndarray
) -> Arrays:
    folds, found = [x[rows] for rows in _folds(block, ids)], {}
    if not plan.by_gram:
        coefficient = surrogate.fit.coefficient[:, plan.active]
        found["sums"] = np.array([plan.parts.sums_at(each, coefficient) for each in folds])
    for column, chaos in surrogate.log_columns():
        sums_at = partial(log_sums, Integrals.of(chaos), plan.subsets)
        found[f"log {column}"] = np.array([sums_at(each, chaos.draws[:1]) for each in folds])
    return found


def _add(left: Arrays, right: Arrays) -> Arrays:
    return {
        key: (join_extents if key == "extent" else np.add)(left[key], right[key]) for key in left
    }


def _far_outside(names: list[str], shared: Arrays, of_inputs: Arrays) -> list[str]:
    return far_outside(names, of_inputs, shared["extent"])


@np.errstate(invalid="ignore", divide="ignore")
def _finish(
    level: float,
    names: list[str],
    surrogate: Surrogate,
    plan: _Plan,
    shared: Arrays,
    own: Arrays,
    pilot: np.ndarray,
    of_inputs: Arrays,
) -> Arrays:
    fit, parts, counts = surrogate.fit.select(plan.active), plan.parts, shared["counts"]
    if plan.by_gram:
        by_fold = np.array([parts.sums_from(gram, fit.coefficient) for gram in shared["grams"]])
        sums_of, points = partial(parts.sums_from, shared["grams"].sum(axis=0)), counts.sum()
    else:
        by_fold, sums_of, points = own["sums"].copy(), partial(parts.sums_at, pilot), len(pilot)
    effect = fit_effect(fit, lambda coefficient: indices(sums_of(coefficient), points))
    logs = dict(surrogate.log_columns())
    for column, chaos in logs.items():
        by_fold[..., column] = own[f"log {column}"][..., 0] * [
            [chaos.scale],
            *[[chaos.scale**2]] * 2,
        ]
        some = pilot[:LOG_PILOT_POINTS]
        draws = log_sums(Integrals.of(chaos), plan.subsets, some, chaos.draws)
        found = chaos.spread(indices(draws, len(some)))
        effect.bias[column], effect.error[column] = found.bias, found.error
    sums, sizes = jackknife.replicate(by_fold, counts), jackknife.replicate(counts, counts)
    varies, reason = fit.varies, why_undefined(fit)
    varies[list(logs)], reason[list(logs)] = True, ""
    spread = np.where(varies, variance(sums[0], sizes[0]), np.nan)
    replicates = np.array(list(map(indices, sums, sizes)))
    replicates[:, np.isnan(spread)] = np.nan
    value = replicates[0]
    half_width = jackknife.interval(replicates, counts, level)[1] - value
    error = np.hypot(effect.error, half_width / special.ndtri((1 + level) / 2))
    lost, inflation = unexplained_share(fit, spread), fit.variance / spread
    for column, chaos in logs.items():
        lost[column], inflation[column] = chaos.lost, 1
    margins = hidden_margins(surrogate, lost, of_inputs)
    hidden = np.transpose([margins[:, list(subset)].max(axis=1) for subset in plan.subsets])
    below, above = (each + hidden[:, None] for each in truncation(value, lost, inflation, pilot))
    bounds = FitError(value, effect.bias, error).interval(level, below, above)
    flat = varies & np.isnan(spread)
    return by_kind(KINDS, value, *bounds) | {
        "variance": spread,
        "reason": reason + notes(len(value), (flat, f"{NO_VARIANCE} on this sample")),
        "warning": too_collinear(names, margins),
    }


ANALYSIS = Analysis(
    "ancova",
    "ANCOVA indices",
    ancova_of_inputs,
    (
        Variable("ancova", "share", "ANCOVA"),
        Variable("uncorrelated", "share"),
        Variable("correlated", "share"),
    ),
    reads="chaos",
    ranking=Ranking("ancova", ("ancova",), place=30, method="ANCOVA indices"),
    figures=(
        Figure(
            "Each index is the sum of a part due to the input's own term and a part due to its "
            "correlation with the others.",
            KINDS,
        ),
    ),
    findings=effect_of_correlation,
    summary="Shares of the variance of the PCE, each split into an input's own part and a part "
    "due to its correlation with the others (Caniou, 2012).",
)
