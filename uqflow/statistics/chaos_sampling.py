"""The graph of a statistic that is taken from a large sample of a chaos, which costs no run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from uqflow.chaos.expansion import Chaos
from uqflow.chaos.kernels.basis import Basis
from uqflow.chaos.kernels.fit import Fit
from uqflow.chaos.kernels.log_chaos import LogChaos
from uqflow.chaos.kernels.surrogate import Surrogate
from uqflow.chaos.laws import from_normal
from uqflow.core.graph import Arrays, Summaries
from uqflow.statistics.kernels.chaos_sample import ChaosSample, Columns, Sampler

SAMPLING = "independent replicates of the sampling"


def sampled(chaos: Chaos, statistic: Callable[[ChaosSample], Arrays]) -> Summaries:
    """For each tile, a dict of arrays by column."""
    correlation = np.array(chaos.inputs["correlation"] or np.eye(len(chaos.names)))
    maps = from_normal(chaos.inputs, chaos.data.attrs)
    sampler = Sampler(maps, correlation, sum(chaos.columns.tiles))
    return chaos.surrogates.then(partial(_finish, sampler, statistic), chaos.of_inputs)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _finish(
    sampler: Sampler,
    statistic: Callable[[ChaosSample], Arrays],
    surrogate: Surrogate,
    of_inputs: Arrays,
) -> Arrays:
    saw_correlation = bool(np.any(of_inputs.get("run_collinearity", 0)))

    def of(columns: Columns) -> Arrays:
        return statistic(sampler.sample(columns, saw_correlation))

    def of_plain(basis: Basis, fit: Fit) -> Arrays:
        if fit.error is None:  # a projection may miss as much as its last degree holds
            last = fit.coefficient[:, basis.grades == basis.grades.max()]
            fit = replace(fit, unexplained=fit.unexplained + (last**2).sum(axis=1))
        parts = [of(Columns.plain(basis, fit.columns(each))) for each in sampler.batches(fit)]
        return {key: np.concatenate([each[key] for each in parts]) for key in parts[0]}

    def of_log(chaos: LogChaos) -> Arrays:
        return of(Columns.log(chaos))

    return surrogate.finish(of_plain, of_log)
