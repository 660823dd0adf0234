"""The pool, on two real local workers."""

import os
import signal
import time
from concurrent.futures import wait

import dask.array as da
import numpy as np
import pytest
from distributed import get_worker
from threadpoolctl import threadpool_info

from tests.execution.cluster.helpers import until
from uqflow.errors import UQFlowError
from uqflow.execution.cluster import NotRun, connect, local


@pytest.fixture(scope="module")
def pool():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "2")
        with connect(workers=2) as pool:
            yield pool


def hold(folder, name):
    """Take a worker until the file `go` appears."""
    (folder / f"{name}.part").write_text(str(os.getpid()))
    (folder / f"{name}.part").rename(folder / name)
    until((folder / "go").exists)
    return os.getpid()


def occupy(pool, folder, *names):
    futures = [pool.submit(hold, folder, name, seconds=None) for name in names]
    until(lambda: all((folder / name).exists() for name in names))
    return futures


def test_runs_are_made_at_once_in_separate_processes(pool, tmp_path):
    futures = occupy(pool, tmp_path, "a", "b")
    (tmp_path / "go").touch()
    assert len({os.getpid(), *(future.result(60) for future in futures)}) == 3
    assert pool.slots() == 2


def test_a_worker_has_one_blas_thread_whatever_the_environment_says(pool):
    libraries = pool.submit(threadpool_info, seconds=None).result(60)
    assert {library["num_threads"] for library in libraries} == {1}


def test_forked_workers_draw_different_random_numbers(pool):
    drawn = pool.client.run(lambda: np.random.random())  # noqa: NPY002
    assert len(set(drawn.values())) == 2


def test_everything_listens_on_loopback(pool):
    addresses = [pool.client.scheduler.address, *pool.client.nthreads()]
    assert {address.rpartition(":")[0] for address in addresses} == {"tcp://127.0.0.1"}


def test_waiting_tasks_start_by_priority_and_a_cancelled_one_never(pool, tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
    held = [*occupy(pool, tmp_path / "a", "a"), *occupy(pool, tmp_path / "b", "b")]
    low, high, later = (pool.submit(time.time_ns, seconds=1, priority=p) for p in (0, 1, 0))
    unwanted = pool.submit((tmp_path / "ran").touch, seconds=1, priority=2)
    assert unwanted.cancel()
    (tmp_path / "a" / "go").touch()
    assert high.result(60) < low.result(60) < later.result(60)
    (tmp_path / "b" / "go").touch()
    assert not wait([*held, unwanted], 60).not_done
    assert not (tmp_path / "ran").exists()


def test_an_error_in_a_task_comes_back_as_it_is(pool):
    with pytest.raises(ZeroDivisionError):
        pool.submit(divmod, 1, 0, seconds=None).result(60)


def test_a_killed_worker_loses_only_its_own_task_and_is_replaced(pool, tmp_path):
    victim, bystander = occupy(pool, tmp_path, "a", "b")
    os.kill(int((tmp_path / "a").read_text()), signal.SIGKILL)
    with pytest.raises(NotRun, match="was lost"):
        victim.result(60)
    [after] = occupy(pool, tmp_path, "c")
    (tmp_path / "go").touch()
    assert bystander.result(60) != after.result(60)


def test_a_worker_that_is_told_to_end_saves_before_its_task_is_given_back(pool, tmp_path):
    def save_when_stopped():
        os.kill(os.getpid(), signal.SIGTERM)
        until(lambda: get_worker().status.name == "closing")
        time.sleep(0.6)
        (tmp_path / "saved").touch()

    with pytest.raises(NotRun):
        pool.submit(save_when_stopped, seconds=None).result(60)
    assert (tmp_path / "saved").exists()


def test_graphs_are_computed_on_the_workers(pool):
    pids = da.zeros(8, chunks=1).map_blocks(lambda block: block + os.getpid())
    by_pool, total = pool.compute(pids, da.arange(101, chunks=10).sum())
    assert total == 5050
    assert {*by_pool, *pids.compute()} <= set(pool.client.run(os.getpid).values())


def test_a_slow_graph_reports_its_progress(pool, tmp_path):
    seen = []

    def on_wait(done, total, note):
        seen.append((done, total))
        if total:
            (tmp_path / "go").touch()

    slow = da.ones(4, chunks=1).map_blocks(
        lambda block: block * until((tmp_path / "go").exists), meta=np.empty(0)
    )
    assert pool.compute(slow.sum(), on_wait=on_wait) == (4,)
    assert any(done < total for done, total in seen)


def test_an_error_in_a_graph_is_raised(pool):
    def refuse(block):
        raise UQFlowError("no good")

    with pytest.raises(UQFlowError, match="no good"):
        pool.compute(da.ones(4, chunks=2).map_blocks(refuse, meta=np.empty(0)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 0}, "workers: must be at least 1"),
        ({"workers": 1.5}, "workers: must be a whole number"),
        ({"workers": 10**6}, "above the limit"),
        ({"workers": 2, "site": "slurm.toml"}, "--workers and --cluster exclude each other"),
        ({"tls": ("ca.pem", None, None)}, "go with --scheduler"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(UQFlowError, match=message), connect(**options):
        pass


@pytest.mark.parametrize(("granted", "usable"), [("4", 4), ("128", 64), ("0", 64), ("4(x2)", 64)])
def test_inside_a_job_only_the_granted_cpus_are_used(monkeypatch, granted, usable):
    monkeypatch.setattr(local, "CPU_COUNT", 64)
    monkeypatch.setattr(os, "environ", {"SLURM_CPUS_ON_NODE": granted})
    assert local.usable_cpus() == usable
