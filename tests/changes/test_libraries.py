"""Models that hold objects of libraries, which differ from one import to the next."""

import pytest
import scipy.stats

import uqflow as uq
from tests.campaigns import uqflow
from tests.changes.projects import gain

pytestmark = pytest.mark.slow

JITTED = """
import numba
K = 3.0
@numba.njit
def scale(a):
    return K * a
def f(a):
    return scale(a)
"""
JITTED_CLASS = """
import numba
@numba.experimental.jitclass([("k", numba.float64)])
class Spring:
    def __init__(self):
        self.k = 3.0
def f(a):
    return Spring().k * a
"""
OWN_LOGGER = """
import logging, uuid
class Log(logging.Logger):
    pass
log, label = Log("mine"), uuid.uuid4().hex
def f(a):
    log.debug(label)
    return 3 * a
"""


def test_a_compiled_function_is_known_by_its_code(alone):
    alone.write({"model.py": JITTED})
    assert gain(alone.from_file(8)) == 3
    assert "Replayed" not in uqflow("run", alone.study_file(16), "--workers", 1).stderr
    assert gain(uq.open_campaign(alone.store).runs.compute()) == 3
    alone.edit("model.py", "K * a", "K * a * a")
    with alone.refusing("code of scale"):
        alone.from_file(16)


@pytest.mark.parametrize(
    ("source", "name"),
    [(OWN_LOGGER, "log"), (JITTED_CLASS, "Spring")],
    ids=["logger", "jitclass"],
)
def test_what_has_a_digest_but_no_pickle_is_made_by_the_import(alone, source, name):
    alone.write({"model.py": source})
    for size in (8, 16):
        with pytest.warns(uq.UQFlowWarning, match=rf"model\.{name} .* cannot be frozen"):
            assert gain(alone.from_file(size)) == 3


def test_a_function_of_such_a_module_goes_to_workers(alone, client):
    alone.write({"model.py": OWN_LOGGER})
    alone.cell("from model import f")
    with pytest.warns(uq.UQFlowWarning, match="cannot be frozen"):
        assert gain(alone.from_notebook()) == 3


@pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")
def test_every_case_of_a_dispatching_function_counts(alone):
    alone.cell("import functools\nk = functools.singledispatch(lambda a: 0)")
    alone.cell("k.register(float, lambda a: 3)\nf = lambda a: k(a) * a")
    assert gain(alone.from_model(uq.Model(alone.notebook["f"], isolate=True))) == 3
    alone.cell("k.register(float, lambda a: 10)")
    with alone.refusing("the model has changed"):
        alone.from_notebook()


def test_a_package_that_pip_put_into_a_folder_is_a_library(alone, tmp_path, monkeypatch):
    record = "units/__init__.py,,\nunits-1.0.dist-info/RECORD,,\n"
    units = "import threading\nlock = threading.Lock()\ndef k():\n    with lock:\n        return 3"
    alone.write({"../lib/units/__init__.py": units, "../lib/units-1.0.dist-info/RECORD": record})
    alone.write({"../lib/mine.py": "k = 1"})
    alone.write({"model.py": "import mine, units\nf = lambda a: mine.k * units.k() * a"})
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "lib"))
    assert "frozen" not in uqflow("run", alone.study_file(), "--workers", 1).stderr
    alone.write({"../lib/mine.py": "k = 10"})
    assert "value of mine.k" in uqflow("run", alone.study_file(), "--workers", 1).stderr


@pytest.mark.parametrize("files", [2, 150])
def test_an_upgrade_of_the_package_that_holds_the_model_is_noticed(
    alone, tmp_path, monkeypatch, files
):
    folder = "../site-packages/beams"
    alone.write({f"{folder}/part_{i}.py": "K = 3" for i in range(files)})
    alone.write({f"{folder}/__init__.py": "from .part_1 import K\ndef f(a): return K * a"})
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    alone.model = 'python = "beams:f"'
    assert gain(alone.from_file()) == 3
    alone.write({f"{folder}/part_1.py": "K = 10"})
    # In a new process, as after an upgrade.
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site-packages"))
    assert "the model has changed" in uqflow("run", alone.study_file(), "--workers", 1).stderr


@pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")
def test_a_function_of_a_large_library_is_a_model_like_any_other(alone):
    inputs = uq.Inputs({"x": uq.distribution("uniform", low=0, high=1)})
    model = uq.Model(scipy.stats.uniform(0, 4).cdf)
    assert gain(uq.evaluate(model, uq.sample(inputs, 8), store=alone.store).compute()) == 0.25
