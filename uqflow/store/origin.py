"""What a lazy variable of runs stands for. Its tasks cannot say: they depend on the workers."""

from collections.abc import Callable
from dataclasses import dataclass

import dask.array as da

from uqflow.store.table import RunTable


@dataclass(frozen=True)
class Origin:
    variable: str
    state: Callable[[], str]  # a digest that changes whenever the runs do
    table: RunTable | None = None  # if it only reads stored runs
    unstored: str = ""  # if its runs are kept nowhere, a digest of their design and model's code
    points: str | None = None  # the name of their points' array, if only that tells what they are


def mark(array: da.Array, origin: Origin) -> None:
    array.dask.layers[array.name].uqflow_origin = origin


def origin_of(layer: object) -> Origin | None:
    return getattr(layer, "uqflow_origin", None)
