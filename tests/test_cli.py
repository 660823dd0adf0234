import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

import uqflow as uq
from tests.campaigns import Study, uqflow
from uqflow.cli import commands


def invoke(*words):
    ended = CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False)
    assert ended.exit_code == 0, ended.output
    return ended.stdout


def test_help_answers_without_the_numerical_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "uqflow", "--help"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "analyze" in ended.stdout
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"dask", "numpy", "xarray"}


def test_status_answers_without_the_libraries_of_the_analyses(tmp_path):
    inputs = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1)})
    model = uq.Model(lambda a: 1 / float(a > 0.5), isolate=False)
    uq.evaluate(model, uq.sample(inputs, 8), store=tmp_path / "s.zarr").compute()
    command = [sys.executable, "-X", "importtime", "-m", "uqflow", "status", tmp_path / "s.zarr"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "4 runs failed: exception: ZeroDivisionError" in ended.stdout
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"dask", "pandas", "scipy", "xarray"}


@pytest.mark.slow
def test_a_new_user_goes_from_init_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "uqflow run beam/study.toml" in invoke("init", "beam")
    checked = invoke("check", "beam/study.toml")
    assert all(word in checked for word in ("valid", "256", "Trial run: deflection = 0.0", "kB"))
    assert not (tmp_path / "beam/study.zarr").exists()

    ended = uqflow("run", "beam/study.toml")
    assert ended.returncode == 0, ended.stderr
    assert "Runs: 256 of 256 done" in ended.stderr
    assert invoke("show", "beam/study.zarr").split() == ended.stdout.split()
    counts = {"total": 256, "done": 256, "failed": 0, "pending": 0}
    assert json.loads(invoke("status", "beam/study.zarr", "--json")) == {"runs": counts}
    shown = json.loads(invoke("show", "beam/study.toml", "--json"))
    assert shown["runs"] == counts
    # The factors are independent, so the mean is the product of the means of F, 1/E and 1/I.
    mean = (300 + 30 * 0.5772157) * 2.5**3 / 3 * (1 + 0.05**2) / 2e11 * 0.2006707 / 0.2e-6
    assert shown["results"]["moments"]["deflection"]["mean"] == pytest.approx(mean, rel=2e-3)
    assert list(shown["results"]["sobol"]["deflection"]["first_order"]) == ["F", "E", "I"]

    invoke("export", "beam/study.zarr", "runs.csv")
    again = json.loads(invoke("analyze", "runs.csv", "--outputs", "deflection", "--json"))
    assert again["results"]["moments"]["deflection"]["mean"] == pytest.approx(mean, rel=2e-3)
    invoke("report", "beam/study.zarr")
    assert "deflection" in (tmp_path / "beam/study.html").read_text()
    with pytest.raises(uq.UQFlowError, match="left as it is"):
        invoke("init", "beam")


def test_a_new_title_costs_no_run_and_show_picks_an_output(tmp_path, client):
    study = Study(tmp_path, 8, body='return {"u": x1, "v": x2}')
    study.edit('model.py:model"', 'model.py:model"\noutputs = ["u", "v"]')
    assert invoke("run", study.path).startswith("8 runs")
    study.edit("[inputs]", 'title = "[red]Boom\\u001b[2J"\ndescription = "Rev. C"\n[inputs]')
    lines = invoke("run", study.path).splitlines()
    assert (lines[0], lines[2], study.calls()) == ("[red]Boom\\x1b[2J", "Rev. C", 8)

    picked = invoke("show", study.store, "--output", "v").splitlines()
    assert "v" in picked and "u" not in picked
    document = json.loads(invoke("show", study.store, "--output", "v", "--json"))
    assert list(document["results"]["moments"]) == ["v"]
    with pytest.raises(uq.UQFlowError, match="--output: 'w' is not known"):
        invoke("show", study.store, "--output", "w")


def test_bad_input_exits_2_with_one_plain_message(tmp_path):
    study = Study(tmp_path)
    study.edit("size", "sise")
    ended = uqflow("run", study.path)
    assert (ended.returncode, ended.stdout) == (2, "")
    (line,) = ended.stderr.splitlines()
    assert line.endswith(f"error: {study.path}: design.sise: unknown key; did you mean 'size'?")


@pytest.mark.slow
def test_a_segfault_fails_its_run_alone_and_exits_3_with_the_causes(tmp_path):
    body = "print('chatter'); x1 > 15 / 16 and os.kill(os.getpid(), 11); 1 / (x1 > 1 / 8)"
    study = Study(tmp_path, 16, body=body)
    ended = uqflow("run", study.path, "--json", "--workers", 2)
    assert ended.returncode == 3
    assert json.loads(ended.stdout)["runs"] == {"total": 16, "done": 13, "failed": 3, "pending": 0}
    assert "--retry-failed" in ended.stderr
    status = invoke("status", study.store)
    assert "2 runs failed: exception: ZeroDivisionError" in status
    assert "1 run failed: crash" in status
    assert "x1=0.9" in status
    assert study.calls() == 16


def test_check_shows_why_the_trial_run_failed(tmp_path):
    with pytest.raises(uq.FailedRunsError, match=r"(?s)trial run failed.*x1=.*KeyError: 'mesh'"):
        invoke("check", Study(tmp_path, body="{}['mesh']").path)


@pytest.mark.parametrize("command", ["status", "show", "report"])
def test_a_missing_store_is_named(tmp_path, command):
    with pytest.raises(uq.StoreError, match=r"none\.zarr: there is no store here"):
        invoke(command, tmp_path / "none.zarr")


@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")
def test_analyze_takes_what_a_table_leaves_open(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = ["1,2,3", "0.5,2,1", "1.5,0,7", "2.5,2,-1", "3.5,2,5", "4.5,2,6"]
    (tmp_path / "t").write_text("\n".join(rows))
    options = ["--header", "false", "--status", "2=2", "--failed-values=-1", "--drop-failed"]
    shown = json.loads(invoke("analyze", "t", "--outputs", "3", *options, "--json"))
    assert (shown["runs"]["done"], shown["runs"]["failed"]) == (4, 2)
    assert shown["results"]["moments"]["3"]["mean"] == pytest.approx((3 + 1 + 5 + 6) / 4)
