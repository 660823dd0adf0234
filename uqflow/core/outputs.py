"""What a model declares that it returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from uqflow.core.axes import MAX_CELLS, declare_axis
from uqflow.errors import UQFlowError, check_choice, check_integer

# Variables of a dataset of runs that are not outputs.
DESIGN_VARIABLES = ("input_u", "input_z", "input_x", "sample_weight")
RESERVED_VARIABLES = (*DESIGN_VARIABLES, "run_status")
RESERVED_DIMS = (
    *("sample", "input", "input2", "output", "output2"),
    *("subset", "term", "quantile", "threshold"),
)


@dataclass(frozen=True)
class Output:
    """One output: a scalar, or a field with named dimensions and, if given, their coordinates."""

    name: str
    dims: dict[str, int] = field(default_factory=dict)
    coords: dict[str, list[float | str]] = field(default_factory=dict)
    units: str = ""
    description: str = ""
    axis_units: dict[str, str] = field(default_factory=dict)  # of the coordinates, by dimension
    formula: str | None = None  # if it is computed from the others, and not by the model

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dims.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def attrs(self) -> dict[str, str]:
        texts = {"units": self.units, "description": self.description, "formula": self.formula}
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


def split_cells(outputs: Sequence[Output], rows: np.ndarray) -> dict[str, np.ndarray]:
    """Views of each output in its own shape, from rows that hold all their cells side by side."""
    parts = np.split(rows, np.cumsum([output.size for output in outputs[:-1]], dtype=int), 1)
    return {
        output.name: part.reshape(len(rows), *output.shape)
        for output, part in zip(outputs, parts, strict=True)
    }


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
    formula, given = options.get("formula"), options.get("dims", {})
    if formula is not None and (
        others := [k for k in extra_keys if k in options.keys() - {"formula"}]
    ):
        raise UQFlowError(f"{where}: has both formula and {others[0]}; keep one")
    if not isinstance(given, Mapping):
        raise UQFlowError(f"{where}.dims: give each dimension's length or coordinates, by name")
    for dim in given:
        _check_name(f"{where}.dims", dim)
    axes = {dim: declare_axis(f"{where}.dims.{dim}", axis) for dim, axis in given.items()}
    output = Output(
        name,
        dims={dim: axis.length for dim, axis in axes.items()},
        coords={dim: axis.coords for dim, axis in axes.items() if axis.coords},
        units=str(options.get("units", "")),
        description=str(options.get("description", "")),
        axis_units={dim: axis.units for dim, axis in axes.items() if axis.units},
        formula=formula,
    )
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
            axis = (length, output.coords.get(dim), output.axis_units.get(dim))
            if axes.setdefault(dim, axis) != axis:
                raise UQFlowError(
                    f"outputs.{output.name}.dims.{dim}: differs from another output's {dim!r}; "
                    "make them equal, or rename one"
                )
