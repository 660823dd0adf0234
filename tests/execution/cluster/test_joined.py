"""A cluster that someone else started: Dask's own worker, in another folder, over TLS."""

import asyncio
import json
import os
import socket
import sys
from types import SimpleNamespace

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, Security
from threadpoolctl import threadpool_info, threadpool_limits

import uqflow as uq
from tests.execution.cluster.helpers import python, until, write_study
from uqflow.errors import UQFlowError
from uqflow.execution.cluster import connect, dispatch, joined

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def write_keys(folder):
    security = Security.temporary()
    (folder / "cert.pem").write_text(security.tls_ca_file)
    (folder / "key.pem").write_text(security.tls_worker_key)
    return security, (folder / "cert.pem", folder / "cert.pem", folder / "key.pem")


@pytest.fixture(scope="module")
def remote(tmp_path_factory):
    folder = tmp_path_factory.mktemp("elsewhere")
    security, tls = write_keys(folder)
    with (
        LocalCluster(n_workers=0, security=security, protocol="tls://", **LOOPBACK) as cluster,
        python(
            *("-P", "-m", "distributed.cli.dask_worker", cluster.scheduler_address),
            *("--name", "far", "--nthreads", "2", "--no-nanny", "--local-directory", folder),
            *("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"),
            *("--tls-ca-file", tls[0], "--tls-cert", tls[1], "--tls-key", tls[2]),
            cwd=folder,
            stdout=None,
            stderr=None,
        ),
    ):
        until(lambda: cluster.scheduler.workers)
        address = cluster.scheduler_address
        yield SimpleNamespace(address=address, tls=tls, folder=folder, cluster=cluster)


def refused(message, **options):
    with pytest.raises(UQFlowError, match=message), connect(**options):
        pass


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(joined, "CONNECT_SECONDS", 0.5)


@pytest.mark.parametrize("form", ["address", "host and port", "file"])
def test_a_cluster_is_joined_and_left_running(remote, tmp_path, form):
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": remote.address}))
    scheduler = {
        "address": remote.address,
        "host and port": remote.address.removeprefix("tls://"),
        "file": tmp_path / "scheduler.json",
    }[form]
    with connect(scheduler=scheduler, tls=remote.tls) as pool:
        folder = pool.submit(os.getcwd, seconds=None).result(60)
    assert folder == str(remote.folder)
    assert len(remote.cluster.scheduler.workers) == 1


def test_a_run_of_two_cores_takes_both_threads_of_a_worker(remote):
    with connect(scheduler=remote.address, tls=remote.tls, cores=2) as pool:
        assert pool.slots() == 1


def test_a_run_gets_only_its_own_blas_threads(remote):
    def use_two():
        np.ones(1)  # loads the library
        threadpool_limits(2)

    with connect(scheduler=remote.address, tls=remote.tls) as pool:
        pool.client.run(use_two)
        during = pool.submit(threadpool_info, seconds=None).result(60)
        [after] = pool.client.run(threadpool_info).values()
    assert {library["num_threads"] for library in during} == {1}
    assert {library["num_threads"] for library in after} == {2}


def test_a_worker_that_fails_a_check_is_named(remote):
    def check():
        raise UQFlowError("no licence here")

    expected = r"worker far \(tls://127.0.0.1:\d+\) on \S+ cannot take runs: no licence here"
    with (
        connect(scheduler=remote.address, tls=remote.tls) as pool,
        pytest.raises(UQFlowError, match=expected),
    ):
        pool.require(check)


def test_a_worker_that_lacks_a_module_is_named(remote, tmp_path, monkeypatch):
    (tmp_path / "only_on_the_driver.py").write_text("def check(): pass")
    monkeypatch.syspath_prepend(tmp_path)
    from only_on_the_driver import check

    with (
        connect(scheduler=remote.address, tls=remote.tls) as pool,
        pytest.raises(UQFlowError, match=r"tls://127.*only_on_the_driver.*install it"),
    ):
        pool.require(check)


def test_a_worker_of_another_version_is_named(remote, monkeypatch):
    monkeypatch.setattr(dispatch, "__version__", "0.0.1")
    refused(r"worker far .* and 0.0.1 here", scheduler=remote.address, tls=remote.tls)


@pytest.mark.slow
def test_a_model_and_its_sibling_reach_a_worker_in_another_folder(remote, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sibling.py").write_text("SLOPE = 3")
    write_study(tmp_path, "from sibling import SLOPE\ndef f(x): return SLOPE * x")
    runs = uq.run("study.toml", scheduler=remote.address, tls=remote.tls).runs
    np.testing.assert_array_equal(runs["y"], 3 * runs["input_x"].sel(input="x"))


def test_a_template_reaches_a_worker_in_another_folder(remote, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "deck.in").write_text("y = {{ x }}")
    model = """command = ["cat", "deck"]
        templates = { deck = "deck.in" }
        outputs.y = { file = "stdout", regex = 'y = (\\S+)' }"""
    write_study(tmp_path, model=model)
    runs = uq.run("study.toml", scheduler=remote.address, tls=remote.tls).runs
    np.testing.assert_array_equal(runs["y"], runs["input_x"].sel(input="x"))


def test_a_worker_that_cannot_import_the_model_is_named(remote, tmp_path_factory, monkeypatch):
    library, folder = (
        tmp_path_factory.mktemp("venv") / "site-packages",
        tmp_path_factory.mktemp("study"),
    )
    library.mkdir()
    (library / "not_installed_there.py").touch()
    monkeypatch.syspath_prepend(library)
    study = write_study(folder, "import not_installed_there\ndef f(x): return x")
    with pytest.raises(UQFlowError, match=r"(?s)worker far .*not_installed_there"):
        uq.run(study, scheduler=remote.address, tls=remote.tls)
    assert not (folder / "study.zarr").exists()


def test_a_worker_that_cannot_see_the_store_is_named(remote, tmp_path):
    store = str(tmp_path / "study.zarr")

    def not_mounted(event, arguments):
        if event == "open" and str(arguments[0]).startswith(store):
            raise FileNotFoundError(arguments[0])

    with Client(remote.cluster, set_as_default=False) as client:
        client.run(lambda: sys.addaudithook(not_mounted))
    study = write_study(tmp_path, "def f(x): return x")
    with pytest.raises(UQFlowError, match=r"worker far .* the store .* is not visible there"):
        uq.run(study, scheduler=remote.address, tls=remote.tls)


def test_a_study_uses_the_active_client_and_leaves_it_open(remote, tmp_path):
    study = write_study(tmp_path, "import os\ndef f(x): return x + os.getppid()")

    async def notebook_cell():
        return uq.run(study)

    with Client(remote.cluster) as client:
        [worker] = client.run(os.getpid).values()
        runs = asyncio.run(notebook_cell()).runs
        assert {*np.floor(runs["y"].values)} == {worker}  # the model runs in a child of it
        assert client.submit(abs, -1).result(60) == 1
        assert dask.base.get_scheduler() == client.get


def test_tls_mistakes_are_named(remote, tmp_path, impatient):
    ca, cert, key = remote.tls
    _, strangers = write_keys(tmp_path)
    for tls, message in [
        (None, "uses TLS; give --tls-ca"),
        ((None, cert, key), "--tls-ca is missing"),
        ((ca, cert, tmp_path / "lost.pem"), "--tls-key: cannot read the file .*lost.pem"),
        ((ca, cert, strangers[2]), "must be PEM files that belong together"),
        (strangers, "with which certificates"),
    ]:
        refused(message, scheduler=remote.address, tls=tls)


@pytest.mark.parametrize("listens", [False, True])
def test_a_closed_or_silent_port_is_reported(impatient, listens):
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        refused(f"no Dask scheduler accepted .* {address} within", scheduler=address)


@pytest.mark.parametrize(("text", "cause"), [(None, "No such file"), ("{}", "holds no address")])
def test_a_useless_scheduler_file_is_reported(tmp_path, impatient, text, cause):
    if text:
        (tmp_path / "scheduler.json").write_text(text)
    refused(f"neither an address.*{cause}", scheduler=tmp_path / "scheduler.json")


def test_work_waits_for_workers_until_the_scheduler_is_lost():
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        connect(scheduler=cluster.scheduler_address) as pool,
    ):
        pool.want(3, None)
        assert pool.poll() == "waiting for workers"
        until(lambda: len(cluster.scheduler.tasks) == 3)  # what an adaptive cluster grows by
        cluster.close()
        with pytest.raises(UQFlowError, match="lost the Dask scheduler"):
            until(lambda: pool.poll() is None)


def test_a_workers_address_is_not_taken_for_the_schedulers(remote):
    [worker] = remote.cluster.scheduler.workers
    refused("a Worker answered", scheduler=worker, tls=remote.tls)
