import dask.array as da
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import uqflow as uq
from tests.campaigns import DAMAGES
from tests.support import nothing_computes

INPUTS = uq.Inputs({"a": stats.uniform(), "b": stats.uniform()})


class Counted:
    """A lazy dataset that notes on disk each chunk that is computed."""

    def __init__(self, folder, chunks=4):
        self.log = log = folder / "chunks.log"
        log.touch()

        def square(block):
            with log.open("a") as file:
                file.write("x")
            return block**2

        values = da.arange(10.0, chunks=chunks).map_blocks(square, meta=np.empty(0))
        self.dataset = xr.Dataset({"v": ("k", values, {"units": "m"})}, {"k": list("abcdefghij")})

    def calls(self):
        return len(self.log.read_text())


def test_it_is_lazy_and_a_chunk_is_computed_only_once(tmp_path):
    source, store = Counted(tmp_path), tmp_path / "s.zarr"
    with nothing_computes():
        saved = uq.checkpoint(source.dataset, store, "squares")
    assert not store.exists()
    saved.isel(k=slice(4)).compute()
    assert source.calls() == 1
    saved.compute()
    saved.compute()
    again = uq.checkpoint(Counted(tmp_path, chunks=3).dataset, store, "squares").compute()
    assert source.calls() == 3
    xr.testing.assert_identical(again, source.dataset.compute())
    plain = xr.open_zarr(store, group="squares", consolidated=False)
    np.testing.assert_array_equal(plain["v"], np.arange(10.0) ** 2)


def test_workers_save_and_read_back(tmp_path, client):
    source = Counted(tmp_path, chunks=(3, 5, 2))
    saved = uq.checkpoint(source.dataset, tmp_path / "s.zarr", "squares")
    assert saved["v"].sum().compute() == saved.compute()["v"].sum() == 285
    assert source.calls() == 3


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_chunk_is_computed_again_with_a_warning(tmp_path, damage):
    source, store = Counted(tmp_path), tmp_path / "s.zarr"
    uq.checkpoint(source.dataset, store, "squares").compute()
    DAMAGES[damage](store / "squares/v/c.1")
    with pytest.warns(uq.UQFlowWarning, match="squares/v/c.1"):
        again = uq.checkpoint(source.dataset, store, "squares").compute()
    np.testing.assert_array_equal(again["v"], np.arange(10.0) ** 2)
    assert source.calls() == 4


def test_every_kind_of_variable_comes_back(tmp_path):
    dataset = xr.Dataset(
        {
            "zero": ("k", np.zeros(3)),
            "scalar": ((), 2),
            "flag": ("k", [True, False, False]),
            "text": ("k", np.array(["é", "", "<b>"], object)),
            "a/b": (("k", "j"), np.ones((3, 2), np.float32)),
        },
        {"k": [0.5, 1.5, 2.5], "side": ("j", ["left", "right"])},
        {"seed": np.int64(3)},
    )
    for _ in range(2):
        found = uq.checkpoint(dataset, tmp_path / "s.zarr", "all").compute()
        xr.testing.assert_identical(found, dataset)


def test_a_saved_chaos_serves_later_steps_without_the_model(tmp_path):
    log, store = tmp_path / "calls.log", tmp_path / "s.zarr"

    def model(a, b):
        with log.open("a") as file:
            file.write("x")
        return a + 2 * b

    def chaos(seed=0):
        runs = uq.evaluate(uq.Model(model), uq.sample(INPUTS, 32, seed=seed))
        return uq.checkpoint(uq.fit_chaos(runs, INPUTS, degree=2), store, "chaos")

    chaos().compute()
    np.testing.assert_allclose(uq.sobol(chaos())["first_order"], [[0.2, 0.8]])
    assert len(log.read_text()) == 32
    with pytest.raises(uq.StoreError, match="the runs that it comes from"):
        chaos(seed=1)


@pytest.mark.parametrize("name", ["design", "runs"])
def test_another_dataset_is_refused_under_the_same_name(tmp_path, name):
    store = tmp_path / "s.zarr"
    uq.checkpoint(uq.sample(INPUTS, 8), store, name).compute()
    assert xr.open_zarr(store, group=name, consolidated=False)["input_x"].shape == (8, 2)
    with pytest.raises(uq.StoreError, match="attributes"):
        uq.checkpoint(uq.sample(INPUTS, 8, seed=1), store, name)
    with pytest.raises(uq.StoreError, match="shapes"):
        uq.checkpoint(uq.sample(INPUTS, 9), store, name)


def test_a_checkpoint_and_stored_runs_never_share_a_group(tmp_path):
    model, design = uq.Model(lambda a, b: a), uq.sample(INPUTS, 4)
    runs = uq.evaluate(model, design, store=tmp_path / "runs.zarr").compute()
    with pytest.raises(uq.StoreError, match="another name"):
        uq.checkpoint(runs, tmp_path / "runs.zarr", "runs")
    uq.checkpoint(runs, tmp_path / "saved.zarr", "runs").compute()
    with pytest.raises(uq.StoreError, match="checkpoint"):
        uq.evaluate(model, design, store=tmp_path / "saved.zarr")
