"""A model that runs in the user's process, and changes between `evaluate` and `compute`."""

import threading

import dask
import mpmath
import pytest

import uqflow as uq
from tests.changes.projects import INPUTS, gain

pytestmark = pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")

DESIGN = uq.sample(INPUTS, 8)
SETTINGS = {
    "a global": ("k = {}", "def f(a): return k * a"),
    "a dict that the model writes to": (
        "P['k'] = {}",
        "P = {}\ndef f(a): P.update(a=a); return P['k'] * a",
    ),
    "a redefined function": ("def g(a): return {} * a", "def f(a): return g(a)"),
    "a module's value": pytest.param(
        "import helper; helper.k = {}",
        "def f(a):\n    import helper\n    return helper.k * a",
        marks=pytest.mark.slow,
    ),
}


@pytest.mark.parametrize(("setting", "model"), SETTINGS.values(), ids=SETTINGS)
def test_each_graph_of_a_sweep_keeps_its_own_model(alone, setting, model):
    alone.write({"helper.py": "k = 1"})
    alone.cell(model)
    sweep = []
    for k in (2, 3, 4):
        alone.cell(setting.format(k))
        sweep.append(uq.evaluate(uq.Model(alone.notebook["f"]), DESIGN))
    assert [gain(runs.compute()) for runs in reversed(sweep)] == [4, 3, 2]
    assert [gain(runs) for runs in dask.compute(*sweep)] == [2, 3, 4]


def test_a_store_and_a_checkpoint_hold_the_model_that_was_asked_for(alone):
    alone.cell("k = 2\ndef f(a): return k * a")
    model = uq.Model(alone.notebook["f"], isolate=False)
    stored, kept_nowhere = uq.evaluate(model, DESIGN, store=alone.store), uq.evaluate(model, DESIGN)
    alone.cell("k = 5")
    assert gain(stored.compute()) == 2
    assert gain(uq.checkpoint(kept_nowhere, alone.store, "two").compute()) == 2


@pytest.mark.slow
def test_a_precision_that_is_set_later_reaches_no_run():
    runs = uq.evaluate(uq.Model(lambda a: mpmath.mp.dps * a), DESIGN)
    with mpmath.workdps(40):
        assert (gain(runs.compute()), mpmath.mp.dps) == (15, 40)


@pytest.mark.parametrize("vectorized", [False, True])
def test_what_the_model_changes_itself_is_no_edit(vectorized):
    seen = []

    def f(a):
        seen.extend(a if vectorized else [a])
        return a

    first, second = (uq.evaluate(uq.Model(f, vectorized=vectorized), DESIGN) for _ in range(2))
    for runs in (first, second, first):
        runs.compute()
    assert len(seen) == 3 * 8


def test_an_edit_of_a_model_that_has_no_copy_is_named():
    lock, settings = threading.Lock(), {"k": 2, "calls": 0}

    def f(a):
        with lock:
            settings["calls"] += 1
        return settings["k"] * a

    runs = uq.evaluate(uq.Model(f), DESIGN)
    assert [gain(runs.compute()) for _ in range(2)] == [2, 2]
    settings["k"] = 5
    with pytest.warns(uq.UQFlowWarning, match="has changed since this graph was built"):
        assert gain(runs.compute()) == 5


@pytest.mark.parametrize("model", ["k * a", "2 * a"], ids=["shared", "the gradient's alone"])
def test_a_supplied_gradient_is_frozen_with_its_model(alone, model):
    alone.cell(f"k = 2\ndef f(a): return {model}\ndef slope(a): return [k]")
    model, slope = uq.Model(alone.notebook["f"]), alone.notebook["slope"]
    lazy = uq.taylor(model, INPUTS, order=1, gradient=slope)
    alone.cell("k = 5")
    for result in (lazy.compute(), uq.checkpoint(lazy, alone.store, "taylor").compute()):
        assert (result["mean_first_order"].item(), result["gradient"].item()) == (1, 2)


def test_a_gradient_may_read_what_the_models_run_has_left(alone):
    alone.cell("""
        solution = {"u": 0}
        def f(a): solution["u"] = a; return a**2
        def slope(a): return [2 * solution["u"]]
    """)
    model, slope = uq.Model(alone.notebook["f"]), alone.notebook["slope"]
    lazy = uq.taylor(model, INPUTS, order=1, gradient=slope)
    assert [lazy["gradient"].values.item() for _ in range(2)] == [1, 1]


def test_a_checkpoint_of_a_supplied_gradient_is_found_again(alone):
    alone.cell("import calls\nk = 2\ndef slope(a): return [k + 0 * calls.note(a)]")

    def gradient():
        model = uq.Model(lambda a: 2 * a)
        lazy = uq.taylor(model, INPUTS, order=1, gradient=alone.notebook["slope"])
        return uq.checkpoint(lazy, alone.store, "taylor")["gradient"].values.item()

    assert [(gradient(), alone.calls()) for _ in range(2)] == [(2, 1), (2, 0)]
    alone.cell("k = 3")
    assert gradient() == 3
