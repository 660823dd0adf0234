"""`before`, `after` and `fail_if`."""

import json

import pytest

from tests.models.helpers import all_end, listed_processes, run, write
from uqflow.core.status import Status
from uqflow.errors import UQFlowError
from uqflow.models.command.model import Command

Y = {"y": {"regex": "y = (.+)"}}


def sh(script):
    return ["sh", "-c", script]


@pytest.fixture
def make(tmp_path):
    def make(command, **options):
        return Command(command, **{"outputs": Y, "folder": tmp_path, "scratch": "runs"} | options)

    return make


def test_the_steps_share_the_folder_the_logs_and_the_variables(make, tmp_path):
    post = "import sys\nprint('y =', float(open('out').read()) + float(sys.argv[1]))"
    write(tmp_path, {"post.py": post, "fed": "100"})
    model = make(
        sh("echo solving; cat - mesh | tr -d '\\n' >out"),
        before=[sh("echo meshing; cat >mesh"), sh("echo $HALF >>mesh")],
        after=[["python", "post.py", "{{ x }}"]],
        derived={"half": "round(x / 2)"},
        env={"HALF": "{{ half }}"},
        files=["fed"],
        stdin="fed",
        keep=True,
    )
    assert run(model, x=[6.0]).values.tolist() == [[1003 + 6]]
    (folder,) = tmp_path.glob("runs/*")
    assert (folder / "stdout").read_text().split()[:2] == ["meshing", "solving"]
    assert json.loads((folder / "uqflow-run.json").read_text())["after[1]"][-1] == "6.0"


def test_a_failed_step_is_named_and_ends_the_run(make, tmp_path):
    model = make(sh(f"touch {tmp_path}/solved"), before=[["true"], sh("echo no mesh; exit 4")])
    done = run(model, x=[1.0])
    assert done.status[0] == Status.EXIT_CODE
    assert done.messages[0].startswith("before[2] (sh) exited with code 4\n")
    assert "no mesh" in done.messages[0]
    assert not (tmp_path / "solved").exists()


def test_one_timeout_covers_all_steps_and_leaves_no_process(make, tmp_path):
    late = sh(f"sleep 60 & echo $! >{tmp_path}/pid; sleep 0.9; echo y = 1")
    done = run(make(["true"], before=[["sleep", "0.9"]], after=[late], timeout=1.5), x=[1.0])
    assert done.status[0] == Status.TIMEOUT
    assert "in after[1]" in done.messages[0]
    assert all_end(listed_processes(tmp_path / "pid", 1))


def test_a_step_may_make_the_program(make):
    build = ["sh", "-c", 'printf "#!/bin/sh\\necho y = {{ x }}" >$0', "solver"]
    assert run(make(["./solver"], before=[build]), x=[2.5]).values.tolist() == [[2.5]]


def test_the_steps_and_their_scripts_are_part_of_the_model(make, tmp_path):
    def model(script="true", **options):
        write(tmp_path, {"mesh.sh": script})
        return make(["true"], **options).identity()

    first = model(before=[["sh", "mesh.sh"]])
    assert not model(before=[["sh", "mesh.sh"]]).since(first).parts
    assert model("false", before=[["sh", "mesh.sh"]]).since(first).certain == [
        "before[1] program mesh.sh"
    ]
    assert model(after=[["sh", "mesh.sh"]]).since(first).certain
    assert model(before=[["sh", "mesh.sh"]], fail_if="E").since(first).certain == ["fail_if"]


@pytest.mark.parametrize(
    ("script", "sign"),
    [
        ("echo ' *ERROR in e_c3d'", r"\*ERROR"),
        ("echo ok; echo ' *ERROR in e_c3d' >&2", [r"unused", r"^\s+\*ERROR"]),
        ("printf 'a\\r\\n *ERROR in e_c3d\\r\\n' >b.sta", [{"file": "b.sta", "regex": "c3d$"}]),
    ],
)
def test_a_printed_error_fails_that_run_alone(make, tmp_path, script, sign):
    command = sh(f"echo y = 1; if [ {{{{ x }}}} = 2.0 ]; then {script}; fi")
    after = sh(f"echo {{{{ x }}}} >>{tmp_path}/after")
    done = run(make(command, fail_if=sign, after=[after]), x=[1.0, 2.0])
    assert done.status.tolist() == [Status.DONE, Status.REPORTED_ERROR]
    assert done.messages[1].split("\n")[1] == "  *ERROR in e_c3d"
    assert (tmp_path / "after").read_text() == "1.0\n"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"before": ["sh", "mesh.sh"]}, "before: give a list of commands"),
        ({"before": [["no-such-mesher"]]}, r"before\[1\]: no program 'no-such-mesher'.*install it"),
        ({"after": [["true"], ["python", "pots.py"]]}, r"after\[2\]: there is no file"),
        ({"after": [["./post"]]}, r"after\[1\]: no program"),
        ({"after": [["a", ">", "b"]]}, "needs a shell"),
        ({"fail_if": ["*ERROR"]}, "fail_if: .* is not valid.*backslash"),
        ({"fail_if": ["ERROR|"]}, "matches any text"),
        ({"fail_if": [{"file": "a.sta"}]}, "needs a regex"),
        ({"fail_if": [{"file": "../a", "regex": "E"}]}, "inside the run's folder"),
        ({"number_format": "%.6e"}, "number_format: .*with no %"),
        ({"number_format": ".2%"}, "number_format"),
        ({"number_format": 6}, "number_format"),
        ({"outage_wait": -1}, "outage_wait"),
    ],
)
def test_a_mistake_is_refused_before_any_run(make, options, words):
    with pytest.raises(UQFlowError, match=words):
        make(["true"], **options).check_ready()
