"""Partial correlation coefficients of runs that are in memory."""

from functools import partial

import numpy as np

from benchmarks.peers.race import Race, as_runs, chain_correlation, openturns, within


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


def partial_correlations(precision):
    """Of each input with the output, from the inverse of their correlation matrix."""
    return -precision[-1, :-1] / np.sqrt(precision[-1, -1] * np.diag(precision)[:-1])


def by_openturns(name, clock, quick):
    """Its own `computePCC` and `computePRCC` make two regressions for each input."""
    ot = openturns()
    runs = ot.Sample(np.column_stack(table(quick)))
    with clock:
        correlate = (
            runs.computeLinearCorrelation if name == "pcc" else runs.computeSpearmanCorrelation
        )
        result = partial_correlations(np.array(correlate().inverse()))
    return {name: result}


def by_numpy(name, clock, quick):
    from scipy.stats import rankdata

    columns = np.column_stack(table(quick)).T.copy()
    with clock:
        correlation = np.corrcoef(columns if name == "pcc" else rankdata(columns, axis=1))
        result = partial_correlations(np.linalg.inv(correlation))
    return {name: result}


RACES = [
    Race(
        name,
        f"{name.upper()}, 10⁶ × 10",
        "openturns",
        partial(by_uqflow, name),
        {"inverse correlation": partial(by_openturns, name)},
        within(1e-8),
        partial(by_numpy, name),
    )
    for name in ("pcc", "prcc")
]
