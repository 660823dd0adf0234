"""Quicker imports, for the processes that uqflow owns."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

import uqflow


@contextmanager
def lasting() -> Iterator[None]:
    """Keep the garbage collector off what is made within, which lives as long as the process.

    Its searches are a fifth of the time of the imports. In a forked worker they would also touch,
    and so copy, every page.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def import_all() -> None:
    """What a study on a cluster will need, in the driver and in every worker."""
    for module in ("distributed", *uqflow._HOMES.values()):
        import_module(module)
