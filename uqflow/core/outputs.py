"""What a model declares that it returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from uqflow.errors import UQFlowError, check_choice, check_integer

# Variables of a dataset of runs that are not outputs.
DESIGN_VARIABLES = ("input_u", "input_z", "input_x", "sample_weight")
RESERVED_VARIABLES = (*DESIGN_VARIABLES, "run_status")
RESERVED_DIMS = (
    *("sample", "input", "input2", "output", "output2"),
    *("subset", "term", "quantile", "threshold"),
)
MAX_CELLS = 10**8


@dataclass(frozen=True)
class Output:
    """One output: a scalar, or a field with named dimensions and, if given, their coordinates."""

    name: str
    dims: dict[str, int] = field(default_factory=dict)
    coords: dict[str, list[float | str]] = field(default_factory=dict)
    units: str = ""
    description: str = ""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dims.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def attrs(self) -> dict[str, str]:
        texts = {"units": self.units, "description": self.description}
        return {key: text for key, text in texts.items() if text}


def declare_outputs(declared: object, *, extra_keys: Sequence[str] = ()) -> tuple[Output, ...]:
    """Check `outputs=`: a name, a list of names, or a mapping from name to its options."""
    if isinstance(declared, str):
        declared = [declared]
    if not isinstance(declared, Mapping | list | tuple) or not declared:
        raise UQFlowError(f"outputs: give a list of names, such as ['y'], not {declared!r}")
    outputs = tuple(
        _declare(name, declared[name] if isinstance(declared, Mapping) else None, extra_keys)
        for name in declared
    )
    _check_together(outputs)
    return outputs


def _declare(name: str, options: object, extra_keys: Sequence[str]) -> Output:
    _check_name("outputs", name)
    where = f"outputs.{name}"
    options = {} if options is None else options
    if not isinstance(options, Mapping):
        raise UQFlowError(
            f"{where}: give a table, such as {{dims = {{time = 3}}}}, not {options!r}"
        )
    for key in options:
        check_choice(where, key, ["dims", "units", "description", *extra_keys])
    axes = options.get("dims", {})
    if not isinstance(axes, Mapping):
        raise UQFlowError(f"{where}.dims: give each dimension's length or coordinates, by name")
    dims, coords = {}, {}
    for dim, axis in axes.items():
        _check_name(f"{where}.dims", dim)
        if np.ndim(axis) == 0:
            dims[dim] = check_integer(f"{where}.dims.{dim}", axis, 1)
            continue
        values = np.asarray(axis)
        if values.ndim != 1 or not values.size or values.dtype.kind not in "iufU":
            raise UQFlowError(f"{where}.dims.{dim}: give a length, or a list of numbers or labels")
        dims[dim], coords[dim] = values.size, values.tolist()
    texts = {key: str(options.get(key, "")) for key in ("units", "description")}
    output = Output(name, dims, coords, **texts)
    check_integer(f"{where}: the number of cells", output.size, 1, MAX_CELLS)
    return output


def _check_name(where: str, name: object) -> None:
    if not isinstance(name, str) or not name.strip(". ") or name.startswith("__"):
        raise UQFlowError(f"{where}: {name!r} is not a name; use a word, such as 'stress'")
    if name in (*RESERVED_VARIABLES, *RESERVED_DIMS, "zarr.json"):
        raise UQFlowError(f"{where}: uqflow uses the name {name!r} itself; choose another")


def _check_together(outputs: Sequence[Output]) -> None:
    names = [output.name for output in outputs]
    axes: dict[str, object] = {}
    for output in outputs:
        if names.count(output.name) > 1:
            raise UQFlowError(f"outputs: {output.name!r} is named twice; name it once")
        for dim, length in output.dims.items():
            if dim in names:
                raise UQFlowError(f"outputs: {dim!r} is an output and a dimension; rename one")
            axis = (length, output.coords.get(dim))
            if axes.setdefault(dim, axis) != axis:
                raise UQFlowError(
                    f"outputs.{output.name}.dims.{dim}: differs from another output's {dim!r}; "
                    "make them equal, or rename one"
                )
