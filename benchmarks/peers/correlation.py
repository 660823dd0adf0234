"""Partial correlation coefficients of runs that are in memory."""

from functools import partial

import numpy as np

from benchmarks.peers.race import Race, as_runs, chain_correlation, within


def table(quick):
    rng = np.random.default_rng(1)
    size = 20_000 if quick else 10**6
    x = rng.standard_normal((size, 10)) @ np.linalg.cholesky(chain_correlation(10)).T
    return x, x @ np.linspace(-1, 2, 10) + x[:, 0] * x[:, 1] + np.sin(3 * x[:, 2])


def by_uqflow(name, clock, quick):
    import uqflow as uq

    step, runs = getattr(uq, name), as_runs(*table(quick))
    with clock:
        result = step(runs).compute()
    return {name: result[name].values}


def by_openturns(name, clock, quick):
    import openturns as ot

    x, y = table(quick)
    x, y = ot.Sample(x), ot.Sample(y[:, None])
    with clock:
        analysis = ot.CorrelationAnalysis(x, y)
        result = analysis.computePCC() if name == "pcc" else analysis.computePRCC()
    return {name: np.array(result)}


RACES = [
    Race(
        name,
        f"{name.upper()}, 10⁶ × 10",
        "openturns",
        target,
        partial(by_uqflow, name),
        partial(by_openturns, name),
        within(1e-8),
    )
    for name, target in (("pcc", 50), ("prcc", 10))
]
