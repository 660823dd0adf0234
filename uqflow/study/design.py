"""The `[design]` of a study."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import get_args

import xarray as xr

from uqflow.core.design import Design
from uqflow.designs.catalogue import Grid, Sampled, design_named
from uqflow.errors import UQFlowError, check_choice, check_integer, check_positive
from uqflow.inputs.joint import Inputs
from uqflow.study.syntax import as_count, check_table, within

# Intervals from fewer points are too rough to stop on.
FIRST_SIZE, FIRST_SIZE_PER_INPUT = 64, 8


@dataclass(frozen=True)
class StudyDesign:
    inputs: Inputs  # those that the points are drawn from
    method: Design
    size: int  # in blocks; 0 for a grid, whose degree sets it
    tolerance: float | None
    decorrelated: bool = False  # whether these lack the correlation of the study's inputs

    def build(self, size: int | None = None, chunks: int | None = None) -> xr.Dataset:
        return self.method.points(self.inputs, size or self.size, chunks)

    def sizes(self) -> list[int]:
        """The sizes to go through: with a tolerance, by doubling."""
        least = max(FIRST_SIZE, FIRST_SIZE_PER_INPUT * len(self.inputs.names))
        steps = range((least - 1).bit_length(), (self.size - 1).bit_length())
        return [*(2**k for k in steps if self.tolerance), self.size]


def read_design(table: object, analyses: Mapping[str, object], inputs: Inputs) -> StudyDesign:
    if table is None or isinstance(table, xr.Dataset):
        cause = "is missing" if table is None else "a study makes its own points"
        raise UQFlowError(
            f"design: {cause}; give the number of runs, as size = 256 under [design] or as "
            'design={"size": 256} in Python'
        )
    options, names = check_table("design", table), (*get_args(Sampled), *get_args(Grid))
    kind = design_named(check_choice("design.method", options.pop("method", "sobol"), names))
    needed, allowed = _keys(kind)
    decorrelated = _is_decorrelated(options.pop("correlated", True), kind, inputs)
    inputs = inputs.independent() if decorrelated else inputs
    if foreign := sorted(options.keys() - allowed):
        known = {key for name in names for key in _keys(design_named(name))[1]}
        check_table("design", options, sorted({"method", "correlated", *known}))
        raise UQFlowError(
            f"design.{foreign[0]}: does not go with method {kind.name!r}, which takes "
            f"{', '.join(allowed)}"
        )
    if needed not in options:
        raise UQFlowError(f"design.{needed}: is missing, and method {kind.name!r} needs it; add it")
    options[needed] = check_integer(f"design.{needed}", as_count(options[needed]), 1)
    check_integer("design.seed", options.get("seed", 0), 0)
    if (tolerance := options.pop("tolerance", None)) is not None:
        tolerance = check_positive("design.tolerance", tolerance)
        if kind.cannot_grow:
            raise UQFlowError(f"design.tolerance: {kind.cannot_grow}; use sobol, halton or random")
    # An option such as `groups` may stand with the analysis that the design is made for.
    if isinstance(own := analyses.get(kind.made_for), Mapping):
        options = {key: own[key] for key in kind.options if key in own} | options
    size = options.pop("size", 0)
    with within("design", {"n": "size", "chunks": "size"} | {key: key for key in allowed}):
        design = StudyDesign(inputs, kind.of(inputs, **options), size, tolerance, decorrelated)
        design.build()
    return design


def _is_decorrelated(correlated: object, kind: type[Design], inputs: Inputs) -> bool:
    if not isinstance(correlated, bool):
        raise UQFlowError(f"design.correlated: must be true or false, not {correlated!r}")
    if not correlated and kind.made_for:
        raise UQFlowError(
            f"design.correlated: false is for fitting a PCE, which {kind.title} is not made "
            'for; remove it, or use method = "sobol"'
        )
    return not correlated and inputs.dependent


def _keys(design: type[Design]) -> tuple[str, list[str]]:
    """The key that a design needs, and all that it takes."""
    if design.kind == "grid":
        return "degree", [*design.options, "seed"]
    return "size", ["size", *design.options, *(["tolerance"] if design.kind == "sample" else [])]
