"""Sobol' indices, from a chaos or from the runs of a pick-freeze design."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import sparse

from uqflow.chaos.expansion import ChaosLike, as_dataset, open_chaos
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit
from uqflow.chaos.kernels.log_chaos import LogChaos
from uqflow.chaos.kernels.log_integrals import Integrals
from uqflow.chaos.results import of_log_chaos, subset_labels, subsets_up_to, why_undefined
from uqflow.core.analysis import Analysis, Figure, Ranking, Variable
from uqflow.core.columns import ENDS
from uqflow.core.failures import Failed, check_failed
from uqflow.core.graph import Arrays
from uqflow.core.points import input_coords, labels
from uqflow.core.result import Result
from uqflow.designs.pick_freeze import Groups, read_groups
from uqflow.designs.runs import is_chaos
from uqflow.errors import UQFlowError, check_level
from uqflow.sensitivity.findings import interactions
from uqflow.sensitivity.pick_freeze import sobol_from_runs
from uqflow.statistics.kernels.moment_shares import inclusion_exclusion

KINDS = ("first_order", "total_order", "interaction")
VISIBLE_SHARE = 0.005


def sobol(
    chaos: ChaosLike,
    *,
    order: int = 1,
    groups: Groups | None = None,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
    level: float = 0.95,
) -> xr.Dataset:
    """Sobol' indices: the share of the variance due to each input, alone and with others.

    It assumes independent inputs. From a polynomial chaos expansion (PCE) the indices follow from
    the coefficients, at no further model run. From pick-freeze runs they are Monte Carlo estimates:
    Saltelli's for the first order, and Jansen's for the total order.

    Parameters
    ----------
    chaos
        A PCE, from `fit_chaos` or a campaign's `results`; or the runs of a "pick_freeze" design.
    order
        From 2, add the indices of the subsets of up to this many inputs. It needs a PCE.
    groups
        Lists of inputs, by label or in a list, that each count as one input. Of pick-freeze runs,
        each must be a group of their design.
    outputs
        The outputs to analyse; all by default. It is needed where they differ in shape.
    failed
        Whether to "refuse" failed pick-freeze runs, or "drop" their blocks.
    level
        The level of the confidence intervals.

    Returns
    -------
    xarray.Dataset
        `first_order` and `total_order` over (output, input), and from order 2 `interaction` over
        (output, subset): the share of exactly that subset. A field adds its own dimensions, and
        `<name>_aggregated`, weighted by variance. Each has `_low` and `_high` bounds, unless the
        PCE is a projection. `reason` says why an index is NaN, and `warning` repeats the warnings
        of the PCE. Pick-freeze runs of a stochastic model add `noise`, the share that the inputs do
        not fix.

    Raises
    ------
    UQFlowError
        If the PCE has correlated inputs. Use `ancova` or `shapley` for those.

    References
    ----------
    - Sobol', I. M. (2001). Global sensitivity indices for nonlinear mathematical models and their
      Monte Carlo estimates. Mathematics and Computers in Simulation 55(1–3), 271–280.
    - Sudret, B. (2008). Global sensitivity analysis using polynomial chaos expansions. Reliability
      Engineering & System Safety 93(7), 964–979.
    - Saltelli, A., Annoni, P., Azzini, I., Campolongo, F., Ratto, M. and Tarantola, S. (2010).
      Variance based sensitivity analysis of model output. Design and estimator for the total
      sensitivity index. Computer Physics Communications 181(2), 259–270.
    - Jansen, M. J. W. (1999). Analysis of variance designs for model output. Computer Physics
      Communications 117, 35–43.
    - Gamboa, F., Janon, A., Klein, T. and Lagnoux, A. (2013). Sensitivity analysis for
      multidimensional and functional outputs. arXiv:1311.1797

    Examples
    --------
    The variances of the two terms are as 1 to 4:

    >>> import uqflow as uq
    >>> unit = uq.distribution("uniform", low=0, high=1)
    >>> inputs = uq.Inputs({"a": unit, "b": unit})
    >>> runs = uq.evaluate(uq.Model(lambda a, b: a + 2 * b), uq.sample(inputs, 32))
    >>> uq.sobol(uq.fit_chaos(runs, inputs))["first_order"].values.round(6)
    array([[0.2, 0.8]])
    """
    chaos = as_dataset(chaos)
    if not is_chaos(chaos):
        return sobol_from_runs(
            chaos, order=order, groups=groups, outputs=outputs, failed=failed, level=level
        )
    level = check_level(level)
    check_failed(failed)
    opened = open_chaos(chaos, outputs=outputs)
    opened.require_independent("Sobol' indices")
    named, members = opened.names, np.eye(len(opened.names), dtype=bool)
    if groups is not None:
        found = read_groups(groups, opened.names, repeats=False)
        named, members = list(found), np.array([np.isin(named, each) for each in found.values()])
    subsets = subsets_up_to(len(named), order)
    coords: dict[str, object] = (
        {**input_coords(opened.inputs)} if groups is None else {"input": labels(named)}
    )
    indices = {"first_order": ("input",), "total_order": ("input",)}
    if order > 1:
        if members.sum(axis=0).max() > 1:
            raise UQFlowError("groups: overlap, so have no interactions; part them, or use order=1")
        indices["interaction"] = ("subset",)
        coords["subset"] = subset_labels(named, subsets)
    shares = _Shares(members, subsets if order > 1 else [], level if opened.sampled else None)
    finished = opened.finish(shares.of, shares.of_log)
    return opened.result(finished, indices, coords, level=level)


@dataclass(frozen=True)
class _Shares:
    members: np.ndarray
    subsets: list[tuple[int, ...]]
    level: float | None

    def of(self, basis: Basis, fit: Fit) -> Arrays:
        active = fit.active
        fit, owners = fit.select(active), self._owners(basis.multi_index[active[1:]] > 0)
        varies = fit.varies

        def shares(coefficient: np.ndarray) -> np.ndarray:
            energy = coefficient[:, 1:] ** 2
            return (energy @ owners) / np.where(varies, energy.sum(axis=1), np.nan)[:, None]

        spread = fit.spread(shares)
        found = {"": spread.value}
        if self.level is not None:
            bounds = fit.share_bounds(spread.value)
            found["_low"], found["_high"] = spread.interval(self.level, *bounds)
        return self._named(found) | {"variance": fit.variance, "reason": why_undefined(fit)}

    @np.errstate(invalid="ignore", divide="ignore")
    def of_log(self, chaos: LogChaos) -> Arrays:
        """From Var(E[y | some inputs]), for each group, all but each, and each subset."""
        count, exactly = len(self.members), inclusion_exclusion(self.subsets)
        joint = [self.members[list(subset)].any(axis=0) for subset in self.subsets]
        sets = np.vstack([np.ones_like(self.members[0]), self.members, ~self.members, *joint])

        def statistic(_mean: np.ndarray, variances: np.ndarray) -> np.ndarray:
            whole, *parts = np.split(variances[:, 0], [1, 1 + count, 1 + 2 * count], axis=1)
            first, rest, within = (part / whole for part in parts)
            return np.hstack([whole, first, 1 - rest, (exactly @ within.T).T])

        spread = Integrals.of(chaos).estimate(statistic, [2], sets)
        found = spread.value, *chaos.share_interval(spread, self.level or 0)
        named = self._named({end: part[None, 1:] for end, part in zip(ENDS, found, strict=True)})
        return named | of_log_chaos(chaos, spread.value[0])

    def _named(self, found: Arrays) -> Arrays:
        edges = [len(self.members), 2 * len(self.members)]
        return {
            name + end: part
            for end, joined in found.items()
            for name, part in zip(KINDS, np.split(joined, edges, axis=1), strict=True)
        }

    def _owners(self, involved: np.ndarray) -> np.ndarray | sparse.csr_array:
        """(term, index): 1 where a term's variance counts toward an index."""
        inside = involved @ self.members.T.astype(float)
        width = involved.sum(axis=1)
        joint = sparse.lil_array((len(involved), len(self.subsets)))
        place = {subset: position for position, subset in enumerate(self.subsets)}
        for term in np.flatnonzero(inside.sum(axis=1) == width) if place else ():
            if (position := place.get(tuple(np.flatnonzero(inside[term]).tolist()))) is not None:
                joint[term, position] = 1
        first, total = sparse.csr_array(inside == width[:, None]), sparse.csr_array(inside > 0)
        owners = sparse.hstack([first, total, joint], format="csr", dtype=float)
        return owners.toarray() if owners.shape[1] <= 128 else owners


def _has_interactions(result: Result) -> bool:
    if "interaction" not in result:
        return False
    joint = result.estimate(result.overall("interaction")).value[result.count_singles() :]
    return bool((joint >= VISIBLE_SHARE).any())


ANALYSIS = Analysis(
    "sobol",
    "Sobol' indices",
    sobol,
    tuple(Variable(name, "share") for name in (*KINDS, "noise")),
    reads="chaos",
    designs=(),
    ranking=Ranking("total_order", KINDS[:2], 10, "total Sobol' indices", interactions),
    figures=(
        Figure(
            "First order is an input's share of the variance on its own; total order adds its "
            "interactions."
        ),
        Figure(
            "A subset holds the variance that its inputs cause only together.",
            ("interaction",),
            "Sobol' indices of subsets",
            applies=_has_interactions,
        ),
    ),
    first_order="first_order",
    summary="Each input's share of the variance, alone and with its interactions (Sobol', 2001): "
    "from the PCE (Sudret, 2008), or from pick-freeze runs (Saltelli and others, 2010).",
)
