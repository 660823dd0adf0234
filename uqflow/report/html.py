"""The report: one HTML file that needs nothing else, with no script in it."""

import json
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, cast

import xarray as xr

from uqflow.analyses import analyses
from uqflow.core.inputs_record import InputsRecord
from uqflow.core.result import Result
from uqflow.core.text import number, with_units
from uqflow.errors import PathLike, UQFlowError
from uqflow.report.background import PLAIN, Background
from uqflow.report.page import render
from uqflow.report.results import by_output

if TYPE_CHECKING:
    from uqflow.store.study_record import StatedCorrelation
    from uqflow.store.summary import RunSummary


MAX_PLOTTED_OUTPUTS = MAX_PLOTTED_FITS = 20
MAX_LISTED_VALUES = 20


def write_report(
    path: PathLike,
    *,
    title: str,
    description: str = "",
    runs: xr.Dataset | None,
    results: xr.DataTree | None,
    summary: "RunSummary",
    provenance: Mapping[str, object],
    background: Background = PLAIN,
) -> None:
    """Write the overview, each output's details, and what is needed to repeat the study."""
    from uqflow.core.points import describe_inputs, output_names
    from uqflow.report.figures import fit_pictures, pictures

    target = Path(path).expanduser()
    if target.is_dir() or not target.parent.is_dir():
        cause = "it is a folder" if target.is_dir() else f"there is no folder {target.parent}"
        raise UQFlowError(f"cannot write the report to {target}: {cause}; name another file")
    outputs = by_output(results)
    # An unfinished campaign has no results yet, but its runs so far are worth a look.
    started = runs is not None and summary.done + summary.failed > 0
    names = list(outputs) or (output_names(runs) if runs is not None and started else [])
    # With correlated = false the study records the correlation, which its runs lack.
    correlation = cast(list[list[float]] | None, provenance.get("correlation"))
    drawn = {
        name: pictures(name, outputs.get(name, {}), runs, is_sample=not correlation)
        for name in names[:MAX_PLOTTED_OUTPUTS]
    }
    inputs = describe_inputs(runs if runs is not None else xr.Dataset())
    if runs is None:  # the analyses have runs of their own
        inputs |= cast(InputsRecord, provenance.get("inputs", {}))
    inputs["correlation"] = correlation or inputs["correlation"]
    fits = background.fits
    # Where there are too many to draw, those with a warning come first.
    plotted = sorted(fits, key=lambda name: not fits[name].cautions)[:MAX_PLOTTED_FITS]
    labels = {name: with_units(name, inputs["units"].get(name, "")) for name in plotted}
    page = render(
        "report.html",
        title,
        description,
        summary,
        outputs,
        background,
        pictures={name: each for name, each in drawn.items() if each},
        unplotted=names[MAX_PLOTTED_OUTPUTS:],
        fit_pictures={
            name: fit_pictures(labels[name], inputs["descriptions"].get(name, ""), fits[name])
            for name in plotted
        },
        design=_design(runs),
        methods=_methods(outputs),
        inputs=inputs,
        correlations=_correlations(
            inputs, cast("StatedCorrelation | None", provenance.get("stated_correlation"))
        ),
        provenance={"study": "", "versions": {}, "model": {}, "model_changes": [], "notes": []}
        | {"replays": [], "store": {}}
        | {key: value for key, value in provenance.items() if value},
        plain=_plain,
    )
    try:
        target.write_text(page, encoding="utf-8")
    except OSError as error:
        raise UQFlowError(
            f"cannot write the report to {target}: {error.strerror}; name another file"
        ) from None


def _correlations(
    inputs: InputsRecord, stated: "StatedCorrelation | None"
) -> dict[tuple[str, str], dict[str, str]]:
    """For each correlated pair, its coefficient by heading."""
    names, matrix = inputs["names"], inputs["correlation"] or []
    pairs = combinations(range(len(matrix)), 2)
    used = {(names[i], names[j]): matrix[i][j] for i, j in pairs if matrix[i][j]}
    columns = {"Gaussian copula": used}
    if stated and stated["kind"] != "gaussian":
        given = {(first, second): value for first, second, value in stated["pairs"]}
        columns = {f"{stated['kind'].title()}, as stated": given} | columns
    return {
        pair: {
            heading: number(value := column.get(pair, 0), 1 - abs(value), digits=4)
            for heading, column in columns.items()
        }
        for pair in used
    }


def _methods(outputs: Mapping[str, Mapping[str, Result]]) -> dict[str, str]:
    """Each analysis that the study has, in a sentence."""
    made = {name for found in outputs.values() for name in found}
    return {a.title: a.summary for a in analyses().values() if a.name in made and not a.twin}


def _design(runs: xr.Dataset | None) -> dict[str, object]:
    if runs is None:
        return {}
    # The settings in text, such as groups, follow from the study.
    settings = {k: v for k, v in runs.attrs.items() if isinstance(v, int) and k != "design_size"}
    return {"method": runs.attrs.get("design"), **settings, "runs": f"{runs.sizes['sample']:,}"}


def _plain(value: object) -> str:
    """A JSON value without its quotes, and without the middle of a long list."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {_plain(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        rest = len(value) - MAX_LISTED_VALUES
        more = [f"and {rest:,} more"] if rest > 0 else []
        return f"[{', '.join([*map(_plain, value[:MAX_LISTED_VALUES]), *more])}]"
    return value if isinstance(value, str) else json.dumps(value)
