"""What every statistic of runs has in common: laziness, designs, and the rule for failures."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import uqflow as uq
from tests.support import nothing_computes, runs_of

STEPS = {
    "moments": uq.moments,
    "quantiles": uq.quantiles,
    "exceedance": partial(uq.exceedance, threshold=1.5),
    "pcc": uq.pcc,
    "prcc": uq.prcc,
}
each_step = pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)


def example(size=400, chunks=-1, fails=None, seed=0):
    x = np.random.default_rng(seed).random((size, 2))
    y = x[:, 0] + 2 * x[:, 1] ** 2
    return runs_of(x, chunks, y=y if fails is None else np.where(fails(x), np.nan, y))


@each_step
@pytest.mark.slow
def test_chunks_order_and_scheduler_change_nothing(step, client):
    with nothing_computes():
        split = step(example(25_000, 2500))
    in_memory = example(25_000).compute(scheduler="sync")
    whole = step(in_memory).compute(scheduler="sync")
    shuffled = step(in_memory.isel(sample=np.random.default_rng(0).permutation(25_000)))
    threaded = split.compute(scheduler="threads")
    xr.testing.assert_identical(split.compute(), threaded)
    xr.testing.assert_allclose(threaded, whole, rtol=1e-10)
    xr.testing.assert_allclose(shuffled.compute(scheduler="sync"), whole, rtol=1e-10)


def test_all_the_statistics_together_compute_each_chunk_once():
    calls = []

    def model(x):
        calls.append(len(x))
        return x.sum(axis=1)

    runs = example(15_000, 5000).drop_vars("run_status")
    y = da.map_blocks(model, runs["input_x"].data, drop_axis=1, meta=np.empty(0))
    runs["y"] = ("sample", y)
    dask.compute([step(runs) for step in STEPS.values()], scheduler="sync")
    assert calls == [5000] * 3


@each_step
def test_one_failed_run_is_refused_or_dropped(step):
    runs = example(chunks=150, fails=lambda x: np.arange(len(x)) == 217)
    for unmarked in (runs, runs.drop_vars("run_status")):
        result = step(unmarked)
        with pytest.raises(uq.FailedRunsError, match=r"1 of 400 runs failed.*first ids: 217"):
            next(iter(result.values())).compute()
    dropped = step(runs, failed="drop").compute()
    xr.testing.assert_allclose(dropped, step(runs.drop_sel(sample=217)).compute())


@each_step
def test_no_good_run_is_a_refusal_even_when_dropping(step):
    with pytest.raises(uq.FailedRunsError, match="No run is left"):
        step(example(9000, 3000, lambda x: x[:, 0] < 2), failed="drop").compute()


@each_step
def test_a_nan_that_is_marked_done_is_named(step):
    runs = example(fails=lambda x: np.arange(len(x)) == 5)
    with pytest.raises(uq.UQFlowError, match="run 5 is marked done"):
        step(runs.assign(run_status=runs["run_status"] * 0)).compute()


@pytest.mark.parametrize("step", list(STEPS.values())[1:], ids=list(STEPS)[1:])
def test_a_grid_is_not_taken_for_a_sample(step):
    with pytest.raises(uq.UQFlowError, match="quadrature grid"):
        step(example(4).assign(sample_weight=("sample", [0.1, 0.4, 0.4, 0.1])))


@each_step
def test_a_stencil_is_not_taken_for_a_sample(step):
    with pytest.raises(uq.UQFlowError, match="Taylor stencil"):
        step(example().assign_attrs(design="taylor"))


@pytest.mark.parametrize(
    ("fails", "culprit"),
    [
        (lambda x: x[:, 0] > 0.5, "x1"),
        (lambda x: x[:, 1] < 0.03, "x2"),
        (lambda x: np.abs(x[:, 0] - 0.5) > 0.4, "x1"),
        (lambda x: np.abs(x[:, 0] - 0.5) < 0.1, "x1"),
    ],
)
def test_dropping_warns_if_failures_depend_on_an_input(fails, culprit):
    with pytest.warns(uq.UQFlowWarning, match=f"failures depend on {culprit}:"):
        result = uq.moments(example(chunks=150, fails=fails), failed="drop").compute()
    assert f"failures depend on {culprit}:" in result["warning"].item()


@pytest.mark.filterwarnings("error")
def test_failures_at_random_do_not_warn():
    rng = np.random.default_rng(99)
    for seed, share in enumerate(np.geomspace(0.005, 0.8, 20)):
        runs = example(fails=lambda x, share=share: rng.random(len(x)) < share, seed=seed)
        assert uq.exceedance(runs, 1, failed="drop")["warning"].values == ""
