"""The model that runs is the one in the user's memory, and a store holds only that one."""

import importlib
import subprocess
import sys
import warnings

import pytest

import uqflow as uq
from tests.changes.projects import INPUTS, gain

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")]

HELPER = """
    from dataclasses import dataclass
    from types import SimpleNamespace

    cfg, TABLE, K = SimpleNamespace(k=1), {"k": [1]}, 1

    @dataclass
    class Steel:
        k = 1

    def g(a):
        return a

    def f(a):
        return cfg.k * TABLE["k"][0] * K * Steel().k * g(a)
"""


@pytest.mark.parametrize(
    ("model", "change"),
    [
        ("f = helper.f", "helper.cfg.k = 10"),
        ("f = helper.f", "helper.g = lambda a: 10 * a"),
        ("f = lambda a: helper.f(a)", "helper.TABLE['k'][0] = 10"),
        ("f = lambda a: helper.f(a)", "helper.Steel.k = 10"),
        ("def f(a):\n  from helper import f\n  return f(a)", "helper.K = 10"),
    ],
)
def test_what_is_set_in_a_module_reaches_the_runs(project, model, change):
    project.write({"helper.py": HELPER})
    project.cell(f"import helper\n{model}")
    assert gain(project.from_notebook()) == 1
    project.cell(change)
    assert gain(project.from_notebook(store="new.zarr")) == 10
    with project.refusing("the model has changed"):
        project.from_notebook(16)


@pytest.mark.parametrize(
    ("state", "body", "change"),
    [
        ("P = {'k': 1}", "P.update(a=a); return P['k'] * P['a']", "P['k'] = 10"),
        ("P = [1]", "P.append(a); return P[0] * P[-1]", "P[0] = 10"),
        ("k = 1", "global k; k += 0; return k * a", "k = 10"),
    ],
)
def test_state_that_the_model_writes_to_is_settled_by_a_replay(project, capfd, state, body, change):
    project.cell(
        f"import calls\n{state}\nn = 0\ndef f(a):\n  global n; n += 1; calls.note(a)\n  {body}"
    )
    project.from_notebook()
    project.cell("f(0.5)")
    project.calls()
    assert gain(project.from_notebook(16)) == 1
    assert project.calls() == 3 + 8
    project.cell(change)
    with project.refusing(r"changed .*value of [Pk].*on a replay, run \d+ gives y = "):
        project.from_notebook(32)
    assert project.calls() == 3


@pytest.mark.parametrize("cache", ["functools.cache", "functools.lru_cache(4)"])
def test_a_cached_loader_gives_what_it_gives_in_the_notebook(project, cache):
    source = f"import functools\n@{cache}\ndef load(): return float(open('k.txt').read())"
    project.write({"k.txt": "1", "helper.py": source.replace("k.txt", f"{project.folder}/k.txt")})
    project.cell("import helper\nf = lambda a: helper.load() * a\nf(1)")
    assert gain(project.from_notebook()) == 1
    project.write({"k.txt": "10"})
    assert gain(project.from_notebook(16)) == 1
    project.cell("helper.load.cache_clear()")
    model = uq.Model(project.notebook["f"], version=2)
    assert gain(project.from_model(model, store="new.zarr")) == 10
    with project.refusing("the model has changed"):
        project.from_notebook(32)


@pytest.mark.parametrize(
    ("old", "new"),
    [("K = 1", "K = 10"), ("K * a", "10 * a"), ("K = 1", "import math\nK = math.sqrt(100)")],
)
def test_a_file_that_is_saved_but_not_reloaded_does_not_reach_the_runs(project, old, new):
    project.write({"helper.py": "K = 1\ndef g(a): return K * a"})
    project.cell("import helper\nf = lambda a: helper.g(a)")
    project.from_notebook()
    project.edit("helper.py", old, new)
    project.from_model(uq.Model(lambda a: 2 * a), store="other.zarr")
    assert gain(project.from_notebook(16)) == 1
    importlib.reload(project.notebook["helper"])
    with project.refusing("the model has changed"):
        project.from_notebook(32)


@pytest.mark.parametrize("isolate", [None, False])
def test_a_change_after_the_call_of_evaluate_mixes_nothing(alone, isolate):
    alone.cell("k = 1\nf = lambda a: k * a")
    model = uq.Model(alone.notebook["f"], isolate=isolate)
    alone.from_model(model)
    lazy = uq.evaluate(model, uq.sample(INPUTS, 16), store=alone.store)
    alone.cell("k = 10")
    assert gain(lazy.compute()) == 1


@pytest.mark.parametrize(
    "cell",
    [
        "from numpy.ma import masked\nf = lambda a: masked if a > 2 else 3 * a",
        "import numpy as np\nf = lambda a: np.multiply.outer(a, [3.0])[0]",
        "import enum\nclass Kind(enum.Enum):\n  A = 3\nf = lambda a: Kind.A.value * a",
        "import typing\nclass P(typing.NamedTuple):\n  k: int = 3\nf = lambda a: P().k * a",
        "import dataclasses as d\n@d.dataclass(frozen=True, slots=True)\nclass P:\n"
        "  k: list = d.field(default_factory=lambda: [3])\np = P()\nf = lambda a: p.k[0] * a",
        "import abc, functools\nclass A(abc.ABC):\n  @functools.cached_property\n"
        "  def k(self): return 3\nclass B(A):\n  def __call__(self, a): return super().k * a\n"
        "f = B()",
        "import scipy\nlaw = scipy.stats.norm(3)\nf = lambda a: law.mean() * a",
        "import logging, os, re\nlog, R = logging.getLogger('m'), re.compile('3')\n"
        "f = lambda a: log.info(os.environ['PATH']) or int(R.pattern) * a",
        "import uqflow as uq\nI = uq.Inputs({'a': uq.distribution('norm'), 'k': 3})\n"
        "f = lambda a: I.constants['k'] * a",
        "import pandas as pd\nT = pd.DataFrame({'k': [3]}, index=['s'])\n"
        "f = lambda a: T.loc['s', 'k'] * a",
    ],
)
def test_ordinary_objects_run_and_resume_with_no_replay(alone, capfd, cell):
    for _ in range(2):
        alone.notebook = {"__name__": "__main__"}
        alone.cell(cell)
        assert gain(alone.from_notebook()) == 3
    assert "Replayed" not in capfd.readouterr().err


@pytest.mark.parametrize(
    "call",
    [
        "uq.evaluate(model, uq.sample(inputs, 4), store='s').compute()",
        "uq.run(uq.Study(inputs, model, design={'size': 4}, analyses=['moments']), "
        "store='s', workers=1)",
    ],
)
def test_a_scripts_model_may_use_a_pool_of_processes(alone, call):
    script = f"""
        import multiprocessing
        import uqflow as uq

        K = 5

        def part(a):
            return K * a

        def f(a):
            with multiprocessing.Pool(2) as pool:
                return sum(pool.map(part, [a, a]))

        if __name__ == "__main__":
            inputs = uq.Inputs({{"a": uq.distribution("uniform", low=0, high=1)}})
            model = uq.Model(f)
            {call}
    """
    alone.write({"script.py": script})
    subprocess.run([sys.executable, "script.py"], check=True, timeout=100)
    assert gain(uq.open_campaign("s").runs.compute()) == 10


def test_what_cannot_be_frozen_is_named(project):
    source = """
        import sqlite3
        db = sqlite3.connect(":memory:", check_same_thread=False)
        def f(a):
            return db.execute("select 3").fetchone()[0] * a
    """
    project.write({"helper.py": source})
    project.cell("from helper import f")
    with pytest.warns(uq.UQFlowWarning, match=r"helper\.db \(Connection\) cannot be frozen"):
        assert gain(project.from_notebook()) == 3
    with warnings.catch_warnings(action="error"):  # with no store, nothing can be mixed
        uq.evaluate(uq.Model(project.notebook["f"]), uq.sample(INPUTS, 2)).compute()
