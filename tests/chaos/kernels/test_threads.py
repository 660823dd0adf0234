import threading

import pytest
from threadpoolctl import ThreadpoolController

from uqflow.chaos.kernels.threads import in_threads, one_blas_thread


@pytest.fixture
def blas_threads():
    blas = ThreadpoolController().select(user_api="blas")
    with blas.limit(limits=2):
        yield lambda: {each["num_threads"] for each in blas.info()}


def test_the_limit_lasts_until_the_last_user_leaves_in_whatever_order(blas_threads):
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert blas_threads() == {1}
    second.__exit__(None, None, None)
    assert blas_threads() == {2}


def test_calls_run_side_by_side_and_come_back_in_order():
    both = threading.Barrier(2, timeout=60)

    def add(a, b):
        both.wait()
        return a + b

    assert in_threads(add, [1, 2, 3, 4], [10, 20, 30, 40], at_once=True) == [11, 22, 33, 44]


@pytest.mark.parametrize("at_once", [False, True])
def test_an_error_reaches_the_caller_and_lifts_the_limit(blas_threads, at_once):
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda n: 1 / n, [1, 0, 2], at_once=at_once)
    assert blas_threads() == {2}
