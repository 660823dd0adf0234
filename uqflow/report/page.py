"""What the report and the notebook's view share: the templates, and each output's content."""

import re
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import jinja2
import xarray as xr
from markupsafe import Markup, escape

from uqflow.analyses import analyses
from uqflow.core.result import Result
from uqflow.core.text import printable, printable_lines
from uqflow.execution.status import example_inputs, failure_title, status_lines
from uqflow.report.findings import Findings, campaign_warnings, findings
from uqflow.report.results import by_output
from uqflow.report.tables import Section, legend, sections

if TYPE_CHECKING:
    from uqflow.store.summary import RunSummary


@dataclass(frozen=True)
class OutputView:
    title: str
    description: str
    findings: Findings
    sections: list[Section]
    legend: list[str]

    @classmethod
    def of(cls, found: dict[str, Result]) -> "OutputView":
        first, shown = next(iter(found.values())), sections(found)
        key = legend(shown, list(found.values()))
        return cls(first.title, first.text("output_description"), findings(found), shown, key)


def campaign_html(title: str, summary: "RunSummary", results: xr.DataTree | None) -> str:
    """A campaign in a notebook: its runs, its findings, and its tables folded away."""
    return render("campaign.html", title, summary, by_output(results))


def render(
    template: str,
    title: str,
    summary: "RunSummary",
    outputs: dict[str, dict[str, Result]],
    **more: object,
) -> str:
    made = [analyses()[name] for found in outputs.values() for name in found]
    return (
        _templates()
        .get_template(template)
        .render(
            title=title,
            summary=summary,
            status=status_lines(summary),
            warnings=list(campaign_warnings(summary, any(not each.search for each in made))),
            outputs={name: OutputView.of(found) for name, found in outputs.items()},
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
        "whole_numbers": _whole_numbers,
        "lines": lambda text: "\n".join(printable_lines(text)),
        "failure_title": failure_title,
        "example_inputs": example_inputs,
    }
    return environment
