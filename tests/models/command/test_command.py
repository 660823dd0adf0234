import json
import pickle
import shutil
import sys
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.models.helpers import all_end, listed_processes, run, write
from uqflow.core.status import Status
from uqflow.errors import ModelError, UQFlowError, UQFlowWarning
from uqflow.models.base import Setting, Stopped
from uqflow.models.command import files
from uqflow.models.command.model import Command
from uqflow.models.command.templates import Template


@pytest.fixture
def shell(tmp_path):
    def make(script, **options):
        return Command(["sh", "-c", script], **{"folder": tmp_path, "scratch": "runs"} | options)

    return make


def test_a_template_keeps_every_digit_and_tells_x1_from_x10(shell, tmp_path):
    write(tmp_path, {"deck.in": "{{x1}} {{ x10 }} {{ k }} {{ kind }}\n"})
    outputs = {"a": {"regex": r"^\S+"}, "b": {"regex": r" (\S+) 3 steel"}}
    model = shell("cat deck", templates={"deck": "deck.in"}, outputs=outputs)
    done = run(model, x1=[1.2345678901234567e-12], x10=[0.1 + 0.2], k=[3], kind=["steel"])
    assert done.values.tolist() == [[1.2345678901234567e-12, 0.1 + 0.2]]
    assert not list(tmp_path.glob("runs/*"))


@given(st.floats(allow_nan=False))
def test_any_float_survives_a_template(x):
    assert float(Template("{{ x }}", "deck").render({"x": x})) == x


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ('{"a": {"b": {{ x }}}}', '{"a": {"b": 0.5}}'),
        ("R1 {{{ x }}} ${y} {% z %} {{1, 2e3}}", "R1 {0.5} ${y} {% z %} {{1, 2e3}}"),
        ("|{{ x:10.2e }}|", "|  5.00e-01|"),
        ("{{ '{{' }} y }}", "{{ y }}"),
    ],
)
def test_the_solvers_own_braces_stay(text, filled):
    assert Template(text, "deck").render({"x": 0.5}) == filled


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_template_keeps_its_encoding_and_line_ends(encoding):
    template = Template.of_file("* 1 µF\r\nC {{ x }}\r\n".encode(encoding), "deck")
    assert template.render_bytes({"x": 2}) == "* 1 µF\r\nC 2\r\n".encode(encoding)


@pytest.mark.parametrize(
    ("placeholder", "words"),
    [("Rload", "did you mean 'R_load'"), ("2 * R_load", "no formula"), ("R_load:q", "format")],
)
def test_a_wrong_placeholder_is_refused_before_any_run(shell, tmp_path, placeholder, words):
    write(tmp_path, {"deck.cir.in": f"title\n{{{{ {placeholder} }}}}"})
    with pytest.raises(ModelError, match=f"deck.cir.in, line 2: .*{words}"):
        shell("true", templates=["deck.cir.in"]).check_inputs(["R_load"])


def test_an_input_that_the_solver_never_sees_is_pointed_out(shell):
    with pytest.warns(UQFlowWarning, match="{{ b }}"):
        shell("echo {{ a }}").check_inputs(["a", "b"])


def test_an_argument_is_never_given_to_a_shell(tmp_path):
    model = Command(["echo", "{{ kind }}"], outputs={"y": {"regex": r"^\$\(x\); (\d) \*$"}})
    assert run(model, kind=["$(x); 4 *"], setting=Setting(scratch=str(tmp_path))).values == [[4]]


def test_stdin_environment_and_threads_reach_the_solver(shell, tmp_path):
    write(tmp_path, {"deck": "{{ x }}\n"})
    options = {"templates": ["deck"], "stdin": "deck", "env": {"B": "{{ x }}0"}, "cores": 3}
    model = shell("read a; echo $((a + B + OMP_NUM_THREADS))", **options)
    assert run(model, x=[4]).values == [[47]]


def test_a_failed_run_keeps_its_inputs_exit_code_and_logs(shell, tmp_path):
    model = shell("echo {{ x }}; echo singular >&2; exit {{ x }}", retries=1)
    done = run(model, x=[0, 3, 0], first=10)
    assert done.status.tolist() == [0, Status.EXIT_CODE, 0]
    (folder,) = tmp_path.glob("runs/*")
    story = json.loads((folder / "uqflow-run.json").read_text())
    assert (story["run"], story["inputs"], story["exit_code"]) == (11, {"x": 3}, 3)
    assert (folder / "stderr").read_text() == "singular\n"
    assert done.messages[1].startswith("the solver exited with code 3\n")
    assert "singular" in done.messages[1]
    assert str(folder) in done.messages[1]


@pytest.mark.parametrize(
    ("script", "status"), [("kill -SEGV $$", Status.CRASH), ("echo NaN", Status.NOT_FINITE)]
)
def test_a_crash_or_a_nan_keeps_the_folder_too(shell, tmp_path, script, status):
    assert run(shell(script), x=[0]).status == [status]
    assert list(tmp_path.glob("runs/run-0-*/stdout"))


@pytest.mark.parametrize("copied", [[], ["result.json"]])
def test_an_old_result_is_never_read(tmp_path, copied):
    write(tmp_path, {"result.json": '{"y": 1}'})
    outputs = {"y": {"file": "result.json", "key": "y"}}
    model = Command(
        ["echo", "result.json"], outputs=outputs, files=copied, folder=tmp_path, scratch="runs"
    )
    done = run(model, x=[0])
    assert done.status == [Status.NO_OUTPUT]
    assert done.messages[0].startswith("y: the solver did not write result.json\n")
    assert next(tmp_path.glob("runs/*/stdout")).read_text() == "result.json\n"


def test_each_attempt_gets_a_fresh_folder_and_keep_keeps_them(shell, tmp_path):
    write(tmp_path, {"lib/parts": "7\n"})
    script = f"cat lib/parts; echo 8 >> lib/parts; mkdir {tmp_path}/once || exit 0; exit 1"
    assert run(shell(script, files=["lib"], retries=5, keep=True), x=[0]).values == [[7]]
    assert len(list(tmp_path.glob("runs/*"))) == 2
    assert (tmp_path / "lib/parts").read_text() == "7\n"


def test_a_timeout_ends_all_that_the_solver_started(shell, tmp_path):
    pids = tmp_path / "pids"
    script = f"trap '' TERM; set -m; sleep {{{{ x }}}} & echo $$ $! >> {pids}; wait; echo 1"
    done = run(shell(script, timeout=1), x=[600, 0])
    assert done.status.tolist() == [Status.TIMEOUT, 0]
    assert all_end(listed_processes(pids, 4))


def test_what_a_good_run_leaves_running_is_ended(shell):
    assert all_end([int(run(shell("sleep 600 & echo $!"), x=[0]).values.item())])


@pytest.mark.parametrize("end", ["sleep 600", "kill -TERM $$", "exit 143"])
def test_a_run_that_ends_with_its_job_has_not_failed(shell, tmp_path, end):
    pid = tmp_path / "pid"
    with pytest.raises(Stopped):
        run(
            shell(f"echo $$ > {pid}; {end}"),
            x=[0],
            stop=lambda: pid.exists() and time.time() > pid.stat().st_mtime + 0.3,
        )
    assert all_end(listed_processes(pid, 1))
    assert not list(tmp_path.glob("runs/*"))


def test_a_full_disk_is_an_error_and_not_a_failed_run(shell):
    with pytest.raises(UQFlowError, match=r"scratch: the disk .* is full"):
        run(shell("cat /dev/zero > /dev/full", env={"LC_ALL": "C"}), x=[0])


def test_scratch_takes_the_workers_variables(shell, tmp_path, monkeypatch):
    model = shell("echo 1", scratch="$NODE_DISK/runs", keep=True)
    with pytest.raises(UQFlowError, match="not set"):
        model.check_ready()
    monkeypatch.setenv("NODE_DISK", str(write(tmp_path, {"file": ""}) / "file"))
    with pytest.raises(UQFlowError, match="not a folder"):
        model.check_ready()
    monkeypatch.setenv("NODE_DISK", str(tmp_path / "disk"))
    run(model, x=[0])
    assert list(tmp_path.glob("disk/runs/run-0-*"))


STUDY = {
    "bin/solver": "#!/bin/sh\necho $(($1 * $(cat gain.txt)))",
    "solver.py": "import sys, helper\nprint(int(sys.argv[1]) * helper.GAIN)",
    "helper.py": "GAIN = 2",
    "gain.txt": "2",
    "deck.in": "{{ x }}",
}


@pytest.mark.parametrize(
    ("program", "listed"),
    [
        (["bin/solver"], []),
        (["./bin/solver"], ["bin"]),
        (["env", "bin/solver"], []),
        ([sys.executable, "solver.py"], []),
        (["python3", "solver.py"], ["solver.py"]),
    ],
)
def test_programs_and_files_reach_a_worker_with_no_shared_folder(tmp_path, program, listed):
    folder = write(tmp_path / "a study", STUDY)
    options = {"files": ["*.txt", *listed], "folder": folder, "scratch": tmp_path / "runs"}
    model = Command([*program, "{{ x }}"], **options)
    assert run(model, x=[3]).values == [[6]]
    shutil.rmtree(folder)
    assert run(pickle.loads(pickle.dumps(model)), x=[4]).values == [[8]]


def test_a_file_too_large_to_carry_must_be_reachable(shell, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_CARRIED", 3)
    model = shell("cat mesh", files=[write(tmp_path, {"mesh": "12345"}) / "mesh"])
    assert run(model, x=[0]).values == [[12345]]
    (tmp_path / "mesh").unlink()
    with pytest.raises(ModelError, match="too large to carry"):
        model.check_ready()


def test_a_file_that_was_not_listed_is_pointed_out(tmp_path):
    model = Command(["cat", "gain.txt"], folder=write(tmp_path, STUDY), scratch="runs")
    assert "gain.txt is not in the run's folder" in run(model, x=[0]).messages[0]


@pytest.mark.parametrize(
    ("command", "options", "words"),
    [
        (["no-such-solver"], {}, "no program 'no-such-solver'"),
        (["./missing"], {}, "no program './missing'"),
        (["./solver.py"], {}, "chmod"),
        (["python", "slover.py"], {}, "did you mean 'solver.py'"),
        ("solver -b 'a b'", {}, r"\['solver', '-b', 'a b'\]"),
        ([], {}, "list of words"),
        (["cat", "<", "deck"], {}, "needs a shell"),
        (["true"], {"templates": {"deck": "dek.in"}}, "did you mean 'deck.in'"),
        (["true"], {"templates": {"../deck": "deck.in"}}, "inside the run's folder"),
        (["true"], {"files": ["*.lib"]}, "files: there is no file"),
        (["true"], {"files": [3]}, "list of paths"),
        (["true"], {"stdin": "deck"}, "not among the templates"),
        (["true"], {"outputs": ["a", "b"]}, "say where"),
        (["true"], {"outputs": {"y": {"regx": "a"}}}, "did you mean 'regex'"),
        (["true"], {"outputs": {"y": {"regex": "("}}}, "not valid"),
        (["true"], {"outputs": {"y": {"regex": "a", "key": "b"}}}, "keep one"),
        (["true"], {"outputs": {"y": {"column": 0}}}, "from 1"),
        (["true"], {"outputs": {"y": {"file": "/tmp/old"}}}, "inside the run's folder"),
    ],
)
def test_a_mistake_is_refused_before_any_run(tmp_path, command, options, words):
    with pytest.raises(UQFlowError, match=words):
        Command(command, folder=write(tmp_path, STUDY), **options).check_ready()


def test_a_script_with_windows_line_ends_is_explained(tmp_path):
    write(tmp_path, {"solver": "#!/bin/sh\r\necho 1\r\n"})
    with pytest.raises(ModelError, match="Unix line ends"):
        run(Command(["./solver"], folder=tmp_path, scratch="runs"), x=[0])


@pytest.mark.parametrize(
    ("edits", "options", "changed"),
    [
        ({"helper.py": "GAIN = 2  # twice"}, {"timeout": 9, "retries": 1, "keep": True}, set()),
        ({"helper.py": "GAIN = 3"}, {}, {"program helper.py"}),
        ({"deck.in": "{{ x }} 1"}, {}, {"template deck"}),
        ({"gain.txt": "3"}, {}, {"file gain.txt"}),
        ({}, {"command": ["python", "solver.py"]}, {"command"}),
        ({}, {"outputs": {"y": {"column": 2}}}, {"reading of y"}),
        ({}, {"version": "2"}, {"version"}),
    ],
)
def test_identity_follows_all_that_decides_a_result(tmp_path, edits, options, changed):
    def identity(folder, **options):
        command = ["python", folder / "solver.py", "--password=swordfish", f"--log={folder}/log"]
        usual = {"command": command, "templates": {"deck": "deck.in"}, "files": ["gain.txt"]}
        return Command(folder=folder, **usual | options).identity().listing()

    before = identity(write(tmp_path / "a", STUDY))
    after = identity(write(tmp_path / "b", STUDY | edits), **options)
    assert {name for name in before | after if before.get(name) != after.get(name)} == changed
    assert "swordfish" not in str(before)
