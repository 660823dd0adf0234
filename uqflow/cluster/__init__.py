"""Starts or joins a Dask cluster, and decides where on it each run is made."""

from uqflow.cluster.connection import connect
from uqflow.cluster.dispatch import NotRun
from uqflow.cluster.pool import Pool

__all__ = ["NotRun", "Pool", "connect"]
