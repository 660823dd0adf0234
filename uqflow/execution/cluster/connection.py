"""Turns the choice of `--workers`, `--scheduler` or `--cluster` into a pool."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask

from uqflow.errors import UQFlowError, check_integer
from uqflow.execution.cluster import joined, local
from uqflow.execution.cluster.dashboard import dashboard_address
from uqflow.execution.cluster.pool import Pool


@contextmanager
def connect(
    *,
    workers: int | None = None,
    scheduler: str | os.PathLike[str] | None = None,
    site: str | os.PathLike[str] | None = None,
    tls: joined.TLSFiles | None = None,
    cores: int = 1,
    dashboard: bool | int | str = False,
) -> Iterator[Pool]:
    """A pool of workers for runs of `cores` cores each, as the active Dask scheduler.

    Give at most one of `workers` (that many local processes), `scheduler` (the address or
    scheduler file of a running cluster, with `tls` as CA, certificate and key files) and `site`
    (a site file for a batch system). With none, the active `Client` is used, or else as many local
    processes as the CPUs allow. On exit, all that was started here is stopped, and nothing else.
    """
    choices = {"--workers": workers, "--scheduler": scheduler, "--cluster": site}
    given = [option for option, value in choices.items() if value is not None]
    if len(given) > 1:
        raise UQFlowError(f"{' and '.join(given)} exclude each other; give one of them")
    if any(tls or ()) and scheduler is None:
        raise UQFlowError("--tls-ca, --tls-cert and --tls-key go with --scheduler; add it")
    check_integer("cores", cores, 1)

    is_joined = scheduler is not None or not (given or joined.active_client() is None)
    address = dashboard_address(dashboard, is_joined)

    if site is not None:
        from uqflow.execution.cluster import at_site, sitefile

        source = at_site.start(sitefile.read_site(Path(site)), cores, address)
    elif scheduler is not None:
        source = joined.join(os.fspath(scheduler), tls, cores)
    elif workers is None and (client := joined.active_client()) is not None:
        source = joined.borrow(client, cores)
    else:
        source = local.start(workers, cores, address)

    with ExitStack() as stack:
        pool = Pool(stack.enter_context(source))
        stack.callback(pool.close)
        stack.enter_context(dask.config.set(scheduler=pool.client))
        stack.enter_context(pool.client.as_current())
        pool.open()
        yield pool
