"""The list of designs."""

from functools import cache
from importlib import import_module
from typing import Literal, get_args

import xarray as xr

from uqflow.core.design import Design
from uqflow.core.points import is_in_order
from uqflow.errors import UQFlowError

Sampled = Literal["sobol", "random", "lhs", "halton", "pick_freeze", "morris"]
Grid = Literal["tensor", "sparse"]

# A design is in the module of its own name, unless it shares one.
_MODULES = {name: name for name in get_args(Sampled)} | {
    **dict.fromkeys(("sobol", "random", "lhs", "halton"), "monte_carlo"),
    **dict.fromkeys(get_args(Grid), "quadrature"),
    **dict.fromkeys(("given", "table", "chosen", "taylor", "search"), "given"),
}


@cache
def design_named(name: str) -> type[Design]:
    if name not in _MODULES:
        raise UQFlowError(
            f"the design {name!r} is not known to this uqflow; if its points are a plain sample "
            'of the inputs, say so with .assign_attrs(design="given")'
        )
    defined = vars(import_module(f"uqflow.designs.{_MODULES[name]}")).values()
    return next(
        each for each in defined if isinstance(each, type) and vars(each).get("name") == name
    )


def design_of(dataset: xr.Dataset) -> Design:
    design = design_named(str(dataset.attrs.get("design", "given")))
    if "sample_weight" in dataset and design.kind != "grid":
        design = design_named("tensor")  # a quadrature rule of the user's own
    return design.from_attrs(dataset.attrs)


def stored_design(dataset: xr.Dataset) -> Design:
    """The design by which a store knows these points: a selection is not the whole design."""
    design = design_named(str(dataset.attrs.get("design", "given")))
    if not is_in_order(dataset):
        design = design_named("chosen" if design.kind == "chosen" else "given")
    return design.from_attrs(dataset.attrs)
