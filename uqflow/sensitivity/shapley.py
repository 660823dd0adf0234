"""Shapley effects: shares of the variance that sum to 1, whatever the correlation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from uqflow.chaos.expansion import Chaos, ChaosLike, open_chaos
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit, FitError
from uqflow.chaos.kernels.fit_effect import unexplained_share
from uqflow.chaos.results import why_undefined, with_parents
from uqflow.core.analysis import Analysis, Figure, Ranking, Variable
from uqflow.core.columns import notes
from uqflow.core.graph import Arrays, Summaries
from uqflow.core.intervals import by_kind
from uqflow.core.points import floor_power_of_two, input_coords
from uqflow.errors import UQFlowError, check_integer, check_level
from uqflow.inputs.discrete import cell_borders
from uqflow.inputs.joint import Inputs, check_inputs
from uqflow.inputs.kernels.copula import MAX_SWEEPS, Copula
from uqflow.inputs.marginal import Marginal
from uqflow.sensitivity.findings import negligible_inputs
from uqflow.sensitivity.kernels.chaos_shapley import (
    CorrelatedChaos,
    Factors,
    independent_values,
    shares,
)

KINDS = ("shapley", "full_first_order", "independent_total")
SAMPLING = "independent replicates of the sampling"
REPLICATES = 8
MIN_POINTS, PILOT_POINTS, MAX_POINTS = 256, 256, 2**20  # of one replicate
PILOT_REPLICATES = 4
TARGET_ERROR = 7e-4  # the standard error that the default size aims for
LOOSE_ERROR, NOTABLE_ERROR = 2.5e-3, 5e-3
BUDGET = 3e9  # of the default size, in products of two numbers: a few seconds
MAX_CORRELATED_INPUTS = 200
FINE_ATOM, FINE_DATA_ATOM = 0.005, 0.1
ROUNDING = 1e-12


def shapley(
    chaos: ChaosLike,
    inputs: Inputs,
    *,
    size: int | None = None,
    seed: int = 0,
    outputs: Sequence[str] | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """Share out the variance of each output among its inputs, correlated or not.

    Returns, over `output`, `input` and a field's own dimensions: `shapley`, which sums to 1;
    `full_first_order`, Var(E[Y | X_i]) / Var(Y); and `independent_total`,
    E[Var(Y | all but X_i)] / Var(Y). A field also gets `shapley_aggregated` and so on.

    `inputs` must have the marginals of the chaos, and may have another correlation. It costs no
    model run. For independent inputs the effects follow from the coefficients. Otherwise the chaos
    is sampled at about `size` × (3 × inputs + 3) points, drawn from `seed`; by default `size` aims
    at an error of ±0.002 within a few seconds. `_low` and `_high` allow for that sampling and for
    the error of a regression fit.

    >>> import uqflow as uq
    >>> normal = uq.distribution("normal", mean=0, std=1)
    >>> inputs = uq.Inputs({"a": normal, "b": normal}, pearson={("a", "b"): 0.8})
    >>> model = uq.Model(lambda a, b: a + b, vectorized=True)
    >>> chaos = uq.fit_chaos(uq.evaluate(model, uq.sample(inputs, 32)), inputs, degree=1)
    >>> result = uq.shapley(chaos, inputs).sel(output="y", input="a").compute()
    >>> [round(result[name].item(), 3) for name in ("shapley", "full_first_order")]
    [0.5, 0.9]
    """
    level, seed = check_level(level), check_integer("seed", seed, 0)
    if size is not None:
        size = check_integer("size", size, 1, REPLICATES * MAX_POINTS)
    opened = open_chaos(chaos, outputs=outputs)
    _check_match(opened, check_inputs(inputs))
    if inputs.dependent:
        finished = _sampled(opened, _correlated(opened, inputs), size, seed, level)
    else:
        finished = opened.fits.then(partial(_finish_exact, opened.basis, level))
    variables = dict.fromkeys(KINDS, ("input",))
    coords = input_coords(opened.inputs)
    sampling = SAMPLING if inputs.dependent else ""
    return opened.result(finished, variables, coords, level=level, sampling=sampling)


def _check_match(chaos: Chaos, inputs: Inputs) -> None:
    if set(inputs.names) != set(chaos.names):
        raise UQFlowError(
            f"inputs: has {', '.join(inputs.names)}, and the chaos has {', '.join(chaos.names)}; "
            "pass the inputs that it was fitted with"
        )
    laws, fitted = inputs.describe()["laws"], chaos.inputs["laws"]
    if changed := [name for name in chaos.names if laws[name] != fitted.get(name, laws[name])]:
        raise UQFlowError(
            f"inputs: the chaos was fitted with another distribution of {', '.join(changed)}; "
            "only the correlation may differ, so fit it again with these inputs"
        )


def _correlated(chaos: Chaos, inputs: Inputs) -> CorrelatedChaos:
    if len(chaos.names) > MAX_CORRELATED_INPUTS:
        raise UQFlowError(
            f"inputs: Shapley effects of {len(chaos.names)} inputs with a correlation are above "
            f"the limit of {MAX_CORRELATED_INPUTS}; use ANCOVA (ancova)"
        )
    order = [inputs.names.index(name) for name in chaos.names]
    marginals = [inputs.marginals[name] for name in chaos.names]
    atoms = enumerate(map(_coarse_atoms, marginals))
    borders = {i: cell_borders(weights) for i, weights in atoms if weights is not None}
    copula = Copula(np.asarray(inputs.corr_z)[np.ix_(order, order)], borders)
    return CorrelatedChaos(chaos.basis, copula, [marginal.draw for marginal in marginals])


def _coarse_atoms(law: Marginal) -> np.ndarray | None:
    """The weights of a law whose value tells noticeably less than its normal score does."""
    # Data with few ties stand for a continuous law.
    limit = FINE_DATA_ATOM if law.family == "empirical" else FINE_ATOM
    return law.atoms[1] if law.atoms and law.atoms[1].max() > limit else None


@np.errstate(invalid="ignore", divide="ignore")
def _finish_exact(basis: Basis, level: float, fit: Fit) -> Arrays:
    basis, fit = basis.select(fit.active), fit.select(fit.active)
    spread = fit.spread(lambda coefficient: shares(independent_values(basis, coefficient)))
    return _named(
        fit, fit.variance, spread, spread.interval(level, *fit.share_bounds(spread.value))
    )


@dataclass(frozen=True)
class _Plan:
    terms: np.ndarray
    chaos: CorrelatedChaos
    factors: Factors
    points: int  # of each replicate


def _sampled(
    opened: Chaos, chaos: CorrelatedChaos, size: int | None, seed: int, level: float
) -> Summaries:
    budget = BUDGET / math.sqrt(len(opened.columns.tiles))
    plans = opened.fits.then(partial(_plan, chaos, size, budget, seed))
    replicates = [plans.then(partial(_replicate, seed, number)) for number in range(REPLICATES)]
    return opened.fits.then(partial(_finish_sampled, seed, level), plans, *replicates)


@np.errstate(invalid="ignore", divide="ignore")
def _plan(chaos: CorrelatedChaos, size: int | None, budget: float, seed: int, fit: Fit) -> _Plan:
    terms = with_parents(chaos.basis, fit.active)
    chaos = replace(chaos, basis=chaos.basis.select(terms))
    factors = Factors.of(fit.coefficient[:, terms])
    if size is not None:
        return _Plan(terms, chaos, factors, _points(size / REPLICATES))
    # The pilot is not part of the estimate, which would otherwise stop on its lucky draws.
    rng = np.random.default_rng([seed, REPLICATES])
    pilots = [shares(chaos.values(factors, PILOT_POINTS, rng)) for _ in range(PILOT_REPLICATES)]
    # A poor fit is not worth sampling finely.
    target = np.fmin(np.fmax(unexplained_share(fit, fit.variance) / 10, TARGET_ERROR), LOOSE_ERROR)
    excess = np.var(pilots, axis=0, ddof=1).max(axis=(1, 2)) / target**2 / REPLICATES
    affordable = floor_power_of_two(budget / chaos.cost(factors) / REPLICATES)
    # On Sobol' points the variance falls faster than 1 / size.
    wanted = PILOT_POINTS * np.nan_to_num(excess[fit.varies]).max(initial=0) ** 0.75
    return _Plan(terms, chaos, factors, _points(min(wanted, affordable)))


def _points(wanted: float) -> int:
    return 1 << (max(math.ceil(wanted), MIN_POINTS) - 1).bit_length()


def _replicate(seed: int, number: int, plan: _Plan) -> np.ndarray:
    return plan.chaos.values(plan.factors, plan.points, np.random.default_rng([seed, number]))


@np.errstate(invalid="ignore", divide="ignore")
def _finish_sampled(
    seed: int, level: float, fit: Fit, plan: _Plan, *replicates: np.ndarray
) -> Arrays:
    fit, values = fit.select(plan.terms), np.mean(replicates, axis=0)
    left_out = [shares(values * REPLICATES - each) for each in replicates]
    sampling = np.std(left_out, axis=0) * np.sqrt(REPLICATES - 1)
    tail = (1 + level) / 2
    error = sampling * special.stdtrit(REPLICATES - 1, tail) / special.ndtri(tail)
    spread = FitError(shares(values), np.zeros_like(error), error + ROUNDING)
    if fit.error is not None:
        rng = np.random.default_rng([seed, REPLICATES + 1])
        error = np.hypot(spread.error, plan.chaos.fit_error(fit, values, rng))
        spread = FitError(spread.value, plan.chaos.fit_bias(fit, values, rng), error)
    lost = unexplained_share(fit, values[-1])[:, None, None]
    bounds = spread.interval(level, lost * np.abs(spread.value), lost * np.abs(1 - spread.value))
    copula = plan.chaos.copula
    warning = notes(
        len(lost),
        (
            fit.varies & (sampling.max(axis=(1, 2)) > NOTABLE_ERROR),
            f"sampling leaves an error above ±{2 * NOTABLE_ERROR:g} in the Shapley effects; "
            f"set size above {REPLICATES * plan.points:,}, which costs no model run",
        ),
        (
            max(map(copula.sweeps_needed, copula.blocks)) > MAX_SWEEPS,
            "discrete inputs are so strongly correlated that their effects may be biased",
        ),
    )
    return _named(fit, values[-1], spread, bounds) | {"warning": warning}


def _named(
    fit: Fit, variance: np.ndarray, spread: FitError, bounds: Sequence[np.ndarray]
) -> Arrays:
    arrays = np.where(fit.varies[:, None, None], [spread.value, *bounds], np.nan)
    return by_kind(KINDS, *arrays) | {"variance": variance, "reason": why_undefined(fit)}


ANALYSIS = Analysis(
    "shapley",
    "Shapley effects",
    shapley,
    (Variable("shapley", "share", "Shapley"), *(Variable(name, "share") for name in KINDS[1:])),
    reads="chaos",
    ranking=Ranking("shapley", KINDS, 20, "Shapley effects", partial(negligible_inputs, "shapley")),
    figures=(
        Figure(
            "The effects sum to 1. Full first order includes what an input carries by "
            "correlation; independent total is what no other input can explain."
        ),
    ),
)
