import pickle
import shutil
import sys

import pytest

from tests.models.helpers import run, write
from uqflow.errors import ModelError
from uqflow.models.function.loading import load_model

MODEL = """
    from dataclasses import dataclass
    from pathlib import Path

    import helper

    OFFSET = float((Path(__file__).parent / "offset.txt").read_text())
    print("loading")

    @dataclass
    class Part:
        size: float

    def f(x):
        from parts.beam import stiffness
        return helper.GAIN * Part(x).size + OFFSET + stiffness()
"""


def study(folder, gain=2):
    files = {
        "model.py": MODEL,
        "helper.py": f"GAIN = {gain}",
        "parts/beam.py": "from .steel import E\ndef stiffness(): return E",
        "parts/steel.py": "E = 1000",
        "offset.txt": "100",
        "unrelated.py": "raise SystemExit",
    }
    return write(folder, files)


@pytest.mark.parametrize("isolate", [None, False])
def test_a_model_runs_where_its_folder_is_not(tmp_path, isolate):
    sent = pickle.dumps(load_model("model.py:f", study(tmp_path / "a"), isolate=isolate))
    shutil.rmtree(tmp_path / "a")
    model = pickle.loads(sent)
    model.check_ready()
    assert run(model, x=[3.0]).values.tolist() == [[1106]]


@pytest.mark.parametrize("isolate", [None, False])
def test_two_studies_with_the_same_file_names_do_not_mix(tmp_path, isolate, capfd):
    a, b = (load_model("model.py:f", study(tmp_path / str(g), g), isolate=isolate) for g in (2, 5))
    assert [run(model, x=[1.0]).values.item() for model in (a, b, a)] == [1102, 1105, 1102]
    assert not {"model", "helper", "parts"} & set(sys.modules)
    assert capfd.readouterr().out == ""


def test_an_edit_after_loading_does_not_reach_the_runs_but_data_files_do(tmp_path):
    source = "def f(x): return float(open(__file__ + '.txt').read()) / x"
    model = load_model("model.py:f", write(tmp_path, {"model.py": source, "model.py.txt": "6"}))
    write(tmp_path, {"model.py": "def f(x): return -1"})
    done = run(model, x=[2.0, 0])
    assert done.values[0] == 3
    assert source in done.messages[1]


def test_a_module_name_finds_a_package_in_the_folder_or_an_installed_one(tmp_path):
    assert run(load_model("parts.beam:stiffness", study(tmp_path)), x=[0.0]).status == [1]
    assert load_model("parts.beam:stiffness", tmp_path).function() == 1000
    assert run(load_model("scipy.special:softmax", tmp_path), x=[0.0]).values == [[1]]


def test_a_worker_that_lacks_a_library_says_so_before_any_run(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(write(tmp_path / "site-packages", {"only_here.py": ""}))
    write(tmp_path, {"model.py": "import only_here\ndef f(x): return x"})
    sent = pickle.dumps(load_model("model.py:f", tmp_path))
    shutil.rmtree(tmp_path / "site-packages")
    with pytest.raises(ModelError, match=r"cannot be loaded on .*only_here"):
        pickle.loads(sent).check_ready()


@pytest.mark.parametrize(
    ("spec", "source", "words"),
    [
        ("model.py", "", "a file and a function"),
        ("modle.py:f", "", "no file .*did you mean 'model.py'"),
        ("model.py:flod", "def flood(): pass", "did you mean 'flood'"),
        ("model.py:f", "f = 3", "not a function"),
        ("model.py:f", "def f(:", "SyntaxError.*line 1"),
        ("model.py:f", "\nx = 1\nimport no_such_thing", "(?s)no_such_thing.*line 2"),
        ("model.py:f", "raise SystemExit(2)", "SystemExit"),
        ("no_such.module:f", "", "No module named 'no_such'"),
    ],
)
def test_a_model_that_does_not_load_is_refused(tmp_path, spec, source, words):
    with pytest.raises(ModelError, match=words):
        load_model(spec, write(tmp_path, {"model.py": source}))


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("model.py", "def f(x):", "def f( x ):  # a comment\n    'A docstring.'\n", set()),
        ("model.py", "import helper", "import helper\nif __name__ == '__main__': f(1)", set()),
        ("unrelated.py", "raise", "print", set()),
        ("model.py", "def f(x):", "def plot(x): print(x)\ndef f(x):", set()),
        ("model.py", "+ OFFSET", "- OFFSET", {"code of f"}),
        ("helper.py", "2", "2.5", {"value of helper.GAIN"}),
        ("parts/steel.py", "1000", "1001", {"value of parts.beam.E"}),
        ("offset.txt", "100", "101", {"value of OFFSET"}),
    ],
)
def test_identity_follows_the_code_and_not_the_folder(tmp_path, file, old, new, changed):
    before = load_model("model.py:f", study(tmp_path / "a")).identity()
    path = study(tmp_path / "b") / file
    path.write_text(path.read_text().replace(old, new))
    after = load_model("model.py:f", tmp_path / "b", timeout=5, retries=1).identity()
    assert set(after.since(before).parts) == changed


@pytest.mark.parametrize("place", ["study/lib", "common"])
def test_identity_sees_a_module_that_comes_by_sys_path(tmp_path, place):
    name = f"gain_in_{place[:5]}"
    source = f"import sys\nsys.path.append({str(tmp_path / place)!r})\nfrom {name} import f"
    write(tmp_path, {"study/model.py": source})
    identities = []
    for body in ("x", "x", "2 * x"):
        write(tmp_path, {f"{place}/{name}.py": f"def f(x): return {body}"})
        identities.append(load_model("model.py:f", tmp_path / "study").identity())
    assert identities[0] == identities[1] != identities[2]


def test_a_file_may_import_relatively_or_shadow_the_standard_library(tmp_path):
    files = {
        "sea/model.py": "from .depth import D\nimport wave\ndef f(x): return D + wave.H",
        "sea/depth.py": "D = 10",
        "wave.py": "H = 2",
    }
    assert run(load_model("sea/model.py:f", write(tmp_path, files)), x=[0.0]).values == [[12]]
