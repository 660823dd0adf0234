"""The `[design]` of a study file."""

import json
from dataclasses import dataclass
from typing import Any

import xarray as xr

from uqflow.designs.quadrature import quadrature
from uqflow.designs.sample import DESIGNS, sample
from uqflow.errors import UQFlowError, check_choice, check_integer, check_positive
from uqflow.inputs.joint import Inputs
from uqflow.store.layout import GROWING_DESIGNS
from uqflow.study.syntax import check_table, within

GRIDS = ("tensor", "sparse")
SAMPLE_KEYS = ("size", "seed", "tolerance", "groups")
# Intervals from fewer points are too rough to stop on.
FIRST_SIZE, FIRST_SIZE_PER_INPUT = 64, 8


@dataclass(frozen=True)
class Design:
    inputs: Inputs
    method: str
    size: int = 0  # of a pick-freeze design, in blocks
    seed: int = 0
    degree: int = 0
    groups: Any = None
    tolerance: float | None = None

    def build(self, size: int | None = None, chunks: int | None = None) -> xr.Dataset:
        if self.method in GRIDS:
            return quadrature(self.inputs, degree=self.degree, rule=self.method)
        options = {"design": self.method, "seed": self.seed, "groups": self.groups}
        return sample(self.inputs, size or self.size, chunks=chunks, **options)  # type: ignore[arg-type]

    @property
    def block(self) -> int:
        """The runs for each unit of `size`."""
        if self.method != "pick_freeze":
            return 1
        return len(json.loads(self.build(1).attrs["groups"])) + 2

    def sizes(self) -> list[int]:
        """The sizes to go through: with a tolerance, by doubling."""
        least = max(FIRST_SIZE, FIRST_SIZE_PER_INPUT * len(self.inputs.names))
        steps = range((least - 1).bit_length(), (self.size - 1).bit_length())
        return [*(2**k for k in steps if self.tolerance), self.size]


def read_design(table: Any, sobol: Any, inputs: Inputs) -> Design:
    """`sobol` is the table of that analysis, whose groups a pick-freeze design takes up."""
    if table is None:
        raise UQFlowError("design: is missing; add [design] with the number of runs, as size = 256")
    options = check_table("design", table, ("method", "degree", *SAMPLE_KEYS))
    method = check_choice("design.method", options.pop("method", "sobol"), (*DESIGNS, *GRIDS))
    needed, allowed = ("degree", ("degree", "seed")) if method in GRIDS else ("size", SAMPLE_KEYS)
    for key in sorted(options.keys() - allowed):
        raise UQFlowError(f"design.{key}: does not go with method {method!r}, which takes {needed}")
    if needed not in options:
        raise UQFlowError(f"design.{needed}: is missing, and method {method!r} needs it; add it")
    if isinstance(options[needed], float) and options[needed].is_integer():
        options[needed] = int(options[needed])  # as in size = 1e6
    check_integer(f"design.{needed}", options[needed], int(needed == "size"))
    check_integer("design.seed", options.get("seed", 0), 0)
    if "tolerance" in options:
        options["tolerance"] = check_positive("design.tolerance", options["tolerance"])
        if method not in GROWING_DESIGNS:
            raise UQFlowError(
                "design.tolerance: a Latin hypercube cannot grow, because all its points depend "
                "on its size; use sobol, halton or random"
            )
    if method == "pick_freeze" and isinstance(sobol, dict) and "groups" in sobol:
        options.setdefault("groups", sobol["groups"])
    design = Design(inputs, method, **options)
    keys = {"n": "size", "chunks": "size", "seed": "seed", "degree": "degree", "groups": "groups"}
    with within("design", keys):
        design.build()
    return design
