"""With `keep`, a new or corrected output is read from the runs' folders."""

import itertools
import shutil
from contextlib import suppress

import dask
import numpy as np
import pytest
import xarray as xr

import uqflow as uq
from tests.campaigns import contents
from tests.solvers import Solver, a_and_b
from uqflow.store.location import Location

SCRIPT = """\
    echo "y = $1"; echo "z = $2" >z.txt; printf '0 0\\n1 %s\\n' $1 >w.txt
    case $1 in 1.9*) echo diverged;; esac
"""
Y = "y = { regex = 'y = (.+)' }\n"
Z = "z = { file = 'z.txt', regex = 'z = (.+)' }\n"
WAVE = "w = { file = 'w.txt', column = 2, against = 1, dims.t = {start = 0, stop = 1, num = 3} }\n"


@pytest.fixture
def solver(tmp_path):
    return Solver(tmp_path, SCRIPT, Y, "keep = true", size=20)


@pytest.fixture(params=["evaluate", pytest.param("run", marks=pytest.mark.slow)])
def resume(solver, request):
    if request.param == "run":
        request.getfixturevalue("client")
    return getattr(solver, request.param)


def folders(solver, run="*"):
    return sorted(solver.folder.glob(f"study.runs/run-{run}-*"))


def test_outputs_are_added_corrected_and_reshaped_with_no_run(solver, resume):
    a, b = a_and_b(resume())
    solver.edit(Y, Z + Y + WAVE)
    runs = resume()
    np.testing.assert_array_equal(runs[["y", "z"]].to_array(), [a, b])
    np.testing.assert_allclose(runs["w"], np.outer(a, [0, 0.5, 1]))
    solver.edit("num = 3", "num = 5")
    solver.edit("y = { regex = 'y = (.+)' }", "y = { file = 'z.txt', regex = '= (.+)' }")
    runs = resume()
    np.testing.assert_array_equal(runs["y"], b)
    plain = xr.open_zarr(solver.store, group="runs", consolidated=False)
    np.testing.assert_allclose(plain["w"], np.outer(a, np.linspace(0, 1, 5)))
    assert solver.calls() == 20
    assert "model_version" not in runs
    assert not list(solver.store.glob("journal*"))


@pytest.mark.slow
def test_the_results_are_of_the_corrected_output(solver, client):
    solver.run()
    solver.edit(Y, Z.replace("z =", "y =", 1))
    campaign = uq.run(solver.path)
    np.testing.assert_allclose(
        campaign.results["moments/y"]["mean"], a_and_b(campaign.runs)[1].mean()
    )


@pytest.mark.slow
def test_xarray_opens_the_store_when_a_removed_output_had_the_old_axis(solver):
    other = WAVE.replace("w = ", "v = ")
    solver.edit(Y, WAVE + other)
    solver.evaluate()
    solver.edit(WAVE + other, "w = { file = 'w.txt', column = 2, dims.t = 2 }\n")
    solver.evaluate()
    plain = xr.open_zarr(solver.store, group="runs", consolidated=False)
    assert plain["w"].shape == (20, 2)
    assert not {"v", "t"} & plain.variables.keys()


def test_a_gone_or_altered_folder_is_named_and_only_its_run_is_made_again(solver, resume):
    a, b = a_and_b(resume())
    for run in (3, 4, 17):
        shutil.rmtree(folders(solver, run)[0])
    solver.edit(Y, Y + Z)
    before = contents(solver.store)
    with pytest.raises(
        uq.StoreError, match=r"3 runs must be made again: ids 3–4, 17.*--rerun-older"
    ):
        resume()
    assert contents(solver.store) == before
    (folders(solver, 8)[0] / "z.txt").unlink()
    (folders(solver, 9)[0] / "stdout").write_text("y = 5")
    np.testing.assert_array_equal(resume(rerun_older=True)[["y", "z"]].to_array(), [a, b])
    assert solver.calls() == 25


def test_a_cleaned_up_folder_costs_no_stored_run(solver):
    before = solver.evaluate()
    (folders(solver, 8)[0] / "z.txt").unlink()
    solver.edit(Y, Y + Z)
    with pytest.raises(uq.StoreError, match=r"(?s)1 run must be made again: ids 8.*z\.txt"):
        solver.evaluate()
    xr.testing.assert_equal(solver.stored(), before)


@pytest.mark.parametrize(
    ("output", "words"),
    [
        (Z.replace("z = (", "zz = ("), "nothing in z.txt matches"),
        (Z.replace(".txt", ""), "write z"),
    ],
)
def test_a_rule_that_finds_nothing_leaves_the_store_as_it_is(solver, output, words):
    solver.evaluate()
    before = contents(solver.store)
    solver.edit(Y, Y + output)
    with pytest.raises(uq.StoreError, match=f"{words}.*The stored runs stay"):
        solver.evaluate()
    assert contents(solver.store) == before


def test_runs_that_failed_for_a_wrong_regex_come_back(solver):
    solver.edit("y = (.+)", "Y = (.+)")
    assert (solver.evaluate()["run_status"] == 6).all()
    solver.edit("Y = (.+)", "y = (.+)")
    runs = solver.evaluate()
    np.testing.assert_array_equal(runs["y"], a_and_b(runs)[0])
    assert solver.calls() == 20


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        ("keep = true", "keep = true\nfail_if = 'diverged'", 7),
        (Y, Y + "v = { regex = 'y = (1\\.[0-8].*)' }\n", 6),
    ],
)
@pytest.mark.slow
def test_a_rule_that_fails_some_runs_can_be_taken_back(solver, old, new, status):
    a, _ = a_and_b(solver.evaluate())
    solver.edit(old, new)
    assert (a >= 1.9).any()
    np.testing.assert_array_equal(solver.evaluate()["run_status"], status * (a >= 1.9))
    solver.edit(new, old)
    np.testing.assert_array_equal(solver.evaluate()["y"], a)
    assert solver.calls() == 20


@pytest.mark.slow
def test_the_folders_of_another_solver_or_point_are_not_taken(solver):
    solver.evaluate()
    shutil.rmtree(solver.store)
    stale, script = folders(solver), solver.folder / "solver.sh"
    script.write_text(script.read_text().replace("z = $2", "z = 7"))
    solver.evaluate()
    for folder in stale:
        (folder / "uqflow-run.json").touch()
    solver.edit(Y, Y + Z)
    assert (solver.evaluate()["z"] == 7).all()


@pytest.mark.slow
def test_runs_beyond_a_lowered_size_keep_their_points_and_get_the_output(solver):
    a, b = a_and_b(solver.evaluate())
    solver.edit(Y, Y + Z + 'm = { formula = "z * a" }\n')
    solver.edit("size = 20", "size = 6")
    np.testing.assert_allclose(solver.evaluate()["m"], (a * b)[:6])
    solver.edit("size = 6", "size = 20")
    solver.edit(Z, Z + WAVE)
    np.testing.assert_allclose(solver.evaluate()["m"], a * b)
    assert solver.calls() == 20


@pytest.mark.slow
def test_the_folders_that_an_outage_left_fail_no_good_run(tmp_path):
    script = f'[ $CALLS -gt 8 ] && [ ! -e {tmp_path}/up ] && echo "no licence" && exit\n{SCRIPT}'
    solver = Solver(tmp_path, script, Y, "keep = true\nfail_if = 'no licence'\noutage_wait = 0")
    with pytest.warns(uq.UQFlowWarning, match="an outage"):
        solver.evaluate()
    (tmp_path / "up").touch()
    solver.edit(Y, Y + Z)
    runs = solver.evaluate()
    np.testing.assert_array_equal(runs["z"], a_and_b(runs)[1])


class Killed(BaseException):
    pass


@pytest.mark.slow
def test_an_end_at_any_write_leaves_the_old_table_or_the_new(solver, monkeypatch, tmp_path):
    solver.edit(Y, Y + WAVE)
    a, b = a_and_b(solver.evaluate())
    shutil.copytree(solver.store, tmp_path / "old")
    solver.edit(Y, Y + Z)
    solver.edit("num = 3", "num = 5")
    write = Location.write
    for last in itertools.count():
        shutil.rmtree(solver.store)
        shutil.copytree(tmp_path / "old", solver.store)
        writes = itertools.count()

        def dying(location, name, *rest, last=last, writes=writes, **options):
            if not name.startswith("locks") and next(writes) >= last:
                raise Killed
            write(location, name, *rest, **options)

        with (
            monkeypatch.context() as patch,
            suppress(Killed),
            dask.config.set(scheduler="synchronous"),
        ):
            patch.setattr(Location, "write", dying)
            solver.evaluate()
            break
        seen = uq.open_campaign(solver.store).runs
        np.testing.assert_array_equal(seen["y"], a)
        np.testing.assert_allclose(seen["w"], np.outer(a, seen["t"]))
        with dask.config.set(scheduler="synchronous"):
            np.testing.assert_array_equal(solver.evaluate()["z"], b)
    assert last > 10
    assert solver.calls() == 20
