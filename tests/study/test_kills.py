"""The real command line, really killed."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import uqflow as uq
from tests import campaigns
from tests.campaigns import Study, descendants, finish, kill, start, uqflow, uqflow_json

SIZE, SECONDS = 128, 0.08


def check_whole(study, kills, store=None):
    """The runs equal an unbroken study's bit for bit, and none was paid for twice."""
    runs = uq.open_campaign(store or study.store).runs.compute()
    uniform = uq.distribution("uniform", low=0, high=1)
    design = uq.sample(uq.Inputs({"x1": uniform, "x2": uniform}), SIZE)
    unbroken = uq.evaluate(uq.Model(lambda x1, x2: x1 + 2 * x2), design)
    xr.testing.assert_equal(runs, unbroken.compute())
    assert study.repeated_without_cause(kills) == []


@pytest.mark.slow
def test_a_worker_then_the_driver_then_everything_is_killed(tmp_path):
    study, kills = Study(tmp_path, SIZE, seconds=SECONDS), []
    driver = start("run", study.path, "--workers", 1)
    study.wait_for_ends(10, driver)
    kills.append(kill(campaigns.workers(driver)))
    study.wait_for_ends(40, driver)  # the study goes on with a new worker
    others = descendants(driver)
    kills.append(kill([driver.pid]))
    campaigns.wait_until(lambda: campaigns.are_gone(others))
    finish(driver)
    half = uq.open_campaign(study.store)
    assert (half.status.failed, half.status.live) == (0, False)
    assert half.runs["y"].count() == half.status.done >= 10

    study.folder = shutil.move(study.folder, tmp_path / "moved")
    driver = start("run", study.path, "--workers", 1)
    study.wait_for_ends(80, driver)
    kills.append(kill([*descendants(driver), driver.pid]))
    finish(driver)
    assert uqflow_json("run", study.path, "--workers", 3)["runs"]["done"] == SIZE
    check_whole(study, kills)
    assert sorted(path.name for path in study.store.iterdir()) == ["results", "runs", "zarr.json"]


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.slow
def test_a_signal_stops_a_live_run_which_no_second_driver_can_join(tmp_path, number, code):
    study = Study(
        tmp_path,
        SIZE,
        body=f"time.sleep(600 * (os.path.getsize({str(tmp_path / 'calls.log')!r}) > 900))",
    )
    driver = start("run", study.path, "--workers", 2, start_new_session=True)
    campaigns.wait_until(lambda: study.calls() > len(study.events("end")) + 1 > 5, driver)
    with pytest.raises(uq.StoreError, match=f"locked by a live run .process {driver.pid}"):
        uq.run(study.path)
    assert uq.open_campaign(study.store).status.live
    others = descendants(driver)
    os.killpg(driver.pid, number)  # as a terminal does
    ended = finish(driver)
    assert ended.returncode == code
    assert f"to resume, run: uqflow run {study.path}" in ended.stderr
    assert "Traceback" not in ended.stderr
    campaigns.wait_until(lambda: campaigns.are_gone(others))
    summary = uq.open_campaign(study.store).status
    assert (summary.done, summary.failed) == (len(study.events("end")), 0)


@pytest.mark.slow
def test_evaluate_resumes_after_its_interpreter_is_killed(tmp_path):
    study = Study(tmp_path, SIZE, seconds=SECONDS)
    script = (
        "import dask, model, uqflow as uq\n"
        "law = uq.distribution('uniform', low=0, high=1)\n"
        f"design = uq.sample(uq.Inputs(dict(x1=law, x2=law)), {SIZE})\n"
        "runs = uq.evaluate(uq.Model(model.model), design, store='study.zarr')\n"
        "runs.compute(num_workers=2)"
    )
    kernel = subprocess.Popen([sys.executable, "-c", script], cwd=study.folder)
    study.wait_for_ends(70, kernel)
    killed = kill([kernel.pid])
    kernel.wait()
    subprocess.run([sys.executable, "-c", script], cwd=study.folder, check=True)
    check_whole(study, [killed])


@pytest.mark.slow
def test_a_full_disk_is_a_clear_error_and_the_store_resumes(tmp_path, client):
    study = Study(tmp_path, body="note('end', x1); return [x1] * 2000")
    study.edit("[model]", "[model]\noutputs = { y = { dims = { cell = 2000 } } }")

    def fill_disk():  # room for a few runs in a file, but not for a chunk
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    ended = uqflow("run", study.path, "--workers", 1, preexec_fn=fill_disk)
    assert ended.returncode == 2
    assert "the disk is full" in ended.stderr
    assert "Traceback" not in ended.stderr
    stored, calls = uq.open_campaign(study.store).status.done, study.calls()
    runs = uq.run(study.path).runs
    assert stored > 0
    assert study.calls() - calls == 32 - stored
    np.testing.assert_array_equal(runs["y"][:, -1], runs["input_x"][:, 0])


@pytest.fixture
def bucket(monkeypatch):
    """An S3 server on loopback."""
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "the-key-id",
        "AWS_SECRET_ACCESS_KEY": "the-secret-key",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }
    for name, text in settings.items():
        monkeypatch.setenv(name, text)
    s3fs.S3FileSystem.clear_instance_cache()
    files = s3fs.S3FileSystem(use_listings_cache=False)
    files.mkdir("studies")
    yield files
    server.stop()


@pytest.mark.slow
def test_a_store_on_s3_is_killed_and_resumed_and_holds_no_secret(tmp_path, bucket):
    study, store = Study(tmp_path, SIZE, seconds=SECONDS), "s3://studies/linear.zarr"
    driver = start("run", study.path, "--store", store, "--workers", 2)
    study.wait_for_ends(70, driver)
    killed = kill([*descendants(driver), driver.pid])
    finish(driver)
    found = uqflow_json("run", study.path, "--store", store, "--workers", 2)
    assert found["results"]["moments"]["y"]["mean"] == pytest.approx(1.5, abs=0.01)
    check_whole(study, [killed], store)
    files = bucket.cat(bucket.find("studies"))
    assert json.loads(files["studies/linear.zarr/zarr.json"])["attributes"]["uqflow_format"] == 2
    assert not any(b"the-secret" in data or b"the-key" in data for data in files.values())
    with pytest.raises(uq.StoreError, match=r"s3://no-such-bucket/a\.zarr: cannot write"):
        uq.checkpoint(xr.Dataset({"v": 1}), "s3://no-such-bucket/a.zarr", "v").compute()
