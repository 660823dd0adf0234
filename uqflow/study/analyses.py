"""The `[analysis]` of a study file: which steps to take, on what, and with which keywords."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

import uqflow
from uqflow.core.columns import choose_outputs
from uqflow.core.outputs import Output
from uqflow.designs.sample import MAX_RUNS, sample
from uqflow.errors import UQFlowError, check_choice, check_integer, suggest, warn
from uqflow.inputs.joint import Inputs
from uqflow.statistics.taylor import taylor_from_runs
from uqflow.store.groups import node_name
from uqflow.store.results import RESULTS
from uqflow.study.design import GRIDS, Design
from uqflow.study.syntax import check_table, within

OF_RUNS = ("moments", "quantiles", "exceedance", "pcc", "prcc", "chaos")
OF_CHAOS = ("sobol", "ancova", "shapley", "moment_indices")
NAMES = (*OF_RUNS, *OF_CHAOS, "taylor")
ANCOVA_SIZE = 2**17
# Arguments that the rest of the study, or the command line, supplies.
_SUPPLIED = {"runs", "chaos", "inputs", "design", "model", "store"}
_SUPPLIED |= {"retry_failed", "accept_model_change"}


@dataclass(frozen=True)
class Analysis:
    """One analysis of the outputs that share a shape."""

    name: str
    source: str  # "runs", "chaos" or "stencil"
    options: dict[str, Any]
    outputs: tuple[str, ...]
    shape: str
    failed: str
    by_default: bool

    @property
    def path(self) -> str:
        return f"{RESULTS}/{self.name}/{self.shape}"

    @property
    def chaos_path(self) -> str:
        return f"{RESULTS}/chaos/{self.shape}"

    def build(self, source: xr.Dataset, inputs: Inputs) -> xr.Dataset:
        function = taylor_from_runs if self.name == "taylor" else _step(self.name)
        takes = inspect.signature(function).parameters
        options: dict[str, Any] = self.options | {"outputs": list(self.outputs)}
        options |= {k: v for k, v in (("inputs", inputs), ("failed", self.failed)) if k in takes}
        with within(f"analysis.{self.name}", _keys(self.name)):
            if self.name == "ancova":
                size = check_integer("size", options.pop("size", ANCOVA_SIZE), 2, MAX_RUNS)
                options["design"] = sample(inputs, size, seed=options.pop("seed", 1))
            return function(source, **options)


def read_analyses(
    named: Mapping[str, Any], inputs: Inputs, outputs: Sequence[Output], design: Design | None
) -> list[Analysis]:
    method = design.method if design else ""
    tables = dict(named)
    failed = check_choice("analysis.failed", tables.pop("failed", "refuse"), ["refuse", "drop"])
    for name in tables.keys() - NAMES:
        hint = suggest(name, [*NAMES, "failed"])
        raise UQFlowError(f"analysis.{name}: unknown analysis; {hint}")
    if not tables:
        return plan_analyses(default_names(method, inputs), outputs, method, failed)
    analyses = []
    for name in NAMES:
        if name in tables:
            analyses += _read_one(name, tables[name], outputs, method, failed)
    return _with_chaos(analyses)


def default_names(method: str, inputs: Inputs) -> list[str]:
    if method == "pick_freeze":
        return ["moments", "quantiles", "pcc", "sobol"]
    first = ["moments"] if method in GRIDS else ["moments", "quantiles", "pcc"]
    return [*first, "chaos", *(["ancova", "shapley"] if inputs.dependent else ["sobol"])]


def plan_analyses(
    names: Sequence[str], outputs: Sequence[Output], method: str, failed: str
) -> list[Analysis]:
    """Analyses that nobody named, and that are therefore left out where they cannot be made."""
    found = [each for name in names for each in _read_one(name, {}, outputs, method, failed)]
    return [replace(analysis, by_default=True) for analysis in found]


def feasible(
    analyses: Sequence[Analysis], sources: Mapping[str, xr.Dataset], inputs: Inputs
) -> list[Analysis]:
    """Build every graph, which checks its options. Of the defaults, keep those that can be made."""
    built: dict[str, xr.Dataset] = {}
    for analysis in analyses:
        if analysis.source == "chaos" and analysis.chaos_path not in built:
            continue
        is_of_chaos = analysis.source == "chaos"
        source = built[analysis.chaos_path] if is_of_chaos else sources[analysis.source]
        try:
            built[analysis.path] = analysis.build(source, inputs)
        except UQFlowError as error:
            if not analysis.by_default:
                raise
            warn(f"left out of the default analyses: {error}")
    return [analysis for analysis in analyses if analysis.path in built]


def _read_one(
    name: str, table: Any, outputs: Sequence[Output], method: str, failed: str
) -> list[Analysis]:
    where, keys = f"analysis.{name}", _keys(name)
    options = check_table(where, table, keys)
    for key, parameter in inspect.signature(_step(name)).parameters.items():
        if key in keys and key not in options and parameter.default is parameter.empty:
            raise UQFlowError(f"{where}.{key}: is missing; add it")
    if isinstance(options.get("size"), float) and options["size"].is_integer():
        options["size"] = int(options["size"])
    with within(where, keys):
        failed = check_choice("failed", options.pop("failed", failed), ["refuse", "drop"])
        wanted = options.pop("outputs", None)
        if not isinstance(wanted, str | list | None):
            raise UQFlowError(f"outputs: give a list of names, not {wanted!r}")
        names = choose_outputs([output.name for output in outputs], wanted)
    of_chaos = name in OF_CHAOS and (name, method) != ("sobol", "pick_freeze")
    source = "stencil" if name == "taylor" else "chaos" if of_chaos else "runs"
    shapes: dict[str, list[str]] = {}
    for output in outputs:
        if output.name in names:
            shape = f"by_{node_name(','.join(output.dims))}" if output.dims else "scalar"
            shapes.setdefault(shape, []).append(output.name)
    return [
        Analysis(name, source, options, tuple(members), shape, failed, by_default=False)
        for shape, members in shapes.items()
    ]


def _with_chaos(analyses: list[Analysis]) -> list[Analysis]:
    """Add the chaos that an analysis needs, where the study does not name one."""
    fitted = {each.shape: each for each in analyses if each.name == "chaos"}
    named = bool(fitted)
    for each in analyses:
        if each.source != "chaos":
            continue
        known = fitted[each.shape].outputs if each.shape in fitted else ()
        if missing := tuple(name for name in each.outputs if name not in known):
            if named:
                raise UQFlowError(
                    f"analysis.{each.name}.outputs: the chaos has no {missing[0]!r}; "
                    "list the same outputs here as under [analysis.chaos]"
                )
            chaos = replace(each, name="chaos", source="runs", options={})
            fitted[each.shape] = replace(chaos, outputs=known + missing)
    everything = analyses if named else [*analyses, *fitted.values()]
    return sorted(everything, key=lambda each: NAMES.index(each.name))


def _step(name: str) -> Callable[..., xr.Dataset]:
    return getattr(uqflow, "fit_chaos" if name == "chaos" else name)


def _keys(name: str) -> list[str]:
    keys = [key for key in inspect.signature(_step(name)).parameters if key not in _SUPPLIED]
    return list(dict.fromkeys([*keys, "outputs", "failed", *["size", "seed"] * (name == "ancova")]))
