"""What the report and the notebook's view share: the templates, and each output's content."""

import re
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import jinja2
import xarray as xr
from markupsafe import Markup, escape

from uqflow.core.result import Result
from uqflow.core.text import one_line, paragraphs, printable, printable_lines
from uqflow.execution.status import example_inputs, failure_title, older_runs, status_lines
from uqflow.report.background import PLAIN, Background
from uqflow.report.findings import Findings, findings
from uqflow.report.overview import Overview
from uqflow.report.results import by_output
from uqflow.report.tables import Section, legend, legend_of_tables, sections

if TYPE_CHECKING:
    from uqflow.store.summary import RunSummary


@dataclass(frozen=True)
class OutputView:
    title: str
    description: str
    findings: Findings
    sections: list[Section]

    @classmethod
    def of(cls, found: dict[str, Result], overview: Overview) -> "OutputView":
        first = next(iter(found.values()))
        return cls(
            first.title, first.description, findings(found), sections(found, overview.cautions)
        )


def campaign_html(
    title: str,
    summary: "RunSummary",
    results: xr.DataTree | None,
    description: str = "",
    background: Background = PLAIN,
) -> str:
    """A campaign in a notebook: its runs, the overview, and each output's details folded away."""
    return render("campaign.html", title, description, summary, by_output(results), background)


def render(
    template: str,
    title: str,
    description: str,
    summary: "RunSummary",
    outputs: dict[str, dict[str, Result]],
    background: Background,
    **more: object,
) -> str:
    overview = Overview.of(outputs, summary, background)
    views = {name: OutputView.of(found, overview) for name, found in outputs.items()}
    results = [each for found in outputs.values() for each in found.values()]
    return (
        _templates()
        .get_template(template)
        .render(
            title=title,
            description=paragraphs(description),
            summary=summary,
            status=[line for line in status_lines(summary) if line != older_runs(summary)],
            overview=overview,
            outputs=views,
            legend=legend(results),
            legend_of_tables=legend_of_tables(
                [s for view in views.values() for s in view.sections]
            ),
            fits=background.fits,
            **more,
        )
    )


def _whole_numbers(text: str) -> Markup:
    """A browser would break a line within 3e-4."""
    return Markup(re.sub(r"[\d.]+e-\d+", r'<span class="uq-whole">\g<0></span>', str(escape(text))))


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("uqflow.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "line": printable,
        "one_line": one_line,
        "whole_numbers": _whole_numbers,
        "lines": lambda text: "\n".join(printable_lines(text)),
        "failure_title": failure_title,
        "example_inputs": example_inputs,
    }
    return environment
