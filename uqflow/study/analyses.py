"""The `[analysis]` of a study: which analyses to make, on what, and with which options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from uqflow.analyses import analyses
from uqflow.core.analysis import Analysis
from uqflow.core.columns import choose_outputs
from uqflow.core.design import Design
from uqflow.core.failures import Failed, check_failed
from uqflow.core.outputs import Output
from uqflow.errors import UQFlowError, check_choice, suggest, warn
from uqflow.inputs.joint import Inputs
from uqflow.models.options import check_flag
from uqflow.store.finding import RUNS
from uqflow.store.groups import node_name
from uqflow.store.lazy_runs import stored_runs
from uqflow.store.results import RESULTS
from uqflow.store.table import RunTable
from uqflow.study.design import StudyDesign
from uqflow.study.syntax import ONE_OF_EACH, as_count, check_table, within

CHAOS, SCALAR = "chaos", "scalar"


@dataclass(frozen=True)
class Request:
    """One analysis of the outputs that share a shape."""

    name: str
    source: str  # the name of a table of runs, or the path of a chaos
    options: dict[str, object]
    outputs: tuple[str, ...]
    shape: str
    failed: Failed
    by_default: bool = False
    is_apart: bool = False  # its one output has options of its own

    @property
    def analysis(self) -> Analysis:
        return analyses()[self.name]

    @property
    def path(self) -> str:
        own = f"_{node_name(self.outputs[0])}" if self.is_apart else ""
        return f"{RESULTS}/{self.name}/{self.shape}{own}"

    @property
    def of_chaos(self) -> bool:
        return self.source.startswith(RESULTS)

    def build(self, source: xr.Dataset, inputs: Inputs) -> xr.Dataset:
        supplied = {"outputs": list(self.outputs), "inputs": inputs, "failed": self.failed}
        options = {key: value for key, value in supplied.items() if key in self.analysis.parameters}
        with within(f"analysis.{self.name}", _keys(self.analysis)):
            return self.analysis.function(source, **self.options, **options)


def read_analyses(
    named: Mapping[str, object],
    inputs: Inputs,
    outputs: Sequence[Output],
    design: StudyDesign | None,
) -> list[Request]:
    tables = dict(named)
    failed = check_failed(tables.pop("failed", "refuse"), "analysis.failed")
    defaults = (
        check_flag("analysis.defaults", tables.pop("defaults")) if "defaults" in tables else None
    )
    known = [name for name, analysis in analyses().items() if not analysis.twin]
    if unknown := [name for name in tables if name not in known]:
        hint = suggest(unknown[0], [*known, "failed", "defaults"])
        raise UQFlowError(f"analysis.{unknown[0]}: unknown analysis; {hint}")
    method, decorrelated = design.method if design else None, bool(design and design.decorrelated)
    if defaults is False and not tables:
        raise UQFlowError("analysis.defaults: is false, and no analysis is named; name one")
    # In this order and not the study's, since the first to need a chaos sets its `failed`.
    order = sorted(known, key=lambda name: analyses()[name].reads == "model")
    requests = _with_chaos(
        [
            each
            for name in order
            if name in tables
            for each in _read(name, tables[name], outputs, method, failed, decorrelated)
        ]
    )
    if method and (defaults or not tables):
        names = [name for name in _default_names(inputs, design) if name not in tables]
        usual = default_requests(names, outputs, method, failed, decorrelated)
        requests = _with_defaults(requests, usual)
    requests += _twins(requests) if method and method.kind == "sample" else []
    return sorted(
        requests,
        key=lambda each: (
            each.of_chaos,
            each.analysis.reads == "model",
            list(analyses()).index(each.name),
        ),
    )


def needs_design(named: Mapping[str, object]) -> bool:
    """False if every analysis makes runs of its own."""
    own = {name for name, analysis in analyses().items() if analysis.reads == "model"}
    others = named.keys() - own - {"failed", "defaults"}
    return not own & named.keys() or bool(others or named.get("defaults"))


def omitted_defaults(
    requests: Sequence[Request], inputs: Inputs, design: StudyDesign | None
) -> list[str]:
    """The default analyses that a study goes without, because it names its own."""
    made = {each.name for each in requests}
    return [name for name in _default_names(inputs, design) if name not in made]


def _default_names(inputs: Inputs, design: StudyDesign | None) -> list[str]:
    if design is None:
        return []
    names = design.method.default_analyses(inputs.dependent)
    return [name for name in names if not (design.decorrelated and _needs_the_sample(name))]


def _with_defaults(named: list[Request], usual: list[Request]) -> list[Request]:
    """A chaos that a named analysis needs is of all outputs, and may not be left out."""
    requests = {each.path: each for each in named}
    for each in sorted(usual, key=lambda each: each.of_chaos):
        if each.path in requests:
            each = replace(requests[each.path], outputs=each.outputs)
        elif each.of_chaos:
            fitted = requests[each.source].outputs if each.source in requests else ()
            each = replace(each, outputs=tuple(name for name in each.outputs if name in fitted))
        if each.outputs:
            requests[each.path] = each
    return list(requests.values())


def default_requests(
    names: Sequence[str],
    outputs: Sequence[Output],
    design: Design,
    failed: Failed,
    decorrelated: bool = False,
) -> list[Request]:
    """Analyses that nobody named, and that are therefore left out where they cannot be made."""
    found = [
        each for name in names for each in _read(name, {}, outputs, design, failed, decorrelated)
    ]
    return [replace(request, by_default=True) for request in found]


def feasible(
    requests: Sequence[Request], tables: Mapping[str, RunTable], inputs: Inputs
) -> list[Request]:
    """Build every graph, which checks its options. Of the defaults, keep those that can be made."""
    built = {name: stored_runs(table) for name, table in tables.items()}
    for request in requests:
        try:
            if request.source in built and not request.analysis.search:
                built[request.path] = request.build(built[request.source], inputs)
        except UQFlowError as error:
            if not request.by_default:
                raise
            warn(f"left out of the default analyses: {error}")
    return [request for request in requests if request.path in built or request.analysis.search]


def _read(
    name: str,
    table: object,
    outputs: Sequence[Output],
    design: Design | None,
    failed: Failed,
    decorrelated: bool,
) -> list[Request]:
    analysis, where = analyses()[name], f"analysis.{name}"
    if isinstance(table, list) and table and all(isinstance(each, Mapping) for each in table):
        raise UQFlowError(f"{where}: is a list; {ONE_OF_EACH}")
    options = check_table(where, table, _keys(analysis))
    for key, parameter in analysis.parameters.items():
        if key not in (*options, "inputs") and parameter.default is parameter.empty:
            raise UQFlowError(f"{where}.{key}: is missing; add it")
    options |= {key: as_count(options[key]) for key in ("size", "max_runs") if key in options}
    with within(where, _keys(analysis)):
        if not analysis.search:  # which has its own way with failed runs
            failed = check_failed(options.pop("failed", failed))
        declared = [output.name for output in outputs]
        names = choose_outputs(declared, options.pop("outputs", None))
        reads = _source(analysis, options.pop("source", None), decorrelated)
        apart = analysis.by_output(options, declared)
    if apart and not (names := [each for each in names if each in apart]):
        raise UQFlowError(f"{where}.outputs: lists none of {', '.join(apart)}; remove it")
    shapes: dict[str, list[str]] = {}
    for output in outputs:
        if output.name in names:
            shape = f"by_{node_name(','.join(output.dims))}" if output.dims else SCALAR
            shapes.setdefault(shape, []).append(output.name)

    def source(shape: str) -> str:
        if analysis.reads == "model":
            return f"{name}_{RUNS}"
        of_runs = reads == "runs" or (design and design.made_for == name)
        return RUNS if of_runs else f"{RESULTS}/{CHAOS}/{shape}"

    if apart:
        return [
            Request(name, source(shape), apart[each], (each,), shape, failed, is_apart=True)
            for shape, members in shapes.items()
            for each in members
        ]
    return [
        Request(name, source(shape), options, tuple(members), shape, failed)
        for shape, members in shapes.items()
    ]


def _source(analysis: Analysis, source: object, decorrelated: bool) -> str:
    """What the analysis reads. Runs without the inputs' correlation are no sample of them."""
    if source is not None:
        source = check_choice("source", source, [RUNS, CHAOS])
    if decorrelated and (source == RUNS or _needs_the_sample(analysis.name)):
        remedy = 'set source = "chaos"' if source else "use ancova or shapley"
        raise UQFlowError(
            "needs runs that have the inputs' correlation, and the design has correlated = false; "
            f"remove that, or {remedy}"
        )
    return source or (CHAOS if decorrelated and analysis.takes_chaos else analysis.reads)


def _needs_the_sample(name: str) -> bool:
    analysis = analyses()[name]
    return analysis.reads == "runs" and name != CHAOS and not analysis.takes_chaos


def _twins(requests: list[Request]) -> list[Request]:
    """The statistics of scalar outputs once more, from their chaos if the study has one."""
    fitted = [
        name
        for each in requests
        if (each.name, each.shape) == (CHAOS, SCALAR)
        for name in each.outputs
    ]
    return [
        replace(
            each,
            name=twin.name,
            source=f"{RESULTS}/{CHAOS}/{SCALAR}",
            outputs=outputs,
            by_default=True,
        )
        for twin in analyses().values()
        for each in requests
        if each.name == twin.twin
        and not each.of_chaos
        and (outputs := tuple(name for name in each.outputs if name in fitted))
    ]


def _with_chaos(requests: list[Request]) -> list[Request]:
    """Add the chaos that an analysis needs, where the study does not name one."""
    fitted = {each.shape: each for each in requests if each.name == CHAOS}
    named = bool(fitted)
    for each in requests:
        known = fitted[each.shape].outputs if each.shape in fitted else ()
        if each.of_chaos and (missing := tuple(name for name in each.outputs if name not in known)):
            if named:
                raise UQFlowError(
                    f"analysis.{each.name}.outputs: the PCE has no {missing[0]!r}; "
                    "list the same outputs here as under [analysis.chaos]"
                )
            fitted[each.shape] = Request(CHAOS, RUNS, {}, known + missing, each.shape, each.failed)
    return requests if named else [*requests, *fitted.values()]


def _keys(analysis: Analysis) -> list[str]:
    keys = {**analysis.parameters, "failed": None} | (
        {"source": None} if analysis.takes_chaos else {}
    )
    return [key for key in keys if key != "inputs"]
