"""The dataset of a chaos, and the view of it that every later step uses."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import REPLICATES, Fit
from uqflow.core.columns import Columns, choose_outputs
from uqflow.core.graph import Summaries, per_tile
from uqflow.core.inputs_record import InputsRecord
from uqflow.core.intervals import with_aggregates
from uqflow.core.kernels.multi_index import Truncation, union
from uqflow.core.points import Coords, describe_inputs, input_coords, labels
from uqflow.designs.runs import is_chaos
from uqflow.errors import UQFlowError, warn
from uqflow.inputs.kernels.polynomials import family_from

ChaosLike = xr.Dataset | xr.DataTree  # a stored one is a node of a campaign's results

TILE_CELLS = 2**21
NO_VARIANCE = "the output does not vary"
INTERVAL = "jackknife of the fit, widened by the variance that it leaves unexplained"

# Each variable of a fit, by its name in `Fit`, with its dimensions between `output` and a field's.
FIT_VARIABLES = {
    "coefficient": ("coefficient", ("term",)),
    "unexplained": ("unexplained_variance", ()),
    "error": ("coefficient_error", ("term",)),
    "noise": ("coefficient_noise", ("replicate", "term")),
}


@dataclass(frozen=True)
class Chaos:
    inputs: InputsRecord
    basis: Basis
    columns: Columns
    fits: Summaries  # a `Fit` for each tile
    sampled: bool  # whether the fits carry an uncertainty; a projection has none
    warning: da.Array  # a text for each output
    coefficient: da.Array  # (column, term), in the tiles of `fits`

    @property
    def names(self) -> list[str]:
        return self.inputs["names"]

    @property
    def dependent(self) -> bool:
        return self.inputs["correlation"] is not None

    def require_independent(self, what: str) -> None:
        if self.dependent:
            raise UQFlowError(
                f"{what} need independent inputs, and this chaos has correlated ones; use ANCOVA "
                "(ancova) or Shapley effects (shapley), which allow for the correlation"
            )

    def result(
        self,
        finished: Summaries,
        variables: Mapping[str, Sequence[str]],
        coords: Coords | None = None,
        *,
        level: float,
        sampling: str = "",
    ) -> xr.Dataset:
        """As `Columns.dataset`, with the warnings of the chaos before the result's own.

        The values have intervals if the fit has an error, or if `sampling` names a further one.
        A variable over inputs or subsets is an index: a field's is aggregated by `variance`.
        """
        method = "; ".join(filter(None, [sampling, INTERVAL if self.sampled else ""]))
        intervals = dict.fromkeys(variables, method) if method else {}
        result = self.columns.dataset(finished, variables, coords, intervals=intervals, level=level)
        joined = per_tile(
            partial(_join_warnings, self.columns.outputs), self.warning, result["warning"].data
        )
        result["warning"] = ("output", joined.array("text", [len(self.warning)], dtype=object))
        indices = [name for name, dims in variables.items() if dims]
        variance = finished.array("variance", self.columns.tiles)
        return with_aggregates(result, indices, variance, self.columns)


def as_dataset(result: ChaosLike) -> xr.Dataset:
    """A node of a campaign's results as the dataset that it holds."""
    if not isinstance(result, xr.DataTree):
        return result
    leaves = [leaf for leaf in result.leaves if leaf.has_data]
    found = [leaf for leaf in leaves if is_chaos(leaf.to_dataset())]
    if len(found) != 1:
        paths = " or ".join(f'results["{leaf.path[1:]}"]' for leaf in found[:3])
        remedy = f"pick one, as in {paths}" if found else 'pass one, as in results["chaos/y"]'
        raise UQFlowError(f"chaos: these results hold {len(found) or 'no'} chaoses; {remedy}")
    return found[0].to_dataset()


def open_chaos(chaos: ChaosLike, *, outputs: Sequence[str] | None = None) -> Chaos:
    """Check a chaos, and lay its coefficients out in tiles. It computes nothing."""
    chaos = as_dataset(chaos)
    if not is_chaos(chaos):
        raise UQFlowError(
            'chaos: has no coefficients; pass the result of uq.fit_chaos, or results["chaos/y"]'
        )
    if "polynomials" not in chaos.attrs:
        raise UQFlowError("chaos: has lost the attributes that define its basis; keep its attrs")
    if "output" not in chaos.dims:
        described = [
            name for name in ("output_units", "output_description") if name in chaos.coords
        ]
        expanded = chaos.reset_coords(described).expand_dims("output").set_coords(described)
        chaos = expanded.assign(multi_index=chaos["multi_index"].variable)
    available = [str(name) for name in chaos["output"].values]
    names = choose_outputs(available, outputs)
    if names != available:
        chaos = chaos.isel(output=[available.index(name) for name in names])
    basis = _read_basis(chaos)
    field = {
        str(dim): size
        for dim, size in chaos["coefficient"].sizes.items()
        if dim not in ("output", "term")
    }
    stored = {key: entry for key, entry in FIT_VARIABLES.items() if entry[0] in chaos}
    width = max(1, TILE_CELLS // (len(basis) * (REPLICATES if "noise" in stored else 2)))
    flat = [
        _flatten(chaos[name].variable.transpose("output", *field, *dims), len(field), width)
        for name, dims in stored.values()
    ]
    coords = {"output": xr.Variable("output", labels(names))} | {
        name: chaos[name].variable
        for name in ("output_units", "output_description", *field)
        if name in chaos.coords
    }
    return Chaos(
        describe_inputs(chaos),
        basis,
        Columns(tuple(names), field, coords, flat[0].chunks[0]),
        per_tile(partial(_as_fit, list(stored)), *flat),
        "error" in stored,
        chaos["warning"].variable.to_base_variable().astype(object).chunk(-1).data,
        flat[0],
    )


def chaos_dataset(
    finished: Summaries,
    kept: Sequence[str],
    columns: Columns,
    basis: Basis,
    truncations: Sequence[Truncation],
    inputs: InputsRecord,
    warnings: Sequence[Summaries],
) -> xr.Dataset:
    """Label each tile's dict of `q2`, notes, and the `kept` parts of a `Fit`."""
    names = {"replicate", "multi_index", *(name for name, _ in FIT_VARIABLES.values())}
    if clash := names & set(columns.dims):
        raise UQFlowError(f"the dimension {clash.pop()!r} has the name of a result; rename it")
    coords = {"term": np.arange(len(basis)), **input_coords(inputs)}
    chaos = columns.dataset(finished, {"q2": ()}, coords, warnings=warnings)
    sizes = {"term": len(basis), "replicate": REPLICATES}
    for key in kept:
        name, dims = FIT_VARIABLES[key]
        flat = finished.array(key, columns.tiles, [sizes[dim] for dim in dims])
        chaos[name] = _labelled(flat, columns, dims)
    chaos["multi_index"] = (("term", "input"), basis.multi_index)
    # The basis is in the attributes too, so that a step can know it without reading a chunk.
    return chaos.assign_attrs(
        inputs=json.dumps(inputs),
        polynomials=json.dumps([family.describe() for family in basis.families]),
        truncation=json.dumps([asdict(each) for each in truncations]),
    )


def _labelled(flat: da.Array, columns: Columns, dims: Sequence[str]) -> xr.Variable:
    if len(columns.tiles) <= len(columns.outputs) or not columns.dims:
        return columns.variable(flat, dims)
    # Reshaped together, wide fields would each be merged into one chunk.
    single = replace(columns, outputs=columns.outputs[:1])
    starts = range(0, len(flat), columns.cells)
    parts = [single.variable(flat[start : start + columns.cells], dims) for start in starts]
    return xr.Variable.concat(parts, "output")


def _read_basis(chaos: xr.Dataset) -> Basis:
    families = tuple(map(family_from, json.loads(chaos.attrs["polynomials"])))
    names = json.loads(chaos.attrs["inputs"])["names"]
    whole = "term" in chaos.dims and "input" in chaos.dims and list(chaos["input"].values) == names
    if whole and chaos["multi_index"].chunks is None:
        multi_index = chaos["multi_index"].transpose("term", "input").values.astype(np.int16)
    elif whole:
        truncations = [Truncation(**each) for each in json.loads(chaos.attrs["truncation"])]
        multi_index = union(truncations)[chaos["term"].values]
    if not whole or not len(multi_index) or multi_index[0].any():
        raise UQFlowError("chaos: must keep all its inputs in order, and its constant term first")
    return Basis(families, multi_index)


def _flatten(variable: xr.Variable, field_dims: int, width: int) -> da.Array:
    """(output, *field, *rest) as (column, *rest), in tiles of `width` columns."""
    array = variable.chunk().data
    rest = array.shape[1 + field_dims :]
    array = array.rechunk(
        dict.fromkeys(range(2 if field_dims else 1, array.ndim), -1), method="tasks"
    )
    if field_dims and math.prod(array.shape[1 : 1 + field_dims]) > width:
        array = da.concatenate([each.reshape(-1, *rest) for each in array])
    return array.reshape(-1, *rest).rechunk({0: width}, method="tasks")


def _as_fit(keys: list[str], *blocks: np.ndarray) -> Fit:
    return Fit(**dict(zip(keys, blocks, strict=True)))


def _join_warnings(
    outputs: Sequence[str], carried: np.ndarray, own: np.ndarray
) -> dict[str, list[str]]:
    joined = []
    for output, before, after in zip(outputs, carried, own, strict=True):
        lines = before.splitlines() if isinstance(before, str) else []
        for line in lines:
            warn(f"{output}: {line}")
        joined.append("\n".join(dict.fromkeys(lines + after.splitlines())))
    return {"text": joined}
