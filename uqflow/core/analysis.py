"""The record of an analysis, which the study file, the runner and every report read."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import xarray as xr

from uqflow.core.design import Kind
from uqflow.core.result import Result

if TYPE_CHECKING:
    from uqflow.reliability.search import Search

Sentences = Callable[[Result], Iterable[str]]
Options = dict[str, object]
_OF_CHAOS = ", from the PCE"


@dataclass(frozen=True)
class Variable:
    """Its `kind` sets its units, its digits and the label of its axis.

    A "share" of the variance, a correlation "coefficient" and any other "index" have no units.
    A "level" of the output, its "spread" and an input's "effect" on it have the output's, and
    the value of an "input" has its own.
    """

    name: str
    kind: Literal[
        "share", "coefficient", "index", "level", "spread", "effect", "variance", "slope",
        "probability", "input", "number",
    ] = "number"  # fmt: skip
    written: str = ""  # as people write it, if that is not its name
    decimals: int = 4  # at most, if it has no units

    @property
    def heading(self) -> str:
        return self.written or self.name.replace("_", " ")

    @property
    def in_output_units(self) -> bool:
        return self.kind in ("level", "spread", "effect")

    @property
    def has_units(self) -> bool:
        return self.in_output_units or self.kind in ("variance", "slope")


@dataclass(frozen=True)
class Ranking:
    """How an analysis puts the inputs in order."""

    variable: str
    bars: tuple[str, ...]  # the variables that a plot draws together
    place: int  # of several analyses, the one with the lowest leads the findings and the plots
    method: str = ""  # in a sentence; without it, the ranking never leads the findings
    remarks: Sentences = lambda _: ()  # said only where it leads


@dataclass(frozen=True)
class Figure:
    """A picture in the report: ranked bars, or else the function `plot`."""

    caption: str
    bars: tuple[str, ...] = ()  # by default, those of the ranking
    title: str = ""  # by default, that of the analysis
    plot: str = ""  # a module of `report.plots` and the function in it, which `uq.plot` offers too
    applies: Callable[[Result], bool] = lambda _: True


@dataclass(frozen=True)
class Analysis:
    """`function` takes what the analysis reads; then `inputs`, if it needs them, and its options.

    One that reads the model has runs of its own, at the `points` that its options give. Or it
    chooses them as it goes: `search` then takes the model, `inputs` and the options.
    """

    name: str
    title: str
    function: Callable[..., xr.Dataset]
    variables: tuple[Variable, ...]  # those that tables show
    reads: Literal["runs", "chaos", "model"] = "runs"
    designs: tuple[Kind, ...] = ("sample",)  # whose runs it reads, beside a design made for it
    points: Callable[..., xr.Dataset] | None = None
    search: Callable[..., "Search"] | None = None
    functions: tuple[str, ...] = ()  # options that a study file may give as "file.py:function"
    ranking: Ranking | None = None
    figures: tuple[Figure, ...] = ()
    verdict: Callable[[Result], str] = lambda _: ""  # a finding that stands with its tables too
    findings: Sentences = lambda _: ()
    settings: Callable[[Result], Mapping[str, object]] = lambda _: {}  # listed in its table
    for_json: Callable[[xr.Dataset], xr.Dataset] = lambda result: result
    takes_chaos: bool = False  # whether a chaos may stand in for the runs, as `source`
    # From its options and the outputs' names, the options of each output that has its own.
    by_output: Callable[[Options, Sequence[str]], dict[str, Options]] = lambda *_: {}
    retitled: Callable[[Result], str] = lambda _: ""  # where its options make `title` untrue
    first_order: str = ""  # its variable that is Var(E[Y | X_i]) / Var(Y), which the runs can check
    summary: str = ""  # the method in a sentence, with its source, for the report
    twin: str = ""  # the analysis of runs that it repeats; a study adds it by itself

    def of_chaos(self) -> "Analysis":
        """The same figures from a study's chaos, which are kept beside those of its runs."""
        name, title = f"chaos_{self.name}", self.title + _OF_CHAOS
        return replace(
            self, name=name, title=title, reads="chaos", takes_chaos=False, twin=self.name
        )

    def title_of(self, result: Result) -> str:
        title = self.retitled(result) or self.title.removesuffix(_OF_CHAOS)
        is_of_chaos = self.twin or (self.takes_chaos and result.of_chaos)
        return title + _OF_CHAOS if is_of_chaos else title

    @property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """The function's, after what it reads."""
        return dict(list(inspect.signature(self.search or self.function).parameters.items())[1:])
