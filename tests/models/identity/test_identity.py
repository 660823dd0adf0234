"""The identity of functions typed into a notebook."""

import importlib
import pickle

import pytest

from tests.models.helpers import python, run, write
from uqflow.models.function.model import Model

CELL = """
import collections, dataclasses, functools, itertools, threading
import numpy as np
from scipy.interpolate import CubicSpline

K = 2.0
TABLE = np.array([1.0, 2.0])
NAMES = {"a", "b", "c"}
SPLINE = CubicSpline([0, 1, 2], [0, 1, 7])
PASSWORD = "swordfish"
UNUSED = 1
calls, seen, cache, tally = 0, [], {}, [0]
options = {"calls": 0, "gain": 3}
counts, ticket, rng = collections.Counter(), iter(range(10**6)), np.random.default_rng()

@dataclasses.dataclass
class Beam:
    length: float
    uses: int = 0
    def resize(self, length):
        self.length = length
    def bend(self):
        self.count()
        return self.length ** 3
    def count(self):
        self.uses += 1

beam = Beam(1.5)

@functools.cache
def helper(n):
    return n if n < 2 else helper(n - 1) * 11

def make(scale):
    made = 0
    def model(x, shift=0.25):
        global calls
        nonlocal made
        calls += 1
        made += 1
        seen.append(x)
        cache[x] = next(ticket) + rng.random()
        tally[0] += 1
        options["calls"] += 1
        counts["runs"] += 1
        total = sum(t * K for t in TABLE) + helper(3) + beam.bend() + SPLINE(x)
        if x in {"p", "q"} or len(PASSWORD) > 99:
            return np.round(x, decimals=4)
        return scale * total + shift + options["gain"] + len(NAMES)
    return model

model = make(5)
"""


def model_of(cell, **options):
    space = {"__name__": "__main__"}
    exec(compile(cell, "<cell>", "exec"), space)
    return Model(space["model"], **options)


def since(cell, before=CELL):
    return model_of(cell).identity().since(model_of(before).identity())


@pytest.mark.parametrize(
    ("old", "new", "function"),
    [
        ("scale * total", "scale / total", "make.<locals>.model"),
        ("t * K", "t + K", "make.<locals>.model"),
        ("decimals=4", "out=4", "make.<locals>.model"),
        ("* 11", "* 12", "helper"),
        ("** 3", "** 4", "Beam.bend"),
    ],
)
def test_other_code_is_another_model(old, new, function):
    assert since(CELL.replace(old, new)).certain == [f"code of {function}"]


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [
        ("K = 2.0", "K = 2.0000001", "value of K"),
        ("[1.0, 2.0]", "[1.0, 3.0]", "value of TABLE"),
        ("[0, 1, 7]", "[0, 1, 8]", "value of SPLINE"),
        ("Beam(1.5)", "Beam(1.6)", "value of beam"),
        ('"gain": 3', '"gain": 4', "value of options"),
        ("make(5)", "make(6)", "what the function holds"),
        ("0.25", "0.5", "what the function holds"),
        ("self.length = length", "self.length = 2 * length", "value of Beam.resize"),
    ],
)
def test_another_value_is_named_and_left_to_a_replay(old, new, part):
    assert since(CELL.replace(old, new)) == ([], [part])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("UNUSED = 1", "UNUSED = 2\n\n# a comment"),
        ("        global calls", '        """A docstring."""\n        global calls'),
        ("class Beam:", 'class Beam:\n    """A docstring."""'),
        ("scale * total + shift", "(\n  scale*total  # a comment\n  + shift\n)"),
    ],
)
def test_comments_docstrings_and_layout_are_not(old, new):
    assert model_of(CELL.replace(old, new)).identity() == model_of(CELL).identity()


def test_running_changes_values_alone_and_no_value_is_kept():
    model = model_of(CELL)
    before = model.identity()
    assert not run(model, x=[0.5, 1.5]).status.any()
    certain, possible = model.identity().since(before)
    assert not certain
    assert {"value of calls", "value of seen", "value of cache"} <= set(possible)
    assert "swordfish" not in str(before)


def test_it_is_the_same_in_another_process_and_after_pickling(tmp_path):
    identity = model_of(CELL).identity()
    assert pickle.loads(pickle.dumps(model_of(CELL))).identity() == identity
    with python(f"{CELL}\nprint(Model(model).identity())", tmp_path) as other:
        assert other.communicate()[0].strip() == str(identity)


def test_the_version_counts_but_limits_and_units_do_not():
    identity = model_of(CELL).identity()
    same = model_of(CELL, timeout=9, retries=2, cores=2, outputs={"y": {"units": "m"}})
    assert same.identity() == identity
    assert model_of(CELL, version=0).identity() != identity


@pytest.mark.parametrize(
    "cell",
    [
        "import functools\nmodel = functools.partial(lambda x, k: k * x, k=%d)",
        "import numpy\nmodel = numpy.vectorize(lambda x: %d * x)",
        "class M:\n  k = %d\n  def __call__(self, x): return self.k * x\nmodel = M()",
        "class M:\n  __slots__ = ('k',)\n  def f(s, x): return s.k\nm = M(); m.k = %d; model = m.f",
        "import pandas\nt = pandas.DataFrame({'a': [%d]})\nmodel = lambda x: t.a[0]",
    ],
)
def test_other_callables_are_looked_into(cell):
    first, again, other = (model_of(cell % k).identity() for k in (1, 1, 2))
    assert first == again != other


def test_the_users_modules_count_wherever_they_are_imported(tmp_path, monkeypatch):
    files = {"early.py": "K = 1\ndef f(x): return K * x", "late.py": "K = 1"}
    monkeypatch.syspath_prepend(write(tmp_path, files))
    model = model_of("import early\ndef model(x):\n  import late\n  return early.f(x) + late.K")
    identities = [model.identity()]
    importlib.import_module("early").K = 2
    identities.append(model.identity())
    importlib.import_module("late").K = 2
    identities.append(model.identity())
    assert len(set(map(str, identities))) == 3


def test_a_path_beside_the_model_moves_with_it(tmp_path, monkeypatch):
    def identity(name):
        monkeypatch.chdir(write(tmp_path / name, {"mesh": ""}))
        return model_of(
            "import pathlib\nP = pathlib.Path.cwd() / 'mesh'\nmodel = lambda x: P"
        ).identity()

    assert identity("a") == identity("b")
