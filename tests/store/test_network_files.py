"""A store on NFS, by stand-ins for its answers; and what listing the journal costs."""

import errno
import os
import random
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import uqflow as uq
from uqflow.store import lease
from uqflow.store.location import locate

INPUTS = uq.Inputs({"x": uq.distribution("uniform", low=0, high=1)})
CALLS = {Path: ("read_bytes", "open", "replace", "unlink"), os: ("listdir",)}


@pytest.fixture
def store(tmp_path):
    return tmp_path.resolve() / "s.zarr"


def intercept(monkeypatch, store, fault, calls=CALLS):
    """`fault(call, path)` comes before each call on a file of the store."""

    def wrap(name, real):
        def call(path, *arguments, **options):
            if str(path).startswith(str(store)):
                fault(name, Path(path))
            return real(path, *arguments, **options)

        return call

    for owner, names in calls.items():
        for name in names:
            monkeypatch.setattr(owner, name, wrap(name, getattr(owner, name)))


def evaluate(store, size=32):
    return uq.evaluate(uq.Model(lambda x: 2 * x), uq.sample(INPUTS, size), store=store)


def assert_whole(store, runs):
    """Also for a reader that knows nothing of the journal."""
    for each in (runs, xr.open_zarr(store, group="runs", consolidated=False)):
        assert (each["run_status"] == 0).all()
        np.testing.assert_array_equal(each["y"], 2 * each["input_x"][:, 0])
    assert not list(store.glob("journal*"))


@pytest.mark.parametrize("seed", range(3))
def test_stale_handles_lose_nothing(store, monkeypatch, seed):
    rng, faults = random.Random(seed), Counter()

    def fault(call, path):
        if rng.random() < 0.1:
            faults[call] += 1
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    with monkeypatch.context() as patch:
        intercept(patch, store, fault)
        runs = evaluate(store).compute(scheduler="synchronous")
    assert len(faults) == 5
    assert_whole(store, runs)


@pytest.mark.parametrize(
    "hidden", ["journal_runs", "npz", "run_status/c.0", "input_x/c.0.0", "y/c.0"]
)
@pytest.mark.slow
def test_a_name_that_seems_missing_for_a_while_loses_nothing(store, monkeypatch, hidden):
    first_seen = {}

    def fault(call, path):
        is_hidden = str(path).endswith(hidden) and path.exists()
        if is_hidden and time.monotonic() < first_seen.setdefault(hidden, time.monotonic()) + 0.3:
            raise FileNotFoundError

    with monkeypatch.context() as patch:
        intercept(patch, store, fault, {Path: ["read_bytes"], os: ["listdir"]})
        runs = evaluate(store, 16).compute(scheduler="synchronous")
    assert first_seen
    assert_whole(store, runs)


def test_a_missing_name_is_asked_for_again_after_its_folder_was_opened(store, monkeypatch):
    """That is when NFS looks whether the folder has changed."""
    location, opened = locate(store), set()
    location.write("a/b/file", b"new")

    def fault(call, path):
        if call == "open":
            opened.add(path)
        elif not opened >= {store, store / "a"}:
            raise FileNotFoundError

    intercept(monkeypatch, store, fault, {Path: ["read_bytes"], os: ["listdir", "open"]})
    assert location.read("a/b/file") == b"new"
    opened.clear()
    assert location.names("a/b") == ["file"]


@pytest.mark.parametrize("error", [errno.ESTALE, errno.ENOENT])
def test_a_lease_outlasts_wrong_answers(store, monkeypatch, error):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.01)
    location, answers = locate(store), [error] * 6

    def fault(call, path):
        if answers and path.parent.name == lease.FOLDER:
            raise OSError(answers.pop(), "")

    with lease.holding(location) as held:
        intercept(monkeypatch, store, fault, {Path: ["read_bytes"]})
        held.progress = {"note": "on"}
        while answers and held._thread.is_alive():
            time.sleep(0.01)
        held.check()
        answers += [errno.ESTALE] * 2
        assert lease.live_progress(location) is not None


def test_the_copy_that_nfs_keeps_of_an_open_lease_is_no_rival(store):
    with lease.holding(location := locate(store)) as held:
        (store / lease.FOLDER / ".nfs000000000123abcd").write_bytes(location.read(held.name))
        held.refuse_rivals()


@pytest.mark.slow
def test_the_tasks_of_a_graph_list_each_journal_file_a_few_times(store, monkeypatch):
    monkeypatch.setattr("uqflow.execution.lazy.MIN_TASKS", 256)
    listed, real = [], os.listdir

    def listdir(path):
        listed.extend(found := real(path))
        return found

    monkeypatch.setattr(os, "listdir", listdir)
    assert_whole(store, evaluate(store, 256).compute(scheduler="synchronous"))
    counts = Counter(name for name in listed if name.endswith(".npz"))
    assert len(counts) == 256
    assert counts.total() < 4 * 256


COUNTS_LISTINGS = """
import os, sys

def note(event, arguments):
    if event == "os.listdir" and "journal" in str(arguments[0]):
        os.write(os.open({log!r}, os.O_WRONLY | os.O_APPEND | os.O_CREAT), b".")

sys.addaudithook(note)
"""


@pytest.mark.slow
def test_the_batches_of_a_study_do_not_list_the_journal(store, tmp_path, monkeypatch):
    """Only preparing, committing and reading a chunk do."""
    log = tmp_path / "listings"
    (tmp_path / "sitecustomize.py").write_text(COUNTS_LISTINGS.format(log=str(log)))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    model = uq.Model(lambda x: (time.sleep(0.7), 2 * x)[1])
    study = uq.Study(INPUTS, model, {"size": 16}, {"moments": {}})
    campaign = uq.run(study, store=store, workers=4)
    assert_whole(store, campaign.runs.compute())
    assert 3 <= log.stat().st_size < 16
