"""`sample`: a lazy design, mapped to the inputs."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.tokenize import tokenize

from uqflow.core.points import default_chunk_rows, design_dataset, floor_power_of_two
from uqflow.designs.kernels.point_sets import POINT_SETS, sobol
from uqflow.errors import UQFlowError, check_choice, check_integer
from uqflow.inputs.joint import Inputs, check_inputs
from uqflow.inputs.kernels.copula import independent_blocks
from uqflow.inputs.mapping import draw, mix

DESIGNS = (*POINT_SETS, "pick_freeze")
MAX_RUNS = 10**11
MAX_CHUNKS = 2**21

Stage = Callable[[np.ndarray], np.ndarray]


def sample(
    inputs: Inputs,
    n: int,
    *,
    design: str = "sobol",
    seed: int = 0,
    chunks: int | Sequence[int] | None = None,
    groups: Mapping[str, Sequence[str]] | Sequence[Sequence[str]] | None = None,
) -> xr.Dataset:
    """A lazy design of `n` points, which cost one model run each.

    Returns `input_u` (independent normal scores), `input_z` (correlated ones) and `input_x` (the
    values), over (sample, input). `design` is "sobol" or "halton" (both scrambled), "random", "lhs"
    or "pick_freeze". A point depends only on the seed and its index, never on `chunks` (the rows in
    each chunk). A larger `n` keeps the earlier points, except in a Latin hypercube.

    "pick_freeze" has `n` blocks of g + 2 runs, for g groups of inputs. `groups` is a dict from
    label to names, or a list of lists; an input that it leaves out is a group of its own.
    Correlated inputs must share a group.

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"h": uq.distribution("uniform", low=7, high=9)})
    >>> design = uq.sample(inputs, 1024, seed=1)
    >>> design["input_x"].shape, round(float(design["input_x"].mean()), 3)
    ((1024, 1), 8.0)
    """
    inputs = check_inputs(inputs)
    check_choice("design", design, DESIGNS)
    n, seed = check_integer("n", n, 1, MAX_RUNS), check_integer("seed", seed, 0, 2**63 - 1)
    laws, width = list(inputs.marginals.values()), len(inputs.names)
    lower = inputs.cholesky.values
    stages: dict[str, Stage] = {"input_z": partial(mix, lower)} if inputs.dependent else {}
    stages["input_x"] = partial(draw, laws)
    settings: dict[str, Any] = {"seed": seed}
    identity = (design, n, seed, [(law.key, law.support) for law in laws], lower)
    if design == "pick_freeze":
        members = _check_groups(groups, inputs)
        settings["groups"] = json.dumps(members)
        variables = _pick_freeze(inputs.names, members, n, seed, chunks, stages, identity)
    elif groups is not None:
        raise UQFlowError(f"groups: only a pick_freeze design has them, not {design}; remove them")
    else:
        rows = _check_chunks(chunks, n, default_chunk_rows(width))
        source = _Rows(partial(_points, design, seed, width, n), (n, width))
        variables = {"input_u": (points := source.lazy(rows, "input_u", identity))}
        for name, stage in stages.items():
            label = f"{name}-{tokenize(points.name)}"
            points = da.blockwise(stage, "ij", points, "ij", name=label, meta=np.empty((0, 0)))
            variables[name] = points
    u, x = variables["input_u"], variables["input_x"]
    variables = {"input_u": u, "input_z": variables.get("input_z", u), "input_x": x}
    return design_dataset(variables, inputs.describe(), design, **settings)


@dataclass(frozen=True)
class _Rows:
    """An array whose rows are made on demand. Dask wraps it in one layer, whatever its length."""

    make: Callable[[int, int], np.ndarray]
    shape: tuple[int, int]
    dtype = np.dtype(float)
    ndim = 2

    def lazy(self, rows: Any, name: str, identity: Any) -> da.Array:
        return da.from_array(
            self,
            chunks=(rows, -1),
            name=f"{name}-{tokenize(identity, rows)}",
            getitem=_Rows.read,
            meta=np.empty((0, 0)),
            inline_array=True,
        )

    def read(self, index: tuple[slice, slice]) -> np.ndarray:
        return self.make(int(index[0].start), int(index[0].stop))


def _points(design: str, seed: int, width: int, size: int, start: int, stop: int) -> np.ndarray:
    return POINT_SETS[design](seed, width, start, stop, size).T


def _check_chunks(chunks: Any, size: int, default: int) -> int | tuple[int, ...]:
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


def _pick_freeze(
    names: Sequence[str],
    groups: Mapping[str, Sequence[str]],
    n: int,
    seed: int,
    chunks: Any,
    stages: Mapping[str, Stage],
    identity: Any,
) -> dict[str, da.Array]:
    # For each run of a block, the inputs that it takes from B.
    from_b = np.array([np.isin(names, group) for group in ([], names, *groups.values())])
    block, width = from_b.shape
    size = check_integer("n: the number of runs", n * block, 1, MAX_RUNS)
    rows = _check_chunks(
        chunks, size, block * floor_power_of_two(default_chunk_rows(width) / block)
    )
    variables = {}
    for done, name in enumerate(["input_u", *stages]):
        make = partial(_blocks, seed, from_b, list(stages.values())[:done])
        variables[name] = _Rows(make, (size, width)).lazy(rows, name, (identity, from_b))
    return variables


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


def _check_groups(groups: Any, inputs: Inputs) -> dict[str, list[str]]:
    """Every group by its label, with a group of its own for each input that is left out."""
    if not isinstance(groups, Mapping | list | tuple | None):
        raise UQFlowError(f"groups: give a dict from label to names, or lists, not {groups!r}")
    members: dict[str, list[str]] = {}
    for label, group in groups.items() if isinstance(groups, Mapping) else enumerate(groups or []):
        group = [group] if isinstance(group, str) else group
        if not isinstance(group, list | tuple | set) or not group:
            raise UQFlowError(f"groups: each must be a list of inputs, not {group!r}")
        chosen = {check_choice("groups", name, inputs.names) for name in group}
        names = [name for name in inputs.names if name in chosen]
        members[str(label) if isinstance(groups, Mapping) else ",".join(names)] = names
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
