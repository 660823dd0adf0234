"""`sample`: a lazy design, mapped to the inputs."""

from typing import get_args

import xarray as xr

from uqflow.core.design import Chunks
from uqflow.core.graph import exposed
from uqflow.designs.catalogue import Sampled, design_named
from uqflow.designs.pick_freeze import Groups
from uqflow.errors import UQFlowError, check_choice
from uqflow.inputs.joint import Inputs, check_inputs


def sample(
    inputs: Inputs,
    n: int,
    *,
    design: Sampled = "sobol",
    seed: int = 0,
    chunks: Chunks = None,
    groups: Groups | None = None,
    **options: object,
) -> xr.Dataset:
    """A lazy design of `n` points, which cost one model run each.

    Returns `input_u` (independent normal scores), `input_z` (correlated ones) and `input_x` (the
    values), over (sample, input). `design` is "sobol" or "halton" (both scrambled), "random" or
    "lhs"; or one of blocks, made for one analysis. A point depends only on the seed and its index,
    never on `chunks` (the rows in each chunk). A larger `n` keeps the earlier points, except in a
    Latin hypercube.

    "pick_freeze" has `n` blocks of g + 2 runs, for g groups of inputs. `groups` is a dict from
    label to names, or a list of lists; an input that it leaves out is a group of its own.
    Correlated inputs must share a group.

    "morris" has `n` trajectories of d + 1 runs, and takes `levels` among its `options`.

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"h": uq.distribution("uniform", low=7, high=9)})
    >>> design = uq.sample(inputs, 1024, seed=1)
    >>> design["input_x"].shape, round(float(design["input_x"].mean()), 3)
    ((1024, 1), 8.0)
    """
    inputs = check_inputs(inputs)
    kind = design_named(check_choice("design", design, get_args(Sampled)))
    if groups is not None:
        options["groups"] = groups
    if foreign := sorted(options.keys() - kind.options):
        owners = [each for each in get_args(Sampled) if foreign[0] in design_named(each).options]
        cause = f"only a {owners[0]} design takes it" if owners else "is not known"
        raise UQFlowError(f"{foreign[0]}: {cause}; {design} takes {', '.join(kind.options)}")
    return exposed(kind.of(inputs, seed=seed, **options).points(inputs, n, chunks))
