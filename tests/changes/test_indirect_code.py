"""Code and settings that a model reaches without naming them."""

import mpmath
import pytest

import uqflow as uq
from tests.changes.projects import gain

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")]

PLUGINS = {"laws/__init__.py": "", "laws/steel.py": "k = 1"}
BY_NAME = "import importlib\ndef f(a): return importlib.import_module('laws.' + 'steel').k * a"


@pytest.mark.parametrize(
    "model", [BY_NAME, "import sys\ndef f(a): return sys.modules['laws.steel'].k * a"]
)
def test_a_module_that_is_found_by_its_name_is_frozen(project, model):
    project.write(PLUGINS)
    project.cell(f"import laws.steel\nlaws.steel.k = 3\n{model}")
    assert gain(project.from_notebook()) == 3
    project.cell("laws.steel.k = 10")
    with project.refusing("value of laws.steel.k"):
        project.from_notebook(16)


@pytest.mark.parametrize("option", ["", "isolate = false"])
def test_a_module_that_only_a_run_imports_is_named(project, option):
    project.model += f"\n{option}"
    project.write(PLUGINS | {"model.py": BY_NAME})
    with pytest.warns(uq.UQFlowWarning, match="imports laws and laws.steel only as it runs"):
        assert gain(project.from_file()) == 1


def test_subclasses_come_along_in_their_order(alone):
    alone.cell("class Law: pass\nclass A(Law): k = 3\nclass B(Law): k = 5")
    alone.cell("f = lambda a: Law.__subclasses__()[0].k * a")
    assert gain(alone.from_notebook()) == 3
    alone.cell("A.k = 10")
    with alone.refusing("value of A.k"):
        alone.from_notebook(16)


def test_code_that_becomes_the_twin_of_other_code_has_changed(alone):
    source = "def rare(): return 10\ndef usual(): return 1\n"
    alone.write({"model.py": source + "def f(a): return (rare if a > 2 else usual)() * a"})
    alone.from_file()
    alone.edit("model.py", "10", "1")
    with alone.refusing("code of rare"):
        alone.from_file()


def test_what_the_functions_own_module_does_on_import_counts(alone, monkeypatch):
    monkeypatch.setenv("K", "0")
    source = "import os\nos.environ['K'] = '1'\ndef f(a): return int(os.environ['K']) * a"
    alone.write({"model.py": source})
    alone.cell("import importlib, model\nfrom model import f")
    assert gain(alone.from_notebook()) == 1
    alone.edit("model.py", "'1'", "'10'")
    alone.cell("f = importlib.reload(model).f")
    with alone.refusing("what model does on import"):
        alone.from_notebook(16)


def test_the_precision_that_a_notebook_sets_reaches_the_runs(alone):
    alone.cell("import mpmath\nf = lambda a: float(mpmath.mpf(10) ** 30 + a - 10**30)")
    with mpmath.workdps(60):
        assert gain(alone.from_notebook()) == 1
    with alone.refusing("precision of mpmath"):
        alone.from_notebook(16)
