import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "pipelines" / "notebooks"


@pytest.fixture
def execute(tmp_path, monkeypatch):
    """Run a notebook on a real kernel, and give the text of its outputs by media type."""
    monkeypatch.delenv("MPLBACKEND", raising=False)
    # So that the kernel is this interpreter, whatever kernels the user has installed.
    for variable in ("JUPYTER_DATA_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, str(tmp_path / "settings"))

    def run(name):
        notebook = nbformat.read(FOLDER / name, as_version=4)
        NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
        shown = {"text/plain": [], "text/html": [], "image/png": []}
        for output in (each for cell in notebook.cells for each in cell.get("outputs", [])):
            for kind, content in output.get("data", {"text/plain": output.get("text")}).items():
                shown[kind].append(content)
        return "".join(shown["text/plain"]), "".join(shown["text/html"]), len(shown["image/png"])

    return run


@pytest.mark.parametrize("name", ["tour.ipynb", "resume.ipynb"])
def test_a_notebook_is_kept_without_outputs(name):
    notebook = nbformat.read(FOLDER / name, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
def test_the_tour_runs_on_a_cluster(execute):
    text, html, pictures = execute("tour.ipynb")
    assert pictures == 8
    assert re.search("<table.*tip load", html)
    # In logarithms the model is linear, and the load is independent of the other inputs.
    load, modulus, width, height = 385 / 3173, 10 / 210, 1.5 / 60, 3 * 2.5 / 100
    share = load**2 / (load**2 + modulus**2 + width**2 + height**2 + 2 * 0.6 * width * height)
    assert float(re.search(r"input\nF +(\S+)", text)[1]) == pytest.approx(share, abs=0.02)


@pytest.mark.slow
def test_a_stopped_campaign_is_reopened_and_finished(execute):
    text, html, pictures = execute("resume.ipynb")
    kept, added = map(int, re.search(r"(\d+) runs were kept, and (\d+) were added", text).groups())
    assert kept >= 30 and added > 0 and kept + added == 128
    assert pictures == 3
    assert "The campaign is not finished" in html
    assert '<progress value="128" max="128">' in html
    assert re.search(r"level \(\d+%\).* drive duration", html)
