"""Plots of runs and results. Each returns matplotlib axes, and takes `output=` and `ax=`.

Lazy data is reduced where it lies: only a summary of a fixed size comes back to be drawn. Without
`output=`, a plot shows the first output that suits it.
"""

from uqflow.report.plots.bars import ancova, indices, moment_indices
from uqflow.report.plots.checks import convergence, validation
from uqflow.report.plots.fields import band, field_indices
from uqflow.report.plots.runs import distribution, scatter

__all__ = [
    "ancova",
    "band",
    "convergence",
    "distribution",
    "field_indices",
    "indices",
    "moment_indices",
    "scatter",
    "validation",
]
