"""The analysis of runs that were made elsewhere, with the inputs' laws taken from their table."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from uqflow.core.failures import Failed, check_failed
from uqflow.core.inputs_record import Constant, InputsRecord
from uqflow.core.points import describe_inputs, labels, output_names
from uqflow.core.result import OVERRULED
from uqflow.core.status import Status
from uqflow.core.text import listed
from uqflow.designs.catalogue import design_of
from uqflow.errors import FailedRunsError, UQFlowError, warn
from uqflow.inputs.distributions import make_law
from uqflow.inputs.joint import Inputs
from uqflow.inputs.kernels.dependence import (
    Dependence,
    find_dependence,
    fixing_pairs,
    redundant_columns,
)
from uqflow.inputs.marginal import Marginal
from uqflow.io.dialect import Dialect
from uqflow.io.read_table import open_table
from uqflow.io.text.decoding import PathLike
from uqflow.study.campaign import Campaign
from uqflow.study.cross_check import Caveats
from uqflow.study.imported import analyse_runs

# The laws of a larger table come from a random part of it, which moves an index by about 0.002.
SURVEY_ROWS, SURVEY_CELLS = 2**17, 2**22
MIN_RUNS = 3
LARGEST = 1e150
SHOWN_PAIRS = 5


@dataclass(frozen=True)
class Inferred:
    runs: xr.Dataset  # without the columns that are no inputs of their own
    inputs: Inputs
    notes: list[str]  # how the inputs were arrived at
    warnings: list[str]  # what bears on the indices
    refusal: str  # why the indices of a chaos would be wrong, if they would


def analyze(
    table: PathLike,
    *,
    outputs: Sequence[str | int],
    inputs: Sequence[str | int] | None = None,
    store: PathLike | None = None,
    failed: Failed = "refuse",
    status: object = None,
    failed_values: object = None,
    **dialect: Any,
) -> Campaign:
    """Moments, correlation ratios, PCC, PRCC, a chaos, and the indices that suit the table.

    `status`, `failed_values` and `dialect` are the options of `read_table`.
    """
    check_failed(failed)
    reading = open_table(table, outputs, inputs, Dialect(**dialect), status, failed_values)
    doubts = [text.removeprefix(f"{table}: ") for text in reading.doubts]
    for text in (*reading.notes, *doubts):
        warn(text)
    found = infer_inputs(reading.runs, str(table))
    for text in found.warnings:
        warn(text)
    caveats = Caveats((*doubts, *found.warnings), found.refusal)
    return analyse_runs(
        found.runs, found.inputs, store, str(table), failed, found.notes, caveats, reading.rules
    )


def infer_inputs(runs: xr.Dataset, source: str) -> Inferred:
    """Empirical marginals of the good runs, joined by a Gaussian copula if they are dependent."""
    if (design := design_of(runs)).kind != "sample":
        raise UQFlowError(
            f"{source}: holds {design.title}, which is no sample of the inputs; analyse it in its "
            "study, or in Python from uq.read_table"
        )
    if "input_x" not in runs:
        raise UQFlowError(f"{source}: no column was taken as an input; name the inputs")
    known = describe_inputs(runs)
    # A comma joins the names in the label of a subset.
    names = [name.replace(",", ";") for name in known["names"]]
    x, count = _survey(runs, source)
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0)
    if not len(varying):
        raise UQFlowError(f"{source}: no input varies among the good runs; check the inputs' names")
    redundant = {
        varying[j]: [names[i] for i in varying[others]]
        for j, others in redundant_columns(x[:, varying]).items()
    }
    kept = [j for j in varying if j not in redundant]
    categories = [place for place, j in enumerate(kept) if known["names"][j] in known["labels"]]
    dependence = find_dependence(x[:, kept], categories)
    laws = {names[j]: _law(x[:, j], known["names"][j], known) for j in range(len(names))}
    inputs = Inputs(
        {name: law for j, (name, law) in enumerate(laws.items()) if j not in redundant},
        gaussian=dependence.gaussian,
    )
    warnings = [
        f"{name} is the same in every good run, so it has no index" for name in inputs.constants
    ]
    warnings += [
        f"{names[j]} follows from {', '.join(others)}, so it has no index of its own: its effect "
        "is counted there"
        for j, others in redundant.items()
    ]
    fixing = fixing_pairs(x[:, kept])
    warnings += _misfits(dependence, fixing, inputs.names)
    refusal = "no Gaussian copula fits the inputs" if fixing and inputs.dependent else ""
    runs = runs.assign_coords(input=labels(names)).isel(input=kept)
    runs.attrs = {"design": "table", "design_size": runs.sizes["sample"]}
    runs.attrs["inputs"] = json.dumps(inputs.describe())
    part = f"{len(x):,} of the " if len(x) < count else "the "
    # For normal inputs, an index of one half has a standard error of 0.5 / √n from their variances.
    notes = [
        f"The inputs' distributions are their values in {part}{count:,} good runs. Another random "
        f"table of this size could move an index by about {len(x) ** -0.5:.1g}, which the "
        "confidence intervals of the PCE leave out."
    ]
    notes += [] if refusal else _verdict(dependence, inputs.names)
    return Inferred(runs, inputs, notes, warnings, refusal)


def _misfits(
    dependence: Dependence, fixing: Sequence[tuple[int, int]], names: Sequence[str]
) -> list[str]:
    if fixing:
        fixed: dict[str, list[str]] = {}
        for i, j in fixing:
            fixed.setdefault(names[i], []).append(names[j])
        said = [f"{name} fixes {listed(others)}" for name, others in fixed.items()][:SHOWN_PAIRS]
        return [
            f"the columns fix each other, so no Gaussian copula fits them: {'; '.join(said)}. A "
            f"PCE cannot tell their effects apart; {OVERRULED}"
        ]
    pairs = [f"{names[i]} and {names[j]}" for i, j in dependence.misfits[:SHOWN_PAIRS]]
    if not pairs:
        return []
    return [
        "a correlation does not describe how these inputs depend on each other: "
        f"{'; '.join(pairs)}. The indices of the PCE assume that it does; {OVERRULED}"
    ]


def _survey(runs: xr.Dataset, source: str) -> tuple[np.ndarray, int]:
    """The inputs of the good runs, or of a random part and the extremes; and how many are good."""
    x, good = runs["input_x"].data, runs["run_status"].data == Status.DONE
    limit = min(SURVEY_ROWS, SURVEY_CELLS // x.shape[1])
    done = runs["run_status"] == Status.DONE
    huge = {name: (abs(runs[name]).where(done) > LARGEST).any().data for name in output_names(runs)}
    count, huge = dask.compute(good.sum(), huge)
    if found := [name for name in huge if huge[name]]:
        raise UQFlowError(
            f"{source}: {found[0]!r} has values beyond {LARGEST:g}, whose squares no float holds; "
            "if they mark failed runs, list them in failed_values (--failed-values)"
        )
    if len(x) <= limit:
        x, good = dask.compute(x, good)
    if not (count := int(count)):
        raise FailedRunsError(f"{source}: all {len(x):,} runs failed; check the outputs' columns")
    if count < MIN_RUNS:
        raise UQFlowError(f"{source}: {count} good runs are too few to analyse; add more")
    if isinstance(x, np.ndarray):
        return x[good], count
    # Every k-th row would alias a grid or a Sobol' sequence.
    drawn = da.random.default_rng(0).random(good.shape, chunks=good.chunks) < limit / count
    extremes = da.blockwise(_extreme_rows, "ij", x, "ij", good, "i", meta=np.empty((0, 0)))
    part, extremes = dask.compute(x[good & drawn], extremes)
    if len(part) == count:
        return part, count
    return np.vstack([part, _extreme_rows(extremes, slice(None))]), count


def _extreme_rows(x: np.ndarray, among: np.ndarray | slice) -> np.ndarray:
    x = x[among]
    return x[np.unique([x.argmin(axis=0), x.argmax(axis=0)])] if len(x) else x


def _law(values: np.ndarray, name: str, known: InputsRecord) -> Marginal | Constant:
    levels = known["labels"].get(name)
    if values.min() == values.max():
        return levels[int(values[0])] if levels else float(values[0])
    texts = {
        "units": known["units"].get(name, ""),
        "description": known["descriptions"].get(name, ""),
    }
    if not levels:
        return make_law("empirical", {"values": values} | texts)
    counts = np.bincount(values.astype(int), minlength=len(levels))
    return make_law("choice", {"values": levels, "weights": counts.tolist()} | texts)


def _verdict(dependence: Dependence, names: Sequence[str]) -> list[str]:
    matrix = dependence.observed if dependence.gaussian is None else dependence.gaussian
    pairs = sorted(np.argwhere(np.triu(matrix, 1)), key=lambda pair: -abs(matrix[tuple(pair)]))
    shown = [f"{names[i]} and {names[j]} ({matrix[i, j]:.2f})" for i, j in pairs[:SHOWN_PAIRS]]
    if dependence.gaussian is not None:
        more = f", and {len(pairs) - len(shown):,} weaker pairs" if pairs[SHOWN_PAIRS:] else ""
        return [f"The inputs are dependent, with Gaussian correlations: {', '.join(shown)}{more}."]
    return [
        f"The inputs are taken as independent: the strongest correlation, of {strongest}, is too "
        "weak to tell from chance or to matter."
        for strongest in shown[:1]
    ]
