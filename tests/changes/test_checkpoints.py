"""A checkpoint is never returned for other data than it was computed from."""

import subprocess
import sys

import numpy as np
import pytest

import uqflow as uq
from tests.changes.projects import INPUTS

pytestmark = pytest.mark.slow


def times(k):
    return uq.Model(lambda a: k * a)


def check_mean(runs, **options):
    try:
        saved = uq.checkpoint(uq.moments(runs, **options), "saved.zarr", "moments").compute()
    except uq.StoreError as refusal:
        assert "another name" in str(refusal)
    else:
        assert saved["mean"].item() == pytest.approx(np.nanmean(runs["y"]))


@pytest.fixture(params=["read", "made"])
def runs_of(request, alone):
    """Lazy runs in a store: read from it, or made into it."""

    def runs_of(model, size=8, store="s.zarr", **flags):
        lazy = uq.evaluate(model, uq.sample(INPUTS, size), store=store, **flags)
        if request.param == "made":
            return lazy
        lazy.compute()
        return uq.open_campaign(store).runs

    return runs_of


def test_the_runs_of_another_store(runs_of):
    check_mean(runs_of(times(1)))
    check_mean(runs_of(times(10), store="other.zarr"))


def test_after_growing_and_after_older_runs_are_made_again(runs_of):
    check_mean(runs_of(times(1)))
    check_mean(runs_of(times(1), 16))
    check_mean(runs_of(times(10), 16, rerun_older=True))


@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")
def test_after_failed_runs_are_repeated(runs_of, alone):
    mended = alone.folder / "mended"
    model = uq.Model(lambda a: a if a < 0.5 or mended.exists() else np.nan)
    check_mean(runs_of(model), failed="drop")
    mended.touch()
    check_mean(runs_of(model, retry_failed=True), failed="drop")
    check_mean(runs_of(model), failed="drop")


def test_of_runs_that_no_store_holds(alone):
    for k in (1, 10):
        check_mean(uq.evaluate(times(k), uq.sample(INPUTS, 8)))


@pytest.mark.parametrize("suffix", ["csv", "parquet", "nc"])
def test_of_an_edited_table(alone, suffix):
    for k in (1, 3):
        uq.export(uq.evaluate(times(k), uq.sample(INPUTS, 8)), f"runs.{suffix}")
        check_mean(uq.read_table(f"runs.{suffix}", outputs=["y"]))


def test_of_other_arithmetic(runs_of):
    runs = runs_of(times(1))
    for y in (runs["y"], 2 * runs["y"], 3 * runs["y"], runs["y"] ** 2, runs["y"] + np.arange(8)):
        check_mean(runs.assign(y=y))


def test_the_same_steps_in_another_process_compute_nothing(alone):
    script = """
        import uqflow as uq
        inputs = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1)})
        runs = uq.evaluate(uq.Model(lambda a: a), uq.sample(inputs, 32), store="s.zarr")
        for name, source in {"made": runs, "read": uq.open_campaign}.items():
            source = source if source is runs else source("s.zarr").runs
            chaos = uq.checkpoint(uq.fit_chaos(source, inputs, degree=2), "saved.zarr", name)
            uq.checkpoint(uq.sobol(chaos), "saved.zarr", f"indices {name}").compute()
            chaos.compute()
    """
    alone.write({"script.py": script})
    stamps = []
    for _ in range(2):
        subprocess.run([sys.executable, "script.py"], check=True)
        saved = alone.folder / "saved.zarr"
        chunks = [*saved.glob("*/q2/c*"), *saved.glob("*/first_order/c*")]
        stamps.append({path: path.stat().st_mtime_ns for path in chunks})
    assert len(stamps[0]) == 4
    assert stamps[0] == stamps[1]
