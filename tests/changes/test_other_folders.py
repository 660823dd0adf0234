"""Modules in a folder that the model's file puts on the path."""

import pickle
import sys

import pytest

from tests.changes.projects import gain
from tests.models.helpers import write
from uqflow.models.function.loading import load_model

pytestmark = pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")

COMMON = "import os, sys\ncommon = os.path.join(os.path.dirname(__file__), '..', 'common')\n"
IN_THE_FUNCTION = "\ndef f(a):\n    import materials\n    return materials.g(a)"


@pytest.mark.slow
@pytest.mark.parametrize("option", ["", "isolate = false"])
def test_a_module_there_is_frozen_though_only_the_function_imports_it(project, option):
    project.model += f"\n{option}"
    project.write({"model.py": f"{COMMON}sys.path.append(common){IN_THE_FUNCTION}"})
    project.write({"../common/materials.py": "def g(a): return 2 * a"})
    assert gain(project.from_file()) == 2
    project.edit("../common/materials.py", "2", "30")
    with project.refusing("code of g"):
        project.from_file(16)


@pytest.mark.parametrize("edit", ["append(common)", "insert(0, common)", "insert(2, common)"])
def test_two_studies_each_get_their_own(tmp_path, edit):
    path, functions = list(sys.path), []
    for k in (2, 3):
        files = {"study/model.py": f"{COMMON}sys.path.{edit}{IN_THE_FUNCTION}"}
        write(tmp_path / str(k), files | {"common/materials.py": f"def g(a): return {k} * a"})
        model = load_model("model.py:f", tmp_path / str(k) / "study")
        functions += [model.function, pickle.loads(pickle.dumps(model)).function]
    assert [each(a=1) for each in functions] == [2, 2, 3, 3]
    assert sys.path == path and "materials" not in sys.modules


@pytest.mark.parametrize("file", ["helper.py", "helper/__init__.py"])
@pytest.mark.parametrize(("edit", "k"), [("insert(0, common)", 2), ("append(common)", 7)])
def test_the_path_decides_and_not_what_the_notebook_has_imported(alone, file, edit, k):
    model = f"{COMMON}sys.path.{edit}\nimport helper\ndef f(a): return helper.k * a"
    alone.write({"helper.py": "k = 7", f"common/{file}": "k = 2", "study/model.py": model})
    alone.cell("import helper")
    assert load_model("model.py:f", alone.folder / "study").function(a=1) == k
    assert sys.modules["helper"] is alone.notebook["helper"]
