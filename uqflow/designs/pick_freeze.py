"""Pick-freeze (Saltelli, 2010): run id = block × (groups + 2) + role.

Role 0 is the point A, role 1 is B, and role 2 + k is A with group k taken from B.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import xarray as xr

from uqflow.core.design import Chunks
from uqflow.designs.kernels.point_sets import sobol
from uqflow.designs.seeded import Seeded, Stage, nataf_stages
from uqflow.errors import UQFlowError, check_choice
from uqflow.inputs.joint import Inputs
from uqflow.inputs.kernels.copula import independent_blocks

FIRST_RESEEDED = 28

Groups = Mapping[str, Sequence[str]] | Sequence[Sequence[str]]


@dataclass(frozen=True)
class PickFreeze(Seeded):
    groups: str = ""  # in JSON
    seeds: str | None = None  # "shared" for a stochastic model

    name = "pick_freeze"
    title = "a pick-freeze design"
    options = ("seed", "groups")
    made_for = "sobol"
    draws = 2

    @classmethod
    def of(cls, inputs: Inputs, **options: object) -> Self:
        groups = json.dumps(_check_groups(options.get("groups"), inputs))
        return replace(super().of(inputs, **options), groups=groups)

    @cached_property
    def members(self) -> dict[str, list[str]]:
        """The inputs of each group, by its label."""
        if not self.groups:
            raise UQFlowError(
                "runs: marked as pick-freeze, but not made by uq.sample(design='pick_freeze'); "
                "for other runs, fit a PCE with uq.fit_chaos and analyse that"
            )
        return json.loads(self.groups)

    @property
    def block(self) -> int:
        return len(self.members) + 2

    def from_b(self, names: Sequence[str]) -> np.ndarray:
        """(role, input): what each run of a block takes from B."""
        groups = ([], names, *self.members.values())
        return np.array([[name in group for name in names] for group in groups], bool)

    def for_noise(self) -> Self:
        return replace(self, seeds="shared")

    def seed_ids(self, ids: np.ndarray) -> np.ndarray:
        """The seed is one more input, which the mixed runs take from A; but not in every block."""
        block, role = ids // self.block, ids % self.block
        shares = (role > 1) & ~reseeded(block) & bool(self.seeds)
        return ids - role * shares

    def default_analyses(self, dependent: bool) -> list[str]:
        return ["moments", "quantiles", "pcc", "sobol"]

    def points(self, inputs: Inputs, size: int, chunks: Chunks = None) -> xr.Dataset:
        stages, from_b, variables = nataf_stages(inputs), self.from_b(inputs.names), {}
        for done, name in enumerate(["input_u", *stages]):
            make = partial(_blocks, self.seed, from_b, list(stages.values())[:done])
            variables[name] = self.rows(name, make, inputs, size, chunks)
        return self.dataset(inputs, variables)


def reseeded(block: np.ndarray) -> np.ndarray:
    """The blocks in which every run has a seed of its own, and so shows the noise: one in four.

    They are the last eighth before each power of two, since such a stretch of a Sobol' sequence
    is evenly spread itself.
    """
    return (np.frexp(block)[0] >= 7 / 8) & (block >= FIRST_RESEEDED)


def _blocks(
    seed: int, from_b: np.ndarray, stages: Sequence[Stage], start: int, stop: int
) -> np.ndarray:
    """Groups are independent, so A and B can be mapped first and mixed after."""
    block, width = from_b.shape
    first, last = start // block, -(-stop // block)
    both = sobol(seed, 2 * width, first, last, last)
    a, b = both[:width].T, both[width:].T
    for stage in stages:
        a, b = stage(a), stage(b)
    runs = np.where(from_b.T[:, None, :], b.T[:, :, None], a.T[:, :, None]).reshape(width, -1)
    return runs[:, start - first * block : stop - first * block].T


def read_groups(
    groups: object, names: Sequence[str], *, repeats: bool = True
) -> dict[str, list[str]]:
    """The inputs of each group, by its label; a group with none is labelled by its inputs."""
    if not isinstance(groups, Mapping | list | tuple) or not groups:
        raise UQFlowError(
            f"groups: give lists of input names, by label or in a list, not {groups!r}"
        )
    found: dict[str, list[str]] = {}
    for key in groups:
        given = groups[key] if isinstance(groups, Mapping) else key
        given = given if isinstance(given, list | tuple | set) else [given]
        members = [check_choice("groups", name, names) for name in given]
        label = str(key) if isinstance(groups, Mapping) else ",".join(members)
        if not members or (label in found and not repeats):
            problem = "is given twice" if members else "holds no input"
            raise UQFlowError(f"groups: the group {label!r} {problem}; remove it")
        found[label] = members
    return found


def _check_groups(groups: object, inputs: Inputs) -> dict[str, list[str]]:
    """Every group by its label, with a group of its own for each input that is left out."""
    members: dict[str, list[str]] = {}
    none = groups is None or (isinstance(groups, Mapping | list | tuple) and not groups)
    given = {} if none else read_groups(groups, inputs.names)
    for label, group in given.items():
        names = [name for name in inputs.names if name in group]
        members[label if isinstance(groups, Mapping) else ",".join(names)] = names
    grouped = {name for names in members.values() for name in names}
    for name in inputs.names:
        if name not in grouped and members.setdefault(name, [name]) != [name]:
            raise UQFlowError(f"groups: the label {name!r} is another input's name; change it")
    for block in independent_blocks(inputs.corr_z.values):
        linked = [inputs.names[i] for i in block]
        if any(0 < len(set(linked) & set(names)) < len(linked) for names in members.values()):
            raise UQFlowError(
                f"groups: {', '.join(linked)} are correlated, and pick-freeze Sobol' indices need "
                f"independent groups; put them in one, as in groups = [{json.dumps(linked)}], or "
                "tell them apart with ANCOVA (ancova) or Shapley effects (shapley) instead"
            )
    return members
