"""Where Dask's dashboard listens: on loopback unless a host is named, for it has no password."""

import importlib.util
import re
import socket

from uqflow.errors import UQFlowError
from uqflow.execution.cluster.backend import LOOPBACK

PORT = 8787


def dashboard_address(asked: object, is_joined: bool) -> str | None:
    """A host and a port that is free, or None for no dashboard."""
    if asked is None or asked is False:
        return None
    if is_joined:
        raise UQFlowError(
            "--dashboard: a cluster that is already running has its own, if it was started with "
            "one; leave the option out"
        )
    found = re.fullmatch(r"(?:([\w.-]*):)?(\d{1,5})", str(PORT if asked is True else asked))
    if not found or int(found[2]) > 65535:
        raise UQFlowError(f"--dashboard: give a port such as {PORT}, or HOST:PORT, not {asked!r}")
    if importlib.util.find_spec("bokeh") is None:
        raise UQFlowError(
            "--dashboard needs Bokeh; install uqflow's extra `dashboard`, or: pip install bokeh"
        )
    host = found[1] or LOOPBACK
    for port in (int(found[2]), 0):  # on a login node, another user may well have the port
        try:
            socket.create_server((host, port)).close()
            return f"{host}:{port}"
        except OSError as error:
            cause = error.strerror
    raise UQFlowError(f"--dashboard: cannot listen on {host} ({cause}); give only a port")
