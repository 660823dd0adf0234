import sys

import pytest

from tests.changes.projects import Project


@pytest.fixture
def alone(tmp_path, monkeypatch):
    """A project for what does not depend on the driver."""
    project = Project(tmp_path)
    monkeypatch.chdir(project.folder)
    monkeypatch.syspath_prepend(project.folder)
    yield project
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture(params=["evaluate", pytest.param("run", marks=pytest.mark.slow)])
def project(alone, request):
    """A project under each driver."""
    alone.driver = request.param
    if request.param == "run":
        request.getfixturevalue("client")
    return alone
