"""What the designs that are drawn from a seed share: rows that are made on demand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import dask.array as da
import numpy as np
import xarray as xr
from dask.tokenize import tokenize

from uqflow.core.design import Chunks, Design
from uqflow.core.points import default_chunk_rows, design_dataset, floor_power_of_two
from uqflow.errors import UQFlowError, check_integer
from uqflow.inputs.joint import Inputs
from uqflow.inputs.mapping import draw, mix

MAX_RUNS = 10**11
MAX_CHUNKS = 2**21

Stage = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Seeded(Design):
    seed: int = 0

    options: ClassVar[tuple[str, ...]] = ("seed",)

    @classmethod
    def of(cls, inputs: Inputs, **options: object) -> Self:
        return cls(check_integer("seed", options.get("seed", 0), 0, 2**63 - 1))

    def rows(
        self,
        name: str,
        make: Callable[[int, int], np.ndarray],
        inputs: Inputs,
        size: int,
        chunks: Chunks,
    ) -> da.Array:
        """One variable of `size` blocks. `make(start, stop)` gives some of its rows."""
        size, width = check_integer("n", size, 1, MAX_RUNS), len(inputs.names)
        size = check_integer("n: the number of runs", size * self.block, 1, MAX_RUNS)
        usual = self.block * floor_power_of_two(default_chunk_rows(width) / self.block)
        rows = _check_chunks(chunks, size, usual)
        laws = [(law.key, law.support) for law in inputs.marginals.values()]
        token = tokenize(self.name, self.settings, size, rows, laws, inputs.cholesky.values)
        return da.from_array(
            _Rows(make, (size, width)),
            chunks=(rows, -1),
            name=f"{name}-{token}",
            getitem=_Rows.read,
            meta=np.empty((0, 0)),
            inline_array=True,
        )

    def dataset(self, inputs: Inputs, variables: Mapping[str, da.Array]) -> xr.Dataset:
        u, x = variables["input_u"], variables["input_x"]
        variables = {"input_u": u, "input_z": variables.get("input_z", u), "input_x": x}
        return design_dataset(variables, inputs.describe(), self.name, **self.settings)


def nataf_stages(inputs: Inputs) -> dict[str, Stage]:
    """The maps from independent normal scores to the values, by the variable that each gives."""
    stages: dict[str, Stage] = {"input_x": partial(draw, list(inputs.marginals.values()))}
    return (
        {"input_z": partial(mix, inputs.cholesky.values), **stages} if inputs.dependent else stages
    )


@dataclass(frozen=True)
class _Rows:
    """An array whose rows are made on demand. Dask wraps it in one layer, whatever its length."""

    make: Callable[[int, int], np.ndarray]
    shape: tuple[int, int]
    dtype = np.dtype(float)
    ndim = 2

    def read(self, index: tuple[slice, slice]) -> np.ndarray:
        return self.make(int(index[0].start), int(index[0].stop))


def _check_chunks(chunks: object, size: int, default: int) -> int | tuple[int, ...]:
    if isinstance(chunks, Mapping) and set(chunks) == {"sample"}:
        chunks = chunks["sample"]
    if isinstance(chunks, list | tuple):
        rows = tuple(check_integer("chunks", each, 1) for each in chunks)
        if sum(rows) != size:
            raise UQFlowError(f"chunks: add up to {sum(rows):,}, but the design has {size:,} rows")
        return rows
    if chunks in (None, "auto"):
        chunks = default
    each = size if chunks == -1 else check_integer("chunks", chunks, 1)
    if size > each * MAX_CHUNKS:
        raise UQFlowError(
            f"chunks: {size:,} rows in chunks of {each:,} pass the limit of {MAX_CHUNKS:,} chunks; "
            "ask for larger chunks or fewer points"
        )
    return each
