"""The dataset of a chaos, and the view of it that every later step uses."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial

import dask.array as da
import numpy as np
import xarray as xr

from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import REPLICATES, Fit
from uqflow.chaos.kernels.log_chaos import LogChaos
from uqflow.chaos.kernels.surrogate import Logs, Surrogate
from uqflow.chaos.laws import tabulated_laws
from uqflow.core.columns import Columns, choose_outputs
from uqflow.core.graph import Arrays, Summaries, per_tile
from uqflow.core.inputs_record import InputsRecord
from uqflow.core.intervals import with_aggregates
from uqflow.core.kernels.multi_index import Truncation, union
from uqflow.core.points import Coords, describe_inputs, input_coords, labels
from uqflow.designs.runs import is_chaos
from uqflow.errors import UQFlowError, warn
from uqflow.inputs.joint import Inputs
from uqflow.inputs.kernels.polynomials import Family, family_from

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
LOG = "log_"
COLUMN_VARIABLES = (
    FIT_VARIABLES
    | {LOG + key: (LOG + name, dims) for key, (name, dims) in FIT_VARIABLES.items()}
    | {"log_sign": ("log_sign", ()), "log_lost": ("log_unexplained_share", ())}
)
# What a regression knows of each input. A chaos of format 1 has none of them.
INPUT_VARIABLES = (
    *("run_low", "run_high", "trusted_low", "trusted_high"),
    *("run_collinearity", "other_polynomials"),
)


@dataclass(frozen=True)
class Chaos:
    inputs: InputsRecord
    columns: Columns
    surrogates: Summaries  # a `Surrogate` for each tile
    of_inputs: Summaries  # one dict of the `INPUT_VARIABLES`
    sampled: bool  # whether the fits carry an uncertainty; a projection has none
    warning: da.Array  # a text for each output
    data: xr.Dataset

    @cached_property
    def outline(self) -> Basis:
        """The basis as it was planned. The runs may have put other candidates in a sparse one."""
        truncations = [Truncation(**each) for each in json.loads(self.data.attrs["truncation"])]
        return Basis(_families(self.data), union(truncations)[self.data["term"].values])

    @property
    def names(self) -> list[str]:
        return self.inputs["names"]

    @property
    def dependent(self) -> bool:
        return self.inputs["correlation"] is not None

    def require_independent(self, what: str) -> None:
        if self.dependent:
            raise UQFlowError(
                f"{what} need independent inputs, and this PCE has correlated ones; use ANCOVA "
                "(ancova) or Shapley effects (shapley), which allow for the correlation"
            )

    def finish(
        self, plain: Callable[[Basis, Fit], Arrays], log: Callable[[LogChaos], Arrays]
    ) -> Summaries:
        """For each tile, a dict of arrays by column: from a chaos of y, or one of log |y|."""
        return self.surrogates.then(partial(Surrogate.finish, plain=plain, log=log))

    def result(
        self,
        finished: Summaries,
        variables: Mapping[str, Sequence[str]],
        coords: Coords | None = None,
        *,
        level: float,
        sampling: str = "",
        warnings: Sequence[Summaries] = (),
    ) -> xr.Dataset:
        """As `Columns.dataset`, with the warnings of the chaos before the result's own.

        The values have intervals if the fit has an error, or if `sampling` names a further one.
        A variable over inputs or subsets is an index: a field's is aggregated by `variance`.
        """
        method = "; ".join(filter(None, [sampling, INTERVAL if self.sampled else ""]))
        intervals = dict.fromkeys(variables, method) if method else {}
        repeated = per_tile(partial(_repeat_warnings, self.columns.outputs), self.warning)
        finished = self.columns.after(finished, repeated)
        result = self.columns.dataset(
            finished, variables, coords, intervals=intervals, level=level, warnings=warnings
        )
        joined = repeated.then(_join_warnings, per_tile(np.asarray, result["warning"].data))
        result["warning"] = ("output", joined.array("text", [len(self.warning)], dtype=object))
        result.attrs["source"] = "chaos"
        indices = [name for name, dims in variables.items() if {"input", "subset"} & set(dims)]
        if not indices:
            return result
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
        raise UQFlowError(
            f"chaos: these results hold {len(found) or 'no'} polynomial chaos expansions; {remedy}"
        )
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
        shared = [name for name in ("multi_index", *INPUT_VARIABLES) if name in chaos]
        chaos = expanded.assign({name: chaos[name].variable for name in shared})
    available = [str(name) for name in chaos["output"].values]
    names = choose_outputs(available, outputs)
    if names != available:
        chaos = chaos.isel(output=[available.index(name) for name in names])
    _check_whole(chaos)
    field = {
        str(dim): size
        for dim, size in chaos["coefficient"].sizes.items()
        if dim not in ("output", "term")
    }
    stored = {key: entry for key, entry in COLUMN_VARIABLES.items() if entry[0] in chaos}
    width = max(1, TILE_CELLS // (chaos.sizes["term"] * (REPLICATES if "noise" in stored else 2)))
    flat = [
        _flatten(chaos[name].variable.transpose("output", *field, *dims), len(field), width)
        for name, dims in stored.values()
    ]
    coords = {"output": xr.Variable("output", labels(names))} | {
        name: chaos[name].variable
        for name in ("output_units", "output_description", *field)
        if name in chaos.coords
    }
    known = [name for name in INPUT_VARIABLES if name in chaos]
    multi_index, *rows = (
        chaos[name].variable.transpose(..., "input").chunk(-1).data
        for name in ("multi_index", *known)
    )
    of_inputs = per_tile(partial(_named, ["multi_index", *known]), multi_index, *rows)
    others = json.loads(chaos.attrs.get("other_polynomials", "{}"))
    basis = of_inputs.then(partial(_as_basis, _families(chaos), others))
    return Chaos(
        describe_inputs(chaos),
        Columns(tuple(names), field, coords, flat[0].chunks[0]),
        per_tile(partial(_named, list(stored)), *flat).then(_as_surrogate, basis, of_inputs),
        of_inputs,
        "error" in stored,
        chaos["warning"].variable.to_base_variable().astype(object).chunk(-1).data,
        chaos,
    )


def chaos_dataset(
    finished: Summaries,
    kept: Sequence[str],
    columns: Columns,
    basis: Basis,
    truncations: Sequence[Truncation],
    inputs: Inputs,
    warnings: Sequence[Summaries],
) -> xr.Dataset:
    """Label each tile's dict of `q2`, notes, and the `kept` keys of the variables above."""
    names = {"replicate", "multi_index", *INPUT_VARIABLES}
    if clash := (names | {name for name, _ in COLUMN_VARIABLES.values()}) & set(columns.dims):
        raise UQFlowError(f"the dimension {clash.pop()!r} has the name of a result; rename it")
    record, first = inputs.describe(), Summaries(finished.boxes[:1])
    coords = {"term": np.arange(len(basis)), **input_coords(record)}
    chaos = columns.dataset(finished, {"q2": ()}, coords, warnings=warnings)
    sizes = {"term": len(basis), "replicate": REPLICATES}
    found = {"multi_index": xr.Variable(("term", "input"), basis.multi_index)}
    for key in kept:
        if key == "multi_index":
            found[key].data = first.array(key, [len(basis)], [len(inputs.names)], np.int16)
        elif key in INPUT_VARIABLES:
            found[key] = xr.Variable("input", first.array(key, [len(inputs.names)]))
        else:
            name, dims = COLUMN_VARIABLES[key]
            flat = finished.array(key, columns.tiles, [sizes[dim] for dim in dims])
            found[name] = _labelled(flat, columns, dims)
    return chaos.assign(found).assign_attrs(
        inputs=json.dumps(record),
        polynomials=json.dumps([family.describe() for family in basis.families]),
        truncation=json.dumps([asdict(each) for each in truncations]),
        tabulated_laws=json.dumps(tabulated_laws(inputs)),
    )


def _labelled(flat: da.Array, columns: Columns, dims: Sequence[str]) -> xr.Variable:
    if len(columns.tiles) <= len(columns.outputs) or not columns.dims:
        return columns.variable(flat, dims)
    # Reshaped together, wide fields would each be merged into one chunk.
    single = replace(columns, outputs=columns.outputs[:1])
    starts = range(0, len(flat), columns.cells)
    parts = [single.variable(flat[start : start + columns.cells], dims) for start in starts]
    return xr.Variable.concat(parts, "output")


def _families(chaos: xr.Dataset) -> tuple[Family, ...]:
    return tuple(map(family_from, json.loads(chaos.attrs["polynomials"])))


def _check_whole(chaos: xr.Dataset) -> None:
    names = json.loads(chaos.attrs["inputs"])["names"]
    whole = "term" in chaos.dims and "input" in chaos.dims and list(chaos["input"].values) == names
    if not whole or not chaos.sizes["term"] or chaos["term"].values[0]:
        raise UQFlowError("chaos: must keep all its inputs in order, and its constant term first")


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


def _named(keys: list[str], *blocks: np.ndarray) -> Arrays:
    return dict(zip(keys, blocks, strict=True))


def _as_basis(families: tuple[Family, ...], others: dict[str, dict], of_inputs: Arrays) -> Basis:
    basis = Basis(families, of_inputs["multi_index"].astype(np.int16))
    taken = np.flatnonzero(of_inputs.get("other_polynomials", [])).tolist()
    return basis.with_families({place: family_from(others[str(place)]) for place in taken})


def _as_surrogate(own: Arrays, basis: Basis, of_inputs: Arrays) -> Surrogate:
    ends = [of_inputs[name] for name in ("run_low", "run_high") if name in of_inputs]
    run_range = np.column_stack(ends) if ends else None

    def fit(prefix: str) -> Fit:
        parts = {key: own[prefix + key] for key in FIT_VARIABLES if prefix + key in own}
        return Fit(**parts, run_range=run_range)

    if "log_sign" not in own:
        return Surrogate(basis, fit(""))
    return Surrogate(basis, fit(""), Logs(fit(LOG), own["log_sign"], own["log_lost"]))


def _repeat_warnings(outputs: Sequence[str], carried: np.ndarray) -> list[list[str]]:
    lines = [each.splitlines() if isinstance(each, str) else [] for each in carried]
    for output, own in zip(outputs, lines, strict=True):
        for line in own:
            warn(f"{output}: {line}")
    return lines


def _join_warnings(carried: list[list[str]], own: np.ndarray) -> dict[str, list[str]]:
    both = zip(carried, own, strict=True)
    return {"text": ["\n".join(dict.fromkeys(a + b.splitlines())) for a, b in both]}
