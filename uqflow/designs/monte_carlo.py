"""Plain samples: Monte Carlo, Latin hypercubes, and the Sobol' and Halton sequences."""

from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from dask.tokenize import tokenize

from uqflow.core.design import Chunks
from uqflow.designs.kernels import point_sets
from uqflow.designs.seeded import Seeded, nataf_stages
from uqflow.inputs.joint import Inputs


class MonteCarlo(Seeded):
    name = "random"
    scores = staticmethod(point_sets.random)

    def points(self, inputs: Inputs, size: int, chunks: Chunks = None) -> xr.Dataset:
        make = partial(self._rows, len(inputs.names), size)
        variables = {"input_u": (points := self.rows("input_u", make, inputs, size, chunks))}
        for name, stage in nataf_stages(inputs).items():
            label = f"{name}-{tokenize(points.name)}"
            points = da.blockwise(stage, "ij", points, "ij", name=label, meta=np.empty((0, 0)))
            variables[name] = points
        return self.dataset(inputs, variables)

    def _rows(self, width: int, size: int, start: int, stop: int) -> np.ndarray:
        return self.scores(self.seed, width, start, stop, int(size)).T


class SobolSequence(MonteCarlo):
    name = "sobol"
    scores = staticmethod(point_sets.sobol)
    low_discrepancy = True


class HaltonSequence(MonteCarlo):
    name = "halton"
    scores = staticmethod(point_sets.halton)
    low_discrepancy = True


class LatinHypercube(MonteCarlo):
    name = "lhs"
    scores = staticmethod(point_sets.lhs)
    cannot_grow = "a Latin hypercube cannot grow or shrink, as its strata depend on its size"
