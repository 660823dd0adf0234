import json
import shutil
import threading
import time

import pytest

import uqflow as uq
from uqflow.store import lease
from uqflow.store.location import locate


@pytest.fixture
def location(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 0.5)
    (tmp_path / "s.zarr").mkdir()
    return locate(tmp_path / "s.zarr")


def acquire(location):
    with lease.Lease(location, lease.this_process()) as held:
        held.refuse_rivals()


def beat_from_another_host(location, age=0):
    process = lease.this_process() | {"host": "node17"}
    facts = {"driver": process, "holder": process, "shared": False, "place": "", "progress": {}}
    location.write("locks/far.json", json.dumps(facts | {"time": time.time() - age}).encode())


def test_a_live_holder_is_named_and_its_copy_of_the_store_is_free(location, tmp_path):
    with lease.Lease(location, lease.this_process()):
        with pytest.raises(uq.StoreError, match=r"locked by a live run \(process \d+"):
            acquire(location)
        copy = tmp_path / "copy.zarr"
        shutil.copytree(location.url, copy, ignore=shutil.ignore_patterns("*.partial"))
        acquire(locate(copy))
    assert not location.names()


@pytest.mark.parametrize("age", [0, 3600])
def test_a_silent_holder_on_another_host_is_taken_over(location, age):
    beat_from_another_host(location, age)
    acquire(location)
    assert not location.names()


def test_a_holder_on_another_host_that_still_beats_is_respected(location, monkeypatch):
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 60)
    beat_from_another_host(location)
    threading.Timer(0.3, beat_from_another_host, [location]).start()
    with pytest.raises(uq.StoreError, match="on node17"):
        acquire(location)


def test_a_reused_process_id_does_not_keep_a_lock(location):
    dead = lease.this_process() | {"started": 0}
    with lease.Lease(location, dead):
        assert lease.live_progress(location) is None
        acquire(location)
