"""The sections of a study file that say in TOML what Python says with objects."""

import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from uqflow.analyses import analyses
from uqflow.errors import PathLike, UQFlowError, check_choice, suggest
from uqflow.inputs.distributions import make_law
from uqflow.inputs.joint import Inputs, warn_of_cautions
from uqflow.inputs.marginal import Marginal
from uqflow.io import read_correlation
from uqflow.models.base import BaseModel
from uqflow.models.command.model import Command
from uqflow.models.function.loading import load_model
from uqflow.models.function.model import Model
from uqflow.store.location import locate
from uqflow.study.constants import warn_of_texts
from uqflow.study.fits import fit_of_lost_file
from uqflow.study.syntax import check_table, within

SECTIONS = ("title", "description", "inputs", "correlation", "model", "design", "analysis")
KINDS = ("pearson", "spearman", "gaussian")
SOURCES = ("pairs", "matrix", "file")


def default_store(study: PathLike) -> Path:
    return find_study(study).with_suffix(".zarr")


def find_study(study: object) -> Path:
    if not isinstance(study, str | os.PathLike):
        raise UQFlowError(f"study: give a uq.Study or the path of a study file, not {study!r}")
    path = Path(study).expanduser()
    if (path / "zarr.json").is_file():
        raise UQFlowError(f"{path}: is a store; give the study file, or use `uqflow show`")
    path = path / "study.toml" if path.is_dir() else path
    if not path.is_file():
        others = sorted(each.name for each in path.parent.glob("*.toml"))
        remedy = suggest(path.name, others) if others else "`uqflow init DIR` writes one"
        raise UQFlowError(f"{path}: there is no such study file; {remedy}")
    return path


def read_inputs_section(
    table: object, correlation: object, folder: Path, store: PathLike
) -> Inputs:
    marginals = check_table("inputs", table)
    for name, entry in marginals.items():
        if isinstance(entry, dict):
            with within(f"inputs.{name}"):
                marginals[name] = _read_law(name, dict(entry), folder, store)
            warn_of_cautions(name, marginals[name])
    independent = Inputs(marginals)
    warn_of_texts(independent)
    if correlation is None:
        return independent
    options = check_table("correlation", correlation, ("kind", *SOURCES, "repair"))
    if "kind" not in options:
        raise UQFlowError('correlation.kind: is missing; add "pearson", "spearman" or "gaussian"')
    kind = check_choice("correlation.kind", options["kind"], KINDS)
    given = [source for source in SOURCES if source in options]
    if len(given) != 1:
        raise UQFlowError("correlation: give exactly one of pairs, matrix and file")
    value = options[given[0]]
    if given == ["file"]:
        with within("correlation.file"):
            value = read_correlation(_beside(folder, value), independent.names)
    return Inputs(marginals, repair=options.get("repair", False), **{kind: value})


def _read_law(name: str, entry: dict[str, Any], folder: Path, store: PathLike) -> Marginal:
    if "distribution" not in entry:
        near = [key for key in entry if suggest(key, ["distribution"]).startswith("did you")]
        remedy = f"{near[0]!r} should be 'distribution'" if near else 'add distribution = "..."'
        raise UQFlowError(f"names no distribution; {remedy}, or give a number for a constant")
    if "file" in entry:
        path = _beside(folder, entry["file"])
        if not path.exists() and (law := fit_of_lost_file(name, entry, locate(store))):
            return law
        entry["file"] = path
    return make_law(entry.pop("distribution"), entry)


def _beside(folder: Path, name: object) -> Path:
    if not isinstance(name, str):
        raise UQFlowError(f"give a path in quotes, not {name!r}")
    return folder / Path(name).expanduser()


def read_model_section(table: object, folder: Path, inputs: Inputs) -> BaseModel:
    keys = {"python": _keywords(Model), "command": _keywords(Command) - {"folder"}}
    options = check_table("model", table, sorted({*keys, *keys["python"], *keys["command"]}))
    kinds = [kind for kind in keys if kind in options]
    if len(kinds) != 1:
        raise UQFlowError('model: give either python = "model.py:function" or command = [...]')
    kind, start = kinds[0], options.pop(kinds[0])
    if foreign := sorted(options.keys() - keys[kind]):
        raise UQFlowError(f"model.{foreign[0]}: does not go with {kind}; remove it")
    if kind == "command" and "outputs" not in options:
        raise UQFlowError("model.outputs: is missing; add [model.outputs] to say where each is")
    with within("model", {kind, *keys[kind]}):
        model: BaseModel = (
            load_model(start, folder, **options)
            if kind == "python"
            else Command(start, folder=folder, **options)
        )
        model.check(inputs.describe())
    return model


def load_functions(tables: Mapping[str, object], folder: Path) -> None:
    """In the analyses' tables, replace a text such as "model.py:gradient" by that function."""
    for name, table in tables.items():
        for key in analyses()[name].functions if name in analyses() else ():
            if isinstance(table, dict) and isinstance(table.get(key), str):
                with within(f"analysis.{name}", {"python": key}):
                    table[key] = load_model(table[key], folder).function


def _keywords(function: Callable[..., object]) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    return {each.name for each in parameters if each.kind == each.KEYWORD_ONLY}
