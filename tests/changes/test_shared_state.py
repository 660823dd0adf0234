"""Runs in the user's process are made by several threads, which share the function's state."""

import threading
import time

import dask
import numpy as np
import pytest
from scipy.sparse import identity
from scipy.sparse.linalg import splu

import uqflow as uq
from tests.changes.projects import INPUTS, gain

pytestmark = pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")

# Each gives 2 a. Its pause lets another thread in, where that may enter.
STATEFUL = {
    "a scratch array": """
        work = np.zeros(1)
        def f(a): work[0] = a; time.sleep(0.001); return 2 * work[0]
    """,
    "a global that is set and put back": """
        load = 0
        def solve(): time.sleep(0.001); return 2 * load
        def f(a):
            global load
            before, load = load, a
            y, load = solve(), before
            return y
    """,
    "a solver object": """
        class Beam:
            def solve(self): time.sleep(0.001); return 2 * self.load
        beam = Beam()
        def f(a): beam.load = a; return beam.solve()
    """,
    "a library's generator": """
        def f(a):
            seed = int(a * 1e6)
            np.random.seed(seed)
            time.sleep(0.001)
            return 2 * a + np.random.rand() - np.random.RandomState(seed).rand()
    """,
}


@pytest.fixture(autouse=True)
def threads():
    with dask.config.set(scheduler="threads", num_workers=4):
        yield


def design():
    return uq.sample(INPUTS, 32).chunk(sample=4)


@pytest.mark.parametrize("text", STATEFUL.values(), ids=STATEFUL)
def test_no_run_sees_the_state_of_another(alone, text):
    alone.notebook.update(np=np, time=time)
    alone.cell(text)
    assert gain(uq.evaluate(uq.Model(alone.notebook["f"]), design()).compute()) == 2


def test_nor_does_a_vectorized_call():
    work = {}

    def f(a):
        work["a"] = a
        time.sleep(0.01)
        return 2 * work["a"]

    assert gain(uq.evaluate(uq.Model(f, vectorized=True), design()).compute()) == 2


def test_a_function_without_state_runs_in_several_threads_at_once(tmp_path):
    def f(a):
        (tmp_path / repr(a)).touch()
        for _ in range(2000):
            if len(list(tmp_path.iterdir())) > 1:
                return 2 * a
            time.sleep(0.01)
        raise TimeoutError("no second run has started")

    assert gain(uq.evaluate(uq.Model(f), design()).compute()) == 2


@pytest.mark.parametrize("setting", ["P['k'] = 5", "P.update(k=5)"])
def test_what_one_model_sets_does_not_reach_another_of_the_computation(alone, setting):
    alone.cell(f"""
        import time
        P = {{"k": 2}}
        def nominal(a): time.sleep(0.001); return P["k"] * a
        def upgraded(a): {setting}; return nominal(a)
    """)
    names = ("upgraded", "nominal", "upgraded")
    lazy = [uq.evaluate(uq.Model(alone.notebook[name]), design()) for name in names]
    assert [gain(runs) for runs in dask.compute(*lazy)] == [5, 2, 5]


def test_a_model_may_wait_for_the_runs_of_another():
    inner_work, outer_work = [0], [0]

    def inner(a):
        inner_work[0] = a
        return 2 * inner_work[0]

    def outer(a):
        outer_work[0] = a
        runs = uq.evaluate(uq.Model(inner), uq.sample(INPUTS, 2)).compute()
        return gain(runs) * outer_work[0]

    runs = uq.evaluate(uq.Model(outer), uq.sample(INPUTS, 4).chunk(sample=2))
    found = []
    thread = threading.Thread(target=lambda: found.append(gain(runs.compute())), daemon=True)
    thread.start()
    thread.join(120)
    assert found == [2]


def test_a_counter_goes_on_after_a_look_at_the_first_runs():
    seen = []

    def f(a):
        seen.append(a)
        return a

    runs = uq.evaluate(uq.Model(f), design())
    runs["y"][:1].compute()
    first = len(seen)
    runs.compute()
    assert 0 < first < 32 == len(seen) - first


def test_a_replaced_object_that_has_no_copy_is_named(alone):
    alone.notebook.update(np=np, lu=splu(identity(1, format="csc")))
    alone.cell("def f(a): return lu.solve(np.array([a]))[0]")
    runs = uq.evaluate(uq.Model(alone.notebook["f"]), design())
    assert gain(runs.compute()) == 1
    alone.notebook["lu"] = splu(identity(1, format="csc") / 4)
    with pytest.warns(uq.UQFlowWarning, match=r"changed since this graph was built.*lu \(SuperLU"):
        runs.compute()
