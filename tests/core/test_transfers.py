"""Which values travel between workers is chance, and must not change a bit of any result."""

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from distributed.protocol import deserialize, serialize

import uqflow as uq

NORMAL = uq.distribution("normal", mean=1, std=0.3)
FREE = uq.Inputs(dict.fromkeys("abc", NORMAL))
TIED = uq.Inputs(dict.fromkeys("abc", NORMAL), pearson={("a", "c"): 0.6})
TIMES = np.linspace(0.1, 2, 41)


def signal(a, b, c):
    return np.sin(np.outer(a, TIMES)) + np.outer(b * c, TIMES)


MODEL = uq.Model(signal, outputs={"y": {"dims": {"time": len(TIMES)}}}, vectorized=True)


def runs(inputs, size=128, **options):
    return uq.evaluate(MODEL, uq.sample(inputs, size, chunks=48, **options))


def chaos(inputs):
    return uq.fit_chaos(runs(inputs), inputs, degree=2)


STEPS = {
    "moments": lambda: uq.moments(runs(TIED)),
    "quantiles": lambda: uq.quantiles(runs(TIED)),
    "pcc": lambda: uq.pcc(runs(TIED)),
    "prcc": lambda: uq.prcc(runs(TIED)),
    "pick_freeze": lambda: uq.sobol(runs(FREE, 64, design="pick_freeze")),
    "taylor": lambda: uq.taylor(MODEL, TIED),
    "chaos": lambda: chaos(FREE),
    "projection": lambda: uq.fit_chaos(uq.evaluate(MODEL, uq.quadrature(FREE, degree=3)), FREE),
    "sobol": lambda: uq.sobol(chaos(FREE)),
    "moment_indices": lambda: uq.moment_indices(chaos(FREE)),
    "ancova": lambda: uq.ancova(chaos(TIED), uq.sample(TIED, 512)),
    "shapley": lambda: uq.shapley(chaos(TIED), TIED),
}


def sending(chance, seed):
    """Passes some of the tasks' results through Dask's wire format, which may lay them out anew."""
    random = np.random.default_rng(seed)

    def send(key, result, graph, state, worker):
        if key in state["cache"] and random.random() < chance:
            state["cache"][key] = deserialize(*serialize(result))

    return Callback(posttask=send)


@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")
@pytest.mark.parametrize("step", STEPS)
@pytest.mark.slow
def test_results_are_the_same_bits_whatever_is_sent(step):
    with dask.config.set(scheduler="synchronous"):
        lazy = STEPS[step]()
        at_home = lazy.compute()
        for seed, chance in enumerate((1, 0.5)):
            with sending(chance, seed):
                xr.testing.assert_identical(lazy.compute(), at_home)
