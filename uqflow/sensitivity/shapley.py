"""Shapley effects: shares of the variance that sum to 1, whatever the correlation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from uqflow.chaos.expansion import Chaos, ChaosLike, open_chaos
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit, FitError
from uqflow.chaos.kernels.fit_effect import unexplained_share
from uqflow.chaos.kernels.log_chaos import LogChaos
from uqflow.chaos.kernels.surrogate import Surrogate, in_column_order
from uqflow.chaos.results import of_log_chaos, why_undefined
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
from uqflow.sensitivity.collinearity import hidden_margins, too_collinear
from uqflow.sensitivity.findings import negligible_inputs
from uqflow.sensitivity.kernels.chaos_shapley import (
    CorrelatedChaos,
    Factors,
    independent_log_shares,
    independent_values,
    shares,
)
from uqflow.statistics.empirical import data_sizes

KINDS = ("shapley", "full_first_order", "independent_total")
SAMPLING = "independent replicates of the sampling"
REPLICATES = 8
MIN_POINTS, PILOT_POINTS, MAX_POINTS = 256, 256, 2**20  # of one replicate
PILOT_REPLICATES = 4
TARGET_ERROR = 7e-4  # the standard error that the default size aims for
LOOSE_ERROR, NOTABLE_ERROR = 2.5e-3, 5e-3
OF_DATA_ERROR = 0.1  # which adds half a percent to it
BUDGET = 3e9  # of the default size, in products of two numbers: a few seconds
MAX_CORRELATED_INPUTS = 200
FINE_ATOM, FINE_DATA_ATOM = 0.005, 0.1
ROUNDING = 1e-12
DRAW_POINTS = 512

Sampled = Callable[[Basis], CorrelatedChaos]


def shapley(
    chaos: ChaosLike,
    inputs: Inputs,
    *,
    size: int | None = None,
    seed: int = 0,
    outputs: Sequence[str] | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """Shapley effects: share out the variance of each output among inputs, correlated or not.

    It costs no model run. For independent inputs the effects follow from the coefficients of a
    polynomial chaos expansion (PCE). Otherwise they are Monte Carlo estimates, from a sample of the
    PCE.

    Parameters
    ----------
    chaos
        The PCE: the result of `fit_chaos`, or a stored one such as `campaign.results["chaos/y"]`.
    inputs
        They must have the marginal distributions of the PCE, and may have another correlation.
    size
        For d correlated inputs, the PCE is sampled at about `size` × (3d + 3) points. The default
        aims at an error of ±0.002 within a few seconds, or up to ±0.005 where the inputs are so few
        values of data that they leave ten times as much.
    seed
        The seed of those points.
    outputs
        The outputs to analyse; all by default. It is needed where they differ in shape.
    level
        The level of the confidence intervals.

    Returns
    -------
    xarray.Dataset
        Over `output`, `input` and a field's own dimensions: `shapley`, which sums to 1;
        `full_first_order`, which is `Var(E[Y | X_i]) / Var(Y)`; and `independent_total`, which is
        `E[Var(Y | all but X_i)] / Var(Y)`. A field also gets `shapley_aggregated` and so on. `_low`
        and `_high` allow for the sampling and for the error of a regression fit.

    References
    ----------
    - Owen, A. B. (2014). Sobol' indices and Shapley value. SIAM/ASA Journal on Uncertainty
      Quantification 2(1), 245–251.
    - Song, E., Nelson, B. L. and Staum, J. (2016). Shapley effects for global sensitivity analysis:
      theory and computation. SIAM/ASA Journal on Uncertainty Quantification 4(1), 1060–1083.

    Examples
    --------
    The inputs share the variance equally, and either explains (1 + ρ) / 2 of it:

    >>> import uqflow as uq
    >>> normal = uq.distribution("normal", mean=0, std=1)
    >>> inputs = uq.Inputs({"a": normal, "b": normal}, pearson={("a", "b"): 0.8})
    >>> model = uq.Model(lambda a, b: a + b, vectorized=True)
    >>> pce = uq.fit_chaos(uq.evaluate(model, uq.sample(inputs, 32)), inputs, degree=1)
    >>> result = uq.shapley(pce, inputs).sel(output="y", input="a").compute()
    >>> [round(result[name].item(), 2) for name in ("shapley", "full_first_order")]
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
        finished = opened.finish(partial(_finish_exact, level), partial(_finish_log, level))
    if inputs.describe()["correlation"] != opened.inputs["correlation"]:
        finished = finished.then(
            partial(_off_the_runs, opened.names), opened.surrogates, opened.of_inputs
        )
    variables = dict.fromkeys(KINDS, ("input",))
    coords = input_coords(opened.inputs)
    sampling = SAMPLING if inputs.dependent else ""
    return opened.result(finished, variables, coords, level=level, sampling=sampling)


def _check_match(chaos: Chaos, inputs: Inputs) -> None:
    if set(inputs.names) != set(chaos.names):
        raise UQFlowError(
            f"inputs: has {', '.join(inputs.names)}, and the PCE has {', '.join(chaos.names)}; "
            "pass the inputs that it was fitted with"
        )
    laws, fitted = inputs.describe()["laws"], chaos.inputs["laws"]
    if changed := [name for name in chaos.names if laws[name] != fitted.get(name, laws[name])]:
        raise UQFlowError(
            f"inputs: the PCE was fitted with another distribution of {', '.join(changed)}; "
            "only the correlation may differ, so fit it again with these inputs"
        )


@np.errstate(invalid="ignore", divide="ignore")
def _off_the_runs(
    names: list[str], found: Arrays, surrogate: Surrogate, of_inputs: Arrays
) -> Arrays:
    """Under another correlation than that of its runs, the chaos is asked about other points."""
    margins = hidden_margins(surrogate, surrogate.lost, of_inputs)
    ends = {"_low": -margins, "_high": margins}
    found = found | {kind + end: found[kind + end] + ends[end] for kind in KINDS for end in ends}
    return found | {"warning": too_collinear(names, margins) + found.get("warning", "")}


def _correlated(chaos: Chaos, inputs: Inputs) -> Sampled:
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
    return partial(CorrelatedChaos, copula=copula, from_normal=[law.draw for law in marginals])


def _coarse_atoms(law: Marginal) -> np.ndarray | None:
    """The weights of a law whose value tells noticeably less than its normal score does."""
    # Data with few ties stand for a continuous law.
    limit = FINE_DATA_ATOM if law.family == "empirical" else FINE_ATOM
    return law.atoms[1] if law.atoms and law.atoms[1].max() > limit else None


@np.errstate(invalid="ignore", divide="ignore")
def _finish_exact(level: float, basis: Basis, fit: Fit) -> Arrays:
    basis, fit = basis.select(fit.active), fit.select(fit.active)
    spread = fit.spread(lambda coefficient: shares(independent_values(basis, coefficient)))
    return _named(
        fit, fit.variance, spread, spread.interval(level, *fit.share_bounds(spread.value))
    )


@np.errstate(invalid="ignore", divide="ignore")
def _finish_log(level: float, chaos: LogChaos) -> Arrays:
    spread = independent_log_shares(chaos)
    found = np.array([spread.value, *chaos.share_interval(spread, level)])[:, 1:]
    named = by_kind(KINDS, *found.reshape(3, 1, len(KINDS), -1))
    return named | of_log_chaos(chaos, spread.value[0])


@dataclass(frozen=True)
class _Plan:
    """How to sample the columns that are polynomials, or one that is the exponential of one."""

    columns: list[int]
    chaos: CorrelatedChaos
    fit: Fit
    factors: Factors
    log: LogChaos | None = None
    points: int = 0  # of each replicate

    def values(self, points: int, rng: np.random.Generator) -> np.ndarray:
        if self.log:
            return self.log.scale**2 * self.chaos.log_values(
                self.log, self.log.draws[:1], points, rng
            )
        return self.chaos.values(self.factors, points, rng)

    def lost(self, variance: np.ndarray) -> np.ndarray:
        return np.array([self.log.lost]) if self.log else unexplained_share(self.fit, variance)

    def fit_effect(self, values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """The standard error and the bias of the shares."""
        if not self.log:
            return self.chaos.fit_error(self.fit, values, rng), self.chaos.fit_bias(
                self.fit, values, rng
            )
        found = self.log.spread(
            shares(self.chaos.log_values(self.log, self.log.draws, DRAW_POINTS, rng))
        )
        return found.error[None], found.bias[None]


def _sampled(opened: Chaos, chaos: Sampled, size: int | None, seed: int, level: float) -> Summaries:
    budget = BUDGET / math.sqrt(len(opened.columns.tiles))
    plans = opened.surrogates.then(partial(_plans, chaos, size, _target(opened), budget, seed))
    replicates = [plans.then(partial(_replicate, seed, number)) for number in range(REPLICATES)]
    return plans.then(partial(_finish_plans, seed, level), *replicates)


def _target(chaos: Chaos) -> float:
    """Inputs that are all n values of data leave an index a standard error of about 0.5 / √n."""
    sizes = data_sizes(chaos.inputs)
    if not sizes or set(chaos.names) - sizes.keys() - chaos.inputs["labels"].keys():
        return TARGET_ERROR
    return max(TARGET_ERROR, OF_DATA_ERROR * 0.5 / math.sqrt(max(sizes.values())))


def _plans(
    make: Sampled, size: int | None, target: float, budget: float, seed: int, surrogate: Surrogate
) -> list[_Plan]:
    logs = dict(surrogate.log_columns())
    plans = [
        _Plan([column], make(log.basis), log.fit, Factors.plain(log.fit.coefficient), log)
        for column, log in logs.items()
    ]
    if rest := [column for column in range(len(surrogate.fit.coefficient)) if column not in logs]:
        fit = surrogate.fit.columns(np.array(rest))
        terms = surrogate.basis.with_parents(fit.active)
        fit = fit.select(terms)
        plans.append(
            _Plan(rest, make(surrogate.basis.select(terms)), fit, Factors.of(fit.coefficient))
        )
    budget /= math.sqrt(len(plans))
    if size:
        return [replace(plan, points=_points(size / REPLICATES)) for plan in plans]
    return [replace(plan, points=_enough(plan, target, budget, seed)) for plan in plans]


@np.errstate(invalid="ignore", divide="ignore")
def _enough(plan: _Plan, target: float, budget: float, seed: int) -> int:
    # The pilot is not part of the estimate, which would otherwise stop on its lucky draws.
    rng = np.random.default_rng([seed, REPLICATES])
    pilots = [shares(plan.values(PILOT_POINTS, rng)) for _ in range(PILOT_REPLICATES)]
    # A poor fit is not worth sampling finely.
    error = np.fmin(np.fmax(plan.lost(plan.fit.variance) / 10, target), LOOSE_ERROR)
    excess = np.var(pilots, axis=0, ddof=1).max(axis=(1, 2)) / error**2 / REPLICATES
    affordable = floor_power_of_two(budget / plan.chaos.cost(plan.factors) / REPLICATES)
    # On Sobol' points the variance falls faster than 1 / size.
    wanted = PILOT_POINTS * np.nan_to_num(excess[plan.fit.varies]).max(initial=0) ** 0.75
    return _points(min(wanted, affordable))


def _points(wanted: float) -> int:
    return 1 << (max(math.ceil(wanted), MIN_POINTS) - 1).bit_length()


def _replicate(seed: int, number: int, plans: list[_Plan]) -> list[np.ndarray]:
    return [plan.values(plan.points, np.random.default_rng([seed, number])) for plan in plans]


def _finish_plans(
    seed: int, level: float, plans: list[_Plan], *replicates: list[np.ndarray]
) -> Arrays:
    each = zip(plans, *replicates, strict=True)
    return in_column_order(
        [(plan.columns, _finish_sampled(seed, level, plan, *own)) for plan, *own in each]
    )


@np.errstate(invalid="ignore", divide="ignore")
def _finish_sampled(seed: int, level: float, plan: _Plan, *replicates: np.ndarray) -> Arrays:
    fit, values = plan.fit, np.mean(replicates, axis=0)
    left_out = [shares(values * REPLICATES - each) for each in replicates]
    sampling = np.std(left_out, axis=0) * np.sqrt(REPLICATES - 1)
    tail = (1 + level) / 2
    error = sampling * special.stdtrit(REPLICATES - 1, tail) / special.ndtri(tail)
    spread = FitError(shares(values), np.zeros_like(error), error + ROUNDING)
    if fit.error is not None:
        rng = np.random.default_rng([seed, REPLICATES + 1])
        error, bias = plan.fit_effect(values, rng)
        spread = FitError(spread.value, bias, np.hypot(spread.error, error))
    lost = plan.lost(values[-1])[:, None, None]
    bounds = spread.interval(level, lost * np.abs(spread.value), lost * np.abs(1 - spread.value))
    copula = plan.chaos.copula
    warning = notes(
        len(lost),
        (
            fit.varies & (sampling.max(axis=(1, 2)) > NOTABLE_ERROR),
            f"sampling leaves an error above ±{2 * NOTABLE_ERROR:g} in the Shapley effects; "
            f"set the size of shapley above {REPLICATES * plan.points:,}, which costs no model run",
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
    first_order="full_first_order",
    summary="Shares of the variance that sum to 1 for correlated inputs too (Owen, 2014), from "
    "the PCE.",
)
