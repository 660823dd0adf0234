"""Starts or joins a Dask cluster, and decides where on it each run is made."""

from uqflow.execution.cluster.connection import connect
from uqflow.execution.cluster.dispatch import NotRun
from uqflow.execution.cluster.pool import Pool

__all__ = ["NotRun", "Pool", "connect"]
