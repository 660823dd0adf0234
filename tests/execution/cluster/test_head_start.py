"""Local workers that begin their imports before the driver knows what it needs."""

import os

import psutil
import pytest
from threadpoolctl import threadpool_info

from tests.campaigns import Study, uqflow
from uqflow.execution.cluster import connect, local
from uqflow.execution.cluster.supervisor import Supervisor


def supervisors():
    """Their ids. A worker is its supervisor's child, and none of ours."""
    children = [each for each in psutil.Process().children() if each.status() != "zombie"]
    return {each.pid for each in children if "cluster.worker" in " ".join(each.cmdline())}


def test_an_unused_head_start_leaves_no_process():
    before = supervisors()
    with local.head_start(2):
        assert len(supervisors() - before) == 1
    assert supervisors() == before


def test_a_change_of_what_workers_inherit_outdates_a_supervisor(monkeypatch, tmp_path):
    supervisor = Supervisor(1, 1)
    supervisor.stop()
    for change, *arguments in [("setenv", "A", "b"), ("chdir", tmp_path), ("syspath_prepend", "x")]:
        assert supervisor.is_current
        with monkeypatch.context() as patch:
            getattr(patch, change)(*arguments)
            assert not supervisor.is_current


@pytest.mark.slow
@pytest.mark.parametrize("cores", [1, 2])
def test_a_head_start_is_taken_over_only_if_it_guessed_the_cores(monkeypatch, cores):
    monkeypatch.setattr(local, "usable_cpus", lambda: 2)
    before = supervisors()
    with local.head_start(1):
        (early,) = supervisors() - before
        with connect(workers=1, cores=cores) as pool:
            parent = pool.submit(os.getppid, seconds=None).result(60)
            libraries = pool.submit(threadpool_info, seconds=None).result(60)
            assert supervisors() - before == {parent}
    assert (parent == early) == (cores == 1)
    assert {library["num_threads"] for library in libraries} == {cores}


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["", "os.environ['LICENCE_SERVER'] = 'here'"])
def test_the_command_keeps_its_head_start_unless_the_model_changes_the_environment(
    tmp_path, setting
):
    early, used = tmp_path / "early", tmp_path / "used"
    note = f"open({str(used)!r}, 'w').write(str(psutil.Process().parent().ppid()))"
    study = Study(tmp_path, 4, body=note)
    on_import = f"""
import psutil
{setting}
if not os.path.exists({str(early)!r}):
    open({str(early)!r}, "w").write(str(psutil.Process().children()[0].pid))
"""
    study.edit("import time\n", f"import time{on_import}", "model.py")
    ended = uqflow("run", study.path, "--workers", 1)
    assert ended.returncode == 0, ended.stderr
    assert (early.read_text() == used.read_text()) == (not setting)
