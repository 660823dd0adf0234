"""The table that a model and a design ask for, also where an earlier release has stored it."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from uqflow.core.outputs import DESIGN_VARIABLES, Output
from uqflow.core.points import describe_inputs
from uqflow.core.status import Status
from uqflow.designs.catalogue import stored_design
from uqflow.errors import UQFlowError
from uqflow.models.base import BaseModel
from uqflow.models.command.model import Command
from uqflow.models.identity.parts import Difference, Identity
from uqflow.models.points import Points
from uqflow.store.finding import find_table
from uqflow.store.groups import Damaged, store_exists
from uqflow.store.layout import Layout
from uqflow.store.lazy_runs import stored_runs
from uqflow.store.location import Location
from uqflow.store.table import RunTable


def model_layout(points: xr.Dataset, model: BaseModel) -> Layout:
    formulas = tuple(output for output in model.outputs if output.formula is not None)
    read = model.formulas.needed_for(output.name for output in formulas)
    derived = {name: each.text for name, each in model.formulas.derived.items() if name in read}
    layout = wanted_layout(points, model.own_outputs, model.identity())
    constants = model.only_for_formulas(layout.inputs["constants"])
    return replace(layout, formulas=formulas, derived=derived, formula_constants=constants)


def wanted_layout(points: xr.Dataset, outputs: Sequence[Output], model: Identity) -> Layout:
    design = stored_design(points)
    keys = [*design.settings, "design_size"] if design.cannot_grow else design.settings
    settings = {"design": design.name} | {k: points.attrs[k] for k in keys if k in points.attrs}
    return Layout(
        inputs=describe_inputs(points),
        design=json.loads(json.dumps(settings, default=np.generic.item)),
        variables=[name for name in DESIGN_VARIABLES if name in points],
        outputs=tuple(outputs),
        shown=[output.name for output in outputs],
        model=model.record(),
        size=points.sizes["sample"],
    )


def for_model(model: BaseModel, points: xr.Dataset) -> xr.Dataset:
    """The points, with the settings that say how their design seeds a stochastic model."""
    design, inputs = stored_design(points), describe_inputs(points)
    if not model.takes_seed([*inputs["names"], *inputs["constants"]]):
        return points.drop_attrs(deep=False).assign_attrs(
            {k: v for k, v in points.attrs.items() if k != "seeds"}
        )
    if design.needs_exact_runs:
        raise UQFlowError(
            f"model: is stochastic, and the differences of {design.title} would be all noise; "
            "sample it instead, or give it a constant seed"
        )
    return points.assign_attrs(design.for_noise().settings)


def as_stored(location: Location, name: str, points: xr.Dataset) -> xr.Dataset:
    """The points that an earlier release stored for the same options, if those were others."""
    former = stored_design(points).former
    if former and store_exists(location) and (stored := find_table(location, name)):
        laws = stored.layout.inputs["laws"] == describe_inputs(points)["laws"]
        kept = stored_runs(stored)[stored.layout.variables]
        if laws and stored_design(kept) == former and np.isfinite(kept["input_x"]).all():
            attrs = kept.attrs | {"inputs": points.attrs["inputs"]}
            return kept.compute().chunk(sample=stored.layout.rows).assign_attrs(attrs)
    return points


def change_since_format_1(stored: RunTable, model: BaseModel) -> Difference:
    """That release wrote every digit into a deck. A replay tells whether the solver read them."""
    certain, possible = model.since(Identity.from_record(stored.layout.model))
    if not isinstance(model, Command):
        return Difference(certain, possible)
    for index in stored.chunks:
        with suppress(Damaged):
            done = np.flatnonzero(stored.status(index) == Status.DONE)
            points = Points.of(done, stored.points(index)[done], stored.layout.inputs)
            if model.was_cut_short(points):
                return Difference(certain, ["numbers in an .inp deck now fit in 20 characters"])
    return Difference(certain, possible)
