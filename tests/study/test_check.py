"""What `uqflow check` finds in a solver."""

import shutil
import warnings

import pytest

import uqflow as uq
from tests.campaigns import uqflow
from tests.solvers import Solver
from uqflow.store.planning import Intent
from uqflow.study.check import check

Y = "y = { regex = 'y = (.+)' }"
TINY = '[model.derived]\nrho = "a * 7.85e-9"'


def checked(solver):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        lines = "\n".join(check(solver.path, None, Intent()))
    return lines, [str(each.message) for each in heard]


def reading(folder, width, model=""):
    """It reads so many characters of a number, as Fortran does."""
    script = f'echo "y = $(printf %.{width}s $3)"'
    solver = Solver(folder, script, f"{Y}\n{TINY}", model)
    solver.edit('"{{ b }}"]', '"{{ b }}", "{{ rho }}"]')
    solver.edit("y = (.+)", r"y = ([\d.]+(?:e-\d+)?)")
    return solver


@pytest.mark.parametrize(
    ("width", "model"), [(8, ""), (12, ""), (16, ""), (12, 'number_format = ".10e"')]
)
def test_a_solver_that_cuts_a_number_is_found(tmp_path, width, model):
    (warning,) = checked(reading(tmp_path, width, model))[1]
    assert "the outputs jump" in warning
    assert "number_format" in warning


@pytest.mark.parametrize(("width", "model"), [(30, ""), (12, 'number_format = ".5e"')])
def test_a_solver_that_reads_it_all_costs_two_trials_and_no_warning(tmp_path, width, model):
    solver = reading(tmp_path, width, model)
    assert checked(solver)[1] == []
    assert solver.calls() == 2


def test_a_cut_that_only_some_runs_meet_is_found(tmp_path):
    solver = reading(tmp_path, 16)
    solver.edit("a * 7.85e-9", "a * 0.9e-4")  # only a value below 1e-4 gets an exponent
    assert "the outputs jump" in checked(solver)[1][0]


def test_a_sensitive_output_is_not_taken_for_a_cut(tmp_path):
    solver = Solver(tmp_path, """awk "BEGIN { print \\"y =\\", sin(1e5 * $1) }" """, Y)
    lines, heard = checked(solver)
    assert "differs only by its rounding" in lines
    assert heard == []


def test_a_trial_that_fails_for_a_long_number_says_so(tmp_path):
    solver = Solver(tmp_path, '[ ${#1} -le 8 ] && echo "y = $1"', Y)
    with pytest.raises(uq.FailedRunsError, match="succeeds with fewer digits"):
        checked(solver)


@pytest.mark.parametrize("has_store", [False, True])
def test_many_matches_are_counted(tmp_path, has_store):
    formula = '\nm = { formula = "y / 2" }'
    solver = Solver(tmp_path, "seq 192 | sed 's/^/y = /'", Y + formula, size=4)
    if has_store:
        solver.evaluate()
    lines = checked(solver)[0]
    assert (
        "has 192 matches in stdout, and the last is taken; say which you mean with reduce" in lines
    )
    assert "y = 192 and m = 96" in lines
    solver.edit("(.+)'", "(.+)', reduce = 'mean'")
    shutil.rmtree(solver.store, ignore_errors=True)
    assert "y is the mean of 192 values" in checked(solver)[0]


def test_a_file_that_fail_if_never_sees_is_named(tmp_path):
    solver = Solver(tmp_path, "echo y = 1", Y, "fail_if = {file = 'a.sta', regex = 'ERROR'}")
    assert "fail_if looks in a.sta, which was not written" in checked(solver)[0]


def test_a_new_output_of_kept_runs_is_announced(tmp_path):
    solver = Solver(
        tmp_path, "echo y = 1 z = 2", "y = { regex = 'y = (.)' }", "keep = true", size=4
    )
    solver.evaluate()
    solver.edit("[design]", "z = { regex = 'z = (.)' }\n[design]")
    lines = checked(solver)[0]
    assert "read again from their kept folders" in lines
    assert "of which 0 are still to make" in lines


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        *((text, "[model.derived]") for text in ("b / 2", "a", "2*pi", "sqrt(a^2 + b^2)", "1/3")),
        *((text, "remove the quotes") for text in ("3", "2.1e11", "-0,5")),
        *((text, None) for text in ("steel", "007", "a/b.msh", "2030-10-15", "C3D20R", "1k", "")),
    ],
)
def test_a_text_that_was_meant_as_a_number_is_warned_of(tmp_path, text, remedy):
    solver = Solver(tmp_path, "echo y = 1", Y, 'env = { K = "{{ k }}" }')
    solver.edit("[model]", f'k = "{text}"\n[model]')
    with warnings.catch_warnings(record=True) as heard:
        uq.Study.from_file(solver.path)
    assert [remedy in str(each.message) for each in heard] == ([True] if remedy else [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "outputs", "key"),
    [
        ("derived = { h = 'c / 2' }", Y, "model.derived.h"),
        ("derived = { p = 'q', q = 'p' }", Y, "model.derived.p"),
        ("derived = { b = 'a' }", Y, "model.derived.b"),
        ("", Y + "\nm = { formula = 'yy' }", "model.outputs.m.formula"),
        ("fail_if = ['*ERROR']", Y, "model.fail_if"),
        ("after = [['no-such-program']]", Y, "after[1]"),
    ],
)
def test_a_mistake_ends_with_2_before_any_run(tmp_path, model, outputs, key):
    solver = Solver(tmp_path, "echo y = 1", outputs, model)
    ended = uqflow("run", solver.path)
    assert (ended.returncode, solver.calls(), solver.store.exists()) == (2, 0, False)
    assert f"{key}: " in ended.stderr
    assert "Traceback" not in ended.stderr
