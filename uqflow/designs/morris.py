"""Morris's (1991) trajectories: run id = trajectory × (inputs + 1) + step.

Each starts at a random point of a grid of levels in probability, and moves every input once, in
random order, by half of the levels.
"""

import json
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import xarray as xr
from scipy import special

from uqflow.core.design import Chunks
from uqflow.designs.kernels.point_sets import EDGE, random
from uqflow.designs.seeded import Seeded
from uqflow.errors import UQFlowError, check_integer
from uqflow.inputs.joint import Inputs
from uqflow.inputs.marginal import Marginal

MAX_LEVELS = 1000
# In standard deviations. A step to an end further out would overstate the input's effect.
FARTHEST_END = 2


@dataclass(frozen=True)
class Morris(Seeded):
    levels: int = 4
    steps: str = "[]"  # in JSON: how far each input moves, in probability
    seeds: str | None = None  # "shared" for a stochastic model

    name = made_for = "morris"
    kind = "chosen"
    title = "a Morris design"
    remedy = "use morris, or a sampled design such as sobol"
    options = ("seed", "levels")

    @classmethod
    def of(cls, inputs: Inputs, **options: object) -> Self:
        require_independent(inputs.dependent)
        levels = check_integer("levels", options.get("levels", cls.levels), 2, MAX_LEVELS)
        if levels % 2:
            raise UQFlowError(f"levels: must be even, so that a step ends on a level, not {levels}")
        steps = []
        for name, law in inputs.marginals.items():
            probability, _, x = _grid(law, levels)
            if x[0] == x[-1]:
                raise UQFlowError(
                    f"levels: all {levels} give {name} the same value, so its effect could not be "
                    "seen; raise them, or make it a constant"
                )
            steps.append(probability[levels // 2] - probability[0])
        return replace(super().of(inputs, **options), levels=levels, steps=json.dumps(steps))

    @cached_property
    def deltas(self) -> np.ndarray:
        return np.array(json.loads(self.steps))

    @property
    def block(self) -> int:
        return len(self.deltas) + 1

    @property
    def failure_span(self) -> int:
        return max(1, self.block // 8)

    def for_noise(self) -> Self:
        return replace(self, seeds="shared")

    def seed_ids(self, ids: np.ndarray) -> np.ndarray:
        """One seed for a trajectory, so that a step shows its input and not the noise."""
        return ids - ids % self.block * bool(self.seeds)

    def default_analyses(self, dependent: bool) -> list[str]:
        return ["morris"]

    def points(self, inputs: Inputs, size: int, chunks: Chunks = None) -> xr.Dataset:
        grids = [_grid(law, self.levels) for law in inputs.marginals.values()]
        _, u, x = np.transpose(grids, (1, 0, 2))
        variables = {
            name: self.rows(name, partial(self._rows, grid), inputs, size, chunks)
            for name, grid in (("input_u", u), ("input_x", x))
        }
        return self.dataset(inputs, variables)

    def moves(self, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which input has moved since the run before, and how far: 0 at a trajectory's start."""
        own, step, start, order = self._trajectories(ids)
        moved = order[own, step - 1]
        sign = np.where(start[own, moved] < self.levels // 2, 1, -1)
        return moved, sign * self.deltas[moved] * (step > 0)

    def _rows(self, grid: np.ndarray, first: int, stop: int) -> np.ndarray:
        own, step, start, order = self._trajectories(np.arange(first, stop))
        has_moved = order.argsort(axis=1)[own] < step[:, None]
        level = (start[own] + has_moved * (self.levels // 2)) % self.levels
        return grid[np.arange(len(grid)), level]

    def _trajectories(self, ids: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each run's trajectory and step; and those trajectories' first levels and orders."""
        own, step = np.divmod(ids, self.block)
        first, stop = int(own.min()), int(own.max()) + 1
        start, keys = np.hsplit(random(self.seed, 2 * len(self.deltas), first, stop, stop).T, 2)
        start = np.minimum(special.ndtr(start) * self.levels, self.levels - 1).astype(int)
        return own - first, step, start, keys.argsort(axis=1)


def require_independent(dependent: bool) -> None:
    if dependent:
        raise UQFlowError(
            "Morris screening moves one input at a time, which correlated inputs never do. Screen "
            "them without their correlation (inputs.independent(), or no [correlation] in a "
            "study file), or use a sampled design with Shapley effects (shapley) or PRCC (prcc)"
        )


def _grid(law: Marginal, levels: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The probability, the normal score and the value at each level.

    They run from end to end of a law with no tails, or with few values. Any other gets the middles
    of equally likely cells.
    """
    farthest = np.abs(np.array(law.support) - law.mean).max()
    few = law.labels is not None or (law.atoms is not None and len(law.atoms[0]) <= levels)
    bounded = np.isfinite(farthest) and (few or farthest <= FARTHEST_END * law.std)
    probability = np.linspace(0, 1, levels) if bounded else (np.arange(levels) + 0.5) / levels
    z = special.ndtri(probability.clip(EDGE, 1 - EDGE))
    x = np.array(law.from_normal(z), float)
    if bounded:
        x[[0, -1]] = law.support
    return probability, z, x
