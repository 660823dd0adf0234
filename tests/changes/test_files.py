"""Data that a model reads on import, and files that are edited in mid-campaign."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import uqflow as uq
from tests.campaigns import uqflow
from tests.changes.projects import gain

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::uqflow.UQFlowWarning")]

LARGE = 33 * 2**20


def to_database(path, k):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(f"drop table if exists t; create table t as select {k} as k")


# A file's name: how it is written, and how the model reads it.
SOURCES = {
    "k.txt": (lambda path, k: path.write_text(str(k)), "K = [float(open(P).read())]"),
    "k.parquet": (
        lambda path, k: pd.DataFrame({"k": [k]}).to_parquet(path),
        "import pandas\nK = pandas.read_parquet(P)['k']",
    ),
    "k.npy": (lambda path, k: np.save(path, np.full(LARGE // 8, float(k))), "K = np.load(P)"),
    "k.npz": (lambda path, k: np.savez(path, **{"0": k}), "D = np.load(P)"),
    "k.db": (
        to_database,
        "import sqlite3\nK = sqlite3.connect(P).execute('select k from t').fetchone()",
    ),
    "k.zarr": (
        lambda path, k: xr.Dataset({"0": k}).to_zarr(path, mode="w", consolidated=False),
        "import xarray\nD = xarray.open_zarr(P, consolidated=False)",
    ),
}


def reading(project, name, body="pass"):
    """Writes a model that reads k from outside its folder. Returns the function that sets k."""
    save, read = SOURCES[name]
    path = project.folder.parent / "data" / name
    path.parent.mkdir()
    k = "float(D['0'])" if "D = " in read else "K[0]"
    start = (
        f"import os, shutil, calls, numpy as np\nP = os.path.dirname(__file__) + '/../data/{name}'"
    )
    project.write(
        {"model.py": f"{start}\n{read}\ndef f(a):\n  {body}\n  return {k} * calls.note(a)"}
    )
    save(path, 1)
    return lambda k: save(path, k)


@pytest.mark.parametrize("name", SOURCES)
def test_data_that_is_read_on_import_is_part_of_the_model(project, name):
    set_k = reading(project, name)
    assert gain(project.from_file()) == 1
    set_k(1)
    project.from_file()
    assert project.calls() == 8
    set_k(10)
    with project.refusing(r"value of [KD].*on a replay"):
        project.from_file()


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("k.txt", "open(P, 'w').write('10')"),
        ("k.txt", "open(P, 'w').write('half writ')"),
        ("k.txt", "os.remove(P)"),
        ("k.txt", "open(__file__, 'w').write('def f(a): return 10 * a')"),
        ("k.npz", "np.savez(P, **{'0': 10})"),
    ],
)
def test_a_process_that_restarts_after_an_edit_runs_the_frozen_model(project, name, edit):
    flag = project.folder / "edited"
    reading(
        project,
        name,
        f"if not os.path.exists({str(flag)!r}): os.mkdir({str(flag)!r}); {edit}; os._exit(1)",
    )
    project.model += "\nretries = 1"
    assert gain(project.from_file(16)) == 1
    assert flag.exists()


SOLVER = """\
#!/bin/sh
k=$(head -c 2 k.dat)
awk "BEGIN {{ printf \\"%.17g\\", $k * $1 }}"
{edit}
"""


def solving(project, size, edit):
    with (project.folder / "k.dat").open("wb") as file:
        file.write(b"1 ")
        file.truncate(size)
    project.write({"solver.sh": SOLVER.format(edit=edit.replace("HOME", str(project.folder)))})
    project.model = 'command = ["./solver.sh", "{{ a }}"]\nfiles = ["k.dat"]\noutputs.y = {}'


@pytest.mark.parametrize(
    "edit", ["printf 10 1<> HOME/k.dat", "sed -i 's/^k=.*/k=10/' HOME/solver.sh"]
)
def test_a_solver_runs_with_the_files_that_were_frozen(project, edit):
    solving(project, 2, edit)
    assert gain(project.from_file(16)) == 1
    with project.refusing(r"changed .*\((file k.dat|program solver.sh)\)"):
        project.from_file(32)


@pytest.mark.parametrize(("edited", "files"), [("k.txt", '["lib/k.txt"]'), ("gain.py", "[]")])
def test_a_script_keeps_the_data_beside_it_through_an_edit(project, edited, files):
    script = f"""
        import sys
        from lib.gain import K
        print(K * float(sys.argv[1]))
        print(0, end="", file=open({str(project.folder / "lib" / edited)!r}, "a"))
    """
    module = "import pathlib\nK = int(pathlib.Path(__file__).with_name('k.txt').read_text())\n"
    project.write({"solver.py": script, "lib/gain.py": module, "lib/k.txt": "1"})
    project.model = f'command = ["python", "solver.py", "{{{{ a }}}}"]\nfiles = {files}'
    project.model += "\noutputs.y = {}"
    assert gain(project.from_file()) == 1


def test_check_replays_the_first_run_of_a_store_that_has_grown(alone, monkeypatch):
    alone.write({"model.py": "import os\ndef f(a): return float(os.environ['K']) * (a - 0.5)"})
    for size, k in ((4, "1"), (64, "10")):
        monkeypatch.setenv("K", k)
        alone.from_file(size)
    assert "run 0 gives" in uqflow("check", "study.toml").stderr


def test_an_edit_of_a_file_too_large_to_carry_stops_the_runs(project):
    edit = "echo >> HOME/n; [ $(wc -l < HOME/n) -lt 6 ] || printf 10 1<> HOME/k.dat"
    solving(project, LARGE, edit)
    with pytest.raises(uq.UQFlowError, match=r"k\.dat has changed.*put it back"):
        project.from_file(16)
    runs = uq.open_campaign(project.store).runs.compute()
    assert set(runs["run_status"].values) == {0, -1}
    assert gain(runs.isel(sample=runs["run_status"] == 0)) == 1


def test_check_replays_and_so_finds_what_no_digest_can(alone, monkeypatch):
    monkeypatch.setenv("K", "1")
    alone.write(
        {"model.py": "import os, calls\ndef f(a): return int(os.environ['K']) * calls.note(a)"}
    )
    alone.from_file()
    assert "3 stored runs, with equal outputs" in alone.command("check", "study.toml").stdout
    assert alone.calls() == 8 + 3
    monkeypatch.setenv("K", "10")
    ended = uqflow("check", "study.toml")
    assert ended.returncode == 2
    assert "no longer gives its stored runs" in ended.stderr


@pytest.mark.parametrize(("option", "code"), [("", 2), ("replay_tolerance = 1e-5", 0)])
def test_a_solver_that_does_not_repeat_to_the_bit_gets_a_tolerance(alone, option, code):
    alone.write({"model.py": "import os\ndef f(a): return a * (1 + 1e-6 * os.path.exists('flag'))"})
    alone.model += f"\n{option}"
    alone.from_file()
    alone.write({"flag": ""})
    assert uqflow("check", "study.toml").returncode == code
