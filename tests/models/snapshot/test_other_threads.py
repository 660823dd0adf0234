"""A worker's other threads go on importing while a model is frozen, loaded and put away."""

import gc
import importlib
import itertools
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib.machinery import PathFinder
from types import ModuleType

import pytest

from tests.models.helpers import write
from uqflow.models.function.loading import load_model

MODELS = {
    "plain": "import helper\ndef f(x): return helper.GAIN * x",
    "imports by name": """
        import importlib
        import helper
        def f(x): return importlib.import_module("helper").GAIN * x
    """,
}


@pytest.fixture
def modules_arrive():
    """Another thread gets its turn whenever the collector runs Python code. Each turn imports."""
    ballast = {f"ballast_{at}": ModuleType("ballast") for at in range(4000)}  # outlasts free lists
    arrived, numbers, module = [], itertools.count(), ModuleType("arrived")

    def arrive(phase, info):
        arrived.append(f"arrived_{next(numbers)}")
        sys.modules[arrived[-1]] = module

    sys.modules.update(ballast)
    gc.callbacks.append(arrive)
    yield
    gc.callbacks.remove(arrive)
    for name in (*ballast, *arrived):
        del sys.modules[name]


@pytest.mark.parametrize("source", MODELS.values(), ids=MODELS)
def test_a_model_loads_and_runs_while_modules_arrive(tmp_path, modules_arrive, source):
    write(tmp_path, {"model.py": source, "helper.py": "GAIN = 3"})
    sent = pickle.dumps(load_model("model.py:f", tmp_path))
    assert pickle.loads(sent).function(x=2) == 6
    assert not {"model", "helper"} & set(sys.modules)


class Pause:
    """A finder that finds nothing, and holds up the search for one module."""

    def __init__(self):
        self.reached, self.over = threading.Event(), threading.Event()

    def find_spec(self, name, *_):
        if name == "bystander":
            self.reached.set()
            self.over.wait(30)


@pytest.mark.parametrize("among", ["finders", "folders"])
def test_an_import_under_way_survives_the_end_of_a_models_turn(tmp_path, monkeypatch, among):
    write(tmp_path, {"study/model.py": "def f(x): return x", "lib/bystander.py": "ANSWER = 42"})
    function = pickle.loads(pickle.dumps(load_model("model.py:f", tmp_path / "study"))).function
    pause, finders = Pause(), list(sys.meta_path)
    monkeypatch.setattr(sys, "path", ["paused", str(tmp_path / "lib"), *sys.path])
    if among == "finders":
        finders.insert(finders.index(PathFinder), pause)
        monkeypatch.setattr(sys, "meta_path", finders)
    else:
        monkeypatch.setitem(sys.path_importer_cache, "paused", pause)
    with ThreadPoolExecutor(1) as other:
        with function.loaded():
            imported = other.submit(importlib.import_module, "bystander")
            assert pause.reached.wait(30)
        pause.over.set()
        assert imported.result().ANSWER == 42
    del sys.modules["bystander"]


def test_a_finder_that_a_library_adds_stays_and_the_models_path_goes(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    write(tmp_path, {"model.py": "import sys\nsys.path.append('extra')\ndef f(x): return x"})
    finders, path, added = list(sys.meta_path), list(sys.path), Pause()
    with load_model("model.py:f", tmp_path).function.loaded():
        sys.meta_path.append(added)
    assert (sys.meta_path, sys.path) == ([*finders, added], path)
