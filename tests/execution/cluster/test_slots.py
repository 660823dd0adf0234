"""How many runs a host takes, which worker has time for one, and how many jobs are worth having."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqflow.core import clock
from uqflow.execution.cluster.backend import Demand
from uqflow.execution.cluster.jobs import jobs_for
from uqflow.execution.cluster.sitefile import Site
from uqflow.execution.cluster.slots import WorkerInfo, share_host


def worker_with(threads=1, cpus=range(8), seconds_left=math.inf):
    now = clock.now()
    return WorkerInfo("", "", "node", threads, len(cpus), frozenset(cpus), now, now + seconds_left)


@pytest.mark.parametrize(
    ("threads", "cores", "slots"),
    [
        ([8], 1, [8]),
        ([8], 3, [2]),
        ([4, 4], 4, [1, 1]),
        ([8, 8], 1, [4, 4]),  # each worker believes that it has the node to itself
        ([1] * 8, 4, [1, 1, 0, 0, 0, 0, 0, 0]),
        ([1] * 16, 1, [1] * 16),  # more processes than CPUs are taken as meant
        ([8], 16, [1]),
    ],
)
def test_workers_share_a_node_of_eight_cpus(threads, cores, slots):
    workers = [worker_with(count) for count in threads]
    share_host(workers, cores)
    assert [each.slots for each in workers] == slots


def test_workers_that_are_pinned_apart_add_up():
    workers = [worker_with(4, range(4)), worker_with(4, range(4, 8))]
    share_host(workers, 2)
    assert [each.slots for each in workers] == [2, 2]


@given(st.lists(st.integers(1, 20), min_size=1, max_size=8), st.integers(1, 8))
def test_a_node_is_never_oversubscribed_and_never_unused(threads, cores):
    workers = [worker_with(count) for count in threads]
    share_host(workers, cores)
    assert cores <= sum(each.slots for each in workers) * cores <= 8
    assert all(each.slots <= each.threads for each in workers)


def test_a_worker_takes_no_run_that_it_cannot_expect_to_finish():
    worker = worker_with(seconds_left=1000)
    assert worker.has_time_for(None)
    assert worker.has_time_for(900)
    assert not worker.has_time_for(1001)
    worker.last_started = clock.now()  # now a fresh worker would be the safer place
    assert worker.has_time_for(700)
    assert not worker.has_time_for(900)
    assert not worker_with(seconds_left=-1).has_time_for(None)


@pytest.mark.parametrize(
    ("demand", "cores", "jobs"),
    [
        (Demand(), 1, 1),
        (Demand(17, None), 1, 3),
        (Demand(17, 17 * 3600), 4, 9),
        (Demand(10**6, 10**9), 1, 10),
        (Demand(1000, 20), 1, 1),  # over before a second job could start
    ],
)
def test_jobs_follow_the_work_left(demand, cores, jobs):
    site = Site(scheduler="slurm", cores=8, memory="8GB", max_jobs=10)
    assert jobs_for(demand, site, cores) == jobs
