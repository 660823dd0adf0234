"""Plots of runs and results. Each returns matplotlib axes, and takes `output=` and `ax=`.

Lazy data is reduced where it lies: only a summary of a fixed size comes back to be drawn. Without
`output=`, a plot shows the first output that suits it.
"""

from collections.abc import Callable

from uqflow.analyses import analyses
from uqflow.report.plots.bars import ancova, indices, moment_indices
from uqflow.report.plots.checks import convergence, validation
from uqflow.report.plots.fields import band, field_indices
from uqflow.report.plots.runs import distribution, scatter
from uqflow.report.plots.select import own_plot

_OWN = [figure.plot for each in analyses().values() for figure in each.figures if figure.plot]
__all__ = ["ancova", "band", "convergence", "distribution", "field_indices", "indices"]
__all__ += ["moment_indices", "scatter", "validation", *_OWN]


def __getattr__(name: str) -> Callable[..., object]:
    """A plot that an analysis brings with it."""
    if name not in _OWN:
        raise AttributeError(f"module 'uqflow.plot' has no attribute {name!r}")
    return own_plot(name)


def __dir__() -> list[str]:
    return sorted(__all__)
