"""The report: one HTML file that needs nothing else, with no script in it."""

import json
import os
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from uqflow.core.result import by_output
from uqflow.errors import UQFlowError
from uqflow.report.page import campaign_html, render

if TYPE_CHECKING:
    from uqflow.store.summary import RunSummary

__all__ = ["campaign_html", "write_report"]

MAX_PLOTTED_OUTPUTS = 20
MAX_LISTED_VALUES = 20


def write_report(
    path: str | os.PathLike[str],
    *,
    title: str,
    runs: xr.Dataset | None,
    results: xr.DataTree | None,
    summary: "RunSummary",
    provenance: Mapping[str, Any],
) -> None:
    """Write findings, plots, tables, failures, and what is needed to repeat the study."""
    from uqflow.core.points import describe_inputs
    from uqflow.core.runs import output_names
    from uqflow.report.figures import pictures

    target = Path(path).expanduser()
    if target.is_dir() or not target.parent.is_dir():
        cause = "it is a folder" if target.is_dir() else f"there is no folder {target.parent}"
        raise UQFlowError(f"cannot write the report to {target}: {cause}; name another file")
    outputs = by_output(results)
    # An unfinished campaign has no results yet, but its runs so far are worth a look.
    started = runs is not None and summary.done + summary.failed > 0
    names = list(outputs) or (output_names(runs) if runs is not None and started else [])
    drawn = {
        name: pictures(name, outputs.get(name, {}), runs) for name in names[:MAX_PLOTTED_OUTPUTS]
    }
    inputs = describe_inputs(runs if runs is not None else xr.Dataset())
    page = render(
        "report.html",
        title,
        summary,
        outputs,
        pictures={name: each for name, each in drawn.items() if each},
        unplotted=names[MAX_PLOTTED_OUTPUTS:],
        design=_design(runs),
        inputs=inputs,
        pairs=_correlated_pairs(inputs),
        provenance={"study": "", "versions": {}, "model": {}, "model_changes": [], "notes": []}
        | {key: value for key, value in provenance.items() if value},
        plain=_plain,
    )
    try:
        target.write_text(page, encoding="utf-8")
    except OSError as error:
        raise UQFlowError(
            f"cannot write the report to {target}: {error.strerror}; name another file"
        ) from None


def _correlated_pairs(inputs: Mapping[str, Any]) -> list[tuple[str, str, float]]:
    names, matrix = inputs["names"], inputs["correlation"] or []
    pairs = combinations(range(len(matrix)), 2)
    return [(names[i], names[j], matrix[i][j]) for i, j in pairs if matrix[i][j]]


def _design(runs: xr.Dataset | None) -> dict[str, Any]:
    if runs is None:
        return {}
    design = {key: runs.attrs[key] for key in ("design", "seed", "degree") if key in runs.attrs}
    return {"method" if key == "design" else key: value for key, value in design.items()} | {
        "runs": f"{runs.sizes['sample']:,}"
    }


def _plain(value: Any) -> str:
    """A JSON value without its quotes, and without the middle of a long list."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {_plain(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        more = [f"and {len(value) - MAX_LISTED_VALUES:,} more"] * (len(value) > MAX_LISTED_VALUES)
        return f"[{', '.join([*map(_plain, value[:MAX_LISTED_VALUES]), *more])}]"
    return value if isinstance(value, str) else json.dumps(value)
