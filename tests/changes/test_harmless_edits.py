"""Edits that change no number cost no run."""

import numpy as np
import pytest

import uqflow as uq
from tests.changes.projects import gain

pytestmark = pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")

MODEL = """
    import os, tempfile, time
    import calls

    K, COLOUR = 2, "red"
    SCRATCH, STARTED = tempfile.mkdtemp(dir=os.path.dirname(calls.__file__)), time.time()

    def f(a):
        assert os.path.isdir(SCRATCH) and time.time() > STARTED
        return {"y": K * calls.note(a), "z": 3 * a, "T": [a, 5 * a]}

    def plot(y):
        print(y, COLOUR)
"""
FIELD = "T = { dims = { time = [0, 1] } }"


def declare(project, *outputs):
    project.model = f'python = "model.py:f"\noutputs = {{ {", ".join(outputs)} }}'


@pytest.fixture
def finished(project):
    project.write({"model.py": MODEL})
    declare(project, "y = {}", "z = {}", FIELD)
    project.from_file()
    assert project.calls() == 8
    return project


def test_outputs_may_be_reordered_removed_and_put_back(finished):
    declare(finished, FIELD, "z = {}", "y = {}")
    runs = finished.from_file()
    assert (gain(runs), gain(runs, "z"), gain(runs.sel(time=1), "T")) == (2, 3, 5)
    declare(finished, "z = {}")
    assert not {"y", "T", "time"} & set(finished.from_file().variables)
    declare(finished, "y = {}", "z = {}")
    assert gain(finished.from_file()) == 2
    assert finished.calls() == 0


def test_an_output_that_some_runs_lack_cannot_come_back(finished):
    declare(finished, "z = {}")
    assert gain(finished.from_file(16), "z") == 3
    assert finished.calls() == 8
    declare(finished, "y = {}", "z = {}")
    with finished.refusing("some runs were made without y"):
        finished.from_file(16)


def test_units_descriptions_and_coordinates_may_be_corrected(finished):
    finished.units = ', units = "mm", description = "a gap"'
    declare(finished, 'y = { units = "N" }', "z = {}", FIELD.replace("[0, 1]", "[0.5, 60]"))
    finished.from_file()
    campaign = uq.open_campaign(finished.store)
    assert gain(campaign.runs.compute().sel(time=60), "T") == 5
    assert campaign.runs["y"].attrs["units"] == "N"
    assert "a gap" in campaign.runs.attrs["inputs"]
    if finished.driver == "run":
        np.testing.assert_array_equal(campaign.results["moments/T"]["time"], [0.5, 60])
    assert finished.calls() == 0


def test_code_that_is_never_reached_and_the_layout_may_change(finished):
    edits = {
        "def plot(y):": "def table(y):\n    return [y]\n\ndef plot(y):\n    import matplotlib",
        '"red"': '"blue"',
        'return {"y": K * calls.note(a),': 'return {\n  "y": (K\n * calls.note(a)),  # N\n',
        "import calls": "import json\nimport calls",
    }
    for old, new in edits.items():
        finished.edit("model.py", old, new)
    assert gain(finished.from_file()) == 2
    assert finished.calls() == 0


def test_a_solvers_outputs_may_be_removed_but_not_read_otherwise(project):
    def solver(**columns):
        outputs = {name: {"column": column} for name, column in columns.items()}
        script = f"echo {{{{ a }}}} >> {project.log}; echo {{{{ a }}}} 0"
        return uq.Command(["sh", "-c", script], outputs=outputs)

    project.from_model(solver(y=1, zero=2))
    assert gain(project.from_model(solver(y=1))) == 1
    assert project.calls() == 8
    with project.refusing("reading of y"):
        project.from_model(solver(y=2))
