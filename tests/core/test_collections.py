"""Every step's result is a Dask collection like any other."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import uqflow as uq

LAWS = {"a": stats.uniform(), "b": stats.norm()}
FREE, TIED = uq.Inputs(LAWS), uq.Inputs(LAWS, pearson={("a", "b"): 0.4})
MODEL = uq.Model(
    lambda a, b: np.outer(a + 2 * b, [1, 2]), outputs={"y": {"dims": {"t": 2}}}, vectorized=True
)


def runs(inputs=TIED, store=None, **options):
    return uq.evaluate(MODEL, uq.sample(inputs, 32, chunks=16, **options), store=store)


def chaos(inputs=FREE):
    return uq.fit_chaos(runs(inputs), inputs, degree=1)


def reopened(store):
    runs(store=store).compute()
    return uq.open_campaign(store).runs[["y", "run_status"]]


def table(store):
    uq.export(runs(), store.with_suffix(".csv"))
    return uq.read_table(store.with_suffix(".csv"), outputs=["y"])


STEPS = {
    "sample": lambda _: uq.sample(TIED, 32, chunks=16),
    "quadrature": lambda _: uq.quadrature(TIED, degree=2),
    "nataf": lambda _: uq.nataf(TIED, [[0.5, 1.0]]),
    "jacobians": lambda _: uq.inverse_nataf(TIED, u=[[0.5, 1.0]], jacobian=True),
    "evaluate": lambda _: runs(),
    "stored": lambda store: runs(store=store),
    "reopened": reopened,
    "checkpoint": lambda store: uq.checkpoint(runs(), store, "saved"),
    "read_table": table,
    "predict": lambda _: uq.predict(chaos(), uq.sample(TIED, 8)),
    "taylor": lambda _: uq.taylor(MODEL, TIED),
    "quantiles": lambda _: uq.quantiles(runs()),
    "prcc": lambda _: uq.prcc(runs()),
    "fit_chaos": lambda _: chaos(),
    "moments of a chaos": lambda _: uq.moments(chaos()),
    "sobol": lambda _: uq.sobol(chaos()),
    "pick_freeze": lambda _: uq.sobol(runs(FREE, design="pick_freeze")),
    "ancova": lambda _: uq.ancova(chaos(TIED), uq.sample(TIED, 64)),
}


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.slow
def test_dask_computes_and_persists_a_result_as_xarray_does(step, tmp_path):
    lazy = STEPS[step](tmp_path / "s.zarr")
    expected = lazy.compute()
    xr.testing.assert_identical(dask.compute(lazy)[0], expected)
    xr.testing.assert_identical(dask.persist(lazy)[0].compute(), expected)


@pytest.mark.parametrize("inputs", [FREE, TIED])
def test_a_design_its_runs_and_their_statistics_share_one_computation(inputs):
    calls = []
    design = uq.sample(inputs, 32, chunks=16)
    lazy = uq.evaluate(uq.Model(lambda a, b: calls.append(a) or a + b), design)
    points, made, moments = dask.compute(design, lazy, uq.moments(lazy))
    assert len(calls) == 32
    np.testing.assert_array_equal(made["y"], points["input_x"].sum("input"))
    assert moments["mean"].item() == pytest.approx(made["y"].values.mean())


@pytest.mark.parametrize("stored", [False, True])
def test_runs_persist_on_a_cluster(client, tmp_path, stored):
    (held,) = dask.persist(runs(store=tmp_path / "s.zarr" if stored else None))
    made, moments = dask.compute(held, uq.moments(held))
    np.testing.assert_allclose(moments["mean"][0], made["y"].values.mean(axis=0))
