"""Two cores for work that is many small products of matrices, on which BLAS's own threads lose.

NumPy and SciPy each bring a BLAS, and the threads of one spin while those of the other work.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
THREADS = 2  # more would wait for the interpreter's lock

_lock = threading.Lock()
_limits: list[ExitStack] = []


def in_threads(function: Callable[..., T], *arguments: Sequence[Any], at_once: bool) -> list[T]:
    """Like `map`, with calls made `at_once` or in turn. A single call keeps the threads of BLAS."""
    if len(arguments[0]) < 2:
        return list(map(function, *arguments))
    with one_blas_thread():
        if not at_once:
            return list(map(function, *arguments))
        pool = ThreadPoolExecutor(THREADS)
        try:
            return list(pool.map(function, *arguments))
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last thread that wants it leaves."""
    with _lock:
        _limits.append(ExitStack())
        _limits[-1].enter_context(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().close()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
