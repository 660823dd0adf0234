import gc
import os

import dask
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=15,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# By default, the collector spends much of the tests' time walking the libraries' objects.
ALLOCATIONS_PER_COLLECTION = 50_000
gc.set_threshold(ALLOCATIONS_PER_COLLECTION)


@pytest.fixture(scope="session")
def session_client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.run(gc.set_threshold, ALLOCATIONS_PER_COLLECTION)
        yield client


@pytest.fixture
def client(session_client):
    """Two real worker processes, as the active scheduler."""
    with dask.config.set(scheduler=session_client):
        yield session_client


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skipped test fails in CI: {report.longrepr}"
    return report
