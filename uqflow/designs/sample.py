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
    """A design of experiments: Monte Carlo, quasi-Monte Carlo, Latin hypercube or of blocks.

    It is lazy, and each point costs one model run. A point depends only on the seed and its index,
    never on `chunks`. A larger `n` keeps the earlier points, except in a Latin hypercube.

    Parameters
    ----------
    inputs
        The distribution to sample, with its correlation.
    n
        The number of points, or of blocks for "pick_freeze" and "morris". A power of two suits
        "sobol" best.
    design
        - "sobol" or "halton": a scrambled quasi-Monte Carlo sequence;
        - "random": plain Monte Carlo;
        - "lhs": a Latin hypercube;
        - "pick_freeze", for `sobol`: `n` blocks of g + 2 runs, for g groups of inputs;
        - "morris", for `morris`: `n` trajectories of d + 1 runs, for d inputs.
    seed
        A whole number from 0. The same seed gives the same points.
    chunks
        The rows in each Dask chunk. By default it follows from the number of inputs.
    groups
        For "pick_freeze": a dict from label to names, or a list of lists. An input that it leaves
        out is a group of its own. Correlated inputs must share a group.
    **options
        For "morris": `levels`, the even number of levels of its grid, 4 by default.

    Returns
    -------
    xarray.Dataset
        `input_u` (independent normal scores), `input_z` (correlated ones) and `input_x` (the
        values), over (sample, input).

    References
    ----------
    - Sobol', I. M. (1967). The distribution of points in a cube and the accurate evaluation of
      integrals. Zh. Vychisl. Mat. i Mat. Phys. 7, 784–802.
    - Joe, S. and Kuo, F. Y. (2008). Constructing Sobol sequences with better two-dimensional
      projections. SIAM Journal on Scientific Computing 30(5), 2635–2654.
    - Halton, J. H. (1960). On the efficiency of certain quasi-random sequences of points in
      evaluating multi-dimensional integrals. Numerische Mathematik 2, 84–90.
    - McKay, M. D., Beckman, R. J. and Conover, W. J. (1979). A comparison of three methods for
      selecting values of input variables in the analysis of output from a computer code.
      Technometrics 21(2), 239–245.
    - Saltelli, A., Annoni, P., Azzini, I., Campolongo, F., Ratto, M. and Tarantola, S. (2010).
      Variance based sensitivity analysis of model output. Design and estimator for the total
      sensitivity index. Computer Physics Communications 181(2), 259–270.
    - Morris, M. (1991). Factorial sampling plans for preliminary computational experiments.
      Technometrics 33(2), 161–174.

    Examples
    --------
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
